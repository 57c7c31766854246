"""Wu's phase-field model of cohesive cracks (2017), with its driving force taken from an energy."""

from dataclasses import KW_ONLY, dataclass
from functools import reduce
from math import pi

import numpy as np
from ufl import as_vector, diag, inner, max_value
from ufl.core.expr import Expr

from ..errors import InputError, require_instance, require_number
from .base import RESIDUAL_STIFFNESS, BaseModel
from .constants import Scalar, check_constants, check_length, uniform_value
from .cracks import CrackDensity
from .granular import Frictional
from .material import Material
from .splits import Split


@dataclass(frozen=True, init=False)
class Softening:
    r"""A law of traction against opening, as the degradation function that gives it:

    .. math:: g = \frac{(1 - \beta)^p}{(1 - \beta)^p + a_1 \beta (1 + a_2 \beta + a_3 \beta^2 + \dots)}

    It takes p, and then :math:`a_2, a_3, \dots`. The model sets :math:`a_1` from the strength.
    """

    p: float
    coefficients: tuple[float, ...]

    def __init__(self, p: float, a2: float, *more: float) -> None:
        require_number("p", p, at_least=2)
        require_number("a2", a2, above=-p - 0.5)
        for coefficient in more:
            require_number("Each coefficient", coefficient, above=-1e6)
        if np.polynomial.Polynomial([1, a2, *more])(np.linspace(0, 1, 1001)).min() <= 0:
            raise InputError("A softening law's polynomial 1 + a2 beta + ... must be positive from beta = 0 to 1.")
        vars(self).update(p=p, coefficients=(a2, *more))

    def degradation(self, beta: Expr, a1: Scalar) -> Expr:
        """The function g."""
        # A fractional power has no second derivative that can be evaluated at 0.
        intact = (1 - beta) ** 2 if self.p == 2 else max_value(1 - beta, 1e-12) ** self.p
        polynomial = reduce(lambda higher, a: a + beta * higher, reversed([1, *self.coefficients]))
        return intact / (intact + a1 * beta * polynomial)

    @property
    def longest(self) -> float:
        r"""The largest :math:`\ell / l_{ch}` for which the energy is convex in the damage at its onset."""
        return 4 / (pi * (self.coefficients[0] + self.p + 0.5))


class LinearSoftening(Softening):
    """The traction falls in a straight line, to 0 at the opening 2 Gc / strength."""

    def __init__(self) -> None:
        super().__init__(2, -0.5)


class ExponentialSoftening(Softening):
    """The traction falls as exp(-strength * opening / Gc)."""

    def __init__(self) -> None:
        super().__init__(2.5, 2 ** (5 / 3) - 3)


class CornelissenSoftening(Softening):
    """The law of Cornelissen, Hordijk and Reinhardt (1986) for concrete: a steep fall, and then a long tail.

    Wu's quadratic, ``Softening(2, 1.3868, 0.9106)``, matches the law's first slope and its last opening, and strays by
    5% of the strength between them. This quartic matches both too, and is the closest, within 0.9%, among those whose
    damaged band never narrows as the crack opens, which irreversibility would forbid.
    """

    def __init__(self) -> None:
        super().__init__(2, 1.3868, 2.101, 6.894, -8.0844)


@dataclass(frozen=True)
class CohesiveDensity(CrackDensity):
    r""":math:`((2\beta - \beta^2)/\ell + \ell |\nabla\beta|^2) / \pi`, whose cracks are :math:`\pi\ell` wide."""

    reach = 1.25

    def local(self, beta: Expr, ell: Scalar) -> Expr:
        return beta * (2 - beta) / (pi * ell)

    def gradient(self, grad_beta: Expr, ell: Scalar) -> Expr:
        return ell / pi * inner(grad_beta, grad_beta)


@dataclass(frozen=True, eq=False)
class CohesiveModel(BaseModel):
    """A quasi-brittle solid: elastic up to its strength, and then softening. The result hardly depends on ``ell``.

    Parameters
    ----------
    material
        The elastic constants, the fracture energy and the length.
    strength
        The uniaxial tensile strength. It may vary as the material's constants do.
    softening
        How the traction across a crack falls as it opens.
    split, plane_stress, residual_stiffness
        As for ``Model``.
    """

    material: Material
    strength: Scalar
    _: KW_ONLY
    softening: Softening = CornelissenSoftening()
    split: Split = Frictional()
    plane_stress: bool = False
    residual_stiffness: Scalar = RESIDUAL_STIFFNESS

    crack = CohesiveDensity()
    correct_toughness = False
    cells_per_length = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_instance("softening", self.softening, Softening, "CornelissenSoftening()")
        check_constants(strength=self.strength)
        if all(uniform_value(value) for name, value in self.constants().items() if name != "nu"):
            check_length(float(self.material.ell), float(self.longest_length()))

    def constants(self) -> dict[str, Scalar]:
        return super().constants() | {"strength": self.strength}

    def longest_length(self) -> Scalar:
        return self.softening.longest * self.material.E * self.material.Gc / self.strength**2

    def g(self, beta: Expr, dim: int = 3) -> Expr:
        r"""With :math:`a_1 = 2 G_c / \pi \ell \psi^+` for the uniaxial stress ``strength``, damage starts there."""
        material = self.material
        along = self.strength / material.E
        uniaxial = diag(as_vector([along, -material.nu * along, -material.nu * along]))  # whose zeros a split can see
        return self.softening.degradation(beta, 2 * material.Gc / (pi * material.ell * self.energies(uniaxial, dim)[0]))
