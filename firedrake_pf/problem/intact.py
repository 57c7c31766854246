"""Material that is kept from breaking, around the points and lines where supports and loads are singular."""

from itertools import combinations
from numbers import Integral, Real
from typing import Any

import numpy as np
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry

from ..backend.arrays import cell_nodes, on_any_rank
from ..backend.nearest import PointTree
from ..errors import InputError, require_number
from ..meshing.names import Tag, facet_tags, physical_groups
from .checks import as_point, is_linear_scalar
from .conditions import PointBC
from .geometry import cell_coordinates


def intact(beta: Function, where: Any, radius: float) -> PointBC:
    """A condition for ``damage_bcs``: no damage within a radius of some places.

    ``where`` is a name, a ``tag`` or the coordinates of a point, which need not be a node, or a list of them. As many
    plain numbers as there are dimensions are a point.
    """
    if not (isinstance(beta, Function) and is_linear_scalar(beta)):
        raise InputError('intact takes the damage first, a Function in FunctionSpace(mesh, "CG", 1).')
    require_number("radius", radius, at_least=0)
    space, shapes = beta.function_space(), list[np.ndarray]()
    for place in _places(where, space.mesh().geometric_dimension):
        shapes += [place[None, None]] if isinstance(place, np.ndarray) else _simplices(space, place)

    def is_near(x: np.ndarray) -> np.ndarray:
        return np.any([_within(x, simplices, radius) for simplices in shapes], axis=0)

    try:
        return PointBC(space, 0, is_near)
    except InputError:
        raise InputError(f"No node lies within the radius {radius:g} of {where!r}. Check both.") from None


def _places(where: Any, dim: int) -> list[Any]:
    """Groups as they are given, and points as arrays. As many plain numbers as there are dimensions are a point."""
    if isinstance(where, str | Tag) or (isinstance(where, Integral) and dim > 1):
        return [where]
    if not isinstance(where, list | tuple | np.ndarray) or len(where) == 0:
        return [as_point("A place of intact", where, dim)]
    if all(isinstance(x, Real) and not isinstance(x, Tag) for x in where):
        if len(where) == dim or (dim > 1 and not all(isinstance(x, Integral) for x in where)):
            return [as_point("A place of intact", where, dim)]
    return [place for part in where for place in _places(part, dim)]


def _simplices(space: WithGeometry, group: Any) -> list[np.ndarray]:
    """The points, segments and triangles between the nodes that the group has in one cell, from all ranks."""
    is_side = not physical_groups(space.mesh()) and group in facet_tags(space.mesh())  # of one of Firedrake's meshes
    is_in = on_any_rank(space, space.boundary_nodes(group) if is_side else PointBC(space, 0, group).nodes)[
        cell_nodes(space)
    ]
    corners, shapes = cell_coordinates(space), []
    for count in range(1, corners.shape[2] + 1):
        subsets = np.array(list(combinations(range(corners.shape[1]), count)))
        cells, chosen = np.nonzero(is_in[:, subsets].all(axis=2))
        shapes.append(np.concatenate(space.comm.allgather(corners[cells[:, None], subsets[chosen]])))
    return shapes


def _within(x: np.ndarray, simplices: np.ndarray, radius: float) -> np.ndarray:
    """Whether the foot of each point lies in one of the simplices, and near enough."""
    is_near = np.zeros(len(x), dtype=bool)
    if len(simplices) and len(x):
        sides, slack = simplices[:, 1:] - simplices[:, :1], 1e-9 * (radius + abs(x).max())
        reach = radius + slack + np.linalg.norm(sides, axis=2).max(axis=1, initial=0)
        found = PointTree(x).within(simplices[:, 0], reach)
        nodes, owners = np.concatenate(found).astype(int), np.repeat(np.arange(len(found)), list(map(len, found)))
        offsets = (x[nodes] - simplices[owners, 0])[:, None]
        shares = offsets @ np.linalg.pinv(sides)[owners]
        inside = (shares >= 0).all(axis=(1, 2)) & (shares.sum(axis=(1, 2)) <= 1)
        is_near[nodes[inside & (np.linalg.norm(offsets - shares @ sides[owners], axis=(1, 2)) <= radius + slack)]] = (
            True
        )
    return is_near
