"""The elastic constants, the toughness and the length of a material."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from . import anisotropy
from .constants import Scalar, check_constants, check_range, uniform_value


@dataclass(frozen=True, eq=False)
class Material:
    """An isotropic brittle solid, in any consistent units.

    Each constant is a number, ``Constant``, ``Function`` or UFL expression.

    Parameters
    ----------
    E, nu
        Young's modulus and Poisson's ratio.
    Gc
        The toughness: energy per unit area of crack.
    ell
        The length over which a crack is smeared.
    """

    E: Scalar
    nu: Scalar
    Gc: Scalar
    ell: Scalar

    def __post_init__(self) -> None:
        check_constants(**vars(self))

    @classmethod
    def from_lame(cls, lmbda: Scalar, mu: Scalar, Gc: Scalar, ell: Scalar) -> Material:
        """The material with the given Lamé constants."""
        check_constants(lmbda=lmbda, mu=mu)
        first, second = uniform_value(lmbda), uniform_value(mu)
        if first is not None and second is not None:
            check_range("lmbda + 2 mu / 3", first + 2 * second / 3, first + 2 * second / 3)
        return cls(mu * (3 * lmbda + 2 * mu) / (lmbda + mu), lmbda / (2 * (lmbda + mu)), Gc, ell)

    @staticmethod
    def orthotropic(
        E: Sequence[Scalar], nu: Sequence[Scalar], G: Sequence[Scalar], Gc: Scalar, ell: Scalar, *, axes: Any = None
    ) -> Material:
        """A material with three planes of symmetry, such as wood. Any constant may vary.

        Parameters
        ----------
        E, nu, G
            (E1, E2, E3), (nu12, nu13, nu23) and (G12, G13, G23). nu12 is the contraction along 2 under a pull along 1.
        Gc, ell
            As for ``Material``.
        axes
            The angle in radians of axis 1 from x, about z, or a rotation whose columns are the axes. It may be a field.
        """
        return cast(Material, anisotropy.orthotropic({"E": E, "nu": nu, "G": G}, Gc, ell, axes))

    @staticmethod
    def from_stiffness(C: Any, Gc: Scalar, ell: Scalar, *, axes: Any = None) -> Material:
        """From a symmetric 6 x 6 matrix of numbers, in the order 11, 22, 33, 23, 13, 12 and with engineering shears."""
        return cast(Material, anisotropy.from_stiffness(C, Gc, ell, axes))

    def mapped(self, change: Callable[[Scalar], Scalar]) -> Material:
        """A copy with a function applied to each constant."""
        return Material(**{name: change(value) for name, value in vars(self).items()})

    def faults(self, dim: int = 3) -> dict[str, Scalar]:
        """What may be wrong with it in a body, beyond the ranges of its constants."""
        return {}

    @property
    def modulus(self) -> Scalar:
        """A typical one."""
        return self.E

    @property
    def lmbda(self) -> Scalar:
        """Lamé's first constant."""
        return self.E * self.nu / ((1 + self.nu) * (1 - 2 * self.nu))

    @property
    def mu(self) -> Scalar:
        """The shear modulus."""
        return self.E / (2 * (1 + self.nu))
