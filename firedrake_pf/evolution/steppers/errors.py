"""Measures of the error of a step. None has units."""

import numpy as np

from ..contract import Drift, Landscape, State
from ..path import Path

_AT_REST = 1e-4  # of the surface energy: a body with less than this in it has only the solver's noise
_SWEEPS = 4  # the whole of a drift, over that of its first sweep


def drift(landscape: Landscape, path: Path, previous: State) -> Drift:
    """What even a step of no length would change. No shorter step can mend that, so it is not a step's error.

    A penalty lets the damage heal in every step, and damage that was carried to a finer mesh has to settle there.
    """
    if previous.mesh == path.rows["_mesh"][-1] and not previous.row["healing"]:
        return Drift()
    return Drift(*(_SWEEPS * change for change in landscape.drift(previous)))


def energy_scale(path: Path, mechanical: float) -> float:
    """The most energy that the body has taken up so far, or would with this mechanical energy and no new crack."""
    rows = path.rows
    dissipated = abs(rows["surface"] - rows["surface"][0])
    so_far = (abs(rows["total"] - rows["surface"]) + dissipated).max()
    return float(max(so_far, abs(mechanical) + dissipated[-1], _AT_REST * rows["surface"][-1], np.finfo(float).tiny))


def missed_peak(values: np.ndarray, positions: np.ndarray, rise: float) -> float:
    """The share by which a quantity may have passed its record, unseen, in a step that adds the rise to its values.

    ``positions`` are those of the last two values and of the step's end. A curve that turns over stays below its chord.
    """
    before, last, after = positions
    record = max(values.max(), values[-1] + rise)
    chord = values[-1] + (values[-1] - values[-2]) * (after - last) / (last - before)
    return float(max(chord / record - 1, 0)) if record > 0 else 0.0
