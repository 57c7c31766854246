"""Rubber: a neo-Hookean solid, or a thin sheet of one."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from ufl import conditional, exp, inner, max_value, tr
from ufl.core.expr import Expr

from .base import RESIDUAL_STIFFNESS, BaseModel
from .constants import Scalar
from .cracks import AT1, CrackDensity
from .deformation import IDENTITY, Deformation, as_ufl_matrix, crossed, entries
from .material import Material
from .model import quadratic
from .spectral import scaled, step
from .splits import Pair, Split

_SMALL, _LEAST = 1e-2, -50  # of the exponent in a sheet's energy


@dataclass(frozen=True, eq=False)
class RubberModel(BaseModel):
    r"""A neo-Hookean material, with the shear and bulk moduli of the given one. It is always at finite strain.

    .. math:: \psi = \frac{\mu}{2} (F : F - 3) - \mu \ln J + \frac{\lambda}{2} \ln^2 J

    Damage leaves the last term as it is where the volume has shrunk.

    Parameters
    ----------
    material, crack, residual_stiffness, correct_toughness
        As for ``Model``.
    plane_stress
        Whether a 2D body is a thin sheet, whose Poisson's ratio may be 0.5.
    """

    material: Material
    _: KW_ONLY
    crack: CrackDensity = AT1()
    plane_stress: bool = False
    residual_stiffness: Scalar = RESIDUAL_STIFFNESS
    correct_toughness: bool = True

    degradation = staticmethod(quadratic)
    measure = Deformation
    has_small_strains = False

    @property
    def split(self) -> Split:  # type: ignore[override]
        return NeoHooke(bool(self.plane_stress))

    def g(self, beta: Expr, dim: int = 3) -> Expr:
        return quadratic(beta)

    def strain(self, gradient: Expr, eigenstrain: Expr | None = None) -> Expr:
        return gradient

    def with_contraction(self, strain: Expr, dim: int) -> Expr:
        return strain

    def thinning(self, strain: Expr, dim: int) -> Scalar:
        nu = self.material.nu
        return -nu / (1 - nu) * Deformation(strain).log_volume if self.plane_stress else 0


class _Volumetric(NamedTuple):
    """The part of the energy that depends on ln J alone, and its derivatives in that."""

    energy: Expr
    slope: Expr
    curvature: Expr


@dataclass(frozen=True)
class NeoHooke(Split):
    r"""Its strain is the displacement gradient, and its stress Piola's.

    A sheet thins by :math:`J^{-\nu/(1 - \nu)}`, where J is its ratio of areas. That is the plane stress of Blatz and
    Ko's form of the energy, and for :math:`\nu = 0.5` that of any form.
    """

    is_sheet: bool
    supports_plane_stress = True

    def is_homogeneous(self) -> bool:
        return False

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        theta = Deformation(strain).log_volume
        shear = mu * (tr(strain) + inner(strain, strain) / 2 - theta)
        return _halves(shear, self._volumetric(theta, lmbda, mu).energy, theta)

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        at = Deformation(strain)
        # The inverse transpose of F, less the identity, in a form that keeps the digits of a small strain.
        shrinkage = at.H.trace() - conditional(at.is_whole > 0, at.dilation, at.volume - 1)
        excess = as_ufl_matrix(crossed(at.H, at.H) - at.H.T + scaled(shrinkage, IDENTITY)) / at.volume
        pressure = self._volumetric(at.log_volume, lmbda, mu).slope * as_ufl_matrix(at.cofactors) / at.volume
        return _halves(mu * (strain - excess), pressure, at.log_volume)

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        at, H = Deformation(strain), entries(increment)
        inverse = as_ufl_matrix(at.cofactors) / at.volume
        swelling = inner(inverse, increment) * inverse
        change = as_ufl_matrix(crossed(at.F, H) + crossed(H, at.F)) / at.volume - at.is_whole * swelling
        _, slope, curvature = self._volumetric(at.log_volume, lmbda, mu)
        return _halves(mu * (increment - change), slope * change + curvature * swelling, at.log_volume)

    def _volumetric(self, theta: Expr, lmbda: Scalar, mu: Scalar) -> _Volumetric:
        if not self.is_sheet:
            return _Volumetric(lmbda * theta**2 / 2, lmbda * theta, lmbda)
        x = lmbda / mu * theta
        decay, is_small = exp(-max_value(x, _LEAST)), abs(x) < _SMALL
        series = (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6 * (1 - x / 7))))) / 2
        rest = conditional(is_small, series, (decay - 1 + x) / conditional(is_small, 1, x**2))
        return _Volumetric(lmbda * theta**2 * rest, lmbda * theta * (1 - x * rest), lmbda * decay)


def _halves(shear: Expr, volumetric: Expr, theta: Expr) -> Pair:
    return shear + step(theta) * volumetric, (1 - step(theta)) * volumetric
