"""The ``$Periodic`` section of a Gmsh file: which nodes are one, and whether they can be joined."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError

WAY_OUT = "To leave its sides apart, use read_mesh(path, periodic=False)."

_TOLERANCE = 1e-6  # of the size of the body


class Link(NamedTuple):
    """An entity whose mesh is a copy of another's."""

    pairs: np.ndarray  # a row for each node, with its original
    affine: Sequence[float]  # the 4 x 4 map by rows, or nothing if the file leaves it out


def links_in_model(gmsh: Any) -> list[Link]:
    """The links that Gmsh holds."""
    found = (gmsh.model.mesh.getPeriodicNodes(*entity) for entity in gmsh.model.getEntities())
    return [Link(np.column_stack([copies, originals]), affine) for _, copies, originals, affine in found if len(copies)]


def links_in_text(section: bytes) -> list[Link]:
    """The links in a section of format 2.2, which is text in binary files too."""
    words, links = iter(section.split()), []
    try:
        for _ in range(int(next(words))):
            _dim, _copy, _original, word = (next(words) for _ in range(4))
            affine = [float(next(words)) for _ in range(16)] if word == b"Affine" else []
            nodes = [int(next(words)) for _ in range(2 * int(next(words) if affine else word))]
            links.append(Link(np.array(nodes, dtype=np.uint64).reshape(-1, 2), affine))
        if list(words):
            raise ValueError("words are left over")
    except (StopIteration, RuntimeError, ValueError, OverflowError):
        raise InputError(f"its $Periodic section is damaged. Save it again. {WAY_OUT}") from None
    return links


def glue(vertices: np.ndarray, cells: np.ndarray, links: Sequence[Link]) -> np.ndarray | None:
    """New numbers for the vertices, which linked ones share, or None if none is linked. In links, -1 is no vertex."""
    dim, reach = vertices.shape[1], _TOLERANCE * np.ptp(vertices, axis=0).max()
    joined = []
    for pairs, affine in links:
        pairs = pairs[(pairs >= 0).all(axis=1)]
        if not len(pairs):
            continue
        linear = np.reshape(affine, (4, 4))[:dim, :dim] if len(affine) else np.eye(dim)
        shifts = vertices[pairs[:, 0]] - vertices[pairs[:, 1]]
        if abs(linear - np.eye(dim)).max() > _TOLERANCE or np.ptp(shifts, axis=0).max() > reach:
            raise InputError(
                "it is periodic under a rotation, a reflection or a scaling. Only translations can be honoured, as "
                f"joined nodes share the components of their displacement. {WAY_OUT}"
            )
        joined.append(pairs)
    if not joined:
        return None
    copies, originals = np.concatenate(joined).T
    graph = coo_array((np.ones(len(copies)), (copies, originals)), shape=(len(vertices), len(vertices)))
    glued = connected_components(graph, directed=False)[1]
    _check_width(vertices, cells, glued, reach)
    return glued


def _check_width(vertices: np.ndarray, cells: np.ndarray, glued: np.ndarray, reach: float) -> None:
    """PETSc knows an edge by its ends, so edges that come to share them must be copies of each other."""
    edges = cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    edges = edges[(np.bincount(glued)[glued[edges]] > 1).any(axis=1)]
    edges = np.take_along_axis(edges, glued[edges].argsort(axis=1), axis=1)
    ends, spans = glued[edges], vertices[edges[:, 1]] - vertices[edges[:, 0]]
    _, first, same = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if (ends[:, 0] == ends[:, 1]).any() or (abs(spans - spans[first[same.ravel()]]) > 2 * reach).any():
        raise InputError(f"it is too coarse to be periodic. Put at least three cells across each period. {WAY_OUT}")
