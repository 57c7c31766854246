"""The positive part of a symmetric 3 x 3 tensor and its derivative, exact at zero and repeated eigenvalues.

The characteristic equation is well conditioned only for the eigenvalue that lies farthest from the other two. So that
one is split off first, which leaves a 2 x 2 problem in the plane normal to it. In plane strain the split is given.

Both branches of a ``conditional`` are evaluated, so guards stand on the arguments of roots and divisions.
"""

from copy import copy
from functools import reduce
from typing import Any

import numpy as np
from ufl import as_matrix, conditional, max_value, min_value, sqrt
from ufl.constantvalue import Zero
from ufl.core.expr import Expr

_IDENTITY = np.eye(3, dtype=int)
_TINY = 1e-200  # squared strains below this count as zero
_COINCIDENT = 1e-12  # eigenvalues closer than this share of the strain count as equal
_ROOT = (  # a polynomial within 1e-8 of the root
    np.polynomial.Chebyshev.interpolate(lambda d: 2 * np.cos(np.arccos(d / 2) / 3), 8, [0, 2])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def step(x: Expr) -> Expr:
    """1 where x is positive, else 0."""
    return conditional(x > 0, 1.0, 0.0)


def positive(x: Expr) -> Expr:
    r""":math:`\langle x \rangle_+`. The kink belongs to the negative side, so the two parts' slopes add up to 1."""
    return conditional(x > 0, x, 0.0)


def _slope(a: Expr, b: Expr) -> Expr:
    """The divided difference of the positive part between a and b."""
    high, low = max_value(a, b), min_value(a, b)
    mixed = high / conditional(high > low, high - low, 1.0)
    return conditional(low > 0, 1.0, conditional(high > 0, mixed, 0.0))


def _entries(tensor: Expr) -> np.ndarray:
    """The entries of a symmetric tensor. Algebra on entries lets UFL drop the zeros of plane strain."""
    entries = np.empty((3, 3), dtype=object)
    for i, j in np.ndindex(3, 3):
        entries[i, j] = tensor[min(i, j), max(i, j)]
    return entries


def scaled(factor: Any, entries: np.ndarray) -> np.ndarray:
    """An array of entries times a scalar, which NumPy would take for a sequence."""
    return np.frompyfunc(lambda entry: factor * entry, 1, 1)(entries)


def _symmetric(entries: np.ndarray) -> Expr:
    return as_matrix([[entries[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])


def _largest_root(d: Expr) -> Expr:
    """Of x^3 - 3 x = d, for d in [0, 2], to the last digit. Its formula with acos and cos takes four times as long."""
    x = reduce(lambda higher, coefficient: coefficient + d * higher, _ROOT[::-1])
    return (2 * x * x * x + d) / (3 * x * x - 3)  # a step of Newton's method


def _outlier(a: np.ndarray) -> tuple[Expr, np.ndarray]:
    """An eigenvalue whose projector is well conditioned, and that projector."""
    if isinstance(a[0, 2], Zero) and isinstance(a[1, 2], Zero):
        return a[2, 2], np.diag([0, 0, 1])
    mean = a.trace() / 3
    deviator = a - scaled(mean, _IDENTITY)
    variance = (deviator * deviator).sum() / 6
    size = sqrt(max_value(variance, _TINY))
    b = _entries(_symmetric(scaled(1 / size, deviator)))
    square = _entries(_symmetric(b @ b))
    # The eigenvalues of b solve x^3 - 3 x = det b. The outlier has the sign of det b and a size in [sqrt(3), 2].
    determinant = (square * b).sum() / 3
    x = conditional(determinant > 0, 1.0, -1.0) * _largest_root(abs(determinant))
    projector = scaled(1 / (3 * x**2 - 3), square + scaled(x, b) + scaled(x**2 - 3, _IDENTITY))
    return mean + conditional(variance > _TINY, size * x, 0.0), projector


class Spectrum:
    """The spectral decomposition of a symmetric 3 x 3 UFL tensor."""

    def __init__(self, tensor: Expr) -> None:
        a = _entries(tensor)
        outlier, self._axis = _outlier(a)
        self._plane = _IDENTITY - self._axis
        centre = (a.trace() - outlier) / 2
        self._shear = a - scaled(outlier, self._axis) - scaled(centre, self._plane)
        self._radius = sqrt(max_value((self._shear * self._shear).sum() / 2, _TINY))
        distinct = self._radius > _COINCIDENT * abs(outlier) + 2 * _TINY**0.5
        gap = conditional(distinct, self._radius, 0.0)
        self.eigenvalues = [outlier, centre + gap, centre - gap]

    def shifted(self, shift: Expr, first: int = 0) -> "Spectrum":
        """The decomposition with a number added to the eigenvalues, from the given one on."""
        other = copy(self)
        other.eigenvalues = [value + shift * (a >= first) for a, value in enumerate(self.eigenvalues)]
        return other

    def positive_projector(self) -> Expr:
        """The projector on the directions whose eigenvalues are positive."""
        first, second, third = map(step, self.eigenvalues)
        return _symmetric(
            scaled(first, self._axis)
            + scaled((second + third) / 2, self._plane)
            + scaled((second - third) / (2 * self._radius), self._shear)
        )

    def positive_part(self) -> Expr:
        r""":math:`\sum_a \langle \lambda_a \rangle_+ P_a`."""
        first, second, third = self.eigenvalues
        return _symmetric(
            scaled(positive(first), self._axis)
            + scaled((positive(second) + positive(third)) / 2, self._plane)
            + scaled(_slope(second, third), self._shear)
        )

    def positive_derivative(self, increment: Expr) -> Expr:
        r""":math:`\sum_{ab} \theta_{ab} P_a h P_b`, with :math:`\theta` the divided differences of the positive part.

        The term :math:`\theta_{23} h` is taken out, so that an ill-defined projector always has a vanishing weight.
        """
        h = _entries(increment)
        first, second, third = self.eigenvalues
        direction = scaled(1 / self._radius, self._shear)
        projectors = (self._axis, (self._plane + direction) / 2, (self._plane - direction) / 2)
        base = _slope(second, third)

        result = scaled(base, h)
        for value, projector in zip(self.eigenvalues, projectors, strict=True):
            result = result + scaled((step(value) - base) * (projector * h).sum(), projector)
        weights = sum(scaled(_slope(first, self.eigenvalues[a]) - base, projectors[a]) for a in (1, 2))
        rotation = self._axis @ h @ weights
        return _symmetric(result + rotation + rotation.T)
