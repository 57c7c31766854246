"""Steps at loads that were given beforehand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import InputError
from ..contract import Aim, Landscape, State
from ..path import Path
from .base import Stepper, as_loads, digest


class FixedSteps(Stepper):
    """One step for each load."""

    def __init__(self, times: Iterable[float]) -> None:
        self.loads = as_loads("times", times)
        self.count = len(self.loads)
        self.is_rising = bool(np.all(np.diff(self.loads) > 0))
        self._digest = digest(self.loads)

    @property
    def first_load(self) -> float:
        return float(self.loads[0])

    def finished(self, path: Path) -> bool:
        return len(path) >= len(self.loads)

    def share(self, path: Path) -> float:
        return len(path) / len(self.loads)

    def aim(self, landscape: Landscape, path: Path, previous: State, stride: float) -> Aim:
        return Aim(float(self.loads[len(path)]))

    def adopt(self, path: Path) -> int:
        shared, stored = min(len(path), len(self.loads)), path.loads
        changed = np.flatnonzero(abs(stored[:shared] - self.loads[:shared]) > 1e-12 * abs(stored).max())
        if len(changed):
            step = changed[0]
            raise InputError(f"the load of step {step} was {stored[step]:.12g} and is {self.loads[step]:.12g}")
        return shared

    def describe(self) -> dict[str, Any]:
        return {"stepper": "fixed", **self._digest}
