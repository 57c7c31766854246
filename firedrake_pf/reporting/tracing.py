"""The middle lines of the cracks in a 2D damage field, as shortest paths along the ridges of its bands."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from firedrake import Function
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..backend.arrays import boundary_facets, cell_nodes, global_nodes, on_any_rank, values_with_halo
from ..backend.nearest import PointTree
from ..errors import InputError
from ..parallel import on_root
from ..problem.checks import is_linear_scalar
from ..problem.geometry import cell_coordinates

_RIM, _CORE = 0.5, 0.75  # the damage at the rim of a band, and that which a crack must reach somewhere
# In half widths of the band: what a line covers to each side, the shortest branch, and the stretch that is smoothed.
_COVERED, _BRANCH, _SMOOTHED = 2.0, 3.5, 6


class Cracks(NamedTuple):
    """What ``trace_crack`` finds.

    Attributes
    ----------
    lines
        For each crack or branch, an array of points along its middle. The longest comes first.
    length
        That of all lines.
    tips
        The points at which lines end inside the material, a row each.
    """

    lines: list[np.ndarray]
    length: float
    tips: np.ndarray


def trace_crack(beta: Function) -> Cracks:
    """The cracks of a 2D damage field: the bands above 0.5 that reach 0.75. Every rank gets them all."""
    if not (isinstance(beta, Function) and is_linear_scalar(beta)):
        raise InputError('trace_crack takes the damage, a Function in FunctionSpace(mesh, "CG", 1).')
    space = beta.function_space()
    if (dim := space.mesh().geometric_dimension) != 2:
        raise InputError(f"trace_crack is for 2D meshes, and this one is {dim}D. Look at sections with plot_damage.")
    cells = cell_nodes(space)
    nodal = np.c_[values_with_halo(beta), on_any_rank(space, cells[boundary_facets(space)]), global_nodes(space)]
    corners = np.dstack([cell_coordinates(space), nodal[cells]])
    pieces = space.comm.gather(corners[(corners[..., 2] > _RIM).any(axis=1)])
    return on_root(space.comm, lambda: _traced(np.concatenate(pieces)))


def _traced(corners: np.ndarray) -> Cracks:
    """From cells whose corners have x, y, the damage, whether they are on the boundary, and their numbers."""
    rows, size = corners.reshape(-1, 5), abs(corners[..., :2]).max(initial=0)
    keys = np.c_[np.rint(rows[:, :2] / size * 7**8), rows[:, 4]]  # a node on a periodic seam has several places
    _, first, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    nodes = rows[first]
    pairs = cells.reshape(corners.shape[:2])[:, list(combinations(range(corners.shape[1]), 2))]
    edges, lines, tips = np.unique(np.sort(pairs.reshape(-1, 2)), axis=0), [], []
    is_in = nodes[:, 2] > _RIM
    _, labels = connected_components(_graph(len(nodes), edges[is_in[edges].all(axis=1)], 1.0), directed=False)
    for label in np.unique(labels[nodes[:, 2] > _CORE]):
        own = (labels == label)[edges]
        if own.all(axis=1).any() and not own.all():
            for line, ends in _Band(nodes, edges[own.all(axis=1)], edges[own.sum(axis=1) == 1]).lines():
                lines.append(line)
                tips += ends
    lines.sort(key=lambda line: -_arc(line)[-1])
    return Cracks(lines, float(sum(_arc(line)[-1] for line in lines)), np.reshape(tips, (-1, 2)))


class _Band:
    """One connected band of damage, from the edges inside it and those that cross its rim."""

    def __init__(self, nodes: np.ndarray, edges: np.ndarray, crossing: np.ndarray) -> None:
        a, b = nodes[crossing.T]
        self._rim = PointTree(a[:, :2] + (b - a)[:, :2] * ((_RIM - a[:, 2]) / (b - a)[:, 2])[:, None])
        used, edges = np.unique(edges, return_inverse=True)
        self._x, self._damage, edges = nodes[used, :2], nodes[used, 2], edges.reshape(-1, 2)
        self._boundary = self._x[nodes[used, 3] > 0]
        lengths, depth = np.linalg.norm(np.diff(self._x[edges], axis=1)[:, 0], axis=1), self._rim.nearest(self._x)[0]
        self._cell = float(np.median(lengths))
        # A way is cheap on the ridge of the damage, and where that is flat, far from the rim.
        toll = (depth.max() / depth.clip(min=1e-3 * depth.max())) ** 2 + 30 * (1 - self._damage).clip(min=0)
        self._plain = _graph(len(used), edges, lengths)
        self._ridges = _graph(len(used), edges, lengths * toll[edges].mean(axis=1))
        self._half = float(np.median(depth[self._path(*self._ends(np.arange(len(used))))]))
        self._width = max(self._half, self._cell)  # the half width, as far as the mesh can show it

    def lines(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """Each with its tips."""
        paths, lines = self._paths(), []
        for number, path in enumerate(paths):
            # A path that another meets right at its end is a part of a loop, and has no end of its own there.
            others = [node for other in paths[:number] + paths[number + 1 :] for node in other]
            met, arc = np.flatnonzero(np.isin(path, others)), _arc(self._x[path])
            first, last = met[arc[met] < 2 * self._width], met[arc[met] > arc[-1] - 2 * self._width]
            kept = path[first.min(initial=len(path)) % len(path) : last.max(initial=-1) % len(path) + 1]
            if len(kept) > 1 and (line := self._smoothed(kept, [len(first) > 0, len(last) > 0])):
                lines.append(line)
        return lines

    def _paths(self) -> list[np.ndarray]:
        """First the longest way through the band, then that through each piece that is left, up to those before."""
        paths, half, apart = list[np.ndarray](), self._width, np.full(len(self._x), np.inf)
        while (apart > _BRANCH * half).any():
            left = np.flatnonzero(apart > _COVERED * half)
            labels = connected_components(self._plain[left][:, left], directed=False)[1]
            ends = self._ends(left[labels == labels[apart[left].argmax()]])
            is_joined = apart[ends] < (_COVERED + 1) * half + self._cell
            if is_joined.all() and np.linalg.norm(np.diff(self._x[ends], axis=0)) < 3 * half:  # a stub, and no loop
                ends[1], is_joined[1] = int(apart.argmax()), False
            way = self._path(*ends)
            first, last = (self._nearest(end, paths) if is_joined[i] else end for i, end in enumerate(ends))
            path = np.r_[self._path(first, way[len(way) // 2]), self._path(way[len(way) // 2], last)[1:]]
            paths += [path] * bool(self._damage[way].max() > _CORE)
            apart = np.minimum(dijkstra(self._plain, False, np.r_[path, ends], min_only=True), apart)
        return paths

    def _ends(self, piece: np.ndarray) -> list[int]:
        """Two nodes that are about the farthest apart within it."""
        graph = self._plain[piece][:, piece]
        first = dijkstra(graph, False, 0).argmax()
        return [piece[first], piece[dijkstra(graph, False, first).argmax()]]

    def _nearest(self, start: int, paths: list[np.ndarray]) -> int:
        among = np.concatenate(paths or [np.array([start])])
        return among[dijkstra(self._ridges, False, start)[among].argmin()]

    def _path(self, start: int, end: int) -> np.ndarray:
        before, path = dijkstra(self._ridges, False, end, return_predecessors=True)[1], [start]
        while path[-1] != end:
            path.append(before[path[-1]])
        return np.array(path)

    def _smoothed(self, path: np.ndarray, is_joined: list[bool]) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """Free ends of a path turn off to the rim, so they are cut off and drawn straight on."""
        arc, step = _arc(self._x[path]), self._width / 2
        cuts = [0 if joined else min(2 * self._width, arc[-1] / 3) for joined in is_joined]
        places = np.linspace(cuts[0], arc[-1] - cuts[1], max(round((arc[-1] - sum(cuts)) / step), 2) + 1)
        line = np.column_stack([np.interp(places, arc, x) for x in self._x[path].T])
        from scipy.signal import savgol_filter  # which would add a quarter to the time of importing the package

        line = savgol_filter(line, min(2 * _SMOOTHED + 1, (len(line) - 1) // 2 * 2 + 1), 1 + (len(line) > 8), axis=0)
        tips = []
        for joined in is_joined:
            line = line[::-1]
            if not joined and np.ptp(line, axis=0).any():
                line, is_tip = self._finished(line)
                tips += [line[-1]] * is_tip
        return (line, tips) if _arc(line)[-1] > self._cell / 2 else None

    def _finished(self, line: np.ndarray) -> tuple[np.ndarray, bool]:
        """The line up to the boundary, or to half a width before the rim, and whether that is a tip."""
        back, half = line[max(len(line) - 6, 0)], self._half
        along = (line[-1] - back) / np.linalg.norm(line[-1] - back)

        def ahead(points: np.ndarray, width: float) -> np.ndarray:
            forth, aside = ((points - line[-1]) @ np.array([along, [-along[1], along[0]]]).T).T
            return forth[(abs(aside) < width) & (0 < forth) & (forth < 5 * self._width)]

        cap = ahead(self._rim.points, self._width / 2)
        exits = ahead(self._boundary, self._cell)
        exits = exits[exits > exits.max(initial=0) - self._cell]  # a crack may run along a plane of symmetry
        reach = cap.max() - half if len(cap) else exits.mean() if len(exits) else ahead(self._x, half).max(initial=0)
        end = line[-1] + reach * along
        at_end, behind = (np.linalg.norm(self._boundary - x, axis=1).min(initial=np.inf) < half for x in (end, back))
        keep = len(line) - int(((line[-6:] - end) @ along >= 0).sum())
        return np.vstack([line[: max(keep, 1)], end]), len(cap) > 0 and bool(behind or not at_end)


def _graph(count: int, edges: np.ndarray, weights: np.ndarray | float) -> csr_array:
    return csr_array((np.broadcast_to(weights, len(edges)), edges.T.astype(np.int32)), shape=(count, count))


def _arc(line: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
