"""The shapes of cells, with their corners in the order that Gmsh and Abaqus share, and how to cut them up."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..errors import InputError


class Shape(NamedTuple):
    """The corners of each facet run round it, in the same sense for all. The facets are in Abaqus' order."""

    plural: str
    facets: tuple[tuple[int, ...], ...]


#: By dimension and number of corners.
SHAPES = {
    (1, 2): Shape("intervals", ((0,), (1,))),
    (2, 3): Shape("triangles", ((0, 1), (1, 2), (2, 0))),
    (2, 4): Shape("quadrilaterals", ((0, 1), (1, 2), (2, 3), (3, 0))),
    (3, 4): Shape("tetrahedra", ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0))),
    (3, 5): Shape("pyramids", ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0))),
    (3, 6): Shape("prisms", ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0))),
    (3, 8): Shape("hexahedra", ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0))),
}


def row_keys(elements: np.ndarray) -> np.ndarray:
    """One sortable value for each element, whatever the order of its corners."""
    rows = np.ascontiguousarray(np.sort(elements), dtype=np.int32)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()


def distinct(elements: np.ndarray) -> np.ndarray:
    """The first of each set of elements that have the same corners."""
    return elements[np.sort(np.unique(row_keys(elements), return_index=True)[1])]


def facets_of(elements: np.ndarray, dim: int) -> list[np.ndarray]:
    """The facets of a block of elements, in blocks of one shape."""
    facets = SHAPES[dim, elements.shape[1]].facets
    by_width = ([facet for facet in facets if len(facet) == width] for width in sorted(set(map(len, facets))))
    return [elements[:, np.array(alike)].reshape(-1, len(alike[0])) for alike in by_width]


def folded(blocks: list[np.ndarray], dim: int, vertices: np.ndarray) -> np.ndarray:
    """The centres of the facets that have two cells on one side."""
    by_width: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for cells in blocks:
        centres = vertices[cells].mean(axis=1)
        for facet in SHAPES[dim, cells.shape[1]].facets:
            corners = np.sort(cells[:, facet]).astype(np.int32)  # so that both cells see a facet the same way round
            points = vertices[corners]
            edges = np.concatenate([points[:, 1:dim] - points[:, :1], (centres - points.mean(axis=1))[:, None]], axis=1)
            side = np.sign(np.linalg.det(edges)).astype(np.int8) * (np.diff(corners) != 0).all(axis=1)
            by_width[len(facet)].append((corners[side != 0], side[side != 0]))
    found = [np.empty((0, dim))]
    for parts in by_width.values():
        corners, side = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort([side, *corners.T])
        corners, side = corners[order], side[order]
        found.append(
            vertices[corners[1:][(np.diff(corners, axis=0) == 0).all(axis=1) & (np.diff(side) == 0)]].mean(axis=1)
        )
    return np.concatenate(found)


def simplices_of(elements: np.ndarray, dim: int, vertices: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """A block of elements cut into simplices on the same vertices, which conform with those of any neighbour.

    A face is cut through its corner of least rank. A solid becomes the cone from its own such corner over its faces.
    """
    if elements.shape[1] == dim + 1:
        return elements
    if dim == 2:
        first = ranks[elements].argmin(axis=1) % 2
        if vertices.shape[1] == 2:  # no neighbour cares, so the better diagonal is free to choose
            worst = [_areas(vertices, elements, start).min(axis=0) for start in (0, 1)]
            first = np.where(abs(worst[0] - worst[1]) > 1e-6 * abs(worst[0]), worst[1] > worst[0], first)
        return _proper(np.concatenate(_triangles(elements, first)))

    apex = np.take_along_axis(elements, ranks[elements].argmin(axis=1)[:, None], axis=1)
    faces = [elements[:, facet] for facet in SHAPES[3, elements.shape[1]].facets]
    parts = (_triangles(face, ranks[face].argmin(axis=1) % 2) if face.shape[1] == 4 else [face] for face in faces)
    cones = np.stack([np.column_stack([triangle, apex]) for part in parts for triangle in part], axis=1)
    is_proper = (np.diff(np.sort(cones)) != 0).all(axis=2)
    cones, owner = cones[is_proper], np.nonzero(is_proper)[0]
    volumes = np.linalg.det(vertices[cones[:, 1:]] - vertices[cones[:, :1]])
    if len(tangled := cones[volumes * np.bincount(owner, volumes)[owner] <= 0]):
        centre = ", ".join(f"{x:.6g}" for x in vertices[tangled[0]].mean(axis=0))
        raise InputError(f"the cell at ({centre}) is too distorted to be cut into tetrahedra. Mesh the body again.")
    return cones


def _triangles(quadrilaterals: np.ndarray, first: np.ndarray | int) -> list[np.ndarray]:
    """The two halves on the diagonal through the corner 0 or 1."""
    turned = np.where(np.reshape(first, (-1, 1)), np.roll(quadrilaterals, -1, axis=1), quadrilaterals)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _areas(vertices: np.ndarray, quadrilaterals: np.ndarray, first: int) -> np.ndarray:
    """Those of the halves, negative for one that lies outside."""
    areas = np.array(
        [np.linalg.det(vertices[t[:, 1:]] - vertices[t[:, :1]]) for t in _triangles(quadrilaterals, first)]
    )
    return areas * np.sign(areas.sum(axis=0))


def _proper(simplices: np.ndarray) -> np.ndarray:
    return simplices[(np.diff(np.sort(simplices)) != 0).all(axis=1) | (simplices < 0).any(axis=1)]
