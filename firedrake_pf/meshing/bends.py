"""How the edges of a mesh are bent, where its file knows it: for each such edge its middle, and the way to its curve.

Both are rows of an array of shape (edges, 2, 3). Gmsh's own process runs this module alone, so it imports none of ours.
"""

from itertools import combinations
from typing import Any

import numpy as np

NO_BENDS = np.empty((0, 2, 3))
_SLIGHT, _SHARP = 1e-6, 0.25  # shares of an edge's length: below one it is straight, and above the other it is no edge
_FLAT = ("Line", "Plane", "Discrete", "Partition")


def of_drawing(gmsh: Any) -> np.ndarray:
    """Those of the mesh that Gmsh holds, from the curves and the surfaces that it was made of."""
    found, mesh, done = [NO_BENDS], gmsh.model.mesh, np.empty(0, dtype=complex)
    entities = [entity for dim in range(1, gmsh.model.getDimension()) for entity in gmsh.model.getEntities(dim)]
    if all(gmsh.model.getType(*entity).startswith(_FLAT) for entity in entities):
        return NO_BENDS
    tags, points, _ = mesh.getNodes()
    order, points = np.argsort(tags), points.reshape(-1, 3)
    for dim, tag in entities:
        for kind in mesh.getElementTypes(dim, tag):
            edges = np.unique(np.sort(mesh.getElementEdgeNodes(kind, tag, primary=True).reshape(-1, 2)), axis=0)
            edges = edges[~np.isin(edges @ [1, 1j], done)]  # which lie on a curve of this surface
            done = np.r_[done, edges @ [1, 1j]] if dim == 1 else done
            if len(edges) and not gmsh.model.getType(dim, tag).startswith(_FLAT):
                ends = points[order[np.searchsorted(tags, edges, sorter=order)]]
                on_curve = gmsh.model.getClosestPoint(dim, tag, ends.mean(axis=1).ravel())[0].reshape(-1, 3)
                found.append(_through(ends[:, 0], ends[:, 1], on_curve))
    return np.concatenate(found)


def of_elements(points: np.ndarray, elements: np.ndarray, corners: int) -> np.ndarray:
    """Those of elements of higher order, whose corners come first. An edge's node is the one nearest to its middle."""
    found, others = [NO_BENDS], points[elements[:, corners:]]
    for first, second in combinations(points[elements[:, :corners].T], 2) if elements.shape[1] > corners else ():
        nearest = ((others - (first + second)[:, None] / 2) ** 2).sum(axis=2).argmin(axis=1)
        found.append(_through(first, second, others[np.arange(len(others)), nearest]))
    return np.concatenate(found)


def _through(first: np.ndarray, second: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Those of the parabolas through the ends of edges, and a point between them."""
    middles, chords = (first + second) / 2, second - first
    lengths = np.linalg.norm(chords, axis=1)
    is_near = np.linalg.norm(inner - middles, axis=1) < _SHARP * lengths
    middles, chords, lengths, offsets = middles[is_near], chords[is_near], lengths[is_near], (inner - middles)[is_near]
    along = (offsets * chords).sum(axis=1, keepdims=True) / lengths[:, None] ** 2
    ways = (offsets - along * chords) / (1 - 4 * along**2)
    return np.stack([middles, ways], axis=1)[np.linalg.norm(ways, axis=1) > _SLIGHT * lengths]
