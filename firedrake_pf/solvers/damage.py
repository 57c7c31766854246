"""Damage at fixed displacement: a variational inequality, solved by PETSc's active-set method."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction, derivative
from firedrake.petsc import PETSc
from ufl import Form, diff, max_value, variable
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..backend.arrays import constant, set_values, values
from ..backend.assemblers import MatrixAssembler, vector_assembler
from ..errors import ConvergenceError
from ..parallel import anywhere, dot, largest, norm
from ..problem.checks import check_damage, extremes
from ..problem.problem import FractureProblem
from .flatness import starts_flat
from .irreversibility import Irreversibility
from .linear.options import MergedOptions, damage_defaults, users_options
from .newton import Newton

# The least curvature of the local energy that Newton's method sees, as a share of Gc / ell.
_LEAST_CURVATURE = 1e-6
_FACTOR_DRIFT = 0.06  # the relative change of the factor on the driving force for which a Hessian serves
_NUDGE, _CREEP = 1e-2, 1e-3
_ROUNDING = 1e-15
_ON_A_BOUND = 1e-8  # the distance within which PETSc leaves a node as held, and moves it no further


class DamageSolver(Newton):
    """Minimises the energy in ``beta`` above the previous damage.

    The equations are divided by the least value of Gc / ell times a node's volume. PETSc's thresholds then have no
    units, and hold for the weakest material and the smallest cells. Its linear systems have only the nodes that can
    move.
    """

    types = ("vinewtonrsls",)
    others_lack = "cannot hold the bounds on the damage, or in the case of vinewtonssls can hang on them"

    def __init__(
        self,
        problem: FractureProblem,
        irreversibility: Irreversibility,
        tol: float,
        parameters: Mapping[str, Any] | None,
        prefix: str | None,
    ) -> None:
        self.irreversibility, self._tol = irreversibility, tol
        model, beta, whole = problem.model, problem.beta, problem.whole
        space = beta.function_space()
        test, trial = TestFunction(space), TrialFunction(space)
        resistance = model.material.Gc / model.material.ell
        self._resistances = vector_assembler(whole(resistance * test))
        self._volumes = vector_assembler(whole(test))() if irreversibility.stiffness else 0.0
        self._scale = scale = constant(1.0)
        self._factor = constant(1.0)
        self._factor_now = self._factor_at_assembly = 1.0

        # The curvature is kept positive, so that CG and ICC also work where the energy is not convex in beta.
        b = variable(beta)
        local = self._factor * model.elastic_density(problem.strain, b, problem.dim) + model.local_density(b)
        second = diff(diff(local, b), b)
        curvature = max_value(second, _LEAST_CURVATURE * resistance)
        diffusion = derivative(derivative(whole(scale * problem.gradient_density), beta, test), beta, trial)
        hessian = whole(scale * curvature * trial * test) + diffusion
        if not (added := _convex_hessian(problem.added, beta, test, trial)).empty():
            hessian += scale * self._factor * added
        self._hessian = MatrixAssembler(hessian, "aij")
        energy = self._factor * problem.mechanical + problem.surface
        self._gradient = vector_assembler(derivative(scale * energy, beta, test))
        self._curvature = vector_assembler(whole(scale * second * test)) if starts_flat(problem) else None

        defaults = damage_defaults(problem.dim, space.comm.size, users_options(parameters, prefix))
        defaults["snes_atol"] = 1e-3 * tol
        super().__init__(problem, beta, [self._hessian.matrix], MergedOptions(defaults, parameters, prefix))
        self._lower, self._upper = self._x.duplicate(), self._x.duplicate()
        self._previous = values(beta).copy()
        self._diagonal, self._stiffened = self._x.duplicate(), self._x.duplicate()
        self._atol = self.snes.atol
        self.rescale()

    def rescale(self) -> None:
        """Find the unit of the equations from the material as it is now."""
        self._nodal_resistance = self._resistances()
        self._unit = extremes(self.comm, self._nodal_resistance)[0]
        self._scale.assign(1 / self._unit)
        self._penalty_stiffness = self.irreversibility.stiffness / self._unit * self._volumes
        self._assembled_at, self.snes.atol = None, self._atol

    def prepare(self, previous: Function) -> None:
        """Set the bounds for the present load, and move ``beta`` inside them."""
        self.scale_driving_force(1.0)
        self._previous = values(previous).clip(0, 1)
        self._lower.array[:] = self.irreversibility.lower_bound(self._previous)
        self._upper.set(1.0)
        supports = self.problem.damage_supports
        if supports.bcs:
            prescribed = supports.evaluate()
            check_damage(self.comm, prescribed, "damage in damage_bcs")
            for bound in (self._lower.array, self._upper.array, self._previous):
                bound[supports.dofs] = prescribed
        self.snes.setVariableBounds(self._lower, self._upper)
        set_values(self.field, values(self.field).clip(self._lower.array_r, self._upper.array_r))

    def scale_driving_force(self, factor: float) -> None:
        """Multiply the force that drives the damage, as a load of the square root of the factor would."""
        if factor != self._factor_now:
            self._factor.assign(factor)
            self._factor_now = factor
            if abs(factor / self._factor_at_assembly - 1) > _FACTOR_DRIFT:
                self._assembled_at = None

    def onset(self, growth: float) -> float:
        """The least factor on the driving force that moves a node, if each resists by this share of Gc / ell more.

        The flanks of a crack are in balance, so their own resistance is only the solver's noise. The result is
        infinite if nothing drives the damage.
        """
        most = largest(self.comm, self.criticality(values(self.field) + growth, growth))  # where a flat g has a slope
        return 1 / most if most else np.inf

    def resistance(self) -> np.ndarray:
        """The derivative of the surface energy in the present damage."""
        self._factor.assign(0.0)
        resistance = self._unit * self._gradient()
        self._factor.assign(self._factor_now)
        return resistance

    def criticality(self, damage: np.ndarray, least: float) -> np.ndarray:
        """At this damage, each node's driving force over its resistance, which is at least this share of Gc / ell."""
        beta = values(self.field).copy()
        self.scale_driving_force(1.0)
        set_values(self.field, np.minimum(damage, self._upper.array_r))
        raised = self.resistance() / self._unit
        force = raised - self._gradient()
        set_values(self.field, beta)
        resistance = np.maximum(raised, least * self._nodal_resistance / self._unit)
        is_driven = (damage < self._upper.array_r) & (force > 0)
        with np.errstate(divide="ignore"):
            return np.divide(force, resistance, out=np.zeros_like(force), where=is_driven)

    def leave_crest(self) -> None:
        """Nudge intact nodes off a crest of the energy, where a flat degradation function would leave them for ever."""
        if self._curvature is not None:
            beta = values(self.field)
            on_crest = (
                (beta < _NUDGE) & (self._gradient() + _NUDGE / 2 * self._curvature() < 0) & (self._curvature() < 0)
            )
            set_values(self.field, np.where(on_crest, np.minimum(_NUDGE, self._upper.array_r), beta))

    def place(self, beta: np.ndarray, reference: np.ndarray) -> None:
        """Set ``beta``, within the bounds and no further below the previous damage than the reference is."""
        set_values(self.field, beta.clip(np.minimum(self._previous, reference), self._upper.array_r))

    def may_break(self) -> np.ndarray:
        """Whether ``damage_bcs`` let each node do so."""
        return self._upper.array_r >= 1

    def growth(self) -> np.ndarray:
        """The rise of the damage above the previous damage, at the nodes that are free to move both ways."""
        beta = values(self.field)
        return np.where(
            (beta > self._previous + _ON_A_BOUND) & (beta < self._upper.array_r - _ON_A_BOUND), beta - self._previous, 0
        )

    def hessian_on(self, nodes: PETSc.IS) -> tuple[PETSc.Mat, float]:
        """A part of the positive matrix that Newton's method would use now, and the energy that is its unit."""
        self.scale_driving_force(1.0)
        self._is_penalised = np.zeros(len(self._previous), dtype=bool)
        self._refresh()
        return self._hessian.matrix.createSubMatrix(nodes, nodes), self._unit

    def penalty(self) -> float:
        """The energy of the springs that stand in for the previous damage."""
        if not self.irreversibility.stiffness:
            return 0.0
        healed = np.minimum(values(self.field) - self._previous, 0)
        return self._unit / 2 * dot(self.comm, self._penalty_stiffness * healed, healed)

    @PETSc.Log.EventDecorator("PFDamage")
    def solve(self) -> None:
        """Solve with full Newton steps, or with a line search if those fail."""
        start = values(self.field).copy()
        if not self._run():
            set_values(self.field, start)
            if not (self._run_with_bisection() or self._has_crept_from(start)):
                raise self._failure("damage")
        # PETSc takes a node on its bound for held there unless its residual points inwards, as NaN never does.
        if anywhere(self.comm, ~np.isfinite(self._present_residual())):
            raise ConvergenceError(
                "the derivative of the energy in the damage is not finite. Check the degradation function and the "
                "crack density at beta = 0 and 1: write beta**1.5, say, for beta * sqrt(beta)."
            )

    def _has_crept_from(self, start: np.ndarray) -> bool:
        """Whether Newton's method ran out of steps on its way down, which another sweep then continues.

        Where the energy is not convex its steps are far too short, since its matrix is kept positive.
        """
        end, energies = values(self.field).copy(), []
        if self.snes.getConvergedReason() != PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            return False
        for beta in (start, end):
            set_values(self.field, beta)
            surface = self.problem.surface_energy()
            energies.append(self._factor_now * (self.problem.total_energy() - surface) + surface + self.penalty())
        return energies[1] < energies[0] and anywhere(self.comm, abs(end - start) > max(_CREEP, self._tol))

    def _run_with_bisection(self) -> bool:
        """A type of line search sets its own tolerances, so the user's are put back afterwards."""
        search = self.snes.getLineSearch()
        usual, tolerances = search.getType(), search.getTolerances()
        search.setType("bisection")
        try:
            return self._run()
        finally:
            search.setType(usual)
            search.setTolerances(*tolerances)
            search.setFromOptions()

    def _residual(self) -> np.ndarray:
        gradient = self._gradient()
        if not self.irreversibility.stiffness:
            return gradient
        gap = values(self.field) - self._previous
        # A node that sits on the previous damage feels the spring if it is being pushed down.
        self._is_penalised = (gap < 0) | ((gap == 0) & (gradient > 0))
        residual = gradient + self._penalty_stiffness * self._is_penalised * gap
        # A stiff spring magnifies the last digit of beta into a force that no step can remove.
        residual[self._is_penalised & (abs(residual) <= self._penalty_stiffness * np.spacing(self._previous))] = 0
        return residual

    def _update_jacobian(self, outdated: bool) -> None:
        if outdated:
            self._hessian()
            self._hessian.matrix.getDiagonal(self._diagonal)
            self._factor_at_assembly = self._factor_now
            # No step can remove the residual that the last digit of beta makes, however small tol is.
            rounding = _ROUNDING * norm(self.comm, self._diagonal.array_r * values(self.field))
            self.snes.atol = max(self._atol, rounding)
        if self.irreversibility.stiffness:
            self._stiffened.array[:] = self._diagonal.array_r + self._penalty_stiffness * self._is_penalised
            self._hessian.matrix.setDiagonal(self._stiffened)


def _convex_hessian(energy: Form, beta: Function, test: Expr, trial: Expr) -> Form:
    """The second derivative in the damage, without any negative curvature at a point."""
    if beta not in energy.coefficients():
        return Form([])
    hessian = expand_derivatives(derivative(derivative(energy, beta, test), beta, trial))
    one = Function(beta.function_space()).assign(1)
    for integral in () if hessian.empty() else energy.integrals():
        if integral.integral_type() != "interior_facet":
            second = expand_derivatives(ufl.derivative(ufl.derivative(integral.integrand(), beta, one), beta, one))
            hessian += Form([integral.reconstruct(integrand=max_value(-second, 0) * trial * test)])
    return hessian
