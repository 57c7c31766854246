"""The admissible ranges of material constants."""

import re
from math import floor, inf, log10
from numbers import Real
from typing import Any, TypeAlias

from ufl.constantvalue import ConstantValue
from ufl.core.expr import Expr

from ..errors import InputError

Scalar: TypeAlias = Any  # a number, Constant, Function or scalar UFL expression

_ANY_SIGN = re.compile(r"lmbda|angle|(nu|axes|C)\d\d")


def check_range(name: str, least: float, greatest: float) -> None:
    """Refuse a material constant whose values leave its range."""
    low, high, rule = 0.0, inf, "be 0 or more, and finite" if name == "hardening" else "be positive and finite"
    if name == "nu":
        low, high, rule = -1.0, 0.5, "lie between -1 and 0.5"
    elif _ANY_SIGN.fullmatch(name):
        low, rule = -inf, "be finite"
    if not ((low < least or (least == 0 and name == "hardening")) and (greatest < high or greatest == 0.5)):
        found = f"ranges from {least:g} to {greatest:g}" if least < greatest else f"is {least:g}"
        raise InputError(f"The material constant {name} must {rule}, but it {found}. Check its value and units.")


def uniform_value(value: Scalar) -> float | None:
    """The value of a number or a ``Constant``, and None for anything that may vary."""
    return float(value) if isinstance(value, Real | ConstantValue) else None


def check_length(ell: float, longest: float, varies: bool = False) -> None:
    """Refuse a length that is too large for a cohesive model."""
    if ell > longest:
        digits = 10.0 ** (floor(log10(longest)) - 3)
        raise InputError(
            f"ell = {ell:g} is too large for the material's own length E Gc / strength^2: with this softening law, the "
            f"largest ell that would do is {floor(longest / digits) * digits:g}. Check the units of the strength too."
            + " The most brittle region or Interface sets that limit, and a larger Gc there raises it."
            * varies
        )


def check_constants(**constants: Scalar) -> None:
    """Refuse what is no scalar, and a uniform value outside its range."""
    for name, value in constants.items():
        if not isinstance(value, Real) and not (isinstance(value, Expr) and value.ufl_shape == ()):
            raise InputError(f"{name} must be a number, or a scalar Constant, Function or expression, not {value!r}.")
        if (number := uniform_value(value)) is not None:
            check_range(name, number, number)
