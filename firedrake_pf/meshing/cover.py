"""What a set of nodes stands for: the facets and the cells that it covers."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .shapes import distinct, facets_of, row_keys

Blocks = list[np.ndarray]


class Cover:
    """The cells of a body among so many points.

    Attributes
    ----------
    is_vertex, boundary
        Whether each point is a corner of a cell, and the facets that have only one cell.
    """

    def __init__(self, cells: Blocks, dim: int, points: int) -> None:
        self.cells, self.dim, self.is_vertex = cells, dim, np.zeros(points, dtype=bool)
        for block in cells:
            self.is_vertex[block] = True
        self.boundary = _free_facets(cells, dim)

    def of_nodes(self, nodes: np.ndarray) -> dict[int, Blocks]:
        """The nodes that are corners of cells, and the cells and boundary facets that they cover."""
        nodes = nodes[self.is_vertex[nodes]]
        family = {0: [nodes[:, None]]} if len(nodes) else {}
        if len(nodes) < 2:
            return family
        inside = np.zeros_like(self.is_vertex)
        inside[nodes] = True

        def covered(blocks: Blocks) -> Blocks:
            return merged(block[inside[block].all(axis=1)] for block in blocks)

        near = [block[inside[block].sum(axis=1) > 1] for block in self.cells]
        spanned = {self.dim: covered(near)} | ({self.dim - 1: covered(self.boundary)} if self.dim > 1 else {})
        # Failing those, it may be a surface inside the body, or a line.
        for dim in range(self.dim - 1, 0, -1):
            if not any(spanned.values()):
                near = [facets for block in near for facets in facets_of(block, dim + 1)]
                spanned[dim] = covered(near)
        return family | {dim: blocks for dim, blocks in spanned.items() if blocks}


def merged(blocks: Iterable[np.ndarray]) -> Blocks:
    """One block for each shape, with each element once. That also takes out a second layer on the same nodes."""
    by_width: dict[int, Blocks] = defaultdict(list)
    for block in filter(len, blocks):
        by_width[block.shape[1]].append(block)
    return [distinct(np.concatenate(by_width[width])) for width in sorted(by_width)]


def _free_facets(cells: Blocks, dim: int) -> Blocks:
    """The facets that have only one cell."""
    facets, free = [block for cell_block in cells for block in facets_of(cell_block, dim)], []
    for width in sorted({block.shape[1] for block in facets}):
        alike = np.concatenate([block for block in facets if block.shape[1] == width])
        _, first, count = np.unique(row_keys(alike), return_index=True, return_counts=True)
        free.append(alike[first[count == 1]])
    return free
