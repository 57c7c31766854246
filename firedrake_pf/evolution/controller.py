"""The one loop behind every run: a stepper proposes, the landscape solves, and the energy test may rewind."""

from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from .backtracking import TEST_ONLY, Backtracking
from .bounds import TESTS
from .contract import Aim, Landscape, RanAway, Sides, State
from .path import Attempt, Path
from .standings import Standings
from .steppers.base import Stepper

_GROWTH = 4  # the most by which a step is longer than the one before


class _Challenger(NamedTuple):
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
        self.standings = Standings(landscape, path, self._test.is_complete)
        self._challenger: _Challenger | None = None
        self._in_hand = 0  # the step that is being solved

    @property
    def settled(self) -> bool:
        """Whether the path holds all that the controller knows, so that a restart from it would go the same way."""
        return self._challenger is None

    def advance(self) -> Attempt | None:
        """Solve the next step, rewind as far as its test demands, and accept the step that results.

        If the stepper finds that one too long, the path ends before it, and None is returned.
        """
        path, self._in_hand = self.path, len(self.path)
        try:
            floor, state = self._step()
            attempt, floor, discarded = self._rewind(floor, state)
        except ConvergenceError as error:
            error.step = self._in_hand
            raise
        if discarded:
            path.rewind(attempt.step, discarded)
            self.standings.recount()
            if self._is_too_long(floor, attempt.state):
                return None
        attempt.state.row |= self.stepper.notes(path, attempt.state)
        path.accept(attempt)
        if self.tests:
            self.standings.enter_last(self._eta(attempt.step, attempt.state))
        else:
            path.rows["beaten_by"][-1] = np.nan
        return attempt

    def _step(self) -> tuple[State, State]:
        """The floor, and the next state that the stepper lets stand."""
        path, stepper, step = self.path, self.stepper, len(self.path)
        floor = path.state(step - 1)
        if step == 0:
            return floor, self.landscape.solve(stepper.first_aim(), guess=floor, floor=floor)
        stride, growth = floor.row["_stride"], _GROWTH
        if self._challenger is not None:
            stride, growth = self._challenger.stride, 1
        while True:
            floor = self.standings.carried(step - 1, floor)
            aim = stepper.aim(self.landscape, path, floor, stride)
            try:
                state = self._best(aim, floor)
                if state.mesh != floor.mesh:
                    floor = self.standings.carried(step - 1, floor)
                    if stepper.aim(self.landscape, path, floor, aim.stride).stride > 1.01 * aim.stride:
                        continue  # on the new mesh, so short a step would only show the floor settling
                error = stepper.error(self.landscape, path, floor, state)
                if error <= 1 or aim.shortest:
                    break
            except (ConvergenceError, RanAway):
                if aim.shortest:
                    raise
            stride, growth = aim.stride / 2, 1
        # Powers of two keep the steps from depending on the last digits of the error, and so on the number of ranks.
        factor = 2 ** np.floor(np.log2(0.9 / np.sqrt(max(error, 1e-6))))
        state.row["_stride"] = aim.stride * float(np.clip(factor, 0.5, growth))
        self._follow_challenger(floor, state)
        return floor, state

    def _best(self, aim: Aim, floor: State) -> State:
        """The solution from the floor, or that from the challenger if it is lower."""
        landscape = self.landscape
        state = landscape.solve(aim, guess=floor, floor=floor)
        if self._challenger is None:
            return state
        guess, eta = landscape.carried(self._challenger.state), self._eta(len(self.path), state)
        if landscape.relaxed(guess, aim.load) < state.total - eta:
            rival = landscape.solve(Aim(aim.load), guess=guess, floor=floor)
            state = self._on_present_mesh(state, floor)
            if rival.total < state.total - eta / 2:
                state = guess = self._on_present_mesh(rival, floor)
        self._challenger = self._challenger._replace(state=guess)
        return state

    def _follow_challenger(self, floor: State, state: State) -> None:
        """End the race if the challenger has won it, or is not going to."""
        if (challenger := self._challenger) is not None:
            patience = challenger.patience - abs(state.load - floor.load)
            is_over = state is challenger.state or patience <= 0
            self._challenger = None if is_over else _Challenger(challenger.state, state.row["_stride"], patience)

    def _rewind(self, floor: State, state: State) -> tuple[Attempt, State, list[dict[str, float]]]:
        """The attempt that is left when no earlier step can be bettered, its floor, and the rows of the others."""
        path, step, earliest = self.path, len(self.path), self._earliest()
        discarded: list[dict[str, float]] = []
        while True:
            state, floor = self._on_present_mesh(state, floor), self.standings.carried(step - 1, floor)
            eta = self._eta(step, state)
            attempt, target = self._examine(step, state, floor, eta, earliest)
            if target is None:
                return attempt, floor, discarded
            below, self._in_hand = path.state(target - 1), target
            rival = self.landscape.solve(Aim(path.loads[target]), guess=state, floor=below)
            # Each rewind must lower the energy at its step by a finite amount, so there can be no cycle.
            if rival.total < self.standings.total(target) - eta / 2:
                discarded.append(attempt.row() | {"step": step})
                rival.row["_stride"] = path.rows["_stride"][target]
                step, state, floor = target, rival, below
            elif state.mesh == self.landscape.mesh:
                return attempt, floor, discarded

    def _is_too_long(self, floor: State, state: State) -> bool:
        """Whether the step that a rewind ends with must be divided. If so, its state becomes the challenger."""
        self._challenger, length = None, abs(state.load - floor.load)
        if len(self.path) == 0 or length == 0 or self.stepper.aim(self.landscape, self.path, floor, length).shortest:
            return False
        if self.stepper.error(self.landscape, self.path, floor, state) > 1:
            self._challenger = _Challenger(state, length / 2, patience=2 * length)
        return not self.settled

    def _on_present_mesh(self, state: State, floor: State) -> State:
        """A state that is not yet accepted, solved again if the mesh has grown since."""
        if state.mesh == self.landscape.mesh:
            return state
        again = self.landscape.solve(Aim(state.load), guess=state, floor=floor)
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

    def _examine(self, step: int, state: State, floor: State, eta: float, earliest: int) -> tuple[Attempt, int | None]:
        """Test a state, and find the earliest step within reach that it beats."""
        if step == 0 or not self.tests:
            return Attempt(step, state, Sides(), 0.0), None
        sides = self._test.sides(state, floor)
        # Solving again cannot mend the upper bound, since the solve has just started from the state that sets it.
        excess = sides.increment - sides.upper
        violation, target = (excess if excess > eta else 0.0), None
        for earlier, gain in self._test.beaten(step, state, sides, self.standings, eta):
            violation = max(violation, gain)
            if earlier >= earliest:
                target = earlier
                break
        return Attempt(step, state, sides, violation), target
