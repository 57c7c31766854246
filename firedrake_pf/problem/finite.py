"""The kinematics of large rotations and strains, in the coordinates of the undeformed body."""

from functools import cached_property

from firedrake import Function
from ufl import FacetNormal, Form, as_ufl, as_vector, conditional, derivative, dev, dot, exp, inner, replace, tr
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..errors import InputError
from ..physics.base import RESIDUAL_STIFFNESS
from ..physics.constants import Scalar
from ..physics.deformation import Deformation, as_ufl_matrix, crossed, entries, is_whole, log_volume, volume
from ..physics.rubber import NeoHooke
from .kinematics import Kinematics

_SIMPSON = {0.0: 1 / 6, 0.5: 4 / 6, 1.0: 1 / 6}


class FiniteKinematics(Kinematics):
    """The model's stress does work on its ``measure`` of the strain."""

    is_finite = True
    _filler = NeoHooke(is_sheet=False)

    @cached_property
    def dilation(self) -> Expr:
        return self._measure.dilation

    @cached_property
    def filling(self) -> Expr:
        """A trace of rubber. Hencky's energy is not convex, and would let the nodes of broken cells wander."""
        return self._filler.energies(self._padded(self._u), 0, self._filler_modulus)[0]

    def virtual_work(self, beta: Function, test: Expr, trial: Expr) -> tuple[Form, Form]:
        residual, jacobian = super().virtual_work(beta, test, trial)
        gradient, virtual, lame = self._padded(self._u), self._padded(test), (0, self._filler_modulus)
        stress = self._filler.stresses(gradient, *lame)[0]
        tangent = self._filler.tangents(gradient, self._padded(trial), *lame)[0]
        return residual + self.whole(inner(stress, virtual)), jacobian + self.whole(inner(tangent, virtual))

    def piola(self, stress: Expr) -> Expr:
        return self._measure.piola(stress)

    def cauchy(self, stress: Expr) -> Expr:
        return self.piola(stress) * as_ufl_matrix(self._measure.F.T) / (self._measure.volume * self._section())

    def swept(self) -> Expr:
        """It is that of straight ways, on which the area is quadratic."""
        mean = sum(weight * self._area(share) for share, weight in _SIMPSON.items())
        return dot(mean, self.displacement)

    def area(self) -> Expr:
        """The outward normal of the deformed boundary, times its area over the undeformed one."""
        return self._section() * self._area(1.0)

    @cached_property
    def _measure(self) -> Deformation:
        return self._model.measure(self._gradient(self._u))

    @property
    def _filler_modulus(self) -> Scalar:
        return RESIDUAL_STIFFNESS * self._model.has_small_strains * self._model.material.modulus

    def _area(self, share: float) -> Expr:
        normal, dim = FacetNormal(self._mesh), self._dim
        if not share:
            return normal
        area = as_ufl_matrix(Deformation(share * self._gradient(self._u)).cofactors[:dim, :dim]) * normal
        return as_vector([conditional(self.weight > 0, x, 0) for x in area]) if self._axisymmetric else area

    def _section(self) -> Expr:
        """That of a bar, or the thickness of a sheet, over the undeformed one."""
        free = () if self._eigenstrain is None else range(self._model.held_axes(self._dim), 3)
        swelling = sum(self._eigenstrain[i, i] for i in free)  # type: ignore[index]
        return exp(as_ufl(self._model.thinning(self.strain, self._dim) + swelling))

    def _strain(self, eigenstrain: Expr | None) -> Expr:
        if self._moving_eigenstrain is not None:
            raise InputError("At finite strain the eigenstrain must not depend on u.")
        return self._model.strain(self._measure.strain(), eigenstrain)

    def _change(self, w: Expr) -> Expr:
        return expand_derivatives(derivative(self._strain(None), self._u, w))

    def _work(self, stress: Expr, test: Expr) -> Expr:
        return inner(self.piola(stress), self._padded(test))

    def _mean_trace(self, strain: Expr) -> Expr:
        """From the mean of J, which is a polynomial. UFL would take hundreds of points for that of its logarithm."""
        swelling = 0 if self._eigenstrain is None else self._mean(tr(self._eigenstrain))
        return log_volume(self._mean(self.dilation)) - swelling

    def _mean_change(self, w: Expr) -> Expr:
        return self._mean(inner(as_ufl_matrix(self._measure.cofactors), self._padded(w))) / volume(
            self._mean(self.dilation)
        )

    def _volumetric(self, mean_stress: Expr, bulk: Expr, test: Expr, trial: Expr) -> Expr:
        F, change, dilation = self._measure.F, entries(self._gradient(trial)), self._mean(self.dilation)
        bend = self._mean(inner(as_ufl_matrix(crossed(F, change) + crossed(change, F)), self._padded(test)))
        bulk -= is_whole(dilation) * mean_stress
        return super()._volumetric(mean_stress, bulk, test, trial) + mean_stress * bend / volume(dilation)

    def _geometric(self, stress: Expr, test: Expr, trial: Expr) -> Form:
        """A stand-in for ``u`` keeps the stress out of the derivative."""
        moving = Function(self._u.function_space())
        piola = self._model.measure(self._gradient(moving)).piola(dev(stress) if self.averages_volume else stress)
        change = replace(expand_derivatives(derivative(piola, moving, trial)), {moving: self._u})
        return self.whole(inner(change, self._padded(test)))

    def _padded(self, w: Expr) -> Expr:
        return as_ufl_matrix(entries(self._gradient(w)))
