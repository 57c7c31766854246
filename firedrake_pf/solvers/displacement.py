"""Equilibrium at fixed damage, by an inexact Newton method with a line search on the energy."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..backend.arrays import set_values, values
from ..errors import ConvergenceError, Unbounded
from ..parallel import dot, largest, norm
from ..problem.geometry import body_size
from ..problem.problem import FractureProblem
from .balance import Balance
from .damping import Damping
from .linear.options import MergedOptions, displacement_defaults, users_options
from .linear.tangent import Tangent
from .mean_strains import MeanStrains
from .newton import Newton
from .predictor import Predictor
from .tearing import check_tools_hold

_Reason = PETSc.SNES.ConvergedReason

_FEW = 4  # the most Newton steps of a solve with a slack
_SETTLING = 8  # the Newton steps over which the fall of the energy is taken
_MOST_RUNS = 200  # of a SNES that ends before equilibrium, as ksponly does
_MOST_REVISIONS, _REVISED = 20, 1e-3
_ROUGHLY = 1e-2  # the error of the mean stresses that is let stand while a crack runs
_SMOOTH = 1e-4  # the tolerance that leaves no kink along the supports
_FAR = 100  # times the size of the body
_COLLAPSE = (
    " If the body has broken or collapsed under its load, it has no equilibrium: AutoSteps(until=0.05) ends there."
)
_TRY_A_FACTOR = ' It used multigrid. For a factor, put "pc_type": "cholesky" in displacement_parameters.'


class DisplacementSolver(Newton):
    """Minimises the energy in ``u``, until the residual is ``tol`` times the forces on the body.

    Loose grains in a crack may move on for hundreds of steps that change neither the forces nor the energy. So a solve
    also ends once several steps have lowered the energy by less than the share ``tol``.
    """

    types = ("newtonls", "newtontr", "ksponly", "ksptransposeonly", "vinewtonrsls", "vinewtonssls")
    others_lack = "does not find the equilibrium of a cracked body from its tangent matrix alone"

    def __init__(
        self, problem: FractureProblem, tol: float, parameters: Mapping[str, Any] | None, prefix: str | None
    ) -> None:
        space, named = problem.u.function_space(), users_options(parameters, prefix)
        is_isochoric, self._is_finite = problem.bulk.is_isochoric, problem.kinematics.is_finite
        defaults = displacement_defaults(space.dim(), problem.dim, space.comm, named, is_isochoric, not self._is_finite)
        options = MergedOptions(defaults, parameters, prefix)
        self.tol, self._held = tol, problem.supports.dofs
        self._damping = Damping(problem)
        self._tangent, self.balance = Tangent(problem, options, self._damping.form), Balance(problem)
        self._predictor, self._size = Predictor(problem, self._extension), body_size(problem.beta.function_space())
        self.balance.weigh(self._tangent.diagonal(anew=False))
        super().__init__(problem, problem.u, self._tangent.matrices, options)
        self._tangent.attach(self.snes)
        self.snes.setConvergenceTest(self._test)
        self.snes.setLineSearchPreCheck(self._hold)
        cell = problem.cell
        self._means = MeanStrains(problem, cell) if cell is not None and cell.free else None
        self._prescribed, self._work = np.zeros(len(self._held)), self._x.duplicate()

    def rescale(self) -> None:
        """Read the stiffness again, as the material has changed."""
        self.balance.weigh(self._tangent.diagonal(anew=True))
        self._assembled_at = None

    def prepare(self) -> None:
        """Read the data at the present load, and move ``u`` to them."""
        self._prescribed, u = self.problem.supports.evaluate(), values(self.field).copy()
        self.balance.prepare(self._prescribed)
        self.place(self._predictor.guess(u, self._prescribed, self.balance.is_forced))

    def place(self, u: np.ndarray) -> None:
        """Set ``u``, except where it is prescribed."""
        u = u.copy()
        u[self._held] = self._prescribed
        set_values(self.field, u)
        self.balance.allow_for(u)

    @PETSc.Log.EventDecorator("PFDisplacement")
    def solve(self, *, slack: float | None = None) -> bool:
        """Go to equilibrium, and return whether it was reached.

        With a ``slack`` it takes one Newton step, and a few more only if the relative residual is still above that.
        """
        for _ in range(_MOST_RUNS):
            is_balanced = self._solve_for_u(slack)
            if self._means is None or (error := self._means.error()) <= min(self.tol, _ROUGHLY**2):
                return is_balanced
            if slack is None or error > min(slack, _ROUGHLY):
                self._means.step(error, self._linearised)
            if slack is not None:
                return False
        raise ConvergenceError(f"no mean strains were found that give the mean stresses.{_COLLAPSE}")

    def _linearised(self) -> Callable[[np.ndarray], np.ndarray]:
        self.linearise()
        return partial(self.response, at_once=False)

    def _solve_for_u(self, slack: float | None) -> bool:
        self._slack, self._has_settled, self._last_energy = slack, False, np.inf
        for _ in range(_MOST_RUNS):
            has_ended = self._run()
            may_retry = self._tangent.fall_back(self.snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE)
            if has_ended:
                self._present_residual()  # not every type of SNES calls our test
                if is_balanced := self._has_settled or self.balance.is_within(self.tol):
                    self._predictor.learn()
                    self.balance.note_equilibrium()
                if is_balanced or slack is not None:
                    return is_balanced
            elif self.snes.getConvergedReason() == _Reason.DIVERGED_DTOL:
                self._damping.reset()
                check_tools_hold(self.problem)
                raise Unbounded(f"the displacement grows without bound.{_COLLAPSE * self.problem.has_external_forces}")
            elif not may_retry and not self._damps_more():
                check_tools_hold(self.problem)
                advice = _COLLAPSE * self.problem.has_external_forces + _TRY_A_FACTOR * self._tangent.is_multigrid
                raise self._failure("displacement", advice)
            self._tangent.is_due = True
        raise ConvergenceError(f"{_MOST_RUNS} displacement solves by {self.snes.getType()} found no equilibrium.")

    def equilibrate(self) -> None:
        """Solve, and again for as long as the material's lagged data change its energy."""
        self.solve()
        for _ in range(_MOST_REVISIONS * self.problem.bulk.is_lagged):
            before = self.problem.objective()
            self.problem.bulk.revise()
            self.balance.residual()
            if self.balance.is_negligible(abs(self.problem.objective() - before), _REVISED):
                return
            self._assembled_at = None
            self.solve()

    def linearise(self) -> None:
        """Assemble the tangent of the present state, for the next two methods. An old preconditioner stays."""
        is_due, self._tangent.is_due = self._tangent.is_due, not self.steps
        self._refresh(anyway=True)
        self._tangent.is_due = is_due
        self.snes.ksp.setOperators(*self.snes.getJacobian()[:2])

    def product(self, u: np.ndarray) -> np.ndarray:
        """The tangent times a displacement that is zero at the supports."""
        self._x.array[:] = u
        self.snes.getJacobian()[0].mult(self._x, self._work)
        return self._work.array_r.copy()

    def response(self, force: np.ndarray, *, at_once: bool) -> np.ndarray:
        """Roughly the displacement that the tangent gives for a force: by CG, or ``at_once`` by its preconditioner."""
        self._x.array[:] = force
        (self.snes.ksp.getPC().apply if at_once else self.snes.ksp.solve)(self._x, self._work)
        self._work.array[self._held] = 0
        return self._work.array_r.copy()

    def unused_options(self) -> set[str]:
        """Those of multigrid are excused where the problem is too small for it, as an adaptive mesh may be at first."""
        has_levels = self._tangent.is_multigrid and (not self.steps or self._tangent.named_pc.getMGLevels() > 1)
        excused = () if has_levels else ("mg_", "pc_mg_", "pc_gamg_")
        return {name for name in super().unused_options() if not name.startswith(excused)}

    def _damps_more(self) -> bool:
        """Whether a failed solve can go on with more damping, which it then has."""
        if self.snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE and self._damping.stiffen():
            return True
        self._damping.reset()
        return False

    def _extension(self, move: np.ndarray) -> np.ndarray:
        """The displacement that the present tangent gives for a move of the supports."""
        (whole := np.zeros_like(values(self.field)))[self._held] = move
        self._tangent.diagonal(anew=True)
        (force := -self.product(whole))[self._held] = 0
        self._tangent.is_due, ksp = True, self.snes.ksp
        self._refresh(anyway=True)
        ksp.setOperators(*self.snes.getJacobian()[:2])
        usual, ksp.rtol = ksp.rtol, min(ksp.rtol, _SMOOTH)
        whole += self.response(force, at_once=False)
        ksp.rtol = usual
        return whole

    def _run(self) -> bool:
        has_ended = super()._run()
        if self.snes.getType() != "newtonls":  # the others may go past the line search, and need a fresh tangent
            self._x.array[self._held], self._assembled_at = self._prescribed, None
            self._move_to(self._x)
        return has_ended or self.snes.getConvergedReason() == _Reason.DIVERGED_TR_DELTA

    def _residual(self) -> np.ndarray:
        return self.balance.residual()

    @PETSc.Log.EventDecorator("PFTangent")
    def _update_jacobian(self, outdated: bool) -> None:
        if outdated:
            self._tangent.assemble(self.balance.stiffness)
        self._tangent.renew_if_due()

    def _hold(self, _: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Keep the step off the supports, into whose rows multigrid leaks, and too short to pass through a tool."""
        step.array[self._held] = 0
        if tools := self.problem.tools:
            reach = min(tool.reach for tool in tools)
            step.scale(reach / max(step.norm(PETSc.NormType.INFINITY), reach))
        if self._damping.is_on:
            if dot(self.comm, step.array_r, self._present_residual()) < 0:  # CG can miss an indefinite tangent
                self._damping.stiffen()
                step.scale(-1)
            self._step = values(self.field).copy(), step.norm()
        return True

    def _test(self, _: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        if not np.isfinite(norms[2]):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if steps:
            self._tangent.account()
        if steps and self._damping.is_on and self.snes.getType() == "newtonls":
            (start, whole), u = self._step, values(self.field)
            self._damping.follow(norm(self.comm, u - start) / (whole or 1))
            if self._is_finite and largest(self.comm, abs(u)) > self._far():
                return _Reason.DIVERGED_DTOL
        if self._slack is None:
            is_done = self.balance.is_within(self.tol) or self._settles(steps)
        elif steps == 0:  # to skip the step because the residual is small would hide a slowly moving crack
            is_done = self.balance.is_rounding()
        else:
            is_done = steps == _FEW or self._slack == np.inf or self.balance.is_within(max(self.tol, self._slack))
        return _Reason.CONVERGED_FNORM_ABS if is_done else _Reason.ITERATING

    def _far(self) -> float:
        """The displacement beyond which a body at finite strain has no equilibrium."""
        return _FAR * (self._size + largest(self.comm, abs(self._prescribed)))

    def _settles(self, steps: int) -> bool:
        # An old preconditioner can hide all but a stiff contact from CG. A node may touch only in every second step.
        self._tangent.is_due |= steps >= _SETTLING and steps % _SETTLING <= bool(self.problem.tools)
        if steps and steps % _SETTLING == 0:
            before, self._last_energy = self._last_energy, self.problem.objective()
            self._has_settled = self.balance.is_negligible(before - self._last_energy, self.tol)
        return self._has_settled
