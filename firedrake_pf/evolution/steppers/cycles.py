"""Cycles of the load, with jumps over those that are alike."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ...errors import InputError, require_count, require_number
from ..contract import Aim, Landscape, State
from ..path import Path
from .base import MOST_LOADS, Stepper
from .failure import collapse, has_failed, stiffness_at_peaks

# Shares of the cycles so far, to which the start of the damage and a sudden growth are bracketed.
_ONSET, _SUDDEN = 5e-3, 1e-3


class Cyclic(Landscape, Protocol):
    """What cycling needs to know of a problem, besides how to solve it."""

    @property
    def can_jump(self) -> bool:
        """Whether what it remembers can be carried over many cycles at once."""


class Cycles(Stepper):
    """In place of ``times``: cycles ``t``, and keeps a row for the peak of each cycle that it solves.

    Parameters
    ----------
    low, high
        The values of ``t`` between which it goes.
    count
        The number of cycles.
    tol
        The most that the damage may grow at any node from one row to the next.
    until
        It ends early when the stiffness is below this share of the first.
    """

    columns = ("cycle",)
    untested = "the rows are only the peaks of the cycles"

    def __init__(self, low: float, high: float, count: int, *, tol: float = 0.1, until: float = 0.05) -> None:
        require_number("low", low, above=-np.inf)
        require_number("high", high, above=low)
        count = int(count) if isinstance(count, float) and count.is_integer() else count  # as 1e6 is
        require_count("count", count, 1)
        require_number("tol", tol, above=0)
        require_number("until", until, at_least=0)
        if until >= 1:
            raise InputError(f"until is a share of the first stiffness, and must be below 1, not {until!r}.")
        self.low, self.high, self.cycles, self.tol, self.until = float(low), float(high), int(count), tol, until

    @property
    def first_load(self) -> float:
        return self.first_aim().via[0]

    def first_aim(self) -> Aim:
        return Aim(self.high, via=self._valley()[-2:], cycles=1, collapse=collapse(self.until))

    def check(self, landscape: Cyclic, backtracking: bool) -> None:
        if self.cycles > MOST_LOADS and not landscape.can_jump:
            raise InputError(
                f"A process without per_cycle has every cycle solved, and {MOST_LOADS:,} are the limit. Give it "
                "per_cycle, or take fewer cycles."
            )

    def finished(self, path: Path) -> bool:
        return bool(self._may_end(path)[-1:].any())

    def share(self, path: Path) -> float:
        if not len(path) or self.finished(path):
            return float(self.finished(path))
        return max(path.rows["cycle"][-1] / self.cycles, (1 - stiffness_at_peaks(path).min()) / (1 - self.until))

    def aim(self, landscape: Cyclic, path: Path, previous: State, stride: float) -> Aim:
        done, may_jump = previous.row["cycle"], landscape.can_jump and not previous.row["_unsteady"]
        least = max(int(_SUDDEN * done), 1)
        cycles = int(min(max(stride, least) if may_jump else 1, self.cycles - done))
        shortest = cycles <= least
        allowance = np.inf if shortest else self.tol * max(previous.row["elastic"], previous.row["_low"])
        return Aim(self.high, None, allowance, cycles, shortest, self._valley(), cycles, collapse(self.until))

    def error(self, landscape: Landscape, path: Path, previous: State, state: State) -> float:
        error = (state.row["_growth"] / self.tol) ** 2
        if state.row["_growth"] and not path.rows["_growth"].any():
            return max(error, ((1 - previous.row["cycle"] / state.row["cycle"]) / _ONSET) ** 2)
        return error

    def check_saved(self, saved: Mapping[str, Any]) -> None:
        if (saved["stepper"], saved.get("low"), saved.get("high")) != ("Cycles", self.low, self.high):
            raise InputError(f"its loads were not cycles between {self.low:g} and {self.high:g}")

    def adopt(self, path: Path) -> int:
        return int(np.flatnonzero(self._may_end(path)).min(initial=len(path) - 1)) + 1

    def describe(self) -> dict[str, Any]:
        settings = {"low": self.low, "high": self.high, "count": self.cycles, "tol": self.tol, "until": self.until}
        return {"stepper": "Cycles", **settings}

    def tolerances(self) -> dict[str, float | None]:
        return {"tol": float(self.tol)}

    def outcome(self, path: Path) -> list[str]:
        stiffness, cycle = stiffness_at_peaks(path)[-1], path.rows["cycle"][-1]
        end = f"fails in cycle {cycle:,.0f}" if stiffness < self.until else f"bears all {cycle:,.0f} cycles"
        return [f"The body {end}, with {stiffness:.2g} of its first stiffness."]

    def _valley(self) -> tuple[float, ...]:
        """The loads between two peaks. Most bodies are unloaded at 0, which saves the search for that."""
        return (0.0, self.low, 0.0) if self.low < 0 < self.high else (self.low,)

    def _may_end(self, path: Path) -> np.ndarray:
        return (path.rows["cycle"] >= self.cycles) | has_failed(stiffness_at_peaks(path), self.until, intact=1)
