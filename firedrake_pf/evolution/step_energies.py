"""How the accepted steps stand against later states: their energies on the present mesh, and ``beaten_by``."""

import numpy as np

from .contract import Landscape, State
from .path import Path

_NOISE = 1e-7  # of the energy: smaller gains are within the solver's tolerance
_SAME_DAMAGE = 1e-6  # a relative change of the surface energy that is no growth of a crack


class StepEnergies:
    """Keeps the column ``beaten_by`` of a path.

    ``trusted`` says that a step without a violation has been tested against all earlier ones, by solves if need be.
    """

    def __init__(self, landscape: Landscape, path: Path, trusted: bool) -> None:
        self.landscape, self.path, self._trusted = landscape, path, trusted

    @property
    def at_most(self) -> np.ndarray:
        """Upper bounds on the steps' total energies on the present mesh, since a finer mesh is softer."""
        return self.path.rows["_standing"]

    def total(self, step: int) -> float:
        """A step's total energy on the present mesh. That takes a solve, the first time that the mesh is new to it."""
        if self.path.rows["_standing_mesh"][step] != self.landscape.mesh:
            self.carried(step, self.path.state(step))
        return self.at_most[step]

    def carried(self, step: int, state: State) -> State:
        """The state of a step on the present mesh."""
        state = self.landscape.carried(state)
        if step >= 0:
            self.at_most[step], self.path.rows["_standing_mesh"][step] = state.total, state.mesh
        return state

    def enter_last(self, eta: float) -> None:
        """Compare the last step, which is on the present mesh, with all before it."""
        rows, step = self.path.rows, len(self.path) - 1
        state = State(None, rows.row(step))
        least, exact = self.landscape.relaxed_at_least(state, self.path.loads[:step])
        if rows["_standing_mesh"][:step].min(initial=state.mesh) != state.mesh:
            # Steps that are known to be beaten are not worth another solve.
            doubtful = exact & (self.at_most[:step] - least > self._noise(state)) & ~(rows["beaten_by"][:step] > eta)
            for earlier in np.flatnonzero(doubtful).tolist():
                self.total(earlier)
        self._enter(step, state, self.at_most[:step] - least, exact & (rows["_standing_mesh"][:step] == state.mesh))

    def recount(self) -> None:
        """Forget what the states that have left the path showed."""
        rows = self.path.rows
        first = np.flatnonzero(rows["beaten_by"]).min(initial=len(rows))
        rows["beaten_by"][:] = 0
        for step in range(first + 1, len(rows)):
            state = State(None, rows.row(step))
            least, exact = self.landscape.relaxed_at_least(state, self.path.loads[:step])
            carried = rows["_standing_mesh"][:step] == state.mesh
            totals = np.where(carried, self.at_most[:step], rows["total"][:step])
            self._enter(step, state, totals - least, exact & (carried | (rows["_mesh"][:step] == state.mesh)))

    def _enter(self, step: int, state: State, gains: np.ndarray, exact: np.ndarray) -> None:
        """Take in what a state gains on the earlier steps: exactly, or at most."""
        beaten_by, gaining = self.path.rows["beaten_by"][:step], gains > self._noise(state)
        if not gaining.any():
            return
        np.fmax(beaten_by, gains, out=beaten_by, where=gaining & exact)
        is_new = abs(state.surface - self.path.rows["surface"][step - 1]) > _SAME_DAMAGE * state.surface
        if is_new and not (self._trusted and state.row["bounds_met"]):
            beaten_by[gaining & ~exact & (beaten_by == 0)] = np.nan

    @staticmethod
    def _noise(state: State) -> float:
        return _NOISE * (state.row["elastic"] + state.surface)
