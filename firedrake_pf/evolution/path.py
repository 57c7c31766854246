"""The accepted steps of a run: their rows, their states, and the rows that rewinds threw away."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..columns import DISCARDED, PRIVATE
from .contract import Sides, State
from .rows import Rows


class Attempt(NamedTuple):
    """A solved and tested step. ``violation`` is the energy by which it fails, and 0 if it passes."""

    step: int
    state: State
    sides: Sides
    violation: float

    def row(self) -> dict[str, float]:
        """Its entries in the history."""
        state = self.state
        verdict = {"bounds_met": not self.violation, "beaten_by": 0.0, "_violation": self.violation}
        standing = {"_standing": state.total, "_standing_mesh": state.mesh}
        return PRIVATE | state.row | self.sides._asdict() | verdict | standing


class Store(Protocol):
    """Keeps the fields of the accepted steps."""

    def __getitem__(self, step: int) -> Any:
        """The fields of a step."""

    def append(self, fields: Any, mesh: int) -> None:
        """Keep the fields of the next step."""

    def truncate(self, end: int) -> None:
        """Forget the steps from ``end`` on."""


class Path:
    """Steps 0, 1, ..., after an initial state that counts as step -1.

    Attributes
    ----------
    changes
        A count that rises before each change, so that an observer can tell whether it is up to date.
    """

    def __init__(self, columns: Sequence[str], initial: State, store: Store) -> None:
        self.initial, self.store, self.changes = initial, store, 0
        self.rows, self.discarded = Rows([*columns, *PRIVATE]), Rows([*columns, *DISCARDED])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def loads(self) -> np.ndarray:
        """The load of each step."""
        return self.rows["t"]

    @property
    def violations(self) -> np.ndarray:
        """The energy by which each step fails the bounds, or 0."""
        return self.rows["_violation"]

    @property
    def rewinds(self) -> int:
        """How many there have been."""
        return int(self.discarded["rewind"][-1]) + 1 if len(self.discarded) else 0

    def state(self, step: int) -> State:
        """The state of a step."""
        return self.initial if step < 0 else State(self.store[step], self.rows.row(step))

    def accept(self, attempt: Attempt) -> None:
        """Make the attempt the next step."""
        self.changes += 1
        self.rows.append(attempt.row())
        self.store.append(attempt.state.fields, attempt.state.mesh)

    def rewind(self, step: int, attempts: Sequence[dict[str, float]]) -> None:
        """Discard the steps from this one on, and the rows of the attempts that led back to it."""
        self.changes += 1
        number = self.rewinds
        for row in (*(self.rows.row(index) | {"step": index} for index in range(step, len(self))), *attempts):
            self.discarded.append(row | {"rewind": number})
        self.rows.truncate(step)
        self.store.truncate(step)
