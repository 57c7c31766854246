"""A body of revolution, as its section: x is the radius, y the axis, and the third direction runs round the hoop."""

import numpy as np
from firedrake import Function, SpatialCoordinate
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl import Form, as_matrix, grad
from ufl.core.expr import Expr

from ..errors import InputError
from ..parallel import anywhere
from .conditions import PointBC
from .geometry import bounding_box, cell_coordinates, seam
from .inputs import parts_of

_ON_AXIS = 1e-9  # of the body's size


def circumference(space: WithGeometry, has_thickness: bool, plane_stress: bool) -> Expr:
    """2 pi x, if the body can be one of revolution. The nodes of the space are the vertices. Collective."""
    mesh = space.mesh()
    if mesh.topological_dimension != 2:
        raise InputError(f"axisymmetric is for 2D meshes, and this one is {mesh.topological_dimension}D.")
    if has_thickness or plane_stress:
        option = "thickness" if has_thickness else "plane_stress"
        raise InputError(f"An axisymmetric body is no sheet, so it cannot go with {option}. Leave that out.")
    least, reach = _innermost(space)
    if least < -reach:
        raise InputError(
            f"In an axisymmetric body x is the radius, but the mesh reaches x = {least:g}. Mesh one half of the "
            "section, with the axis at x = 0."
        )
    if anywhere(mesh.comm, abs(seam(space)[1][:, 0]) > reach):
        raise InputError("An axisymmetric mesh can be periodic along its axis y, but not along its radius x.")
    return 2 * np.pi * SpatialCoordinate(mesh)[0]


def supports(space: WithGeometry) -> list[PointBC]:
    """What keeps the axis from opening, if the body reaches it. Collective."""
    least, reach = _innermost(space)
    return [PointBC(space.sub(0), 0, lambda x: x[:, 0] <= reach)] if least <= reach else []


def lacks_radius(load: Form, unknowns: tuple[Function, Function]) -> bool:
    """Whether a load has a part that nothing in it can make the work on the whole ring."""
    parts = (parts_of(integral.integrand(), SpatialCoordinate | Function) for integral in load.integrals())
    return any(all(any(part is field for field in unknowns) for part in found) for found in parts)


def gradient(w: Expr, mesh: MeshGeometry) -> Expr:
    """The 3 x 3 gradient of a displacement in the section."""
    plane = grad(w)
    hoop = w[0] / SpatialCoordinate(mesh)[0]
    return as_matrix([[plane[0, 0], plane[0, 1], 0], [plane[1, 0], plane[1, 1], 0], [0, 0, hoop]])


def _innermost(space: WithGeometry) -> tuple[float, float]:
    """The least radius, and up to where one counts as zero."""
    box = bounding_box(space.comm, cell_coordinates(space))
    return float(box[0, 0]), _ON_AXIS * float(np.ptp(box, axis=0).max())
