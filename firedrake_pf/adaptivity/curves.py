"""The quadratic map of each coarse cell onto its curved self, which takes new vertices to the curves of the body."""

from itertools import combinations

import numpy as np
from scipy import sparse

from ..backend.nearest import PointTree
from ..meshing.data import MeshData
from .transfer import descended

_SQUEEZED = 0.2  # the share of its volume that a cell must keep at each corner


class Curves:
    """The shifts of the vertices from where they would lie in straight cells.

    A vertex is a mean of coarse ones with the weights w. It is shifted by 4 w_i w_j times the bend of each edge ij.
    """

    def __init__(self, bends: list[sparse.csr_array], weights: sparse.csr_array, shifts: np.ndarray) -> None:
        self._bends, self._weights, self.shifts = bends, weights, shifts

    @classmethod
    def of(cls, mesh: MeshData) -> "Curves | None":
        """Those of a coarse mesh, if it has any. An edge stays straight if it would turn a cell inside out."""
        if not len(mesh.bends):
            return None
        pairs = np.array(list(combinations(range(mesh.dim + 1), 2)))
        edges, of_cells = np.unique(np.sort(mesh.cells[:, pairs]).reshape(-1, 2), axis=0, return_inverse=True)
        ends, of_cells = mesh.vertices[edges], of_cells.reshape(len(mesh.cells), -1)
        distances, nearest = PointTree(mesh.bends[:, 0]).nearest(ends.mean(axis=1))
        ways = mesh.bends[nearest, 1] * (distances < 1e-4 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))[:, None]
        while (
            squeezed := _is_squeezed(mesh.vertices[mesh.cells], ways[of_cells], pairs) & ways[of_cells].any(axis=(1, 2))
        ).any():
            ways[of_cells[squeezed]] = 0
        if not (is_bent := ways.any(axis=1)).any():
            return None
        count, (first, second) = len(mesh.vertices), edges[is_bent].T
        bends = [sparse.csr_array((4 * part, (first, second)), shape=(count, count)) for part in ways[is_bent].T]
        weights = sparse.diags_array(np.isin(np.arange(count), edges[is_bent]).astype(float), format="csr")
        weights.eliminate_zeros()
        return cls(bends, weights, np.zeros_like(mesh.vertices))

    def extended(self, parents: np.ndarray) -> "Curves":
        """With further vertices, which halve these edges."""
        weights = descended(self._weights, parents)
        new = weights[len(self.shifts) :]
        shifts = np.column_stack([(new @ bend).multiply(new).sum(axis=1) for bend in self._bends])
        return Curves(self._bends, weights, np.concatenate([self.shifts, shifts]))


def _is_squeezed(corners: np.ndarray, ways: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    bent = np.zeros((len(corners), corners.shape[1], *corners.shape[1:]))
    bent[:, pairs[:, 0], pairs[:, 1]] = bent[:, pairs[:, 1], pairs[:, 0]] = 4 * ways
    sides, others = corners[:, None] - corners[:, :, None], ~np.eye(corners.shape[1], dtype=bool)
    straight, curved = (
        np.linalg.det(x[:, others].reshape(len(x), -1, *[x.shape[-1]] * 2)) for x in (sides, sides + bent)
    )
    return (curved / straight).min(axis=1) < _SQUEEZED
