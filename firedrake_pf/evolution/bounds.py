"""The energy inequalities that global minimisers obey. No Firedrake here: states are opaque, bar their energy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np


class State(Protocol):
    """A solution of one step."""

    @property
    def total(self) -> float:
        """Its total energy."""

    @property
    def unchanged(self) -> bool:
        """Whether its damage is that of its floor."""


class Landscape(Protocol):
    """What backtracking needs to know of a problem."""

    def solve(self, step: int, guess: Any, floor: Any) -> Any:
        """A state at the step's load, with damage above the floor's and no more energy than the guess has there."""

    def lifted(self, state: Any, step: int) -> float:
        """The energy of a state with its boundary values moved to the step's load."""

    def relaxed(self, state: Any, step: int) -> float:
        """The energy of a state's damage at the step's load, with the displacement in equilibrium."""

    def relaxed_at_least(self, state: Any, steps: int) -> np.ndarray:
        """Proven lower bounds on ``relaxed`` for the first steps, which cost no solve."""


class Sides(NamedTuple):
    """The one-step inequality: lower <= increment <= upper."""

    lower: float = np.nan
    increment: float = np.nan
    upper: float = np.nan


class EnergyTest(ABC):
    """A way to carry a state to another load, and the earlier steps that it must not beat there."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape = landscape

    @abstractmethod
    def sides(self, step: int, state: State, previous: State) -> Sides:
        """The inequality between a state and the one before it."""

    @abstractmethod
    def beaten(
        self, state: State, sides: Sides, totals: np.ndarray, eta: float, previous_met: bool
    ) -> Iterator[tuple[int, float]]:
        """The earlier steps where the state has less energy by more than eta, earliest first, with the amounts."""


class LiftedTest(EnergyTest):
    """Luege and Orlando's test, against the step before."""

    def sides(self, step: int, state: State, previous: State) -> Sides:
        back, forth = self.landscape.lifted(state, step - 1), self.landscape.lifted(previous, step)
        return Sides(state.total - back, state.total - previous.total, forth - previous.total)

    def beaten(
        self, state: State, sides: Sides, totals: np.ndarray, eta: float, previous_met: bool
    ) -> Iterator[tuple[int, float]]:
        if sides.lower - sides.increment > eta:
            yield len(totals) - 1, sides.lower - sides.increment


class EquilibratedTest(EnergyTest):
    """The sharper test, against every earlier step, so that small violations cannot add up."""

    def sides(self, step: int, state: State, previous: State) -> Sides:
        increment = state.total - previous.total
        if state.unchanged:
            return Sides(increment, increment, increment)
        back, forth = self.landscape.relaxed(state, step - 1), self.landscape.relaxed(previous, step)
        return Sides(state.total - back, increment, forth - previous.total)

    def beaten(
        self, state: State, sides: Sides, totals: np.ndarray, eta: float, previous_met: bool
    ) -> Iterator[tuple[int, float]]:
        if state.unchanged and previous_met:  # this very damage has passed already
            return
        for step in np.flatnonzero(totals - self.landscape.relaxed_at_least(state, len(totals)) > eta).tolist():
            if (gain := totals[step] - self.landscape.relaxed(state, step)) > eta:
                yield step, gain


TESTS: dict[str, type[EnergyTest]] = {"equilibrated": EquilibratedTest, "lifted": LiftedTest}
