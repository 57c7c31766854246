"""Splits whose broken material is free to take every strain in a cone, and bears the rest."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import atan, sin
from typing import Self

from ufl import as_vector, diag, inner, min_value, tr
from ufl.core.expr import Expr

from ..errors import require_number
from .constants import Scalar
from .spectral import Spectrum, positive, step
from .splits import Pair, Part, Split, intact_stress


@dataclass(frozen=True)
class NoTension(Split):
    r"""The split of Freddi and Royer-Carfagni (2010): broken material carries no tension, and all compression.

    .. math:: \psi^- = \min_{c \succeq 0} \psi_0(\varepsilon - c), \qquad \psi^+ = \psi_0(c)

    With one open direction :math:`\psi^+ = \sigma_1^2 / 2(\lambda + 2\mu)`, which is Rankine's criterion. The crack
    strain is :math:`c = \langle \varepsilon - \theta I \rangle_+`, where :math:`\theta` is the elastic strain that
    leaves an open direction free of stress.

    The formulas hold for the wider cone :math:`c + s\,(\mathrm{tr}\,c) I \succeq 0` too. That map takes it to the first
    one, and keeps the energy if the bulk modulus is divided by the square of its change of the trace.
    """

    supports_plane_stress = True
    _axes = 3
    _s = 0.0

    def along(self, axes: int) -> Self:
        split = copy(self)
        vars(split)["_axes"] = axes
        return split

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        lmbda = self._mapped_lame(lmbda, mu)
        opening, theta = self._opening(strain, lmbda, mu)
        principal = opening.eigenvalues[self._first :]
        opened = [positive(value) for value in principal]
        closed = [theta + value - part for value, part in zip(principal, opened, strict=True)]
        plus, minus = (lmbda / 2 * sum(part) ** 2 + mu * sum(value**2 for value in part) for part in (opened, closed))
        return plus, minus

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        opening, theta = self._opening(strain, self._mapped_lame(lmbda, mu), mu)
        minus = 2 * mu * self._mapped(self._mapped(strain) - theta * self._identity - opening.positive_part())
        return intact_stress(strain, lmbda, mu) - minus, minus

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        mapped = self._mapped_lame(lmbda, mu)
        opening, _ = self._opening(strain, mapped, mu)
        opened = opening.positive_projector()
        closed = self._identity - opened
        change_of_theta = -mapped * inner(closed, self._mapped(increment)) / (2 * mu + mapped * tr(opened))
        isotropic = self._s * tr(increment) - change_of_theta
        minus = 2 * mu * self._mapped(increment - opening.positive_derivative(increment) + isotropic * closed)
        return intact_stress(increment, lmbda, mu) - minus, minus

    @property
    def _first(self) -> int:
        """The first principal strain that counts. In a sheet or a bar, that along z comes before it."""
        return int(self._axes < 3)

    @property
    def _identity(self) -> Expr:
        return diag(as_vector([1, 1, 1 - self._first]))

    def _mapped(self, tensor: Expr) -> Expr:
        return tensor + self._s * tr(tensor) * self._identity if self._s else tensor

    def _mapped_lame(self, lmbda: Scalar, mu: Scalar) -> Scalar:
        if not self._s:
            return lmbda
        return (lmbda + 2 * mu / self._axes) / (1 + self._axes * self._s) ** 2 - 2 * mu / self._axes

    def _opening(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> tuple[Spectrum, Expr]:
        r"""The mapped strain e less :math:`\theta I`, and :math:`\theta`.

        That is the root of :math:`2\mu\theta + \lambda \sum \min(e_a, \theta)`.
        """
        spectrum, shift = Spectrum(strain), self._s * tr(strain)
        principal = [value + shift for value in spectrum.eigenvalues[self._first :]]
        # That sum grows with theta, so its sign at a principal strain tells whether that lies above the root.
        is_open = [step(2 * mu * a + lmbda * sum(min_value(a, b) for b in principal)) for a in principal]
        closed = sum((1 - flag) * value for flag, value in zip(is_open, principal, strict=True))
        theta = -lmbda * closed / (2 * mu + lmbda * sum(is_open))
        return spectrum.shifted(shift - theta, self._first), theta


@dataclass(frozen=True)
class Frictional(NoTension):
    r"""``NoTension`` while the material holds together, and grains once it has broken.

    .. math:: (g + k)\,\psi^+ + (h + k)\,\psi^- + (1 - h)\,\psi_{grains}, \qquad h = g\,\frac{1 + c}{g + c}

    A cell that an open crack cuts askew is shortened in some direction, which :math:`\psi^-` resists. Grains take that
    strain freely, bear pressure, and slide by Coulomb's law with an associated flow. The energy is convex in the strain
    and falls with the damage, so the energy bounds hold.

    Parameters
    ----------
    friction
        The coefficient of friction of a closed crack. A crack that slides also opens by this share of its slip.
    """

    friction: float = 0.6

    has_grains = True

    def __post_init__(self) -> None:
        require_number("friction", self.friction, above=0)

    def parts(self, halves: Callable[[Split], Pair], g: Expr, k: Scalar, c: Scalar) -> list[Part]:
        if self._axes == 1:  # in a bar nothing can slide
            return super().parts(halves, g, k, c)
        grains = NoTension().along(self._axes)
        vars(grains)["_s"] = (1 / sin(atan(self.friction)) - 1) / 2
        (plus, minus), h = halves(self), g * (1 + c) / (g + c)
        return [Part(g + k, plus), Part(h + k, minus), Part(1 - h, halves(grains)[1])]
