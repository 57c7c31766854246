"""Energy splits: which part of the elastic energy drives damage and is degraded by it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from ufl import (
    Identity,
    as_tensor,
    as_ufl,
    as_vector,
    dev,
    diag,
    diff,
    indices,
    inner,
    replace,
    tr,
    variable,
    zero,
)
from ufl.classes import Coefficient, Expr, GeometricQuantity, Grad
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import require_number
from .constants import Scalar
from .spectral import Spectrum, positive, step

Pair = tuple[Expr, Expr]
#: The Lamé constants of the material whose stress is its strain.
UNIT = (0, 0.5)


class Part(NamedTuple):
    """A part of the elastic energy, of the stress or of the tangent, and the share of it that the damage leaves."""

    degradation: Scalar
    value: Expr


def intact_energy(strain: Expr, lmbda: Scalar, mu: Scalar) -> Expr:
    r""":math:`\psi_0 = \frac{\lambda}{2} (\mathrm{tr}\,\varepsilon)^2 + \mu\,\varepsilon : \varepsilon`."""
    return lmbda / 2 * tr(strain) ** 2 + mu * inner(strain, strain)


def intact_stress(strain: Expr, lmbda: Scalar, mu: Scalar) -> Expr:
    """Hooke's law."""
    return lmbda * tr(strain) * Identity(3) + 2 * mu * strain


def isotropic_root(strain: Expr, lmbda: Scalar, mu: Scalar, axes: int = 3) -> Expr:
    """The root of Hooke's law, for a strain along the first so many axes. It keeps the entries that are zero."""
    shear = (2 * mu) ** 0.5
    mean = ((axes * lmbda + 2 * mu) ** 0.5 - shear) * sum(strain[i, i] for i in range(axes)) / axes
    return as_tensor([[shear * strain[i, j] + (mean if i == j < axes else 0) for j in range(3)] for i in range(3)])


class Split(ABC):
    r"""A split :math:`\psi_0 = \psi^+ + \psi^-`. Strains are always 3 x 3.

    A new split needs only ``energies``. UFL differentiates it, unless the other two methods are overridden.
    """

    #: Whether the split suits a thin sheet, where it gets the in-plane strain and the Lamé constants of the sheet.
    supports_plane_stress = False
    #: Whether broken material is loose, so that it can rattle in a crack.
    has_grains = False

    @abstractmethod
    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        r"""The degraded part :math:`\psi^+` and the part :math:`\psi^-` that is kept."""

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        """The derivatives of the two energies with respect to the strain."""
        strain = variable(strain)
        plus, minus = self.energies(strain, lmbda, mu)
        return diff(plus, strain), diff(minus, strain)

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        """The changes of the two stresses under an increment of the strain."""
        strain = variable(strain)
        i, j, k, m = indices(4)
        plus, minus = (
            as_tensor(diff(stress, strain)[i, j, k, m] * increment[k, m], (i, j))
            for stress in self.stresses(strain, lmbda, mu)
        )
        return plus, minus

    def parts(self, halves: Callable[["Split"], Pair], g: Expr, k: Scalar, c: Scalar) -> list[Part]:
        """What damaged material is made of. ``halves`` gives the two energies, stresses or tangents of a split.

        The degradation is ``g`` now, and ``c`` where the material crumbles. ``k`` is the residual stiffness.
        """
        plus, minus = halves(self)
        return [Part(g + k, plus), Part(1, minus)]

    def along(self, axes: int) -> Self:
        """The split for a body that carries stress along so many axes: 1 for a bar, and 2 for a thin sheet."""
        return self

    def is_homogeneous(self) -> bool:
        """Whether the energies go as the square of the strain. If so, energy tests are free.

        A split that is not ours is tried at a few strains, with moduli of every size, since a threshold of stress or
        of energy shows only in its own units.
        """
        if str(type(self).energies.__module__).startswith(__package__):
            return True
        sizes = np.array([1e-9, 1e-4, 1])
        for shape, modulus in product(
            ((3, -1, 0), (-3, 1, 0), (2, 1, 1), (-2, -1, -1)), (1e-12, 1e-4, 1e4, 1e12, 1e20)
        ):
            try:
                parts = [self.energies(size * diag(as_vector(shape)), modulus, modulus) for size in sizes.tolist()]
                scaled = np.array([list(map(_sampled, pair)) for pair in parts]) / sizes[:, None] ** 2
            except (TypeError, ValueError, ArithmeticError, NotImplementedError):  # it cannot be tried on numbers
                return False
            if not np.ptp(scaled, axis=0).max() <= 1e-10 * max(modulus, abs(scaled).max()):
                return False
        return True


def _sampled(energy: Expr) -> float:
    """Its value, with arbitrary numbers in place of the fields and coordinates that a user's split may read."""
    energy = as_ufl(energy)
    fields = (node for node in unique_pre_traversal(energy) if isinstance(node, Coefficient | GeometricQuantity | Grad))
    numbers = {node: np.random.default_rng(0).uniform(0.2, 0.8, node.ufl_shape).tolist() for node in fields}
    return float(replace(energy, {node: as_tensor(x) if node.ufl_shape else x for node, x in numbers.items()}))


@dataclass(frozen=True)
class NoSplit(Split):
    """All energy is degraded, so cracks also grow in compression (Bourdin, Francfort and Marigo 2000)."""

    supports_plane_stress = True

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return intact_energy(strain, lmbda, mu), zero()

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return intact_stress(strain, lmbda, mu), zero(3, 3)

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return self.stresses(increment, lmbda, mu)


@dataclass(frozen=True)
class Spectral(Split):
    r"""The split by principal strains, of Miehe, Welschinger and Hofacker (2010).

    .. math:: \psi^\pm = \frac{\lambda}{2} \langle \mathrm{tr}\,\varepsilon \rangle_\pm^2
              + \mu \sum_a \langle \varepsilon_a \rangle_\pm^2
    """

    supports_plane_stress = True

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        principal = Spectrum(strain).eigenvalues
        plus, minus = (
            lmbda / 2 * positive(sign * tr(strain)) ** 2 + mu * sum(positive(sign * value) ** 2 for value in principal)
            for sign in (1, -1)
        )
        return plus, minus

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        plus = lmbda * positive(tr(strain)) * Identity(3) + 2 * mu * Spectrum(strain).positive_part()
        return plus, intact_stress(strain, lmbda, mu) - plus

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        volumetric = lmbda * step(tr(strain)) * tr(increment) * Identity(3)
        plus = volumetric + 2 * mu * Spectrum(strain).positive_derivative(increment)
        return plus, intact_stress(increment, lmbda, mu) - plus


@dataclass(frozen=True)
class Orthogonal(Split):
    r"""The split of He and Shao (2019), which takes any material.

    .. math:: \psi^\pm = \tfrac12 |\langle \mathbb{C}^{1/2} \varepsilon \rangle_\pm|^2
    """

    supports_plane_stress = True

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return Spectral().energies(isotropic_root(strain, lmbda, mu), *UNIT)

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        plus, minus = Spectral().stresses(isotropic_root(strain, lmbda, mu), *UNIT)
        return isotropic_root(plus, lmbda, mu), isotropic_root(minus, lmbda, mu)

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        strain, increment = (isotropic_root(each, lmbda, mu) for each in (strain, increment))
        plus, minus = Spectral().tangents(strain, increment, *UNIT)
        return isotropic_root(plus, lmbda, mu), isotropic_root(minus, lmbda, mu)


@dataclass(frozen=True)
class StarConvex(Split):
    r"""The split of Vicentini, Zolesi, Carrara, Maurini and De Lorenzis (2024), with bulk modulus :math:`K`.

    .. math:: \psi^- = (1 + \gamma) \frac{K}{2} \langle \mathrm{tr}\,\varepsilon \rangle_-^2

    ``gamma`` sets the compressive strength: -1 is no split, 0 the volumetric-deviatoric one, and more is stronger.
    """

    gamma: float
    supports_plane_stress = True

    def __post_init__(self) -> None:
        require_number("gamma", self.gamma, at_least=-1)

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        bulk = lmbda + 2 * mu / 3
        expansion = positive(tr(strain))
        compression = tr(strain) - expansion
        plus = mu * inner(dev(strain), dev(strain)) + bulk / 2 * (expansion**2 - self.gamma * compression**2)
        return plus, (1 + self.gamma) * bulk / 2 * compression**2


class VolumetricDeviatoric(StarConvex):
    """Shear and expansion are degraded, and compression is not (Amor, Marigo and Maurini 2009)."""

    def __init__(self) -> None:
        super().__init__(0.0)
