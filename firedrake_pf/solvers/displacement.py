"""Equilibrium at fixed damage: Newton's method, with a preconditioner that is kept for as long as it pays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..backend.arrays import set_values, values
from ..backend.assemblers import MatrixAssembler
from ..errors import ConvergenceError
from ..parallel import anywhere, dot, norm
from ..problem.problem import FractureProblem
from ..problem.rigid import rigid_modes
from .balance import Balance
from .damping import Damping
from .linear.band import BandCorrection
from .linear.cycle import Cycle
from .linear.options import MergedOptions, Switches, displacement_defaults, reserve_factor, users_options
from .newton import Newton
from .predictor import Predictor

_Reason = PETSc.SNES.ConvergedReason

# A new preconditioner costs about as much as this many CG iterations.
_SETUP_COST, _CHEAP_SETUP = 25, 4
_HOPELESS = 100  # CG iterations with a new multigrid, beyond which a factor does better
_STALL = 0.3  # a step that leaves more of the residual is followed by a new tangent
_FEW = 4  # Newton steps
_PATIENCE, _TIGHTEST = 8, 1e-6  # the steps after which each that stalls tightens the linear solves, and how far
_MOST_RUNS = 200  # of a SNES that ends before equilibrium, as ksponly does
_COLLAPSE = " If the body has broken or collapsed under its load, it has no equilibrium."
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
        self.tol = tol
        space = problem.u.function_space()
        named, self._predictor = users_options(parameters, prefix), Predictor(problem) if problem.is_ductile else None
        defaults = displacement_defaults(space.dim(), problem.dim, space.comm, named, flows=problem.is_ductile)
        options = MergedOptions(defaults, parameters, prefix)
        with options.inserted_options():
            chosen = PETSc.Options(options.options_prefix)
            switches, is_smoothed = Switches.read(chosen), chosen.getInt("pc_gamg_agg_nsmooths", 1) > 0
            self._is_multigrid = chosen.getString("pc_type", "") == "gamg"
        # Blocks make assembly and products faster, but most factorisations and multigrid need a scalar matrix.
        self._lagged_type = "baij" if switches.in_blocks else "aij"
        self._tangent = MatrixAssembler(problem.jacobian, "baij")
        self._tangent()
        self._tangent.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._lagged = self._tangent.matrix.convert(self._lagged_type, out=PETSc.Mat())
        self._held = problem.supports.dofs
        self._held_rows = (self._held + self._lagged.getOwnershipRange()[0]).astype(PETSc.IntType)
        self.balance = Balance(problem)
        self.balance.weigh(self._tangent.matrix.getDiagonal().array_r)

        super().__init__(problem, problem.u, (self._tangent.matrix, self._lagged), options)
        self._lagged.setNearNullSpace(self._rigid_motions())
        self._named_pc, self._rtol = self.snes.ksp.getPC(), self.snes.ksp.rtol
        self._cycle = Cycle(self.snes, self.comm, is_smoothed) if switches.own_cycle else None
        self._band = BandCorrection(self.snes.ksp, self._tangent.matrix, space) if switches.crack_band else None
        self._has_reserve, self._cost = switches.reserve_factor, _CHEAP_SETUP if switches.renew_soon else _SETUP_COST
        self.snes.setConvergenceTest(self._test)
        self.snes.setLineSearchPreCheck(self._hold)
        #: Times that the preconditioner was built.
        self.setups = 0
        self._fresh_count = self._waste = 0
        self._is_fresh, self._must_refresh = False, True
        self.damping = Damping(problem.beta)
        self._slack: float | None = None
        self._stalled, self._last_residual = False, np.inf
        self._has_settled, self._last_energy = False, np.inf
        self._prescribed, self._work = np.zeros(len(self._held)), self._x.duplicate()

    def rescale(self) -> None:
        """Read the stiffness again, as the material has changed."""
        self._tangent()
        self.balance.weigh(self._tangent.matrix.getDiagonal().array_r)
        self._assembled_at = None

    def prepare(self) -> None:
        """Read the data at the present load, and move ``u`` to them."""
        self._prescribed, u = self.problem.supports.evaluate(), values(self.field).copy()
        self.balance.prepare(self._prescribed)
        # If the new boundary values of an elastic body are a multiple of the old ones, so is its new equilibrium.
        old = u[self._held]
        if self._predictor:
            u = self._predictor.guess(u, self._prescribed)
        elif not self.balance.is_forced and not anywhere(self.comm, self._prescribed != 0):
            u[:] = 0  # Newton's method would only shrink it at every solve, until its square underflows
        elif not self.balance.is_forced and (size := dot(self.comm, old, old)):
            factor = dot(self.comm, self._prescribed, old) / size
            if abs(factor) < 1e3 and norm(self.comm, self._prescribed - factor * old) <= 1e-3 * size**0.5:
                u *= factor
        self.place(u)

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
        self._slack, self._has_settled, self._last_energy = slack, False, np.inf
        self.damping.begin()
        for _ in range(_MOST_RUNS):
            converged = self._run()
            if self.snes.getType() != "newtonls":  # the others may go past the line search, and need a true tangent
                self._x.array[self._held], self._assembled_at = self._prescribed, None
                self._move_to(self._x)
                converged |= self.snes.getConvergedReason() == _Reason.DIVERGED_TR_DELTA
            is_linear_failure = self.snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE
            is_out_of_steps = self.snes.getConvergedReason() == _Reason.DIVERGED_MAX_IT
            if self._has_reserve and (self._fresh_count > _HOPELESS or (is_linear_failure and self._is_fresh)):
                self._give_up_multigrid()
            may_go_on = self.damping.withdraw() if is_out_of_steps else is_linear_failure and not self._is_fresh
            if converged:
                # Not every type of SNES calls our test. The residual is at hand from those that do.
                self._present_residual()
                balanced = self._has_settled or self.balance.is_within(self.tol)
                if balanced and self._predictor:
                    self._predictor.learn()
                if balanced or slack is not None:
                    return balanced
            elif not may_go_on:
                advice = _COLLAPSE * (self.problem.load is not None) + _TRY_A_FACTOR * self._is_multigrid
                raise self._failure("displacement", advice)
            self._must_refresh = True
        raise ConvergenceError(f"{_MOST_RUNS} displacement solves by {self.snes.getType()} found no equilibrium.")

    def linearise(self) -> None:
        """Assemble the true tangent of the present state, for the next two methods. An old preconditioner stays."""
        level, self.damping.level = self.damping.level, 0
        is_due, self._must_refresh = self._must_refresh, not self.setups
        self._refresh(anyway=True)
        self._must_refresh, self.damping.level = is_due, level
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
        has_levels = self._is_multigrid and (not self.steps or self._named_pc.getMGLevels() > 1)
        excused = () if has_levels else ("mg_", "pc_mg_", "pc_gamg_")
        return {name for name in super().unused_options() if not name.startswith(excused)}

    def _give_up_multigrid(self) -> None:
        self.snes.setJacobian(None, self._tangent.matrix, self._lagged)
        self.snes.ksp.setPC(reserve_factor(self.comm))
        self._cycle = self._band = None
        self._has_reserve = self._is_multigrid = self._is_fresh = False
        self._must_refresh = True

    def _residual(self) -> np.ndarray:
        self.damping.see(residual := self.balance.residual())
        return residual

    def _hold(self, _: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Keep the step off the supports. Multigrid leaks into their rows, and an inexact solve leaves some there."""
        step.array[self._held] = 0
        if self._is_multigrid or self.damping.level:
            self.damping.watch(step.array_r, self._present_residual())
        return True

    def _test(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        residual = norms[2]
        if not np.isfinite(residual):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if steps:
            self._account(snes.ksp.getIterationNumber())
        if self._slack is None:
            done = self.balance.is_within(self.tol) or self._settles(steps)
        elif steps == 0:  # to skip the step because the residual is small would hide a slowly moving crack
            done = self.balance.is_rounding()
        else:
            done = steps == _FEW or self._slack == np.inf or self.balance.is_within(max(self.tol, self._slack))
        self._stalled, self._last_residual = steps > 0 and residual > _STALL * self._last_residual, residual
        if steps == 0 or self.damping.level:
            snes.ksp.rtol = self._rtol
        elif self._stalled and steps >= _PATIENCE:
            # Where a crack closes its stiffness jumps by orders, and rough steps run into one such point after another.
            snes.ksp.rtol = min(max(snes.ksp.rtol / 10, _TIGHTEST), self._rtol)
        return _Reason.CONVERGED_FNORM_ABS if done else _Reason.ITERATING

    def _settles(self, steps: int) -> bool:
        if steps and steps % _PATIENCE == 0:
            before, self._last_energy = self._last_energy, self.problem.objective()
            self._has_settled = self.balance.is_negligible(before - self._last_energy, self.tol)
        return self._has_settled

    def _is_stalling(self) -> bool:
        return self._stalled

    def _account(self, iterations: int) -> None:
        """Ask for a new preconditioner once the old one has wasted as much as a new one costs."""
        if self._is_fresh:
            self._fresh_count, self._waste = iterations, 0
        self._waste += max(iterations - self._fresh_count, 0)
        self._must_refresh = self._waste >= self._cost or self.snes.ksp.getType() == "preonly"
        if self.damping.adapt(iterations):  # and the count says nothing of the next tangent
            self._assembled_at, self._fresh_count = None, min(self._fresh_count, _HOPELESS)

    @PETSc.Log.EventDecorator("PFTangent")
    def _update_jacobian(self, outdated: bool) -> None:
        if outdated:
            self.damping.assemble(self._tangent)
            self._tangent.matrix.zeroRowsColumns(self._held_rows, diag=self.balance.stiffness)
            if self._cycle is not None:
                self._cycle.update()
            if self._band is not None:
                self._band.update(self.problem.beta)
        self._is_fresh = self._must_refresh
        if self._must_refresh:  # PETSc rebuilds a preconditioner only when its matrix has changed
            self._tangent.matrix.convert(self._lagged_type, out=self._lagged)
            self._lagged.setOption(PETSc.Mat.Option.SPD, True)
            self.setups += 1

    def _rigid_motions(self) -> PETSc.NullSpace:
        basis: list[PETSc.Vec] = []
        for mode in rigid_modes(self.problem.u.function_space()):
            vector = self._lagged.createVecRight()
            vector.array[:] = mode
            for other in basis:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            basis.append(vector)
        return PETSc.NullSpace().create(vectors=basis, comm=self.problem.comm)
