"""Steps that the energy bounds choose."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import ConvergenceError, InputError, require_number
from ..contract import Aim, Landscape, State
from ..path import Path
from .base import MOST_LOADS, Stepper, as_loads, digest
from .errors import drift, energy_scale, missed_peak
from .failure import (
    collapse,
    fall,
    has_failed,
    is_damaged,
    is_wedged,
    recorded_force,
    stiffness_under_forces,
    unloaded_at,
)

_LONGEST, _SHORTEST = 2.0**-3, 2.0**-13  # the default steps, as shares of the range of the loads
_FARTHEST = 1e8  # times the first load, which may have been cut to a ten-thousandth of that at which damage starts
_LEAST_ONSET, _GREATEST_ONSET, _TRIES = 1e-20, 1e30, 40
_JUMP = 0.1  # a step that turns this share of the energy into cracks is a jump
_PEAK = 0.5  # the share of a peak force that may hide between two steps, in units of tol


class AutoSteps(Stepper):
    """In place of ``times``: goes through each of ``loads`` exactly, and picks the steps between them.

    The equilibrated bounds enclose the work done in a step, so their gap is what its energy balance can be off by.

    Parameters
    ----------
    loads
        The values of ``t`` to go through. With none, ``t`` rises
        from 0, first to where damage or yield starts.
    until
        It ends once the force has fallen below this share of its peak. With no ``loads`` that is 0.05 by default.
    tol
        The largest gap in one step, as a share of the energy that the body has taken up.
    min_step, max_step
        The width to which a jump is bracketed, and the longest step. By default 2^-13 and 1/8 of the loads' range,
        which with no ``loads`` is twice the present ``t``.
    """

    def __init__(
        self,
        loads: Iterable[float] | None = None,
        *,
        until: float | None = None,
        tol: float = 4e-3,
        min_step: float | None = None,
        max_step: float | None = None,
    ) -> None:
        self._is_open = loads is None
        self.loads = np.array([0, np.inf]) if loads is None else as_loads("loads", loads)
        self.until = 0.05 if until is None and self._is_open else until
        require_number("tol", tol, above=0)
        for name, value in (("until", until), ("min_step", min_step), ("max_step", max_step)):
            if value is not None:
                require_number(name, value, above=0)
        if until and until >= 1:
            raise InputError(f"until is a share of the peak force, and must be below 1, not {until!r}.")
        if min_step and max_step and min_step > max_step:
            raise InputError(f"min_step = {min_step:g} is above max_step = {max_step:g}.")
        self.tol, self._given = float(tol), (min_step, max_step)
        self.min_step, self.max_step = self._limits(self.loads[np.isfinite(self.loads)])
        self.is_rising = bool(np.all(np.diff(self.loads) > 0))
        self._travel = np.concatenate([[0], np.cumsum(abs(np.diff(self.loads)))])
        if not self._is_open:
            self._require_an_end(self._travel[-1])

    @property
    def first_load(self) -> float:
        return float(self.loads[0])

    def finished(self, path: Path) -> bool:
        return self._reached(path) == len(self.loads) or bool(self._may_end(path)[-1:].any())

    def share(self, path: Path) -> float:
        reached = self._reached(path)
        if not reached or not self._travel[-1] or self.finished(path):
            return float(self.finished(path))
        if self._is_open and self.until:
            return min(fall(recorded_force(path.rows)) / (1 - self.until), 0.99)
        return (self._travel[reached - 1] + abs(path.loads[-1] - self.loads[reached - 1])) / self._travel[-1]

    def aim(self, landscape: Any, path: Path, previous: State, stride: float) -> Aim:
        goal, least, most = float(self.loads[self._reached(path)]), self.min_step, self.max_step
        if self._is_open:
            scale = previous.load or _onset(landscape, previous)
            self._require_an_end(scale)
            least, most = self._limits(np.array([0, 2 * scale]))
            most = most if previous.load or self._given[1] else max(scale, least)
        origin = unloaded_at(path)
        if min(goal, previous.load) + least <= origin <= max(goal, previous.load) - least:
            goal = origin  # cracks close here, which puts a kink in the curve that the bounds cannot see
        left, stride = abs(goal - previous.load), float(np.clip(stride or np.inf, least, most))
        shortest = stride <= least or left < 2 * least
        if left <= stride * (1 + 1e-9) or (left < 2 * least and left <= most):
            load, stride = goal, stride if shortest else left
        else:
            stride = stride if left - stride >= least * (1 - 1e-9) else left / 2  # leave no sliver
            load = previous.load + float(np.copysign(stride, goal - previous.load))
        if shortest:
            return Aim(load, stride=stride, collapse=collapse(self.until), follows_loads=True)
        # If the old and the new state were both global minimisers, the energy could fall by no more than the gap.
        try:
            allowance = self.tol * energy_scale(path, landscape.relaxed(previous, load) - previous.surface)
        except ConvergenceError:  # the step will fail too, and be halved
            allowance = 0.0
        allowance += drift(landscape, path, previous).total
        return Aim(load, allowance=allowance, stride=stride, shortest=False, follows_loads=True)

    def error(self, landscape: Landscape, path: Path, previous: State, state: State) -> float:
        # A passing peak of a thermal stress leaves no trace in the energies.
        of_processes = state.row.get("_error", 0.0)
        if state.unchanged:
            return of_processes
        forth, back = landscape.relaxed(previous, state.load), landscape.relaxed(state, previous.load)
        upper, lower = forth - previous.total, state.total - back
        scale = energy_scale(path, forth - previous.surface)
        descent = forth - state.total - drift(landscape, path, previous).total
        errors = [max(abs(upper - lower), descent) / (self.tol * scale)]
        errors.append(((state.surface - previous.surface) / (_JUMP * scale)) ** 2)
        loads = np.append(path.loads[-2:], state.load)
        if len(loads) == 3 and np.prod(np.diff(loads)) > 0:
            forces, before, after = (recorded_force(x, unloaded_at(path)) for x in (path.rows, previous.row, state.row))
            errors.append(missed_peak(forces, loads, float(after - before)) / (_PEAK * self.tol))
        return max(*errors, of_processes)

    def notes(self, path: Path, state: State) -> dict[str, float]:
        reached = self._reached(path)
        return {"_reached": reached + self._is_at(state.load, reached)}

    def adopt(self, path: Path) -> int:
        reached, end = 0, np.flatnonzero(self._may_end(path)).min(initial=len(path)) + 1
        loads = path.loads[:end].tolist()
        for step, load in enumerate(loads):
            if reached == len(self.loads):
                return step
            goal = self.loads[reached]
            if self._is_at(load, reached):
                reached += 1
            elif step and reached == len(self.loads) - 1 and (goal - loads[step - 1]) * (load - goal) > 0:
                path.rows["_reached"][step - 1] = len(self.loads)  # a longer run has stepped over our end
                return step
            elif step == 0 or (load - loads[step - 1]) * (goal - load) <= 0:
                raise InputError(f"the load of step {step} was {load:.12g}, which is not on the way to {goal:.12g}")
            path.rows["_reached"][step] = reached
        return len(loads)

    def describe(self) -> dict[str, Any]:
        least, most = self._given if self._is_open else (self.min_step, self.max_step)
        settings = {"until": self.until, "tol": self.tol, "min_step": least, "max_step": most}
        return {"stepper": "AutoSteps", **({} if self._is_open else digest(self.loads)), **settings}

    def tolerances(self) -> dict[str, float | None]:
        least, most = (step and float(step) for step in self._given)
        return {"tol": self.tol, "min_step": least, "max_step": most}

    def outcome(self, path: Path) -> list[str]:
        if not self._has_failed(path)[-1]:
            return []
        what = "stiffness" if _is_forced(path)[-1] else "force"
        return [f"The run has stopped, as the {what} has fallen below until = {self.until} of its peak."]

    def shortfall(self, path: Path) -> str | None:
        if self._is_at(path.loads[-1], -1) or self._has_failed(path)[-1]:
            return None
        if self._is_open:
            return (
                f"AutoSteps stopped at t = {path.loads[-1]:.6g}, as the force keeps rising and will not fall below "
                f"until = {self.until:g} of a peak. The steps are kept. If the body is broken, raise until. "
                "If it is not, give loads and resume."
            )
        return (
            f"The saved run goes on past t = {self.loads[-1]:.8g} without a step there, so its steps up to "
            f"t = {path.loads[-1]:.8g} are returned."
        )

    def _require_an_end(self, travel: float) -> None:
        if (most := self._given[1]) and travel / most > MOST_LOADS:
            raise InputError(f"max_step = {most:g} makes {travel / most:.2g} steps, and {MOST_LOADS:,} are the limit.")

    def _limits(self, loads: np.ndarray) -> tuple[float, float]:
        """The shortest and the longest step among these loads."""
        least, most = self._given
        extent, rounding = float(np.ptp(loads)), 1e-14 * float(abs(loads).max())
        most = float(most or max(_LONGEST * extent, least or 0))
        return max(float(least or min(_SHORTEST * extent, most)), rounding), most

    def _has_failed(self, path: Path) -> np.ndarray:
        """For each step, whether the force has fallen with no unloading, or the body has given way to a force."""
        rows, origin = path.rows, unloaded_at(path)
        if not self.until:
            return np.zeros(len(path), dtype=bool)
        reach = abs(path.loads - origin)
        is_loading = reach >= np.maximum.accumulate(reach)
        has_fallen = has_failed(recorded_force(rows, origin), self.until) & is_loading & is_damaged(path)
        return has_fallen | (_is_forced(path) & has_failed(stiffness_under_forces(path), self.until, intact=1))

    def _may_end(self, path: Path) -> np.ndarray:
        """With no last load, it also ends if a cracked body bears more than ever, or nothing happens at any load."""
        if not self._is_open or len(path) < 2:
            return self._has_failed(path)
        return self._has_failed(path) | is_wedged(path) | (path.loads > _FARTHEST * path.loads[1])

    def _is_at(self, load: float, index: int) -> bool:
        return bool(abs(load - self.loads[index]) <= 1e-6 * self.min_step)

    @staticmethod
    def _reached(path: Path) -> int:
        return int(path.rows["_reached"][-1]) if len(path) else 0


def _is_forced(path: Path) -> np.ndarray:
    """For each step, whether prescribed forces do most of the work."""
    return (path.rows["total"] < path.rows["surface"]) | (path.rows["_collapsed"] > 0)


def _onset(landscape: Any, previous: State) -> float:
    """About where damage or yield starts. Loads that are not proportional to t take a few tries, and a gap more."""
    load, low, high = 1e-6, 0.0, np.inf
    for _ in range(_TRIES):
        try:
            factor = landscape.onset(previous, load) / load
        except ConvergenceError:  # as under a force beyond the limit load
            if low:
                return low
            if load < _LEAST_ONSET:
                raise
            factor = 0.0
        low, high = (load, high) if factor > 1 else (low, load)
        if 0.5 < factor < 2 or high < 1.01 * low:
            return float(np.clip(factor * load, low, high))
        load *= float(np.clip(factor, 1e-3, 1e3))
        load = load if low < load < high else (low * high) ** 0.5
        if load > _GREATEST_ONSET:
            break
    raise InputError(
        "AutoSteps found no load at which damage starts. Check that the loads grow with t and that they pull, "
        "that the body holds together, and that any tool moves towards it. Or give the last load, as in "
        "AutoSteps([0, 0.1])."
    )
