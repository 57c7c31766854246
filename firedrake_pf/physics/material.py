"""Material constants and their admissible ranges."""

from __future__ import annotations

from dataclasses import dataclass
from math import floor, inf, log10
from numbers import Real
from typing import Any, TypeAlias

from ufl.constantvalue import ConstantValue
from ufl.core.expr import Expr

from ..errors import InputError

Scalar: TypeAlias = Any  # a number, Constant, Function or scalar UFL expression

_OPEN_RANGES = {"nu": (-1.0, 0.5), "lmbda": (-inf, inf)}


def check_range(name: str, least: float, greatest: float) -> None:
    """Refuse a material constant whose values leave its range."""
    low, high = _OPEN_RANGES.get(name, (0.0, inf))
    if not ((low < least or (least == 0 and name == "hardening")) and greatest < high):
        rules = {"nu": "lie strictly between -1 and 0.5", "lmbda": "be finite", "hardening": "be 0 or more, and finite"}
        rule = rules.get(name, "be positive and finite")
        found = f"ranges from {least:g} to {greatest:g}" if least < greatest else f"is {least:g}"
        raise InputError(f"The material constant {name} must {rule}, but it {found}. Check its value and units.")


def uniform_value(value: Scalar) -> float | None:
    """The value of a number or a ``Constant``, and None for anything that may vary."""
    return float(value) if isinstance(value, Real | ConstantValue) else None


def check_length(ell: float, longest: float) -> None:
    """Refuse a length that is too large for a cohesive model."""
    if ell > longest:
        digits = 10.0 ** (floor(log10(longest)) - 3)
        raise InputError(
            f"ell = {ell:g} is too large for the material's own length E Gc / strength^2: with this softening law, the "
            f"largest ell that would do is {floor(longest / digits) * digits:g}. Check the units of the strength too."
        )


def check_constants(**constants: Scalar) -> None:
    """Refuse what is no scalar, and a uniform value outside its range."""
    for name, value in constants.items():
        if not isinstance(value, Real) and not (isinstance(value, Expr) and value.ufl_shape == ()):
            raise InputError(f"{name} must be a number, or a scalar Constant, Function or expression, not {value!r}.")
        if (number := uniform_value(value)) is not None:
            check_range(name, number, number)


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

    @property
    def lmbda(self) -> Scalar:
        """Lamé's first constant."""
        return self.E * self.nu / ((1 + self.nu) * (1 - 2 * self.nu))

    @property
    def mu(self) -> Scalar:
        """The shear modulus."""
        return self.E / (2 * (1 + self.nu))
