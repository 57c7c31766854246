"""The fields of the processes at other loads, which the energy of a state needs when it is taken there."""

import numpy as np

from ..problem.state import Fields
from ..solvers.base import Solver
from .contract import State
from .path import Path


class Recall:
    """They are those of the step at that load, or else what a step from the last one would start from."""

    def __init__(self, solver: Solver, path: Path | None) -> None:
        self.solver, self.path = solver, path
        self._known: dict[float, State] = {}
        self._known_at = -1

    def note(self, state: State) -> None:
        """Keep a state that may not be on the path, for as long as that stays as it is."""
        if self.path is not None and self.solver.problem.memory.driven and state.fields is not None:
            self._at_hand(self.path)[state.load] = state

    def __call__(self, load: float) -> None:
        """Set the load and those fields. That may overwrite ``u`` and ``beta``."""
        solver, path = self.solver, self.path
        if path is None or not solver.problem.memory.driven:
            solver.problem.set_load(load)
            return
        state = self._at_hand(path).get(load)
        if state is None:  # loads that go back and forth name no one step
            steps = np.flatnonzero((path.loads == load) & np.all(np.diff(path.loads) > 0))
            state = path.state(int(steps[0]) if len(steps) else len(path) - 1)
        solver.restore(solver.carry(state.fields, state.mesh))
        solver.problem.set_load(load)
        if load != state.load:
            solver.problem.memory.before(state.load)
            self.note(State(solver.fields(), {"t": load, "_mesh": solver.mesh_number}))

    def displacement(self, load: float) -> None:
        """Set ``u`` to that of the last step at this load, if there is one. It is a good guess for any damage."""
        if self.path is not None and len(steps := np.flatnonzero(self.path.loads == load)):
            state = self.path.state(int(steps[-1]))
            self.solver.restore(self.solver.carry(Fields(u=state.fields.u), state.mesh))

    def _at_hand(self, path: Path) -> dict[float, State]:
        if self._known_at != path.changes or len(self._known) > 8:
            self._known, self._known_at = {}, path.changes
        return self._known


def jumped(fields: Fields, per_cycle: dict[str, str], cycles: int) -> Fields:
    """The state after so many cycles like the last."""
    return Fields(fields | {name: fields[name] + cycles * fields[rate] for name, rate in per_cycle.items()})


def landed(fields: Fields, start: Fields, per_cycle: dict[str, str], cycles: int) -> Fields:
    """The state one cycle after a jump, with the jump's growth corrected to the mean of the rates at its two ends."""
    changed = {}
    for name, rate in per_cycle.items():
        changed[rate] = fields[name] - start[name]
        changed[name] = fields[name] + cycles / 2 * (changed[rate] - start[rate])
    return Fields(fields | changed)
