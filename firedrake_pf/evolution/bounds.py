"""The energy inequalities that global minimisers obey."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from .contract import Landscape, Sides, State
from .step_energies import StepEnergies


class EnergyTest(ABC):
    """A way to carry a state to another load, and the earlier steps that it must not beat there."""

    #: Whether a state that passes is known to beat no earlier step at all.
    is_complete: bool

    def __init__(self, landscape: Landscape) -> None:
        self.landscape = landscape

    @abstractmethod
    def sides(self, state: State, previous: State) -> Sides:
        """The inequality between a state and the one before it, which is on the same mesh."""

    @abstractmethod
    def beaten(
        self, step: int, state: State, sides: Sides, energies: StepEnergies, eta: float
    ) -> Iterator[tuple[int, float]]:
        """The earlier steps where the state has less energy by more than eta, earliest first, with the amounts."""


class LiftedTest(EnergyTest):
    """Luege and Orlando's test, against the step before."""

    is_complete = False

    def sides(self, state: State, previous: State) -> Sides:
        back, forth = self.landscape.lifted(state, previous.load), self.landscape.lifted(previous, state.load)
        return Sides(state.total - back, state.total - previous.total, forth - previous.total)

    def beaten(
        self, step: int, state: State, sides: Sides, energies: StepEnergies, eta: float
    ) -> Iterator[tuple[int, float]]:
        if sides.lower - sides.increment > eta:
            yield step - 1, sides.lower - sides.increment


class EquilibratedTest(EnergyTest):
    """The sharper test, against every earlier step, so that small violations cannot add up."""

    is_complete = True

    def sides(self, state: State, previous: State) -> Sides:
        increment = state.total - previous.total
        if state.unchanged:
            return Sides(increment, increment, increment)
        back, forth = self.landscape.relaxed(state, previous.load), self.landscape.relaxed(previous, state.load)
        return Sides(state.total - back, increment, forth - previous.total)

    def beaten(
        self, step: int, state: State, sides: Sides, energies: StepEnergies, eta: float
    ) -> Iterator[tuple[int, float]]:
        path = energies.path
        if state.unchanged and not path.violations[step - 1]:  # this very damage has passed already
            return
        least, _ = self.landscape.relaxed_at_least(state, path.loads[:step])
        for earlier in np.flatnonzero(energies.at_most[:step] - least > eta).tolist():
            relaxed = self.landscape.relaxed(state, path.loads[earlier])
            if energies.at_most[earlier] - relaxed > eta and (gain := energies.total(earlier) - relaxed) > eta:
                yield earlier, gain


TESTS: dict[str, type[EnergyTest]] = {"equilibrated": EquilibratedTest, "lifted": LiftedTest}
