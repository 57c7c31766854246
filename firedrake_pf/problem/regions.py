"""Properties that differ from region to region."""

from collections.abc import Mapping

import numpy as np
from firedrake import Constant, Function, FunctionSpace, op2
from firedrake.mesh import MeshGeometry
from ufl import as_ufl, conditional, eq
from ufl.core.expr import Expr

from ..backend.arrays import tagged, values_with_halo
from ..errors import InputError
from ..meshing.names import check_dimension, each_marker, find_group
from ..parallel import anywhere
from ..physics.constants import Scalar
from .inputs import as_constant, parts_of


def by_region(mesh: MeshGeometry, regions: Mapping[str | int, Scalar], *, default: Scalar = None) -> Expr:
    """A field from values by the name or tag of a region.

    Cells outside the regions take ``default``. Where regions overlap, the last one wins. The field is a ``Function``
    that is constant in each cell, or if a value holds a ``Constant`` or a ``Function``, an expression that follows it.
    """
    places = Function(FunctionSpace(mesh, "DG", 0))
    given = [default, *regions.values()]
    is_live = any(parts_of(value, Constant | Function) for value in given)
    covered = np.full(len(values_with_halo(places)), default is not None)
    if default is not None and not is_live:
        places.interpolate(default)
    for place, (key, value) in enumerate(regions.items(), 1):
        if isinstance(value, list | tuple) or getattr(value, "ufl_shape", getattr(value, "shape", ())):
            raise InputError(f"by_region makes one scalar field, but {key!r} has several values. Call it for each.")
        for marker in each_marker(key):
            covered[cells := cells_of(mesh, marker, "by_region")] = True
            places.interpolate(as_constant(place if is_live else value), subset=op2.Subset(mesh.cell_set, cells))
    if anywhere(mesh.comm, ~covered):
        raise InputError(f"Some cells lie outside the regions {list(regions)}. Add their region, or give a default.")
    if not is_live:
        return places
    field = as_ufl(0 if default is None else default)
    for place, value in enumerate(regions.values(), 1):
        field = conditional(eq(places, place), value, field)
    return field


def cells_of(mesh: MeshGeometry, region: str | int, user: str) -> np.ndarray:
    """This rank's cells, with the halo, in the region of a name or a tag. Collective."""
    dim = mesh.topological_dimension
    check_dimension(region, dim, user, "Use the name or tag of a region.")
    cells = tagged(mesh, "cell", find_group(mesh, region, [dim]).tag if isinstance(region, str) else region)
    if not anywhere(mesh.comm, len(cells) > 0):
        raise InputError(f"No cell has the tag {region}. Use the name or tag of a region of the mesh.")
    return cells
