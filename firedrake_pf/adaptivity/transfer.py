"""Fields of any Lagrange space from a mesh to one of its descendants, on plain arrays. Each stays the same function."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..meshing.shapes import row_keys


def ancestry(parents: np.ndarray, count: int) -> sparse.csr_array:
    """Each vertex as a weighted mean of the first ``count``, given the parents of all further ones."""
    return descended(sparse.eye_array(count, format="csr"), parents)


def descended(weights: sparse.csr_array, parents: np.ndarray) -> sparse.csr_array:
    """A row for each vertex, followed by the means of the rows of the parents of each further one."""
    count, newest = weights.shape[0], np.maximum.accumulate(parents.max(axis=1, initial=0))
    while (known := weights.shape[0]) < count + len(parents):
        first, second = parents[known - count : np.searchsorted(newest, known)].T
        weights = sparse.vstack([weights, (weights[first] + weights[second]) / 2], format="csr")
    return weights


def places_in_ancestors(weights: sparse.csr_array, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each new cell, the old one that holds it, and the barycentric coordinates there of its corners.

    Cells are rows of vertices. A cell's corners between them descend from all corners of the one that holds it.
    """
    count, corners = new.shape
    union = sum((weights[vertices] for vertices in new.T[1:]), weights[new[:, 0]])
    keys = row_keys(old)
    order = np.argsort(keys)
    holder = order[np.searchsorted(keys[order], row_keys(union.indices.reshape(count, corners)))]
    rows, columns = np.broadcast_arrays(new[:, :, None], old[holder][:, None, :])
    return holder, np.asarray(weights[rows.ravel(), columns.ravel()]).reshape(count, corners, corners)


def evaluated(
    old_values: np.ndarray, corners: np.ndarray, nodes: np.ndarray, shapes: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The values at the nodes of each new cell.

    Parameters
    ----------
    old_values
        Those at the nodes of the cell that holds it, as (cells, nodes, components).
    corners
        From ``places_in_ancestors``.
    nodes, shapes
        The element's nodes on the reference cell, and its shape functions there.
    """
    points = np.c_[1 - nodes.sum(axis=1), nodes] @ corners[:, :, 1:]
    return shapes(points.reshape(-1, nodes.shape[1])).reshape(len(corners), len(nodes), -1) @ old_values
