"""The backtracking controller. It holds no Firedrake code, so a toy with two wells can drive it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import InputError, require_count, require_number
from .bounds import TESTS, Landscape, Sides

_DEFAULT_ETA = 1e-4  # of the largest total energy so far
_LEAST_ETA = 1e-10  # likewise; smaller gains are rounding errors


@dataclass(frozen=True, kw_only=True)
class Backtracking:
    """Rewind when a step shows that an earlier one was not a global minimiser.

    Parameters
    ----------
    max_depth
        The most steps that one rewind goes back, the paper's K. ``None`` is as far as needed, and 0 only tests.
    eta
        The energy by which the inequalities may fail. ``None`` is 1e-4 of the largest total energy so far.
    bounds
        ``"equilibrated"``, or ``"lifted"`` for the paper's own test.
    """

    max_depth: int | None = None
    eta: float | None = None
    bounds: str = "equilibrated"

    def __post_init__(self) -> None:
        if self.max_depth is not None:
            require_count("max_depth", self.max_depth, 0)
        if self.eta is not None:
            require_number("eta", self.eta, at_least=0)
        if self.bounds not in TESTS:
            raise InputError(f"bounds must be {' or '.join(map(repr, TESTS))}, not {self.bounds!r}.")

    def tolerance(self, largest_energy: float) -> float:
        """The value of eta, given the largest total energy so far."""
        eta = _DEFAULT_ETA * largest_energy if self.eta is None else self.eta
        return max(eta, _LEAST_ETA * largest_energy)


class Attempt(NamedTuple):
    """A solved and tested step. ``violation`` is the energy by which it fails, and 0 if it passes."""

    step: int
    state: Any
    sides: Sides
    violation: float


class Path(Protocol):
    """The accepted steps."""

    @property
    def totals(self) -> np.ndarray:
        """The total energy of each."""

    @property
    def violations(self) -> np.ndarray:
        """The violation of each."""

    def state(self, step: int) -> Any:
        """The state of a step. Step -1 is the initial state."""

    def discard(self, attempt: Attempt) -> Any:
        """What is worth keeping of an attempt that a rewind supersedes."""

    def accept(self, attempt: Attempt, discarded: Sequence[Any]) -> None:
        """Make the attempt the last step, in place of any from its step on."""


class Controller:
    """Extends a path by one step at a time, and shortens it when a later state beats an earlier one."""

    def __init__(self, landscape: Landscape, path: Path, options: Backtracking) -> None:
        self.landscape, self.path, self.options = landscape, path, options
        self._test = TESTS[options.bounds](landscape)

    def advance(self) -> Attempt:
        """Solve the next step, rewind as far as its test demands, and accept the step that results.

        The path changes only at the end, so an error on the way leaves it whole.
        """
        totals = self.path.totals
        step, earliest = len(totals), self._earliest()
        floor = self.path.state(step - 1)
        state = self.landscape.solve(step, guess=floor, floor=floor)
        discarded = []
        while True:
            eta = self.options.tolerance(max(abs(state.total), abs(totals[:step]).max(initial=0)))
            attempt, target = self._examine(step, state, floor, eta, earliest)
            if target is None:
                break
            floor = self.path.state(target - 1)
            rival = self.landscape.solve(target, guess=state, floor=floor)
            # Each rewind must lower the energy at its step by a finite amount, so there can be no cycle.
            if not rival.total < totals[target] - eta / 2:
                break
            discarded.append(self.path.discard(attempt))
            step, state = target, rival
        self.path.accept(attempt, discarded)
        return attempt

    def _earliest(self) -> int:
        """The first step that a rewind may solve again."""
        if self.options.max_depth is None:
            return 0
        # Going behind a step that the limit left in violation would creep past the limit.
        flagged = np.flatnonzero(self.path.violations)
        return max(len(self.path.totals) - self.options.max_depth, flagged.max(initial=0))

    def _examine(self, step: int, state: Any, floor: Any, eta: float, earliest: int) -> tuple[Attempt, int | None]:
        """Test a state, and find the earliest step within reach that it beats."""
        if step == 0:
            return Attempt(step, state, Sides(), 0.0), None
        sides = self._test.sides(step, state, floor)
        # Solving again cannot mend the upper bound, since the solve has just started from the state that sets it.
        excess = sides.increment - sides.upper
        violation, target = (excess if excess > eta else 0.0), None
        previous_met = not self.path.violations[step - 1]
        for earlier, gain in self._test.beaten(state, sides, self.path.totals[:step], eta, previous_met):
            violation = max(violation, gain)
            if earlier >= earliest:
                target = earlier
                break
        return Attempt(step, state, sides, violation), target
