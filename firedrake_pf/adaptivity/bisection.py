"""Nested refinement of simplices by Rivara's longest-edge bisection, on plain arrays.

Every simplex is cut through its longest edge, with ties broken by the numbers of the vertices. A facet or a curve is
then cut exactly as the cells around it are, so the groups stay conforming without a search. Only numbers of vertices
say what is joined, so slits stay open. The list of the edges that were cut, the lineage, says all about the result.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..errors import InputError
from ..meshing.data import MeshData
from ..meshing.names import COVERED
from .curves import Curves

#: From the corners of some cells, whether each must be cut.
Marker = Callable[[np.ndarray], np.ndarray]


def cell_sizes(corners: np.ndarray) -> np.ndarray:
    """The leg of the right-angled simplex with each cell's volume. A sliver counts by its longest edge."""
    dim = corners.shape[2]
    by_volume = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) ** (1 / dim)
    points = np.moveaxis(corners, 0, 2).copy()  # NumPy is slow along short axes
    longest = np.max([((a - b) ** 2).sum(axis=0) for a, b in combinations(points, 2)], axis=0)
    return np.maximum(by_volume, np.sqrt(longest) / dim)


class NestedMesh:
    """A mesh and its descent from a coarse one. New vertices come after the old ones, which keep their numbers.

    Attributes
    ----------
    parents
        For each vertex that the coarse mesh lacks, the ends of the edge that it halves.
    data, curves
        The mesh as it is cut, in straight cells, and what takes its vertices to the curves of the body, if it has any.
    """

    def __init__(self, data: MeshData, parents: np.ndarray | None = None, curves: Curves | None = None) -> None:
        self.data, self.curves = data, curves
        self.parents = np.empty((0, 2), dtype=np.int64) if parents is None else parents

    def placed(self) -> MeshData:
        """The mesh with its vertices on the curves."""
        return replace(self.data, vertices=self.data.vertices + self.curves.shifts) if self.curves else self.data

    def refined(self, marker: Marker, max_cells: float = np.inf) -> "NestedMesh | None":
        """The conforming mesh in which the marker marks no cell, or None if that has too many."""
        cutter, cells, curves = _Cutter(self.data.vertices), self.data.cells, self.curves
        marked = marker(self.placed().vertices[cells])
        while marked.any():
            if len(cells) + marked.sum() > max_cells:
                return None
            halves = cutter.halves(cells[marked])
            cells = np.concatenate([cells[~marked], halves])
            marked = cutter.has_cut_edge(cells)
            fresh = len(cells) - len(halves) + np.flatnonzero(~marked[-len(halves) :])
            curves = curves and curves.extended(cutter.parents[len(curves.shifts) - len(self.data.vertices) :])
            if len(fresh):
                marked[fresh] = marker(cutter.vertices[cells[fresh]] + (curves.shifts[cells[fresh]] if curves else 0))
        return self._after(cutter, cells, curves)

    def replayed(self, parents: np.ndarray) -> "NestedMesh":
        """The mesh that cutting these edges gives."""
        count = len(self.data.vertices)
        if np.any(parents.max(axis=1, initial=0) >= count + np.arange(len(parents))):
            raise InputError("the coarse mesh differs")
        cutter = _Cutter(prolonged(self.data.vertices, parents), parents)
        return self._after(cutter, cutter.conform(self.data.cells), self.curves and self.curves.extended(parents))

    def _after(self, cutter: "_Cutter", cells: np.ndarray, curves: Curves | None) -> "NestedMesh":
        groups = {group: cutter.conform(elements) for group, elements in self.data.groups.items()}
        if self.data.ignores_case:  # a node set grows with the cells and the facets that it covers
            sets = {name + COVERED: tag for (dim, tag), name in self.data.names.items() if dim == 0}
            for (dim, own), elements in self.data.groups.items():
                if dim > 0 and (0, tag := sets.get(self.data.names[dim, own], own)) in groups:
                    covered = cutter.conform(elements[np.isin(elements, self.data.groups[0, tag]).all(axis=1)])
                    groups[0, tag] = np.union1d(groups[0, tag], covered)[:, None]
        data = replace(self.data, vertices=cutter.vertices, cells=cells, groups=groups)
        return NestedMesh(data, np.concatenate([self.parents, cutter.parents]), curves)


def prolonged(values: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Values at the first vertices, followed by the means of the parents of each further one."""
    known, start = len(values), len(values)
    result, newest = np.empty((known + len(parents), *values.shape[1:])), np.maximum.accumulate(parents.max(axis=1))
    result[:known] = values
    while known < len(result):
        end = start + int(np.searchsorted(newest, known))
        result[known:end] = result[parents[known - start : end - start]].mean(axis=1)
        known = end
    return result


class _Cutter:
    """The edges that have been cut in one refinement, with their midpoints, which are the last vertices."""

    def __init__(self, vertices: np.ndarray, parents: np.ndarray | None = None) -> None:
        self.vertices = vertices
        self.parents = np.empty((0, 2), dtype=np.int64) if parents is None else parents
        self._index()

    def halves(self, simplices: np.ndarray) -> np.ndarray:
        """Cut each simplex through its longest edge."""
        a, b = _edges(simplices.shape[1])
        keys = _key(simplices[:, a], simplices[:, b])
        lengths = ((self.vertices[simplices[:, a]] - self.vertices[simplices[:, b]]) ** 2).sum(axis=2)
        longest = np.where(lengths == lengths.max(axis=1, keepdims=True), keys, np.iinfo(np.int64).max).argmin(axis=1)
        rows = np.arange(len(simplices))
        keys = keys[rows, longest]
        if len(new := np.unique(keys[self._midpoints(keys) < 0])):
            ends = np.column_stack([new >> 32, new & 0xFFFFFFFF])
            self.vertices = np.concatenate([self.vertices, self.vertices[ends].mean(axis=1)])
            self.parents = np.concatenate([self.parents, ends])
            self._index()
        first, second = simplices.copy(), simplices.copy()
        first[rows, a[longest]] = second[rows, b[longest]] = self._midpoints(keys)
        return np.concatenate([first, second])

    def has_cut_edge(self, simplices: np.ndarray) -> np.ndarray:
        """Whether each simplex has an edge with a midpoint."""
        near = np.flatnonzero(self._is_end[simplices].sum(axis=1) > 1)
        a, b = _edges(simplices.shape[1])
        result, nearby = np.zeros(len(simplices), dtype=bool), simplices[near]
        result[near] = (self._midpoints(_key(nearby[:, a], nearby[:, b])) >= 0).any(axis=1)
        return result

    def conform(self, simplices: np.ndarray) -> np.ndarray:
        """Simplices of any dimension, cut until none has an edge with a midpoint."""
        done = [simplices[:0]]
        while len(simplices):
            marked = self.has_cut_edge(simplices)
            done.append(simplices[~marked])
            simplices = self.halves(simplices[marked]) if marked.any() else simplices[:0]
        return np.concatenate(done)

    def _index(self) -> None:
        keys = np.append(_key(*self.parents.T), np.iinfo(np.int64).max)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        self._is_end = np.zeros(len(self.vertices), dtype=bool)
        self._is_end[self.parents] = True

    def _midpoints(self, keys: np.ndarray) -> np.ndarray:
        """The vertex that halves each edge, or -1."""
        position = np.searchsorted(self._keys, keys)
        first = len(self.vertices) - len(self.parents)
        return np.where(self._keys[position] == keys, first + self._order[position], -1)


def _edges(corners: int) -> np.ndarray:
    return np.array(list(combinations(range(corners), 2)), dtype=int).reshape(-1, 2).T


def _key(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)
