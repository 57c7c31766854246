"""What a run has shown, in words and for ``run.json``."""

from itertools import groupby
from typing import Any

import numpy as np

from ..evolution.backtracking import TEST_ONLY, Backtracking
from ..storage.history import History

_BROKEN = 0.9  # damage
_DIP = 0.01  # of the largest force: a smaller fall before that makes no peak
_NOISE = 1e-3  # likewise for a force that is not worth a line
_USUAL = "That is usual where a crack jumps, as it does in a real specimen, and is no fault of the run."


def main_force(history: History) -> str | None:
    """The force column with the largest peak, or the first of those that balance each other."""
    peaks = {name: abs(history[name]).max(initial=0) for name in history.forces}
    return next((name for name, peak in peaks.items() if peak >= 0.999 * max(peaks.values())), None)


def is_dynamic(history: History) -> bool:
    """Whether it has the columns of ``Inertia``."""
    return {"kinetic", "work", "lost"} <= set(history.keys())


def verdict(history: History, test: Backtracking, remark: str = "", untested: str = "") -> dict[str, Any]:
    """What is known of whether the path is a global minimum, with the sharpest finding first."""
    eta, gains = test.tolerance(float(abs(history["total"]).max(initial=0))), history["beaten_by"]
    beaten, unknown = np.flatnonzero(gains > eta).tolist(), np.flatnonzero(np.isnan(gains)).tolist()
    usual = _USUAL if test is TEST_ONLY and not remark else ""
    failures = [_beaten(history, beaten)] if beaten else []
    failures += [_violated(history, test.bounds)] if history.violations else []
    findings = [failures[0], usual, *failures[1:]] if failures else []
    findings += [_unknown(history, unknown)] if unknown and test.bounds == "lifted" else []
    passed = "Every step met the equilibrated"
    if test.bounds == "lifted":
        passed = "No later state has less energy than an earlier step, and every step met the lifted"
    statement = " ".join(str(finding) for finding in findings if finding)
    statement = statement or f"{passed} energy bounds, which are necessary conditions for a global minimum."
    statement = f"The energy bounds were not tested, as {untested}." if untested else statement
    return {
        "statement": f"{remark} {statement}".strip(),
        "beaten": [{"step": step, "t": history["t"][step], "by": gains[step]} for step in beaten],
        "unknown": len(unknown),
        "bounds": None if untested else test.bounds,
        "all_met": None if untested else not history.violations,
        "eta_at_end": eta,
        "violations": [{"step": step, "t": history["t"][step], "by": by} for step, by in history.violations.items()],
    }


def bounds_lines(history: History, test: Backtracking, remark: str = "") -> list[str]:
    """What is worth saying of the energy bounds: the verdict with backtracking, and otherwise only a failure."""
    if test is not TEST_ONLY:
        rewinds = f"Rewinds: {len(history.rewinds)}"
        if history.rewinds:
            deepest = max(start - end for start, end in history.rewinds)
            rewinds += f", going back up to {deepest} steps and discarding {len(history.discarded)} states"
        return [verdict(history, test)["statement"], rewinds]
    if remark or not history.violations:  # a stepper with a remark leaves the bounds on purpose
        return []
    steps, first = _ranges(list(history.violations)).capitalize(), history["t"][min(history.violations)]
    where = f"{'from' if len(history.violations) > 1 else 'at'} t = {first:.6g}"
    return [f"{steps}, {where}, did not meet the energy bounds of a global minimum. {_USUAL}"]


def closing_lines(history: History, damage: float) -> list[str]:
    """The peak forces and whether the body has cracked, given the largest damage that has grown in the run."""
    peaks = {name: abs(history[name]).max(initial=0) for name in history.forces}
    forces = [name for name, peak in peaks.items() if peak > _NOISE * max(peaks.values())]
    main = main_force(history)
    lines = [line for name in sorted(forces, key=lambda name: name != main) for line in _peaks(history, name)]
    left = abs(history[main][-1]) / peaks[main] if forces and main else np.nan
    if damage >= _BROKEN or (left < 1 - _BROKEN and damage > 0.5):
        ending = f", and {main} ends at {100 * left:.{1 + (left < 0.01)}f}% of its largest value" if forces else ""
        lines.append(f"The body has cracked{ending}.")
    elif damage:
        lines.append(f"Damage has grown to {damage:.2g} at most, where 1 is a crack.")
    else:
        lines.append("No damage has grown.")
    if is_dynamic(history):
        first, work, lost = (history[name] for name in ("kinetic", "work", "lost"))
        supplied = first[0] + history["elastic"][0] + work.max()
        share = f", {lost[-1] / supplied:.2%} of what the body was given" if supplied > 0 else ""
        lines.append(f"Energy lost to the time steps: {lost[-1]:.3g}{share}")
    return lines


def saddles_lines(history: History, counts: np.ndarray) -> list[str]:
    """How many saddles the steps have left behind, if any, given that for each."""
    if not counts.any():
        return []
    left = f"{counts.sum():.0f} unstable state{'s' * int(counts.sum() != 1)}"
    return [f"The solver went on from {left} to a stable one, first at t = {history['t'][counts > 0][0]:.6g}."]


def _peaks(history: History, name: str) -> list[str]:
    """The first and the largest. A force has peaked if it fell afterwards, other than by elastic unloading."""
    force, reach, grown = abs(history[name]), abs(history["t"]), history["dissipated"]
    tops = np.maximum.accumulate(np.arange(len(force)) * (force >= np.maximum.accumulate(force)))
    has_grown, top = grown > grown[tops] + 1e-6 * history["surface"][tops], int(force.argmax())
    falls = (force[tops] - force) * ((reach >= reach[tops]) | has_grown)

    def at(step: int) -> str:
        return f"{name}: {history[name][step]:.5g} at t = {history['t'][step]:.6g}"

    dips = np.flatnonzero(((falls > _DIP * force[top]) & has_grown & (name == main_force(history)))[:top])
    first = [f"First peak {at(tops[dips[0]])}"] if len(dips) else []
    if (falls[top:] > 1e-4 * force[top]).any():
        return [*first, f"Peak {at(top)}"]
    return [
        *first,
        f"Largest {at(top)}" + ", and still rising" * bool(top and force[top] > (1 + 1e-4) * force[top - 1]),
    ]


def _beaten(history: History, steps: list[int]) -> str:
    worst = max(steps, key=history["beaten_by"].__getitem__)
    gain, stored = history["beaten_by"][worst], history["elastic"][worst] + history["surface"][worst]
    stored = max(stored, history["total"][worst])  # which holds any plastic work
    return (
        f"A later state has less energy at {len(steps)} of {len(history)} steps ({_ranges(steps)}), so the path is not "
        f"a global minimum. The excess is largest at step {worst}, where t = {history['t'][worst]:.6g}: {gain:.3g}"
        + (f", {100 * gain / stored:.2g}% of its energy." if gain < 0.99 * stored else ".")
    )


def _violated(history: History, bounds: str) -> str:
    violations = history.violations
    worst = max(violations, key=violations.__getitem__)
    return (
        f"{len(violations)} of {len(history)} steps did not meet the {bounds} energy bounds "
        f"({_ranges(list(violations))}). The worst, step {worst} at t = {history['t'][worst]:.6g}, "
        f"fails by {violations[worst]:.3g}."
    )


def _unknown(history: History, steps: list[int]) -> str:
    return (
        f"Only the wider, lifted energy bounds could be tested on {len(steps)} of {len(history)} steps "
        f"({_ranges(steps)}), as the energy does not go as the square of the load."
        f"{'' if history.violations else ' They were met.'} Whether a later state has less energy is not known, "
        "which matters only if you want the path of least energy."
    )


def _ranges(steps: list[int]) -> str:
    runs = [[step for _, step in run] for _, run in groupby(enumerate(steps), lambda pair: pair[1] - pair[0])]
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ("steps " if len(steps) > 1 else "step ") + ", ".join(words[:6]) + (", ..." if len(words) > 6 else "")
