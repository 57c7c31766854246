"""Ductile fracture after Alessi, Marigo and Vidoli (2014), with one degradation for stiffness and yield stress."""

from collections.abc import Callable
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

import numpy as np
from ufl import (
    Identity,
    as_matrix,
    as_ufl,
    as_vector,
    conditional,
    dev,
    diag,
    inner,
    max_value,
    min_value,
    sqrt,
    tr,
    zero,
)
from ufl.core.expr import Expr

from ..errors import InputError
from .base import RESIDUAL_STIFFNESS, BaseModel
from .constants import Scalar, check_constants
from .cracks import AT1, CrackDensity
from .deformation import DrawnHencky
from .hardening import Hardening, Table, as_table
from .material import Material
from .model import quadratic
from .spectral import positive, step
from .splits import Pair, Part, Split, VolumetricDeviatoric

_LEAST_SLOPE = 1e-7  # of the elastic modulus: what the tangent sees of a plateau, on which it would be singular
_VOIDS = 1e-3  # the expansion at which they open
_TINY = 1e-40  # the square of a strain that has no direction


def tensile_share(triaxiality: Expr) -> Expr:
    """0 up to uniaxial compression, at -1/3, and 1 from shear on. Bao and Wierzbicki (2005) found no tear below it."""
    return min_value(max_value(1 + 3 * triaxiality, 0), 1)


class Past(NamedTuple):
    """The fields that a metal remembers."""

    plastic_strain: Expr
    equivalent_plastic_strain: Expr
    driving_work: Expr  # the plastic work that drives the damage, as intact material would have done it
    idle_work: Expr  # the rest, as it was done
    triaxiality: Expr


@dataclass(frozen=True, eq=False)
class DuctileModel(BaseModel):
    r"""A metal: von Mises flow with isotropic hardening, whose plastic work drives the damage too.

    .. math:: (g(\beta) + k)\,[\psi^+(\varepsilon - \varepsilon^p) + \int s\,\sigma_y\,dp] + \psi^- + G_c \gamma

    Parameters
    ----------
    material, crack, residual_stiffness, correct_toughness
        As for ``Model``.
    yield_stress
        It may vary as the material's constants do, or be a table of (plastic strain, stress).
    hardening
        The slope of the yield stress over the plastic strain: with a table, beyond its last row.
    triaxiality
        The share s of the plastic work that drives the damage, as a function of the mean stress over the equivalent
        stress, from UFL to UFL.
    plane_stress
        It is refused.
    """

    material: Material
    yield_stress: Scalar | Table
    _: KW_ONLY
    hardening: Scalar = 0
    triaxiality: Callable[[Expr], Scalar] = tensile_share
    crack: CrackDensity = AT1()
    residual_stiffness: Scalar = RESIDUAL_STIFFNESS
    plane_stress: bool = False
    correct_toughness: bool = True

    degradation = staticmethod(quadratic)
    measure = DrawnHencky
    _state = None  # the past, the dimension and whether it has voids, once a problem has given them

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plane_stress:
            raise InputError(
                "DuctileModel has no plane stress, in which a sheet necks through its thickness. Mesh the sheet in 3D, "
                "with one or two layers of hexahedra."
            )
        if isinstance(self.yield_stress, list | tuple | np.ndarray):
            object.__setattr__(self, "yield_stress", as_table(self.yield_stress))
        check_constants(**self.constants())
        if not callable(self.triaxiality):
            raise InputError("triaxiality must be a function of the triaxiality, such as lambda eta: exp(1.5 * eta).")

    @property
    def table(self) -> Table | None:
        """The yield stress, if it is a table."""
        return self.yield_stress if isinstance(self.yield_stress, tuple) else None

    @property
    def split(self) -> Split:  # type: ignore[override]
        """With the plastic fields, its energy is the least that a flow from them can reach."""
        if self._state is None:
            return VolumetricDeviatoric()
        law = Hardening(self.table or [(0.0, self.yield_stress)], self.hardening)
        past, dim, is_porous = self._state
        return VonMises(law, self.triaxiality, past, dim, Voids() if is_porous else None)

    def constants(self) -> dict[str, Scalar]:
        plain = {} if self.table else {"yield_stress": self.yield_stress}
        return super().constants() | plain | {"hardening": self.hardening}

    def g(self, beta: Expr, dim: int = 3) -> Expr:
        return quadratic(beta)

    def flowing_from(self, past: Past, dim: int, *, is_finite: bool) -> Self:
        """A copy that has these plastic fields, for small or for finite strain."""
        model = copy(self)
        vars(model)["_state"] = past, dim, is_finite and dim > 1
        return model


class Return(NamedTuple):
    """The return map at a point."""

    direction: Expr  # of the flow: its plastic strain for a unit of p
    trial: Expr  # the equivalent stress before it
    modulus: Scalar  # by which that falls with p
    growth: Expr  # of p
    slope: Expr  # of the yield stress at its end


class Voids(Split):
    """The part of the energy of expansion that lies beyond a small strain.

    At finite strain it falls with the cube of g, as voids let a damaged metal swell. Else its cracks would not open,
    but be drawn out at constant volume until their cells fold. The damage starts as it would without them.
    """

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return self._excess(strain, lmbda, mu) ** 2 / (2 * lmbda + 4 * mu / 3), zero()

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return self._excess(strain, lmbda, mu) * Identity(3), zero(3, 3)

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        return step(self._excess(strain, lmbda, mu)) * (lmbda + 2 * mu / 3) * tr(increment) * Identity(3), zero(3, 3)

    def _excess(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Expr:
        return (lmbda + 2 * mu / 3) * positive(tr(strain) - _VOIDS)


class VonMises(Split):
    """The volumetric-deviatoric split with the plastic work, at its minimum over the flow."""

    def __init__(
        self, law: Hardening, share: Callable[[Expr], Scalar], past: Past, dim: int, voids: Split | None
    ) -> None:
        self._voids = voids
        self._law, self._past, self._is_bar, e = law, past, dim == 1, past.plastic_strain
        self._p, self._share = past.equivalent_plastic_strain, share
        # The kernels need only the entries that are neither zero nor known from the others.
        shear = [[e[min(i, j), max(i, j)] if i != j and max(i, j) < dim else 0 for j in range(3)] for i in range(3)]
        self._old = as_matrix(shear) + diag(as_vector([e[0, 0], e[1, 1], -e[0, 0] - e[1, 1]]))

    @property
    def driving(self) -> Expr:
        """The share of the step's plastic work that will drive the damage."""
        return max_value(as_ufl(self._share(self._past.triaxiality)), 0)

    @property
    def weakened(self) -> Expr:
        """The share of the deviatoric energy that the damage acts on. Under pressure it is 0, so closed cracks hold."""
        return min_value(max_value(self.driving, tensile_share(self._past.triaxiality)), 1)

    def is_homogeneous(self) -> bool:
        return False

    def parts(self, halves: Callable[[Split], Pair], g: Expr, k: Scalar, c: Scalar) -> list[Part]:
        voids = [Part(g**3 * (3 - 2 * g) - g - k, halves(self._voids)[0])] if self._voids else []
        return super().parts(halves, g, k, c) + voids

    def returned(self, strain: Expr, mu: Scalar) -> Return:
        """The flow from the old fields that this strain calls for."""
        if self._is_bar:
            size = sqrt((elastic := strain[0, 0] - self._old[0, 0]) ** 2 + _TINY)
            direction, modulus = elastic / size * diag(as_vector([1, -0.5, -0.5])), 2 * mu
        else:
            size = sqrt(2 / 3 * inner(elastic := dev(strain) - self._old, elastic) + _TINY)
            direction, modulus = elastic / size, 3 * mu
        return Return(direction, modulus * size, modulus, *self._law.flow(self._p, modulus * size, modulus))

    def new_work(self, strain: Expr, mu: Scalar) -> Expr:
        """The plastic work that the fields do not hold yet: that of the step, and of any p that has come without."""
        has_work = abs(self._past.driving_work) + abs(self._past.idle_work) > 0
        whole = self._law.work(self._p + self.returned(strain, mu).growth)
        return whole - conditional(has_work, self._law.work(self._p), 0)

    def plastic_works(self, strain: Expr, mu: Scalar) -> Pair:
        """The parts of the two energies that are not elastic."""
        return self._shared(self.new_work(strain, mu), (self._past.driving_work, self._past.idle_work))

    def energies(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        _, trial, modulus, growth, _ = self.returned(strain, mu)
        bulk, (plus, minus) = self._bulk(lmbda, mu), self.plastic_works(strain, mu)
        others = plus + bulk / 2 * positive(tr(strain)) ** 2, minus + bulk / 2 * positive(-tr(strain)) ** 2
        return self._shared((trial - modulus * growth) ** 2 / (2 * modulus), others)

    def stresses(self, strain: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        direction, trial, modulus, growth, _ = self.returned(strain, mu)
        deviator = (1 if self._is_bar else 2 / 3) * (trial - modulus * growth) * direction
        bulk = self._bulk(lmbda, mu) * Identity(3)
        return self._shared(deviator, (bulk * positive(tr(strain)), -bulk * positive(-tr(strain))))

    def tangents(self, strain: Expr, increment: Expr, lmbda: Scalar, mu: Scalar) -> Pair:
        direction, trial, modulus, growth, slope = self.returned(strain, mu)
        yielding = conditional(growth > 0, modulus / (modulus + max_value(slope, _LEAST_SLOPE * modulus)), 0)
        if self._is_bar:
            deviator = modulus * (1 - yielding) * increment
        else:
            turning, along = modulus * growth / trial, 2 / 3 * inner(direction, increment) * direction
            deviator = 2 * mu * ((1 - turning) * dev(increment) - (yielding - turning) * along)
        volumetric = self._bulk(lmbda, mu) * tr(increment) * Identity(3)
        return self._shared(deviator, (step(tr(strain)) * volumetric, (1 - step(tr(strain))) * volumetric))

    def _bulk(self, lmbda: Scalar, mu: Scalar) -> Scalar:
        return 0 if self._is_bar else lmbda + 2 * mu / 3

    def _shared(self, deviatoric: Expr, others: Pair) -> Pair:
        return self.weakened * deviatoric + others[0], (1 - self.weakened) * deviatoric + others[1]
