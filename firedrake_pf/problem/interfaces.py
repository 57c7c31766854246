"""Surfaces with a toughness of their own. Each gives its constants to a band that is as wide as a crack's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from ufl import conditional, eq

from ..backend.arrays import cell_nodes, on_any_rank, set_values, tagged
from ..backend.nearest import PointTree
from ..errors import InputError
from ..meshing.names import check_dimension, find_group
from ..parallel import anywhere
from ..physics.base import BaseModel
from ..physics.constants import Scalar, check_constants
from .geometry import cell_coordinates, image_shifts, with_images
from .inputs import as_constant
from .regions import cells_of

#: The degradation at which a band turns to grains. A crack in the bulk turns away from shear, but one on an interface
#: cannot, and the struts of a band that held together for longer would lock it.
_SLIPS = 0.01


class Interface:
    """A surface along which a crack has a toughness, and in a cohesive model a strength, of its own.

    Parameters
    ----------
    where
        The name or the tag of inner facets, or a pair of regions.
    Gc, strength
        They may vary as the material's constants do. By default the strength is the material's.
    """

    def __init__(self, where: Any, *, Gc: Scalar, strength: Scalar = None) -> None:
        if isinstance(where, list | tuple) and (len(where) != 2 or where[0] == where[1]):
            raise InputError(f"An Interface lies on one group of inner facets, or between two regions, not {where!r}.")
        if where is None or (isinstance(where, list | tuple) and None in where):
            raise InputError("An Interface lies inside the body, and so not along a void. Give it two regions.")
        self.where, self.constants = where, {"Gc": Gc} | ({} if strength is None else {"strength": strength})
        check_constants(**self.constants)

    def nodes(self, space: WithGeometry) -> np.ndarray:
        """Whether each of this rank's vertices lies on it. Collective."""
        mesh, cells = space.mesh(), cell_nodes(space, halo=True)
        if isinstance(self.where, list | tuple):
            first, second = (on_any_rank(space, cells[cells_of(mesh, region, "An Interface")]) for region in self.where)
            if not anywhere(mesh.comm, first & second):
                raise InputError(
                    f"The regions {self.where[0]!r} and {self.where[1]!r} do not touch, so they have no interface."
                )
            return first & second
        dim = mesh.topological_dimension - 1
        check_dimension(self.where, dim, "An Interface", "For the surface between two regions, give the pair.")
        tag = find_group(mesh, self.where, [dim]).tag if isinstance(self.where, str) else self.where
        if not anywhere(mesh.comm, len(tagged(mesh, "interior_facet", tag)) > 0):
            raise InputError(f"An Interface lies inside the body, but no inner facet is in the group {self.where!r}.")
        return on_any_rank(space, space.boundary_nodes(int(tag)))


def with_interfaces(model: BaseModel, interfaces: Sequence[Interface], space: WithGeometry) -> dict[str, Scalar]:
    """The constants of the model that they change. Where bands overlap, the nearest interface counts. Collective."""
    mesh, constants = space.mesh(), model.constants()
    if any(interface.constants.keys() - constants.keys() for interface in interfaces):
        raise InputError(
            "Only in a CohesiveModel has an Interface a strength. In the others it follows from Gc and ell."
        )
    nearest = Function(FunctionSpace(mesh, "DG", 0))
    order = cell_nodes(nearest.function_space())[:, 0]
    reach = model.crack.reach * nearest.interpolate(model.material.ell).dat.data_ro[order]
    distances = [reach, *(_distances(space, interface.nodes(space), reach) for interface in interfaces)]
    (places := np.empty(len(order)))[order] = np.argmin(distances, axis=0)
    set_values(nearest, places)
    changed = {"crumbles_by": conditional(nearest > 0, _SLIPS, 0)}
    for place, interface in enumerate(interfaces, 1):
        for name, value in interface.constants.items():
            changed[name] = conditional(eq(nearest, place), as_constant(value), changed.get(name, constants[name]))
    return changed


def _distances(space: WithGeometry, is_on: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """From the centre of each cell to the nearest of some vertices, or of the centres between them.

    A cell that touches them counts as within reach, so that a coarse one shows the interface, and gets refined.
    """
    corners, is_on = cell_coordinates(space), is_on[cell_nodes(space)]
    touches = is_on.any(axis=1)
    middles = (corners * is_on[..., None])[touches].sum(axis=1) / is_on[touches].sum(axis=1, keepdims=True)
    points = with_images(space.comm, np.unique(np.r_[corners[is_on], middles], axis=0), image_shifts(space))
    distances = PointTree(points).nearest(corners.mean(axis=1), distance_upper_bound=reach.max(initial=0))[0]
    return np.where(touches, np.minimum(distances, reach * (1 - 1e-9)), distances)
