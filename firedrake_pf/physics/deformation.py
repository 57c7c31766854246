"""The measures of finite strain. Each takes a 3 x 3 displacement gradient, and is smooth for any, even a folded one.

They work on arrays of entries, which lets UFL drop the zeros of a plane body.
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from ufl import as_matrix, conditional, ln, max_value, min_value
from ufl.core.expr import Expr

from .hooke import objects
from .spectral import scaled

IDENTITY = np.eye(3, dtype=int)
_CRUSHED = 0.1  # the ratio of volumes below which its logarithm goes on as a straight line
_SMALL = 1e-3
_POINTS = 8  # of the rule for the logarithm. A strain of 1 is then right to 1e-4, and one of 1.5 to 0.3%.

Rule = list[tuple[float, float]]


def _gauss() -> Rule:
    return [((1 + x) / 2, w / 2) for x, w in np.transpose(leggauss(_POINTS)).tolist()]


def _radau() -> Rule:
    lower = Legendre.basis(_POINTS - 1)
    points = np.sort((lower + Legendre.basis(_POINTS)).roots().real)[1:].tolist()
    return [(0.0, _POINTS**-2), *(((1 + x) / 2, (1 - x) / 2 / float(_POINTS * lower(x)) ** 2) for x in points)]


def entries(tensor: Expr) -> np.ndarray:
    """Those of a square tensor, filled up with zeros to 3 x 3."""
    size = tensor.ufl_shape[0]
    return objects([[tensor[i, j] if max(i, j) < size else 0 for j in range(3)] for i in range(3)])


def as_ufl_matrix(array: np.ndarray) -> Expr:
    """The tensor that has these entries."""
    return as_matrix(array.tolist())


def crossed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cofactors of a matrix, if it is given twice. They are linear in each of the two."""
    return objects(
        [[a[i - 2, j - 2] * b[i - 1, j - 1] - a[i - 2, j - 1] * b[i - 1, j - 2] for j in range(3)] for i in range(3)]
    )


def invariants(a: np.ndarray) -> tuple[Any, Any, Any]:
    """The three of a matrix, whose sum is det(I + a) - 1."""
    cofactors = crossed(a, a)
    return a.trace(), cofactors.trace(), a[0] @ cofactors[0]


def log_volume(dilation: Expr) -> Expr:
    """ln J from J - 1, with all digits of a small one. It goes on falling in a cell that is turned inside out."""
    x = dilation
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
    return conditional(abs(x) < _SMALL, series, ln(volume(x)) + min_value(1 + x - _CRUSHED, 0) / _CRUSHED)


def volume(dilation: Expr) -> Expr:
    """J, kept positive. It is the inverse of the slope of ``log_volume``."""
    return max_value(1 + dilation, _CRUSHED)


def is_whole(dilation: Expr) -> Expr:
    """The slope of ``volume``."""
    return conditional(1 + dilation > _CRUSHED, 1, 0)


class Deformation:
    """The measure of a model that takes the displacement gradient itself, and gives Piola's stress.

    Attributes
    ----------
    dilation, volume
        J - 1, and J.
    cofactors
        Those of F, which take an area to the deformed body.
    """

    def __init__(self, gradient: Expr) -> None:
        self.H = H = entries(gradient)
        self.F, self.dilation = H + IDENTITY, sum(invariants(H))
        self.cofactors, self.volume = crossed(self.F, self.F), volume(self.dilation)
        self.log_volume, self.is_whole = log_volume(self.dilation), is_whole(self.dilation)

    def strain(self) -> Expr:
        """What the model takes."""
        return as_ufl_matrix(self.H)

    def piola(self, stress: Expr) -> Expr:
        """The first Piola-Kirchhoff stress, from the one that does work on that strain."""
        return stress


class Hencky(Deformation):
    r"""The strain ln(C)/2, which gives a small-strain model large rotations (Miehe, Apel and Lambrecht 2002).

    With A = C - I, :math:`\ln C = \int_0^1 A\,(I + x A)^{-1} dx`. By Cayley and Hamilton's theorem, Gauss's rule makes
    that a polynomial in A, with factors that are rational in its invariants. So it needs no eigenvectors, and equal
    stretches are nothing special. The trace is taken from J, which sees a cell turn inside out as C cannot.
    """

    rule = _gauss()

    def __init__(self, gradient: Expr) -> None:
        super().__init__(gradient)
        self._A = A = _symmetric(self.H + self.H.T + self.H.T @ self.H)
        self._square, self._invariants = _symmetric(A @ A), invariants(A)
        first, second, third = self._invariants
        self._inverses = [1 / (1 + x * (first + x * (second + x * third))) for x, _ in self.rule]
        self._sums = [self._sum(power, self._inverses) for power in range(3)]

    def strain(self) -> Expr:
        halved = self._polynomial(self._sums[0] / 2, self._sums[1] / 2)
        return as_ufl_matrix(halved + scaled((self.log_volume - halved.trace()) / 3, IDENTITY))

    def piola(self, stress: Expr) -> Expr:
        """The derivative of the logarithm is its own adjoint, so it is taken along the deviator X of the stress."""
        A, (first, _, third), (m0, m1, m2) = self._A, self._invariants, self._sums
        mean = (T := _symmetric(entries(stress))).trace() / 3
        X = T - scaled(mean, IDENTITY)
        of_second, of_third = -(A * X).sum(), (crossed(A, A) * X).sum()
        squares = [inverse * inverse for inverse in self._inverses]
        e0, e1, e2 = (self._sum(k + 2, squares) * of_second + self._sum(k + 3, squares) * of_third for k in range(3))
        S = scaled(m0 + m1 * first, X) - scaled(m1, A @ X + X @ A) - self._polynomial(e0, e1)
        S = _symmetric(S + scaled(m2 * of_third - e2 * third, IDENTITY))
        return as_ufl_matrix(self.F @ S + scaled(mean / self.volume, self.cofactors))

    def _polynomial(self, zeroth: Expr, first: Expr) -> np.ndarray:
        return scaled(zeroth + first * self._invariants[0], self._A) - scaled(first, self._square)

    def _sum(self, power: int, values: list[Expr]) -> Expr:
        return sum(w * x**power * value for (x, w), value in zip(self.rule, values, strict=True))


class DrawnHencky(Hencky):
    """The same by Radau's rule, with which the strain of a cell that is drawn out tenfold goes on to grow as C does.

    A metal's damage grows only with the first power of its strain, and would else never come near 1.
    """

    rule = _radau()


def _symmetric(a: np.ndarray) -> np.ndarray:
    """With the very same expression on both sides of the diagonal, so that kernels evaluate it once."""
    return objects([[a[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])
