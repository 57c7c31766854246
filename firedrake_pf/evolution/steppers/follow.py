"""Steps along the path of equilibria, through snap-back."""

from typing import Any, Protocol

import numpy as np

from ...errors import InputError, require_count, require_number
from ..contract import Aim, Landscape, State
from ..path import Path
from .base import Stepper
from .errors import drift, energy_scale, missed_peak
from .failure import conjugate_force, fall, has_doubled, has_failed, is_spent

_FIRST, _LEAST = 2e-3, 1e-5  # increments of the surface energy, as shares of the energy in the body
_NOISE = 1e-6  # of the surface energy, a pre-crack's included: the least growth that a solve can be relied on for
_BALANCE = 1e-4  # what the work of one step may be off by, likewise
_PEAK = 2e-3  # the share of a peak that may hide between two steps
_KINK = 3  # the kink that a new mesh puts in the curve, over the share of the energy that settles into cracks
_CHORD = 0.05  # the longest step on the curve past its peak, in units of the largest load and force
_CELLS = 2  # a step that takes a running crack through fewer is never too long
_TRIAL_LOADS = [(1.0, 0.37), (0.37, 2.9e-3), (2.9e-3, 4.1e-6)]


class Proportional(Landscape, Protocol):
    """What path following needs to know of a problem, besides how to solve it."""

    def is_proportional(self, load: float, other: float) -> bool:
        """Whether the energy goes from one load to the other as that of a linear spring would."""

    def onset(self, state: State, trial: float = 1.0) -> float:
        """The load at which a state's damage starts to grow, or has grown a little if it does so at any load."""

    def cell_cost(self, previous: State, state: State) -> float:
        """The surface energy of one more cell of the crack that runs between two states, or 0 if none does."""


class FollowPath(Stepper):
    """In place of ``times``: follows equilibrium from t = 0, and lets ``t`` fall where the path snaps back.

    Each step raises the surface energy by a set amount, and finds the load. The loads must be proportional to ``t``.

    Parameters
    ----------
    until
        The path ends when the force conjugate to ``t`` has fallen below this share of its peak.
    max_steps
        The most steps, after which it ends with a warning.
    """

    remark = "A followed path goes through unstable states, which need not meet the bounds."

    def __init__(self, *, until: float = 0.05, max_steps: int = 1000) -> None:
        require_number("until", until, at_least=0)
        require_count("max_steps", max_steps, 1)
        if until >= 1:
            raise InputError(f"until is a share of the peak force, and must be below 1, not {until!r}.")
        self.until, self.max_steps = float(until), int(max_steps)

    @property
    def first_load(self) -> float:
        return 0.0

    def check(self, landscape: Proportional, backtracking: bool) -> None:
        if backtracking:
            raise InputError(
                "FollowPath cannot go with backtracking: it goes through unstable states on purpose, and backtracking "
                "would rewind past them. Use AutoSteps with backtracking, or leave backtracking out."
            )
        for pair in _TRIAL_LOADS:
            _require_proportional(landscape, *pair)

    def finished(self, path: Path) -> bool:
        return len(path) >= self.max_steps or bool(self._may_end(path)[-1:].any())

    def share(self, path: Path) -> float:
        if self.finished(path):
            return 1.0
        return min(max(fall(conjugate_force(path.rows)) / (1 - self.until), len(path) / self.max_steps), 0.99)

    def aim(self, landscape: Proportional, path: Path, previous: State, stride: float) -> Aim:
        if len(path) == 1:
            onset = landscape.onset(previous)
            if not 0 < onset < np.inf:
                raise InputError(
                    "FollowPath has no path to follow: a positive t drives no damage. Check that the loads depend on "
                    "t, and that they pull."
                )
            return Aim(onset)
        least = _LEAST * min(energy_scale(path, 0), max(previous.surface - path.rows["surface"][0], 0) or np.inf)
        least = max(least, _NOISE * previous.surface, drift(landscape, path, previous).surface)
        stride = max(stride or _FIRST * previous.row["elastic"], least)
        if stride <= least and is_spent(path)[-1]:
            return Aim((1 + _CHORD) * previous.load, stride=least / 4)
        return Aim(previous.load, surface=previous.surface + stride, stride=stride, shortest=stride <= least)

    def error(self, landscape: Any, path: Path, previous: State, state: State) -> float:
        if len(path) == 1:
            return 0.0
        _require_proportional(landscape, previous.load, state.load)
        # The work by the trapezoidal rule, less the growth of the energy.
        before, after = ((each.total - each.surface) / each.load**2 for each in (previous, state))
        imbalance = previous.load * state.load * (before - after) - (state.surface - previous.surface)
        settling, scale = drift(landscape, path, previous), energy_scale(path, state.total - state.surface)
        errors = [(max(abs(imbalance) - settling.total, 0) / (_BALANCE * scale)) ** (2 / 3)]
        curve = [
            (path.loads, state.load - previous.load),
            (conjugate_force(path.rows), conjugate_force(state.row) - conjugate_force(previous.row)),
        ]
        # Damage that starts at any load grows as a power of it, which on a linear scale looks like the way to a peak.
        grown = np.append(path.rows["surface"][-2:], state.surface) - path.rows["surface"][0]
        if np.all(np.diff(grown, prepend=0) > 0):
            missed = max(missed_peak(values, np.log(grown), float(rise)) for values, rise in curve)
            errors.append(missed / (_PEAK + _KINK * settling.surface / scale))
        if any(values[-1] + rise < values.max() for values, rise in curve):
            errors.append(sum((rise / values.max()) ** 2 for values, rise in curve) / _CHORD**2)
        # Each cell snaps back by itself as it breaks. That is the mesh's doing, so the steps pass over it.
        cells = _CELLS * landscape.cell_cost(previous, state)
        return min(max(errors), ((state.surface - previous.surface) / cells) ** 2 if cells else np.inf)

    def adopt(self, path: Path) -> int:
        return int(np.flatnonzero(self._may_end(path)).min(initial=min(len(path), self.max_steps) - 1)) + 1

    def describe(self) -> dict[str, Any]:
        return {"stepper": "FollowPath", "until": self.until, "max_steps": self.max_steps}

    def shortfall(self, path: Path) -> str | None:
        if self._has_fallen(path)[-1]:
            return None
        force = conjugate_force(path.rows)
        left = force[-1] / (force.max() or 1)
        cause = f"at max_steps = {self.max_steps}" if len(path) >= self.max_steps else "as nothing is left to break"
        return (
            f"FollowPath stopped {cause}, with the force at {left:.3g} "
            f"of its peak and not below until = {self.until:g}. The steps are kept. If the body is not broken, raise "
            "max_steps and resume. If it is, raise until."
        )

    def _may_end(self, path: Path) -> np.ndarray:
        """For each step, whether the force has fallen, or is only the residual stiffness's and has doubled again."""
        return self._has_fallen(path) | has_doubled(conjugate_force(path.rows), is_spent(path))

    def _has_fallen(self, path: Path) -> np.ndarray:
        force = conjugate_force(path.rows)
        # Under prescribed forces the conjugate of t is a displacement, which turns and grows as the body parts.
        has_turned = np.diff(force, prepend=np.inf) > 0
        return has_failed(force, self.until) | (has_turned & has_failed(path.loads, self.until))


def _require_proportional(landscape: Proportional, load: float, other: float) -> None:
    if not landscape.is_proportional(load, other):
        raise InputError(
            f"FollowPath needs loads that are proportional to t, and between t = {load:.6g} and {other:.6g} they are "
            "not. Displacements, forces and eigenstrains must all be t times fixed ones, nothing else may depend on t, "
            "and the split and any terms must be quadratic. AutoSteps takes any loads."
        )
