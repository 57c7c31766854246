"""Crack densities: the area of crack per unit volume that a damage field stands for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ufl import inner
from ufl.core.expr import Expr

from ..errors import require_number
from .constants import Scalar


class CrackDensity(ABC):
    """The sum of a local term and a gradient term. Times ``Gc``, it is the surface energy density."""

    @abstractmethod
    def local(self, beta: Expr, ell: Scalar) -> Expr:
        """The term without derivatives, whose growth is the dissipation."""

    def gradient(self, grad_beta: Expr, ell: Scalar) -> Expr:
        r"""The gradient term, :math:`\frac{\ell}{2} |\nabla\beta|^2` unless overridden."""
        return ell / 2 * inner(grad_beta, grad_beta)


@dataclass(frozen=True)
class AT2(CrackDensity):
    r""":math:`\frac{\beta^2}{2\ell} + \frac{\ell}{2} |\nabla\beta|^2`, of Bourdin, Francfort and Marigo (2000).

    Damage starts at any load.
    """

    def local(self, beta: Expr, ell: Scalar) -> Expr:
        return beta**2 / (2 * ell)


@dataclass(frozen=True)
class AT1(CrackDensity):
    r""":math:`\frac{3}{8} (\beta/\ell + \ell |\nabla\beta|^2)`, of Pham, Amor, Marigo and Maurini (2011).

    The material is elastic up to a critical stress. With ``kappa`` the density is Luege and Orlando's
    :math:`\kappa\beta/\ell + \frac{\ell}{2} |\nabla\beta|^2`, whose toughness is :math:`G_c \sqrt{32\kappa/9}`.
    """

    kappa: float | None = None

    def __post_init__(self) -> None:
        if self.kappa is not None:
            require_number("kappa", self.kappa, above=0)

    def local(self, beta: Expr, ell: Scalar) -> Expr:
        return (3 / 8 if self.kappa is None else self.kappa) * beta / ell

    def gradient(self, grad_beta: Expr, ell: Scalar) -> Expr:
        return (3 / 8 if self.kappa is None else 1 / 2) * ell * inner(grad_beta, grad_beta)
