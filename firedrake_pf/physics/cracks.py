"""Crack densities: the area of crack per unit volume that a damage field stands for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ufl import as_ufl, as_vector, dot, inner, min_value
from ufl.core.expr import Expr

from ..errors import require_number
from .constants import Scalar

#: For each principal axis of a cell, the width of a row of broken cells across it, and its unit vector.
Widths = Sequence[tuple[Expr, Sequence[Expr]]]

_MOST_NARROWING = 0.5  # reached on cells that are too coarse for a crack


class CrackDensity(ABC):
    """The sum of a local term and a gradient term. Times ``Gc``, it is the surface energy density."""

    #: Half the width of a band that holds a crack for at most 4% more than it costs, over ell.
    reach = 2.0

    @abstractmethod
    def local(self, beta: Expr, ell: Scalar) -> Expr:
        """The term without derivatives, whose growth is the dissipation."""

    def gradient(self, grad_beta: Expr, ell: Scalar) -> Expr:
        r"""The gradient term, :math:`\frac{\ell}{2} |\nabla\beta|^2` unless overridden."""
        return ell / 2 * inner(grad_beta, grad_beta)

    @property
    def toughness(self) -> float | None:
        """What a crack costs on cells of no size, over Gc. Only a density that gives it is corrected for the cells."""
        return None

    def narrowed(self, grad_beta: Expr, ell: Scalar, widths: Widths) -> Expr:
        """The gradient with which a crack costs its toughness, although it has a row of fully broken cells.

        That row costs the local term times its width. A factor on the gradient scales the width and the cost of the
        crack's flanks alike, and leaves uniform damage, and so the strength, as it is.
        """
        result = grad_beta
        for width, entries in widths:
            axis, cost = as_vector(entries), self.local(as_ufl(1.0), ell) * width / self.toughness
            result -= min_value(cost, _MOST_NARROWING) * dot(axis, grad_beta) * axis
        return result


@dataclass(frozen=True)
class AT2(CrackDensity):
    r""":math:`\frac{\beta^2}{2\ell} + \frac{\ell}{2} |\nabla\beta|^2`, of Bourdin, Francfort and Marigo (2000).

    Damage starts at any load.
    """

    toughness = 1.0

    def local(self, beta: Expr, ell: Scalar) -> Expr:
        return beta**2 / (2 * ell)


@dataclass(frozen=True)
class AT1(CrackDensity):
    r""":math:`\frac{3}{8} (\beta/\ell + \ell |\nabla\beta|^2)`, of Pham, Amor, Marigo and Maurini (2011).

    The material is elastic up to a critical stress. With ``kappa`` the density is Luege and Orlando's
    :math:`\kappa\beta/\ell + \frac{\ell}{2} |\nabla\beta|^2`, whose toughness is :math:`G_c \sqrt{32\kappa/9}`.
    """

    kappa: float | None = None
    reach = 1.4

    def __post_init__(self) -> None:
        if self.kappa is not None:
            require_number("kappa", self.kappa, above=0)

    @property
    def toughness(self) -> float:
        return 1.0 if self.kappa is None else (32 * self.kappa / 9) ** 0.5

    def local(self, beta: Expr, ell: Scalar) -> Expr:
        return (3 / 8 if self.kappa is None else self.kappa) * beta / ell

    def gradient(self, grad_beta: Expr, ell: Scalar) -> Expr:
        return (3 / 8 if self.kappa is None else 1 / 2) * ell * inner(grad_beta, grad_beta)
