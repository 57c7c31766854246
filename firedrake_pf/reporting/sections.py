"""A linear field and the outline of its body, as lines or triangles that Matplotlib can draw."""

from itertools import combinations

import numpy as np
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI

from ..backend.arrays import boundary_facets, cell_nodes, values_with_halo
from ..errors import InputError
from ..problem.geometry import bounding_box, cell_coordinates

_CREASE = 0.85  # the cosine of the angle between two facets
# Cells as simplices, by dimension and number of nodes. Tensor-product nodes come in binary order.
_SIMPLICES = {
    (2, 4): [[0, 1, 3], [0, 2, 3]],
    (3, 8): [[0, a, a + b, 7] for a in (1, 2, 4) for b in (1, 2, 4) if a != b],
}
# The pieces of a section of a simplex, by its number of corners and then of the edges that are crossed.
# In the order of the edges, the first and last of four are opposite corners.
_FANS = {3: {2: [[0, 1]]}, 4: {3: [[0, 1, 2]], 4: [[0, 1, 3], [0, 2, 3]]}}


def drawable(field: Function, regions: np.ndarray, axis: int, position: float | None) -> np.ndarray | None:
    """On the first rank, the corners of all lines or triangles, each with its coordinates, value and region.

    A 3D field is cut by the plane normal to an axis, by default through the middle. Collective.
    """
    space = field.function_space()
    points = cell_coordinates(space)
    corners = np.dstack([points, values_with_halo(field)[cell_nodes(space)], regions[:, None] + 0 * points[..., 0]])
    return _gather(space.comm, _simplices(corners, points.shape[2]), points, axis, position)


def outline(space: WithGeometry, axis: int, position: float | None) -> np.ndarray | None:
    """On the first rank, the ends of the lines that bound what ``drawable`` gives. A periodic seam bounds nothing."""
    points = cell_coordinates(space)
    facets = _simplices(points[boundary_facets(space)], points.shape[2] - 1)
    return _gather(space.comm, facets, points, axis, position)


def _simplices(corners: np.ndarray, dim: int) -> np.ndarray:
    parts = _SIMPLICES.get((dim, corners.shape[1]), [range(dim + 1)])
    return corners[:, parts].reshape(-1, dim + 1, corners.shape[2])


def _gather(
    comm: MPI.Comm, simplices: np.ndarray, body: np.ndarray, axis: int, position: float | None
) -> np.ndarray | None:
    """The simplices of all ranks, or their sections if the points of the body are 3D."""
    if body.shape[2] == 3:
        low, high = bounding_box(comm, body)[:, axis]
        position = (low + high) / 2 if position is None else position
        if not low <= position <= high:
            raise InputError(f"The section at {position:g} misses the mesh, which spans {low:g} to {high:g} there.")
        margin = 1e-9 * (high - low)  # keeps the plane out of the outer faces, whose nodes scatter by rounding
        simplices = np.delete(_cut(simplices, axis, np.clip(position, low + margin, high - margin)), axis, axis=2)
    pieces = comm.gather(simplices)
    return None if pieces is None else np.concatenate(pieces)


def _cut(simplices: np.ndarray, axis: int, position: float) -> np.ndarray:
    """The triangles in which a plane meets tetrahedra, or the lines in which it meets triangles."""
    _, corners, columns = simplices.shape
    a, b = (simplices[:, list(ends)] for ends in zip(*combinations(range(corners), 2), strict=True))
    crossed = (a[..., axis] > position) != (b[..., axis] > position)
    pieces = []
    for count, fans in _FANS[corners].items():
        edges = crossed & (crossed.sum(axis=1) == count)[:, None]
        share = (position - a[edges][:, [axis]]) / (b[edges] - a[edges])[:, [axis]]
        polygons = (a[edges] + share * (b[edges] - a[edges])).reshape(-1, count, columns)
        pieces.append(polygons[:, fans].reshape(-1, corners - 1, columns))
    return np.concatenate(pieces)


def level_surface(field: Function, level: float) -> np.ndarray | None:
    """On the first rank, the corners of the triangles on which a 3D field has this value. Collective."""
    space = field.function_space()
    corners = np.dstack([cell_coordinates(space), values_with_halo(field)[cell_nodes(space)]])
    pieces = space.comm.gather(_cut(_simplices(corners, 3), 3, level)[..., :3])
    return None if pieces is None else np.concatenate(pieces)


def creases(space: WithGeometry) -> np.ndarray | None:
    """On the first rank, the ends of the edges at which the boundary of a 3D body bends sharply. Collective."""
    pieces = space.comm.gather(_simplices(cell_coordinates(space)[boundary_facets(space)], 2))
    if pieces is None:
        return None
    facets = np.concatenate(pieces)
    normals = np.cross(facets[:, 1] - facets[:, 0], facets[:, 2] - facets[:, 0])
    normals = np.repeat(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3, axis=0)
    edges = facets[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 3)
    _, first, shared = np.unique(edges.sum(axis=1), axis=0, return_index=True, return_inverse=True)
    return edges[abs((normals * normals[first[shared]]).sum(axis=1)) < _CREASE]
