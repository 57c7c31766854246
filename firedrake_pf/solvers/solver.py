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
from ..problem.state import Fields, Step
from .acceleration import SETTLING, Accelerator
from .base import Solver
from .control import FixedLoad, FixedSurface
from .damage import DamageSolver
from .displacement import DisplacementSolver
from .irreversibility import Bounds, Irreversibility
from .locking import LockingCheck
from .past import accepted_damage, bequeath, inherit
from .resolution import ResolutionCheck
from .saddles import Saddles
from .stability import Stability
from .tearing import TearCheck
from .trend import Trend

_ENERGY_ROUNDING, _DAMAGE_ROUNDING = 1e-12, 1e-14
_UNSTRAINED = 1e-6  # of the noise of the energy, which a slender body can come close to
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
        Whether to test to second order each solve that may have ended on a saddle, and to go on downhill from one.

    Attributes
    ----------
    floor
        The damage of the last accepted step, which is the lower bound. The guess is what ``u`` and ``beta`` hold.
    step_before
        The step from which that one was solved, if it is known.
    stored
        Under prescribed forces, the elastic energy of the last solve's guess in equilibrium.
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
        leave_saddles: bool = True,
    ) -> None:
        require_instance("problem", problem, FractureProblem, "FractureProblem(model, u, beta, t, bcs=bcs)")
        require_instance("irreversibility", irreversibility, Irreversibility, "Bounds()")
        require_number("tol", tol, above=0)
        require_count("max_iterations", max_iterations, 1)
        require_switch("leave_saddles", leave_saddles)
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
        self._last_step: Step | None = None
        self.step_before: Step | None = None
        self._token, self.stored = object(), np.inf
        self._step, self._sweeps, self._first_energy, self.descent = 0, 0, np.inf, 0.0
        self._surface: float | None = None  # the surface energy that the last solve held fixed, if any
        self._slope: float | None = None
        self.leave_saddles, self.saddles = leave_saddles, Saddles(self.displacement, self.damage)
        self.resolution, self._check_locking = ResolutionCheck(self.damage), LockingCheck(problem)
        self._material, self._check_tearing = problem.watch_material(), TearCheck(problem)

    @property
    def current(self) -> "FractureSolver":
        return self

    @property
    def newton_steps(self) -> int:  # type: ignore[override]
        return self.damage.steps

    @property
    def saddles_left(self) -> int:  # type: ignore[override]
        return self.saddles.count

    @property
    def last_step(self) -> Step | None:
        """The last accepted step, from which the processes go on. Before the first solve it is None."""
        return self._last_step

    @last_step.setter
    def last_step(self, step: tuple[float, Fields]) -> None:
        self._last_step, self.step_before = Step(*step), None
        bequeath(self.problem, self._token, self._last_step)

    def origin(self) -> float:
        """The load from which a run goes on that starts at the present one, with the fields as they are. Collective.

        A clock that is turned back starts anew, and so do processes whose fields the user has set.
        """
        self._take_over()
        memory, now = self.problem.memory, self.problem.present_load
        if self.last_step is None or not memory.driven:
            return now
        load, fields = self.last_step
        if memory.timed():
            return min(load, now)
        is_set = any(anywhere(self.problem.comm, values(f) != fields[name]) for name, f in memory.fields.items())
        return now if is_set else load

    @PETSc.Log.EventDecorator("PFSolve")
    def solve(self, *, surface: float | None = None) -> int:
        """Solve at the present ``t`` from the guess in ``u`` and ``beta``, and return the number of sweeps.

        Given a ``surface`` energy, it goes to the load that makes that energy, and sets ``t``. The loads must then be
        proportional to ``t``. On a ``ConvergenceError`` the fields hold the guess again.
        """
        if self.problem.memory and surface is not None:
            raise InputError("A problem with processes needs its load to be given, and cannot seek it.")
        self._take_over()
        guess, load = self.fields(), self.problem.present_load
        self._sweeps, self._first_energy, self.descent, self._surface = 0, np.inf, 0.0, surface
        self.last_step = self.last_step or (load, guess)
        try:
            with self._within_step():
                self.displacement.prepare()  # after damage_bcs, through which a load may act
                self.resolution.before_solve()
                if self.problem.bulk.is_lagged:
                    self.displacement.equilibrate()
                    self.problem.bulk.foresee()
                self._descend()
                if self.leave_saddles:
                    self.saddles.leave(self._descend, values(self.floor), surface, self._sweeps)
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
        """The second-order test of the last step, whether it has been accepted or not. Collective.

        After a solve that was given a ``surface`` energy, it holds that fixed and not the load.
        """
        comm, fields, floor, last = self.problem.comm, self.fields(), values(self.floor).copy(), self._last_step
        result = Stability(1.0, Function(self.problem.beta.function_space(), name="mode"))
        is_accepted = last is not None and not anywhere(
            comm, (fields.u != last.fields.u).any() or (fields.beta != floor).any()
        )
        start = self.step_before if is_accepted and self.step_before else Step(np.nan, Fields(beta=floor))
        if not anywhere(comm, fields.beta > start.fields.beta):
            return result
        try:
            set_values(self.floor, start.fields.beta)
            self._last_step = start if start is self.step_before else last
            with self._within_step():
                self.problem.bulk.revise()
                margin, mode = self.saddles.hessian.test(at_fixed_surface=self._surface is not None)
        finally:
            self.restore(fields)
            set_values(self.floor, floor)
            self._last_step = last
        set_values(result.mode, mode)
        return result._replace(margin=margin)

    def entries(self) -> dict[str, float]:
        has_column = self.leave_saddles and "stability" not in self.problem.measures
        return {"stability": self.saddles.margin} if has_column else {}

    def start_of_step(self) -> Step | None:
        """What the last solve went on from."""
        last = self.last_step
        return last and Step(last.load, Fields(last.fields, beta=values(self.floor).copy()))

    def accept(self) -> None:
        """Make the present damage the floor of the next solve."""
        step, before = Step(self.problem.present_load, self.fields()), self.start_of_step()
        set_values(self.floor, step.fields.beta)
        self.last_step, self.step_before = step, before
        self._trend.add(*step, self._surface)
        self._step += 1

    def equilibrate(self) -> None:
        """Bring ``u`` to equilibrium at the present ``t``, with the damage as it is."""
        with self.displacement.options.inserted_options():
            self._read_load()
            self.displacement.prepare()
            self.displacement.equilibrate()

    def relax_damage(self) -> None:
        """Solve for the damage at the present ``t``, with ``u`` as it is."""
        with self.damage.options.inserted_options():
            self._read_load()
            self.damage.prepare(self.floor)
            self.damage.solve()

    def onset(self) -> float:
        """With AT1 that is a definite factor. Where the damage grows at any load, it is that for a little growth."""
        if self.problem.elastic_energy() <= _UNSTRAINED * self.displacement.balance.energy_noise():
            return np.inf  # as when the loads move pieces that nothing joins
        self.damage.prepare(self.floor)
        at_once, a_little = (self.damage.onset(growth) ** 0.5 for growth in (0.0, _LITTLE))
        return at_once * (1 - 1e-6) if a_little / 2 < at_once < np.inf else a_little

    def rewind(self, floor: np.ndarray) -> None:
        """Go on from other nodal values of the floor, and forget the trend of the accepted steps."""
        set_values(self.floor, floor)
        self._trend.clear()

    def _take_over(self) -> None:
        if (load := inherit(self.problem, self._token)) is not None:
            if self.problem.memory.timed():
                load = min(load, self.problem.present_load)
            self.rewind(np.maximum(values(self.floor), accepted_damage(self.problem)))
            self.last_step = load, self.fields()

    def _unknowns(self) -> Fields:
        unknowns = self.problem.unknowns | {"beta": self.problem.beta}
        return Fields({name: values(field).copy() for name, field in unknowns.items()})

    def _read_load(self) -> None:
        load = self.problem.present_load
        if not np.isfinite(load):
            raise InputError(f"The load parameter t must be finite, not {load}.")
        self.problem.set_load(load)
        if self._material.has_changed():
            self.problem.check_material()
            self.displacement.rescale()
            self.damage.rescale()
            self.saddles.forget()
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
        try:
            with self.displacement.options.inserted_options(), self.damage.options.inserted_options():
                self._read_load()
                self.damage.prepare(self.floor)
                yield
        except BaseException:
            memory.abandon()
            raise
        memory.after(last)

    def _descend(self) -> None:
        """From the present state to a stationary point."""
        if self._surface is None:
            self._minimise(FixedLoad(self.damage))
            self._check_tearing()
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
            self.stored = self.problem.elastic_energy() if self.problem.has_external_forces else np.inf
        accelerator = Accelerator(comm)
        trial, factor = self._trend.continued(best, self.problem.present_load, self._surface)
        control.expect(factor)
        change = np.inf
        for sweep in range(1, self.max_iterations + 1):
            if trial is not None:
                self.restore(Fields({name: trial[name] for name in self.problem.unknowns if name != "u"}))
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
            if self.descent > self.stored:
                self._check_tearing()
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
        if self.problem.is_conservative and not energy <= at_guess + max(self.tol**2, 1e-10) * abs(at_guess) + noise:
            raise ConvergenceError(
                f"the energy rose from {at_guess:.10g} at the guess to {energy:.10g}. Check the model and the options."
            )
