"""A linear field as lines or triangles that Matplotlib can draw."""

from itertools import combinations

import numpy as np
from firedrake import Function

from ..errors import InputError
from ..problem.assembly import node_coordinates
from ..problem.checks import extremes

# Cells as simplices, by dimension and number of nodes. Tensor-product nodes come in binary order.
_SIMPLICES = {
    (2, 4): [[0, 1, 3], [0, 2, 3]],
    (3, 8): [[0, a, a + b, 7] for a in (1, 2, 4) for b in (1, 2, 4) if a != b],
}


def drawable(field: Function, axis: int, position: float | None) -> np.ndarray | None:
    """On the first rank, the corners of all lines or triangles, with the value after the coordinates of each.

    A 3D field is cut by the plane normal to an axis, by default through the middle. Collective.
    """
    space = field.function_space()
    points, cells = node_coordinates(space), space.cell_node_map().values
    dim = points.shape[1]
    simplices = cells[:, _SIMPLICES.get((dim, cells.shape[1]), [range(dim + 1)])].reshape(-1, dim + 1)
    corners = np.column_stack([points, field.dat.data_ro_with_halos])[simplices]
    if dim == 3:
        low, high = extremes(space.comm, points[:, axis])
        position = (low + high) / 2 if position is None else position
        if not low <= position <= high:
            raise InputError(f"The section at {position:g} misses the mesh, which spans {low:g} to {high:g} there.")
        corners = np.delete(_cut(corners, axis, min(position, high - 1e-9 * (high - low))), axis, axis=2)
    pieces = space.comm.gather(corners)
    return None if pieces is None else np.concatenate(pieces)


def _cut(tetrahedra: np.ndarray, axis: int, position: float) -> np.ndarray:
    """The triangles in which a plane meets tetrahedra."""
    a, b = (tetrahedra[:, list(ends)] for ends in zip(*combinations(range(4), 2), strict=True))
    crossed = (a[..., axis] > position) != (b[..., axis] > position)
    triangles = []
    # Three or four edges are crossed. In the order of the edges, the first and last of four are opposite corners.
    for count, fans in ((3, [[0, 1, 2]]), (4, [[0, 1, 3], [0, 2, 3]])):
        edges = crossed & (crossed.sum(axis=1) == count)[:, None]
        share = (position - a[edges][:, [axis]]) / (b[edges] - a[edges])[:, [axis]]
        polygons = (a[edges] + share * (b[edges] - a[edges])).reshape(-1, count, 4)
        triangles.append(polygons[:, fans].reshape(-1, 3, 4))
    return np.concatenate(triangles)
