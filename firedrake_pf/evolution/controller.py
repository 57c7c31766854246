"""The one loop behind every run: a stepper proposes, the landscape solves, and the energy test may rewind."""

from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from .backtracking import TEST_ONLY, Backtracking
from .bounds import TESTS
from .contract import Aim, Landscape, RanAway, Sides, State
from .path import Attempt, Path
from .step_energies import StepEnergies
from .steppers.base import Stepper

_GROWTH = 4  # the most by which a step is longer than the one before


class _Rival(NamedTuple):
    """A state that won a rewind, but at the end of a step too long to say where it takes over."""

    state: State
    stride: float  # to go on with
    patience: float  # the distance in load for which it stays in the race


class Controller:
    """Extends a path by one step at a time, and shortens it when a later state beats an earlier one.

    With no options, nothing is tested.
    """

    def __init__(self, landscape: Landscape, path: Path, stepper: Stepper, options: Backtracking | None) -> None:
        self.landscape, self.path, self.stepper, self.options = landscape, path, stepper, options or TEST_ONLY
        self._test, self.tests = TESTS[self.options.bounds](landscape), options is not None
        self.energies = StepEnergies(landscape, path, self._test.is_complete)
        self._rival: _Rival | None = None
        self._in_hand = 0  # the step that is being solved

    @property
    def settled(self) -> bool:
        """Whether the path holds all that the controller knows, so that a restart from it would go the same way."""
        return self._rival is None

    def advance(self) -> Attempt | None:
        """Solve the next step, rewind as far as its test demands, and accept the step that results.

        If the stepper finds that one too long, the path ends before it, and None is returned.
        """
        path, self._in_hand = self.path, len(self.path)
        try:
            previous, state = self._step()
            attempt, previous, discarded = self._rewind(previous, state)
        except ConvergenceError as error:
            error.step = self._in_hand
            raise
        if discarded:
            path.rewind(attempt.step, discarded)
            self.energies.recount()
            if self._is_too_long(previous, attempt.state):
                return None
        attempt.state.row |= self.stepper.notes(path, attempt.state)
        path.accept(attempt)
        if self.tests:
            self.energies.enter_last(self._eta(attempt.step, attempt.state))
        else:
            path.rows["beaten_by"][-1] = np.nan
        return attempt

    def _step(self) -> tuple[State, State]:
        """The previous step, and the next state that the stepper lets stand."""
        path, stepper, step = self.path, self.stepper, len(self.path)
        previous = path.state(step - 1)
        if step == 0:
            return previous, self.landscape.solve(stepper.first_aim(), guess=previous, previous=previous)
        stride, growth = previous.row["_stride"], _GROWTH
        if self._rival is not None:
            stride, growth = self._rival.stride, 1
        while True:
            previous = self.energies.carried(step - 1, previous)
            aim = stepper.aim(self.landscape, path, previous, stride)
            try:
                state = self._best(aim, previous)
                if state.mesh != previous.mesh:
                    previous = self.energies.carried(step - 1, previous)
                    if stepper.aim(self.landscape, path, previous, aim.stride).stride > 1.01 * aim.stride:
                        continue  # on the new mesh, so short a step would only show the previous step settling
                error = stepper.error(self.landscape, path, previous, state)
                if error <= 1 or aim.shortest:
                    break
            except (ConvergenceError, RanAway):
                if aim.shortest:
                    raise
            stride, growth = aim.stride / 2, 1
        # Powers of two keep the steps from depending on the last digits of the error, and so on the number of ranks.
        factor = 2 ** np.floor(np.log2(0.9 / np.sqrt(max(error, 1e-6))))
        state.row["_stride"] = aim.stride * float(np.clip(factor, 0.5, growth))
        self._follow_rival(previous, state)
        return previous, state

    def _best(self, aim: Aim, previous: State) -> State:
        """The solution from the previous step, or that from the rival if it is lower."""
        landscape = self.landscape
        state = landscape.solve(aim, guess=previous, previous=previous)
        if self._rival is None:
            return state
        guess, eta = landscape.carried(self._rival.state), self._eta(len(self.path), state)
        if landscape.relaxed(guess, aim.load) < state.total - eta:
            other = landscape.solve(Aim(aim.load), guess=guess, previous=previous)
            state = self._on_present_mesh(state, previous)
            if other.total < state.total - eta / 2:
                state = guess = self._on_present_mesh(other, previous)
        self._rival = self._rival._replace(state=guess)
        return state

    def _follow_rival(self, previous: State, state: State) -> None:
        """End the race if the rival has won it, or is not going to."""
        if (rival := self._rival) is not None:
            patience = rival.patience - abs(state.load - previous.load)
            is_over = state is rival.state or patience <= 0
            self._rival = None if is_over else _Rival(rival.state, state.row["_stride"], patience)

    def _rewind(self, previous: State, state: State) -> tuple[Attempt, State, list[dict[str, float]]]:
        """The attempt that is left when no earlier step can be bettered, the step before it, and the discarded rows."""
        path, step, earliest = self.path, len(self.path), self._earliest()
        discarded: list[dict[str, float]] = []
        while True:
            state, previous = self._on_present_mesh(state, previous), self.energies.carried(step - 1, previous)
            eta = self._eta(step, state)
            attempt, target = self._examine(step, state, previous, eta, earliest)
            if target is None:
                return attempt, previous, discarded
            below, self._in_hand = path.state(target - 1), target
            again = self.landscape.solve(Aim(path.loads[target]), guess=state, previous=below)
            # Each rewind must lower the energy at its step by a finite amount, so there can be no cycle.
            if again.total < self.energies.total(target) - eta / 2:
                discarded.append(attempt.row() | {"step": step})
                again.row["_stride"] = path.rows["_stride"][target]
                step, state, previous = target, again, below
            elif state.mesh == self.landscape.mesh:
                return attempt, previous, discarded

    def _is_too_long(self, previous: State, state: State) -> bool:
        """Whether the step that a rewind ends with must be divided. If so, its state becomes the rival."""
        self._rival, length = None, abs(state.load - previous.load)
        if len(self.path) == 0 or length == 0 or self.stepper.aim(self.landscape, self.path, previous, length).shortest:
            return False
        if self.stepper.error(self.landscape, self.path, previous, state) > 1:
            self._rival = _Rival(state, length / 2, patience=2 * length)
        return not self.settled

    def _on_present_mesh(self, state: State, previous: State) -> State:
        """A state that is not yet accepted, solved again if the mesh has grown since."""
        if state.mesh == self.landscape.mesh:
            return state
        again = self.landscape.solve(Aim(state.load), guess=state, previous=previous)
        again.row = state.row | again.row | {"_saddles": sum(each.row.get("_saddles", 0) for each in (state, again))}
        return again

    def _eta(self, step: int, state: State) -> float:
        return self.options.tolerance(float(abs(self.path.rows["total"][:step]).max(initial=abs(state.total))))

    def _earliest(self) -> int:
        """The first step that a rewind may solve again."""
        if self.options.max_depth is None:
            return 0
        # Going behind a step that the limit left in violation would creep past the limit.
        return max(len(self.path) - self.options.max_depth, int(np.flatnonzero(self.path.violations).max(initial=0)))

    def _examine(
        self, step: int, state: State, previous: State, eta: float, earliest: int
    ) -> tuple[Attempt, int | None]:
        """Test a state, and find the earliest step within reach that it beats."""
        if step == 0 or not self.tests:
            return Attempt(step, state, Sides(), 0.0), None
        sides = self._test.sides(state, previous)
        if state.row.get("_divided"):  # it has paid for cracks that the loads on its way have made
            sides = sides._replace(upper=np.nan)
        # Solving again cannot mend the upper bound, since the solve has just started from the state that sets it.
        excess = sides.increment - sides.upper
        violation, target = (excess if excess > eta else 0.0), None
        for earlier, gain in self._test.beaten(step, state, sides, self.energies, eta):
            violation = max(violation, gain)
            if earlier >= earliest:
                target = earlier
                break
        return Attempt(step, state, sides, violation), target
