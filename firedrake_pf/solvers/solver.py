"""Alternating minimisation of the energy at one load."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ..backend.arrays import set_values, values
from ..errors import ConvergenceError, InputError, require_count, require_instance, require_number, require_switch
from ..parallel import anywhere, collect_garbage, largest
from ..problem.checks import check_damage
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from .acceleration import SETTLING, Accelerator
from .base import Solver
from .control import FixedLoad, FixedSurface
from .damage import DamageSolver
from .displacement import DisplacementSolver
from .irreversibility import Bounds, Irreversibility
from .locking import LockingCheck
from .resolution import ResolutionCheck
from .saddles import Saddles
from .stability import Stability
from .trend import Trend

_ENERGY_ROUNDING, _DAMAGE_ROUNDING = 1e-12, 1e-14
_TIDY_EVERY = 20  # sweeps
_LITTLE = 1e-4  # damage; with much more, a cohesive material would be past its peak


class FractureSolver(Solver):
    """Finds a stationary point of the energy that lies no higher than the guess.

    A sweep takes a Newton step or a few in ``u`` and then solves for ``beta``. Sweeps start from extrapolated
    states, and one that raises the energy is thrown away.

    Parameters
    ----------
    problem
        What to solve.
    irreversibility
        ``Bounds()`` or ``Penalty(epsilon)``.
    tol
        The bound on the largest nodal change of the damage in one unaccelerated sweep, and on the equilibrium
        residual relative to the forces on the body.
    max_iterations
        The most sweeps in one solve.
    displacement_parameters, damage_parameters
        PETSc options, merged over the tuned defaults.
    options_prefix
        Lets the command line set options, as ``-<prefix>_displacement_...`` and ``-<prefix>_damage_...``.
    leave_saddles
        Whether to test each solve to second order, and to go on downhill from a saddle.

    Attributes
    ----------
    floor
        The damage of the last accepted step, which is the lower bound. The guess is what ``u`` and ``beta`` hold.
    last_step
        Its load and its state, from which the processes go on. Before the first solve it is None.
    monitors
        Functions that are called on every rank after each sweep, with its number and the change of the damage.
    """

    def __init__(
        self,
        problem: FractureProblem,
        *,
        irreversibility: Irreversibility = Bounds(),  # noqa: B008 (immutable)
        tol: float = 1e-5,
        max_iterations: int = 10_000,
        displacement_parameters: Mapping[str, Any] | None = None,
        damage_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        leave_saddles: bool = False,
    ) -> None:
        require_instance("problem", problem, FractureProblem, "FractureProblem(model, u, beta, t, bcs=bcs)")
        require_instance("irreversibility", irreversibility, Irreversibility, "Bounds()")
        require_number("tol", tol, above=0)
        require_count("max_iterations", max_iterations, 1)
        require_switch("leave_saddles", leave_saddles)
        if leave_saddles and "stability" in problem.measures:
            raise InputError("The measure 'stability' clashes with the column that leave_saddles adds. Rename it.")
        check_damage(problem.comm, values(problem.beta), "initial damage")
        collect_garbage(problem.comm, cycles=True)  # of earlier solvers, before this one takes its memory
        self.problem, self.irreversibility = problem, irreversibility
        self.tol, self.max_iterations = tol, max_iterations

        def prefix(field: str) -> str | None:
            return None if options_prefix is None else f"{options_prefix.rstrip('_')}_{field}_".lstrip("_")

        self.displacement = DisplacementSolver(problem, tol, displacement_parameters, prefix("displacement"))
        self.damage = DamageSolver(problem, irreversibility, tol, damage_parameters, prefix("damage"))
        self.floor = Function(problem.beta)
        self.monitors: list[Callable[[int, float], object]] = []
        self._trend = Trend(problem.comm)
        self.last_step: tuple[float, Fields] | None = None
        self._step, self._sweeps, self._first_energy, self.descent = 0, 0, np.inf, 0.0
        self._surface: float | None = None  # the surface energy that the last solve held fixed, if any
        self._slope: float | None = None
        self.leave_saddles, self._saddles = leave_saddles, Saddles(self.displacement, self.damage)
        self.resolution, self._check_locking = ResolutionCheck(problem), LockingCheck(problem)
        self._material = problem.watch_material()

    @property
    def current(self) -> "FractureSolver":
        return self

    @property
    def newton_steps(self) -> int:  # type: ignore[override]
        return self.damage.steps

    @property
    def saddles_left(self) -> int:  # type: ignore[override]
        return self._saddles.count

    @PETSc.Log.EventDecorator("PFSolve")
    def solve(self, *, surface: float | None = None) -> int:
        """Solve at the present ``t`` from the guess in ``u`` and ``beta``, and return the number of sweeps.

        Given a ``surface`` energy, it goes to the load that makes that energy, and sets ``t``. The loads must then be
        proportional to ``t``. On a ``ConvergenceError`` the fields hold the guess again.
        """
        if self.problem.memory and surface is not None:
            raise InputError("A problem with processes needs its load to be given, and cannot seek it.")
        guess, load = self.fields(), self.problem.present_load
        self._sweeps, self._first_energy, self.descent, self._surface = 0, np.inf, 0.0, surface
        self.last_step = self.last_step or (load, guess)
        try:
            with self._within_step():
                self.displacement.prepare()  # after damage_bcs, through which a load may act
                self.resolution.before_solve()
                self._descend()
                if self.leave_saddles:
                    self._saddles.leave(self._descend, surface, self._sweeps)
        except ConvergenceError as error:
            self.restore(guess)
            self.problem.set_load(load)
            error.load, error.step = load, self._step
            raise
        collect_garbage(self.problem.comm)
        self.resolution.after_solve()
        self._check_locking(self.displacement.balance.energy_noise())
        self.displacement.warn_of_unused_options("displacement_parameters")
        self.damage.warn_of_unused_options("damage_parameters")
        return self._sweeps

    def stability(self) -> Stability:
        """The second-order test of the present state above the floor, so call it before ``accept``. Collective.

        After a solve that was given a ``surface`` energy, it holds that fixed and not the load.
        """
        fields, result = self.fields(), Stability(1.0, Function(self.problem.beta.function_space(), name="mode"))
        if not anywhere(self.problem.comm, fields.beta > values(self.floor)):
            return result
        try:
            with self._within_step():
                margin, mode = self._saddles.hessian.test(at_fixed_surface=self._surface is not None)
        finally:
            self.restore(fields)
        set_values(result.mode, mode)
        return result._replace(margin=margin)

    def entries(self) -> dict[str, float]:
        return {"stability": self._saddles.margin} if self.leave_saddles else {}

    def accept(self) -> None:
        """Make the present damage the floor of the next solve."""
        fields = self.fields()
        set_values(self.floor, fields.beta)
        self.last_step = self.problem.present_load, fields
        self._trend.add(*self.last_step, self._surface)
        self._step += 1

    def equilibrate(self) -> None:
        """Bring ``u`` to equilibrium at the present ``t``, with the damage as it is."""
        with self.displacement.options.inserted_options():
            self._read_load()
            self.displacement.prepare()
            self.displacement.solve()

    def relax_damage(self) -> None:
        """Solve for the damage at the present ``t``, with ``u`` as it is."""
        with self.damage.options.inserted_options():
            self._read_load()
            self.damage.prepare(self.floor)
            self.damage.solve()

    def onset(self) -> float:
        """With AT1 that is a definite factor. Where the damage grows at any load, it is that for a little growth."""
        self.damage.prepare(self.floor)
        at_once, a_little = (self.damage.onset(growth) ** 0.5 for growth in (0.0, _LITTLE))
        return at_once * (1 - 1e-6) if a_little / 2 < at_once < np.inf else a_little

    def rewind(self, floor: np.ndarray) -> None:
        """Go on from other nodal values of the floor, and forget the trend of the accepted steps."""
        set_values(self.floor, floor)
        self._trend.clear()

    def _unknowns(self) -> Fields:
        return Fields(u=values(self.problem.u).copy(), beta=values(self.problem.beta).copy())

    def _read_load(self) -> None:
        load = self.problem.present_load
        if not np.isfinite(load):
            raise InputError(f"The load parameter t must be finite, not {load}.")
        self.problem.set_load(load)
        if self._material.has_changed():
            self.problem.check_material()
            self.displacement.rescale()
            self.damage.rescale()
            self._material.reset()

    @contextmanager
    def _within_step(self) -> Iterator[None]:
        """Give the energy of the step from the last accepted one to the present load, whatever a solve has left."""
        memory, load = self.problem.memory, self.problem.present_load
        last, remembered = self.last_step or (load, self.fields())
        if memory:
            unknowns = self._unknowns()
            self.restore(remembered)
            self.problem.set_load(load)
            memory.before(last)
            self.restore(unknowns)
        with self.displacement.options.inserted_options(), self.damage.options.inserted_options():
            self._read_load()
            self.damage.prepare(self.floor)
            yield
        memory.after(last)

    def _descend(self) -> None:
        """From the present state to a stationary point."""
        if self._surface is None:
            self._minimise(FixedLoad(self.damage))
        else:
            self._minimise(control := FixedSurface(self.damage, self._surface, self.tol, self._slope))
            self._slope = control.slope

    def _minimise(self, control: FixedLoad) -> None:
        """Sweep until the damage stands still.

        ``best`` is the state with the ``lowest`` energy so far, and ``trial`` an extrapolation from it, if any.
        The result must lie below ``at_guess``. ``descent`` counts from the first guess of the solve, before any saddle.
        """
        comm, tol = self.problem.comm, max(self.tol, _DAMAGE_ROUNDING)
        self.displacement.solve()
        self.damage.leave_crest()
        best, lowest = self._unknowns(), control.energy() if control.descends else np.inf
        at_guess = lowest
        if self._first_energy == np.inf:
            self._first_energy = lowest
        accelerator = Accelerator(comm)
        trial, factor = self._trend.continued(best, self.problem.present_load, self._surface)
        control.expect(factor)
        change = np.inf
        for sweep in range(1, self.max_iterations + 1):
            if trial is not None:
                self.displacement.place(trial.u)
                self.damage.place(trial.beta, best.beta)
            start = values(self.problem.beta).copy()
            try:
                # While the damage settles u must keep pace, and only a sweep from true equilibrium can end the solve.
                slack = change if change < SETTLING else np.inf
                may_end = trial is None and (sweep == 1 or change <= tol)
                balanced = self.displacement.solve(slack=None if may_end else slack)
                on_target = control.solve_damage(change)
                energy = control.energy()
            except ConvergenceError:
                if trial is None:
                    raise
                energy = np.nan  # which is worse even where there is no lowest energy yet
            result = self._unknowns()
            change = largest(comm, abs(result.beta - start))
            is_worse = trial is not None and not energy <= lowest + _ENERGY_ROUNDING * abs(lowest)
            if is_worse:  # before the monitors, which may end the solve here
                self.restore(best)
            elif control.descends:
                self.descent = self._first_energy - energy
            self._sweeps += 1
            for monitor in self.monitors:
                monitor(self._sweeps, change)
            if sweep % _TIDY_EVERY == 0:
                collect_garbage(comm)

            if is_worse:
                if sweep == 1:
                    control.expect(1.0)
                accelerator.restart()
                trial, change = None, np.inf
                continue
            best, lowest = result, energy
            if change <= tol and balanced and on_target:
                if control.finish():
                    self._read_load()
                    self.displacement.prepare()
                self.displacement.solve()
                self._check_descent(energy, at_guess)
                return
            trial = accelerator.propose(result, result.beta - start, change) if change > tol else None
        raise ConvergenceError(
            f"alternating minimisation ended with DIVERGED_MAX_IT after {self.max_iterations} sweeps, with the damage "
            f"still changing by {change:.2g} (tol = {self.tol:g}). Raise max_iterations."
        )

    def _check_descent(self, energy: float, at_guess: float) -> None:
        noise = self.displacement.balance.energy_noise()
        if not energy <= at_guess + max(self.tol**2, 1e-10) * abs(at_guess) + noise:
            raise ConvergenceError(
                f"the energy rose from {at_guess:.10g} at the guess to {energy:.10g}. Check the model and the options."
            )
