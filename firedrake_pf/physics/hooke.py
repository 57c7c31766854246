"""Hooke's law of an anisotropic body, as matrices in Mandel's notation, whose entries are numbers or UFL.

There a stiffness turns like a tensor, and its root takes a strain to a tensor whose square is twice the energy.
"""

from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from ufl import as_matrix, sqrt
from ufl.classes import Expr, Zero

from .spectral import Spectrum

PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
SCALES = np.array([1, 1, 1, *[2**0.5] * 3])
_SHEET, _PLANE = [0, 1, 5], [0, 1, 2, 5]
_ROUNDING = 1e-14


class Hooke:
    """A stiffness in its own axes, seen from a body of some dimension.

    Attributes
    ----------
    coupling
        The square of the share of the stiffness that ties strains in the plane z = 0 to shears out of it.
    """

    def __init__(self, stiffness: np.ndarray, axes: np.ndarray, dim: int, plane_stress: bool) -> None:
        self._own, self._turn, self._plane_stress = stiffness, _turning(axes), plane_stress
        self._whole = _turned(stiffness, self._turn)
        self._kept = _SHEET if plane_stress else _PLANE if dim == 2 else list(range(6))
        self.coupling = sum(entry**2 for entry in self._whole[np.ix_(_PLANE, [3, 4])].flat) / stiffness.trace() ** 2

    def root(self) -> np.ndarray:
        """The root of the stiffness, on the components that bear stress."""
        kept, turn = np.ix_(self._kept, self._kept), self._turn
        if not self._plane_stress:
            return _turned(_root(self._own), turn)[kept]
        if _is_numeric(turn[2]) and turn[2, 2] == 1:  # axis 3 is z, so the sheet's root is the same at every angle
            return _turned(_root(_of_sheet(self._own)), turn[kept])
        return _root(_of_sheet(self._whole))

    def times(self, matrix: np.ndarray, tensor: Expr) -> Expr:
        """Such a matrix, applied to a symmetric 3 x 3 tensor."""
        entries: list[list[Any]] = [[0] * 3 for _ in range(3)]
        for row, a in zip(matrix, self._kept, strict=True):
            terms = (float(SCALES[b] / SCALES[a]) * x * tensor[PAIRS[b]] for x, b in zip(row, self._kept, strict=True))
            i, j = PAIRS[a]
            entries[i][j] = entries[j][i] = sum(terms)
        return as_matrix(entries)

    def thinning(self, strain: Expr) -> Expr:
        """The strain along z that leaves a sheet free of stress there."""
        row = self._whole[2]
        return -sum(float(SCALES[b]) * row[b] * strain[PAIRS[b]] for b in _SHEET) / row[2]


def _is_numeric(matrix: np.ndarray) -> bool:
    return all(isinstance(entry, Real) for entry in matrix.flat)


def _tidy(matrix: np.ndarray) -> np.ndarray:
    """With Python's own numbers, and without rounding errors in the place of zeros, which kernels leave out."""
    if not _is_numeric(matrix):
        return matrix
    numbers = matrix.astype(float)
    return np.where(abs(numbers) > _ROUNDING * abs(numbers).max(), numbers, 0).astype(object)


def _turning(axes: np.ndarray) -> np.ndarray:
    """What takes the components of a tensor along the columns of ``axes`` to those along x, y and z."""
    turn = np.empty((6, 6), dtype=object)
    for (a, (i, j)), (b, (k, m)) in product(enumerate(PAIRS), repeat=2):
        both = axes[i, k] * axes[j, m] + (axes[i, m] * axes[j, k] if k != m else 0)
        turn[a, b] = 0 if isinstance(both, Zero) else both * float(SCALES[a] / SCALES[b])
    return _tidy(turn)


def _turned(matrix: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return _tidy(turn @ matrix @ turn.T)


def _of_sheet(stiffness: np.ndarray) -> np.ndarray:
    rows = [[stiffness[a, b] - stiffness[a, 2] * stiffness[2, b] / stiffness[2, 2] for b in _SHEET] for a in _SHEET]
    return objects(rows)


def _root(matrix: np.ndarray) -> np.ndarray:
    """Of a positive matrix: any of numbers, and after Hoger and Carlson (1984) one that is diagonal beyond 3 x 3."""
    if _is_numeric(matrix):
        values, vectors = np.linalg.eigh(matrix.astype(float))
        return _tidy(vectors * values**0.5 @ vectors.T)
    block, root = matrix[:3, :3], np.full(matrix.shape, 0, dtype=object)
    if _is_numeric(block):
        a, b, c = map(sqrt, np.linalg.eigvalsh(block.astype(float)))
    else:
        a, b, c = map(sqrt, Spectrum(as_matrix(block.tolist())).eigenvalues)
    first, second, third, square = a + b + c, a * b + b * c + c * a, a * b * c, block @ block
    for i, j in np.ndindex(3, 3):
        entry = (first**2 - second) * block[i, j] - square[i, j] + int(i == j) * first * third
        root[i, j] = entry / (first * second - third)
    for i in range(3, len(matrix)):
        root[i, i] = sqrt(matrix[i, i])
    return root


def objects(rows: Any) -> np.ndarray:
    """A matrix of numbers and UFL scalars, which NumPy would take for sequences."""
    matrix = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(matrix.shape):
        matrix[i, j] = rows[i][j]
    return matrix
