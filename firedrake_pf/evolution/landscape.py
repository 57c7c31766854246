"""A fracture solver as the controller sees it: states that can be solved from, and carried to other loads."""

import time
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from firedrake.petsc import PETSc

from ..errors import ConvergenceError
from ..parallel import anywhere, largest
from ..problem.state import Fields
from ..solvers.solver import FractureSolver
from .loading import Loading


@dataclass(eq=False)
class Snapshot:
    """The fields of a step, with its entries in the history."""

    step: int
    fields: Fields
    row: dict[str, float]
    unchanged: bool = False
    #: For this damage on each ray of loads: the elastic energy at unit amplitude, and the surface energy.
    relaxed: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """The total energy."""
        return self.row["total"]


class FractureLandscape:
    """Implements ``Landscape``. Every call may overwrite ``u``, ``beta`` and ``t``."""

    def __init__(self, solver: FractureSolver, times: np.ndarray, initial: Fields) -> None:
        self.solver, self.problem, self.times = solver, solver.problem, times
        self._loading = Loading(self.problem, times)
        self._last_solved: Fields | None = None
        self._prescribed = lru_cache(maxsize=4)(self._evaluate_supports)
        self.problem.set_load(float(times[0]))
        solver.restore(initial)
        self._initial_local = self.problem.energies()["local"]

    def solve(self, step: int, guess: Snapshot, floor: Snapshot) -> Snapshot:
        solver, problem, start = self.solver, self.problem, time.perf_counter()
        if floor.fields is self._last_solved:
            solver.restore(floor.fields)
            problem.t.assign(self.times[floor.step])
            solver.accept()
        else:
            solver.rewind(floor.fields.beta)
        solver.restore(guess.fields)
        problem.t.assign(self.times[step])
        newton_steps = solver.damage.steps
        try:
            iterations = solver.solve()
        except ConvergenceError as error:
            error.step = step
            raise
        fields = self._last_solved = solver.fields()
        row = problem.energies()
        row |= problem.forces() | {
            "t": self.times[step],
            "dissipated": row["local"] - self._initial_local,
            "healing": largest(problem.comm, floor.fields.beta - fields.beta),
            "iterations": iterations,
            "newton_steps": solver.damage.steps - newton_steps,
            "seconds": problem.comm.bcast(time.perf_counter() - start),
        }
        return Snapshot(step, fields, row, unchanged=not anywhere(problem.comm, fields.beta != floor.fields.beta))

    def settle(self, state: Snapshot) -> None:
        """Leave a state in ``u``, ``beta`` and ``t``, and as the floor of the user's next solve."""
        self.solver.restore(state.fields)
        self.solver.rewind(state.fields.beta)
        self.problem.set_load(float(self.times[max(state.step, 0)]))

    @PETSc.Log.EventDecorator("PFBounds")
    def lifted(self, state: Snapshot, step: int) -> float:
        self.problem.set_load(float(self.times[step]))
        u = state.fields.u.copy()
        u[self.problem.supports.dofs] = self._prescribed(step)
        self.solver.restore(Fields(u, state.fields.beta))
        return self.problem.total_energy()

    @PETSc.Log.EventDecorator("PFBounds")
    def relaxed(self, state: Snapshot, step: int) -> float:
        self._note_own_ray(state, step + 1)
        ray, amplitude = self._loading.rays[step], self._loading.amplitudes[step]
        if ray not in state.relaxed:
            self.solver.restore(state.fields)
            self.problem.t.assign(self.times[step])
            try:
                self.solver.equilibrate()
            except ConvergenceError as error:
                reason = f"in the energy test at t = {self.times[step]:.8g}, {error.reason}"
                raise ConvergenceError(reason, state.row["t"], state.step) from error
            energies = self.problem.energies()
            state.relaxed[ray] = energies["elastic"] / amplitude**2, energies["surface"]
        elastic, surface = state.relaxed[ray]
        return amplitude**2 * elastic + surface

    def relaxed_at_least(self, state: Snapshot, steps: int) -> np.ndarray:
        self._note_own_ray(state, steps)
        loading = self._loading
        elastic, surface = state.relaxed[loading.rays[state.step]]
        on_ray = loading.rays[:steps] == loading.rays[state.step]
        same_toughness = loading.toughness[:steps] == loading.toughness[state.step]
        return on_ray * loading.amplitudes[:steps] ** 2 * elastic + same_toughness * surface

    def _note_own_ray(self, state: Snapshot, steps: int) -> None:
        self._loading.classify(max(steps, state.step + 1))
        ray, amplitude = self._loading.rays[state.step], self._loading.amplitudes[state.step]
        state.relaxed[ray] = state.row["elastic"] / amplitude**2, state.row["surface"]

    def _evaluate_supports(self, step: int) -> np.ndarray:
        """The boundary values at a step whose load is set."""
        return self.problem.supports.evaluate()
