"""The tolerances with which each stretch of a run's steps was solved. They may change when it is resumed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .history import read_run


class Tolerances:
    """Each stretch is a dictionary of its ``first_step``, and of the tolerances of the ``solver`` and the ``loads``."""

    def __init__(self, solver: Mapping[str, float], loads: Mapping[str, float | None]) -> None:
        self._present: dict[str, Any] = {"solver": dict(solver), "loads": dict(loads)}
        self._saved, self._first_new = list[Any](), 0

    def resume(self, notes: Mapping[str, Any], folder: Path, steps: int) -> None:
        """Go on from so many saved steps. A folder without stretches has one, with the tolerances of ``run.json``."""
        self._saved, self._first_new = notes.get("tolerances", []), steps
        if self._saved:
            return
        with suppress(InputError):
            run = read_run(folder)
            found = {part: {"tol": run[part]["tol"]} if "tol" in run.get(part, {}) else {} for part in self._present}
            self._saved = [{"first_step": 0, **found}]

    def note(self, step: int) -> None:
        """Take it that the steps from this one on have the present tolerances."""
        self._first_new = min(self._first_new, step)

    def stretches(self, steps: int) -> list[dict[str, Any]]:
        """Those of a path of this length."""
        kept = [stretch for stretch in self._saved if stretch["first_step"] < min(self._first_new, steps)]
        if kept and (steps <= self._first_new or kept[-1] | self._present == kept[-1]):
            return kept
        return [*kept, {"first_step": self._first_new if kept else 0, **self._present}]

    def refuse_tighter(self, steps: int) -> None:
        """For a run that has no step left to solve."""
        last = self.stretches(steps)[-1]
        for part, tolerances in self._present.items():
            for name, value in tolerances.items():
                if value and value < ((saved := last[part].get(name, value)) or float("inf")):
                    raise InputError(f"it is finished, and its steps had {name} = {saved}, not {value:g}")
