"""Steps that the energy bounds choose."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import InputError, require_number
from ..contract import Aim, Landscape, State
from ..path import Path
from .base import Stepper, as_loads, digest
from .errors import drift, energy_scale, missed_peak

_LONGEST, _SHORTEST = 2.0**-3, 2.0**-13  # the default steps, as shares of the range of the loads
_JUMP = 0.1  # a step that turns this share of the energy into cracks is a jump
_PEAK = 0.5  # the share of a peak force that may hide between two steps, in units of tol


class AutoSteps(Stepper):
    """In place of ``times``: goes through each of ``loads`` exactly, and picks the steps between them.

    The equilibrated bounds enclose the work done in a step, so their gap is what its energy balance can be off by.

    Parameters
    ----------
    loads
        The values of ``t`` to go through. Name every load at which the loading turns round.
    tol
        The largest gap in one step, as a share of the energy that the body has taken up.
    min_step, max_step
        The width to which a jump is bracketed, and the longest step. By default 2^-13 and 1/8 of the loads' range.
    """

    def __init__(
        self, loads: Iterable[float], *, tol: float = 4e-3, min_step: float | None = None, max_step: float | None = None
    ) -> None:
        self.loads = as_loads("loads", loads)
        require_number("tol", tol, above=0)
        for name, value in (("min_step", min_step), ("max_step", max_step)):
            if value is not None:
                require_number(name, value, above=0)
        if min_step and max_step and min_step > max_step:
            raise InputError(f"min_step = {min_step:g} is above max_step = {max_step:g}.")
        extent, rounding = float(np.ptp(self.loads)), 1e-14 * float(abs(self.loads).max())
        self.tol = float(tol)
        self.max_step = float(max_step or max(_LONGEST * extent, min_step or 0))
        self.min_step = max(float(min_step or min(_SHORTEST * extent, self.max_step)), rounding)
        self.is_rising = bool(np.all(np.diff(self.loads) > 0))
        self._travel = np.concatenate([[0], np.cumsum(abs(np.diff(self.loads)))])

    @property
    def first_load(self) -> float:
        return float(self.loads[0])

    def finished(self, path: Path) -> bool:
        return self._reached(path) == len(self.loads)

    def share(self, path: Path) -> float:
        reached = self._reached(path)
        if not reached or not self._travel[-1]:
            return float(self.finished(path))
        return (self._travel[reached - 1] + abs(path.loads[-1] - self.loads[reached - 1])) / self._travel[-1]

    def aim(self, landscape: Landscape, path: Path, floor: State, stride: float) -> Aim:
        goal = float(self.loads[self._reached(path)])
        if goal * floor.load < 0 and min(abs(goal), abs(floor.load)) >= self.min_step:
            goal = 0.0  # cracks close here, which puts a kink in the curve that the bounds cannot see
        left, stride = abs(goal - floor.load), float(np.clip(stride or np.inf, self.min_step, self.max_step))
        shortest = stride <= self.min_step or left < 2 * self.min_step
        if left <= stride * (1 + 1e-9) or (left < 2 * self.min_step and left <= self.max_step):
            load, stride = goal, stride if shortest else left
        else:
            stride = stride if left - stride >= self.min_step * (1 - 1e-9) else left / 2  # leave no sliver
            load = floor.load + float(np.copysign(stride, goal - floor.load))
        if shortest:
            return Aim(load, stride=stride)
        # If the floor and the new state were both global minimisers, the energy could fall by no more than the gap.
        allowance = self.tol * energy_scale(path, landscape.relaxed(floor, load) - floor.surface)
        return Aim(load, allowance=allowance + drift(landscape, path, floor).total, stride=stride, shortest=False)

    def error(self, landscape: Landscape, path: Path, floor: State, state: State) -> float:
        # A passing peak of a thermal stress leaves no trace in the energies.
        of_processes = state.row.get("_error", 0.0)
        if state.unchanged:
            return of_processes
        forth, back = landscape.relaxed(floor, state.load), landscape.relaxed(state, floor.load)
        upper, lower = forth - floor.total, state.total - back
        scale = energy_scale(path, forth - floor.surface)
        fall = forth - state.total - drift(landscape, path, floor).total
        errors = [max(abs(upper - lower), fall) / (self.tol * scale)]
        errors.append(((state.surface - floor.surface) / (_JUMP * scale)) ** 2)
        loads = np.append(path.loads[-2:], state.load)
        if len(loads) == 3 and np.prod(np.diff(loads)) > 0:
            rise = float(_force(state.row) - _force(floor.row))
            errors.append(missed_peak(_force(path.rows), loads, rise) / (_PEAK * self.tol))
        return max(*errors, of_processes)

    def notes(self, path: Path, state: State) -> dict[str, float]:
        reached = self._reached(path)
        return {"_reached": reached + self._is_at(state.load, reached)}

    def adopt(self, path: Path) -> int:
        reached, loads = 0, path.loads.tolist()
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
        settings = {"tol": self.tol, "min_step": self.min_step, "max_step": self.max_step}
        return {"stepper": "AutoSteps", **digest(self.loads), **settings}

    def shortfall(self, path: Path) -> str | None:
        if self._is_at(path.loads[-1], -1):
            return None
        return (
            f"The saved run goes on past t = {self.loads[-1]:.8g} without a step there, so its steps up to "
            f"t = {path.loads[-1]:.8g} are returned."
        )

    def _is_at(self, load: float, index: int) -> bool:
        return bool(abs(load - self.loads[index]) <= 1e-6 * self.min_step)

    @staticmethod
    def _reached(path: Path) -> int:
        return int(path.rows["_reached"][-1]) if len(path) else 0


def _force(columns: Any) -> np.ndarray:
    """The size of the reactions that the user records, or without any, of the force conjugate to t."""
    if squares := [columns[name] ** 2 for name in columns.keys() if name.startswith("force_")]:
        return np.sqrt(sum(squares))
    return 2 * columns["elastic"] / np.where(columns["t"], np.abs(columns["t"]), np.inf)
