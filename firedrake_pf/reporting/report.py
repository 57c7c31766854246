"""What a run has shown, in words and for ``run.json``."""

from itertools import groupby
from typing import Any

import numpy as np

from ..evolution.backtracking import Backtracking
from ..storage.history import History


def main_force(history: History) -> str | None:
    """The force column with the largest peak, or the first of those that balance each other."""
    peaks = {name: abs(history[name]).max(initial=0) for name in history.forces}
    return next((name for name, peak in peaks.items() if peak >= 0.999 * max(peaks.values())), None)


def verdict(history: History, test: Backtracking) -> dict[str, Any]:
    """Whether the path passed the energy test, and if not, where and by how much it failed."""
    violations = history.violations
    if violations:
        worst = max(violations, key=violations.__getitem__)
        statement = (
            f"{len(violations)} of {len(history)} steps did not meet the {test.bounds} energy bounds "
            f"({_ranges(list(violations))}). The worst, step {worst} at t = {history['t'][worst]:.6g}, "
            f"fails by {violations[worst]:.3g}."
        )
    else:
        statement = (
            f"Every step met the {test.bounds} energy bounds: necessary conditions for a global minimum, no more."
        )
    return {
        "statement": statement,
        "bounds": test.bounds,
        "all_met": not violations,
        "eta_at_end": float(test.tolerance(abs(history["total"]).max(initial=0))),
        "violations": [{"step": step, "t": history["t"][step], "by": by} for step, by in violations.items()],
    }


def closing_lines(history: History, test: Backtracking) -> list[str]:
    """The peak forces, the rewinds and the verdict."""
    lines = []
    for name in history.forces:
        peak = np.argmax(abs(history[name]))
        lines.append(f"Peak {name}: {history[name][peak]:.5g} at t = {history['t'][peak]:.6g}")
    rewinds = f"Rewinds: {len(history.rewinds)}"
    if history.rewinds:
        deepest = max(start - end for start, end in history.rewinds)
        rewinds += f", going back up to {deepest} steps and discarding {len(history.discarded)} states"
    return [*lines, rewinds, verdict(history, test)["statement"]]


def _ranges(steps: list[int]) -> str:
    runs = [[step for _, step in run] for _, run in groupby(enumerate(steps), lambda pair: pair[1] - pair[0])]
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ("steps " if len(steps) > 1 else "step ") + ", ".join(words[:6]) + (", ..." if len(words) > 6 else "")
