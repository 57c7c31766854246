"""A fracture solver as the controller sees it: states that can be solved from, and carried to other loads."""

import time

import numpy as np
from firedrake.petsc import PETSc

from ..backend.arrays import values
from ..errors import ConvergenceError
from ..parallel import largest
from ..problem.problem import FractureProblem
from ..problem.state import Fields, Step
from ..solvers.base import Solver
from .contract import Aim, Drift, State
from .loading import Loading, Place
from .path import Path
from .recall import Recall, jumped, landed
from .walk import Walk

_BENT = 1 / 8  # of the onset of damage: where steps start at finite strain, whose elastic curve is not straight
_CLEARLY = 0.9  # an end of a cycle drives the damage if it has this share of the other's reserve


class FractureLandscape:
    """Implements ``Landscape``, ``Proportional`` and ``Cyclic``. Every call may overwrite the fields and ``t``."""

    def __init__(self, solver: Solver, initial: State, path: Path | None = None) -> None:
        self.solver, self._recall = solver, Recall(solver, path)
        self._loading = Loading(self.problem, self._recall)
        self._last_solved: Fields | None = None
        self._its_start: Step | None = None
        self._previous: Fields | None = None  # the fields whose damage is the solver's lower bound
        self._ahead: tuple[Fields, State] | None = None  # the last fields that were relaxed, and with their new u
        self._put(initial)
        self._initial_local = self.problem.energies()["local"]

    @property
    def problem(self) -> FractureProblem:
        """The problem on the present mesh."""
        return self.solver.problem

    @property
    def mesh(self) -> int:
        return self.solver.mesh_number

    @property
    def loading(self) -> Loading:
        """The load patterns of loads on the present mesh."""
        if self._loading.problem is not self.problem:
            self._loading = Loading(self.problem, self._recall)
        return self._loading

    @property
    def can_jump(self) -> bool:
        return self.problem.memory.per_cycle() is not None

    def solve(self, aim: Aim, guess: State, previous: State) -> State:
        solver, start, walk = self.solver, time.perf_counter(), Walk(self.solver, aim)
        newton_steps, saddles = solver.newton_steps, solver.saddles_left
        try:
            if aim.via:
                row = self._cycle(walk, previous)
            else:
                self._stand_on(previous)
                walk.to(aim.load, self._relaxed_before(previous, aim) if guess is previous else guess)
                row = {}
        finally:
            self._previous = None if aim.via or walk.has_accepted else self._previous
        problem, fields = self.problem, solver.fields()
        below = solver.carry(Fields(beta=previous.fields.beta), previous.mesh)
        self._last_solved, self._its_start = fields, solver.current.start_of_step()
        row |= problem.energies()
        row["dissipated"] = row.pop("local") - self._initial_local
        row |= problem.forces() | problem.measured() | solver.entries() | walk.entries
        row |= {name: row[name] + previous.row.get(name, 0.0) for name in problem.memory.summed}
        row |= {
            "t": problem.present_load,
            "healing": largest(problem.comm, below.beta - fields.beta),
            "iterations": walk.sweeps,
            "seconds": problem.comm.bcast(time.perf_counter() - start),
            "_newton_steps": solver.newton_steps - newton_steps,
            "_saddles": solver.saddles_left - saddles,
            "_growth": largest(problem.comm, fields.beta - below.beta),
            "_mesh": self.mesh,
            "_touches": problem.touches(),
            "_divided": walk.has_accepted,
            "_collapsed": walk.has_collapsed,
            "_unsteady": not walk.is_steady,
        }
        state = State(fields, row, unchanged=not (row["healing"] or row["_growth"] or walk.has_moved))
        self._recall.note(state)
        return state

    def _relaxed_before(self, previous: State, aim: Aim) -> State | None:
        """The equilibrium that a step starts with, if the stepper has just had it solved for."""
        fields, state = self._ahead or (None, previous)
        return state if fields is previous.fields and state.load == aim.load else None

    def _cycle(self, walk: Walk, previous: State) -> dict[str, float]:
        """Jump to the step's last cycle, and solve that. Returns the cycle's own entries."""
        aim, row = walk.aim, {"cycle": previous.row.get("cycle", 0.0) + walk.aim.cycles}
        per_cycle, skipped = self.problem.memory.per_cycle() or {}, aim.cycles - 1
        if "cycle" not in previous.row:
            self._stand_on(previous)
            (high, at_high), (low, at_low) = (self._unworn(previous, load) for load in (aim.load, min(aim.via)))
            row |= {"_unworn": high, "_unworn_low": low * (at_low < _CLEARLY * at_high)}
        start = State(jumped(self._fields(previous), per_cycle, skipped), previous.row | {"_mesh": self.mesh})
        self._stand_on(start)
        for load in (*aim.via, aim.load):
            walk.to(load)
            if load == min(aim.via):
                row["_low"] = self.problem.energies()["elastic"]
        self.solver.restore(landed(self.solver.fields(), self._fields(start), per_cycle, skipped))
        return row

    def _unworn(self, state: State, load: float) -> tuple[float, float]:
        """The elastic energy of a state's damage at a load, and the factor on that load at which it grows."""
        self._equilibrate(state, load)
        return self.problem.energies()["elastic"], self.solver.current.onset()

    def carried(self, state: State) -> State:
        if state.mesh == self.mesh:
            return state
        if "total" not in state.row:  # the initial state, which is in no equilibrium
            return State(self._fields(state), state.row | {"_mesh": self.mesh})
        if self.problem.is_dynamic:  # it moves, so it has no equilibrium to find
            self._put(state)
        else:
            self._equilibrate(state, state.load)
        row = state.row | self.problem.energies() | self.problem.forces() | {"_mesh": self.mesh}
        return State(self.solver.fields(), row)

    def drift(self, state: State) -> Drift:
        if "drift" not in state.notes:
            self._stand_on(state)
            self._put(state)
            self.solver.current.relax_damage()
            energies = self.problem.energies()
            state.notes["drift"] = Drift(*(abs(energies[name] - state.row[name]) for name in Drift._fields))
        return state.notes["drift"]

    def settle(self, path: Path) -> None:
        """Leave the last step in ``u``, ``beta`` and ``t``, and as the previous step of the user's next solve."""
        state, before = path.state(len(path) - 1), self._its_start
        if state.fields is not self._last_solved or state.mesh != self.mesh:
            before = Step((earlier := path.state(len(path) - 2)).load, self._fields(earlier))
        self._put(state)
        self._rewind(state.load, self.solver.fields())
        self.solver.current.step_before = before
        self._previous = self._last_solved = None

    @PETSc.Log.EventDecorator("PFBounds")
    def lifted(self, state: State, load: float) -> float:
        u = state.fields.u.copy()
        u[self.problem.supports.dofs] = self.loading.prescribed(load)
        self.solver.restore(Fields(self.problem.memory.unknowns(state.fields), u=u))
        return self.problem.total_energy()

    @PETSc.Log.EventDecorator("PFBounds")
    def relaxed(self, state: State, load: float) -> float:
        self._note_own_pattern(state)
        place = self.loading.place(load)
        if (self.mesh, place.pattern) not in state.notes:
            self._equilibrate(state, load)
            self._note(state, place, self.problem.energies())
            if not self.problem.is_quadratic and state.mesh == self.mesh:
                moved = Fields(state.fields, u=values(self.problem.u).copy())
                self._ahead = state.fields, State(moved, {"t": load, "_mesh": self.mesh})
        mechanical, surface = state.notes[self.mesh, place.pattern]
        return place.amplitude**2 * mechanical + surface

    def relaxed_at_least(self, state: State, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, own = self.loading.places(loads), self._note_own_pattern(state)
        mechanical, surface = state.notes[self.mesh, own.pattern]
        on_pattern = places["pattern"] == own.pattern
        least = places["amplitude"] ** 2 * mechanical + surface
        if not on_pattern.all():  # elsewhere the crack costs as much, and only prescribed forces can pay for it
            spent = np.where(places["toughness"] == own.toughness, surface, 0)
            elsewhere = np.where(places["forced"], -np.inf, spent + self.problem.least_mechanical_energy(state.row))
            least = np.where(on_pattern, least, elsewhere)
        return least, on_pattern

    def is_proportional(self, load: float, other: float) -> bool:
        return self.loading.is_proportional(load, other)

    def onset(self, state: State, trial: float = 1.0) -> float:
        self._stand_on(state)
        self._equilibrate(state, trial)
        share = _BENT if self.problem.kinematics.is_finite else 1
        return trial * min(share * self.solver.onset(), self.problem.bulk.elastic_limit())

    def cell_cost(self, previous: State, state: State) -> float:
        return self.solver.current.resolution.cell_cost(self._fields(previous).beta, self._fields(state).beta)

    def _note_own_pattern(self, state: State) -> Place:
        self._recall.note(state)
        place = self.loading.place(state.load)
        self._note(state, place, state.row)
        return place

    def _note(self, state: State, place: Place, energies: dict[str, float]) -> None:
        """Keep, for this damage on a load pattern, the mechanical energy at unit amplitude and the surface energy."""
        is_mixed = place.forced or not self.problem.is_quadratic
        mechanical = energies["total"] - energies["surface"] if is_mixed else energies["elastic"]
        state.notes[self.mesh, place.pattern] = mechanical / place.amplitude**2, energies["surface"]

    def _equilibrate(self, state: State, load: float) -> None:
        fields = self._fields(state)
        if load != state.load and self.problem.memory.driven:
            self._recall(load)
            fields = self.problem.memory.unknowns(fields)
        self.solver.restore(fields)
        if load != state.load and not self.problem.is_quadratic and self.problem.bulk.inelastic_strain is None:
            self._recall.displacement(load)
        self.problem.t.assign(load)
        try:
            self.solver.equilibrate()
        except ConvergenceError as error:
            raise ConvergenceError(f"in the energy test at t = {load:.8g}, {error.reason}", state.load) from error

    def _stand_on(self, previous: State) -> None:
        """Give the solver its previous step. It keeps the trend of its steps for as long as each follows the last."""
        if previous.fields is self._previous:
            return
        if previous.fields is self._last_solved and previous.mesh == self.mesh:
            self.solver.restore(self._fields(previous))
            self.problem.t.assign(previous.load)
            self.solver.accept()
        else:
            self._rewind(previous.load, self._fields(previous))
        self._previous = previous.fields

    def _rewind(self, load: float, fields: Fields) -> None:
        self.solver.rewind(fields.beta)
        self.solver.current.last_step = load, fields

    def _put(self, state: State) -> None:
        self.solver.restore(self._fields(state))
        self.problem.set_load(state.load)

    def _fields(self, state: State) -> Fields:
        return self.solver.carry(state.fields, state.mesh)
