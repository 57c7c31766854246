"""The accepted steps of a run: their rows, their states, and the rows that rewinds threw away."""

from collections.abc import Sequence

import numpy as np

from .backtracking import Attempt
from ..storage.history import COLUMNS, History, Table
from .landscape import Snapshot
from ..storage.states import States


def _columns(forces: Sequence[str]) -> list[str]:
    return ["t", *forces, *COLUMNS]


def as_history(forces: Sequence[str], rows: np.ndarray, discarded: np.ndarray) -> History:
    """The ``History`` of a path's arrays."""
    names = _columns(forces)
    *columns, newton_steps, violations = rows.T
    thrown = Table(dict(zip([*names, "step", "rewind"], discarded.T, strict=True)))
    failed = {int(step): float(violations[step]) for step in np.flatnonzero(violations)}
    return History(dict(zip(names, columns, strict=True)), thrown, failed, int(newton_steps.sum()))


class FracturePath:
    """Implements ``Path``.

    A row has the history's columns, then the Newton steps and the violation, or if discarded its step and its rewind.
    """

    def __init__(self, forces: Sequence[str], states: States) -> None:
        self.forces, self.columns, self.states = forces, _columns(forces), states
        self.rows = np.empty((0, len(self.columns) + 2))
        self.discarded = np.empty_like(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def totals(self) -> np.ndarray:
        return self.rows[:, self.columns.index("total")]

    @property
    def violations(self) -> np.ndarray:
        return self.rows[:, -1]

    @property
    def rewinds(self) -> int:
        """How many there have been."""
        return int(self.discarded[-1, -1]) + 1 if len(self.discarded) else 0

    def state(self, step: int) -> Snapshot:
        row = dict(zip(self.columns, self.rows[step].tolist(), strict=False)) if step >= 0 else {}
        return Snapshot(step, self.states[step], row)

    def discard(self, attempt: Attempt) -> list[float]:
        return [*self._row(attempt), attempt.step, self.rewinds]

    def accept(self, attempt: Attempt, discarded: Sequence[list[float]]) -> None:
        step = attempt.step
        if discarded:
            superseded = [[*row[:-2], index, self.rewinds] for index, row in enumerate(self.rows[step:], step)]
            self.discarded = np.vstack([self.discarded, superseded, discarded])
        row = [*self._row(attempt), attempt.state.row["newton_steps"], attempt.violation]
        self.rows = np.vstack([self.rows[:step], row])
        self.states.put(step, attempt.state.fields)

    def history(self) -> History:
        """The path as users see it."""
        return as_history(self.forces, self.rows, self.discarded)

    def _row(self, attempt: Attempt) -> list[float]:
        entries = attempt.state.row | attempt.sides._asdict() | {"bounds_met": not attempt.violation}
        return [entries[name] for name in self.columns]
