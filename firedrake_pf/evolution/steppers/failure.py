"""When a path has come to its end, because the body has failed or has nothing left to break."""

from typing import Any

import numpy as np

from ...columns import forces_among
from ..path import Path

_BROKEN = 0.05  # the share of its stiffness with which a body has broken within its first cycle
_BEYOND_DOUBT = 2  # times the growth of the compliance that counts as failure
_ROUNDING = 1e-6
_SETTLED = 1e-3  # a growth of the damage that leaves the stiffness as it is
_NEARLY = 0.05  # of the first load: a body that is unloaded so near t = 0 is taken to be so there
_PAID = 0.05  # of the elastic energy: the least that a crack costs which halves the stiffness
_CRACKED, _SPENT = 0.5, 1e-2  # shares of the first stiffness


def conjugate_force(columns: Any, origin: float = 0.0) -> np.ndarray:
    """That of t, under loads proportional to t less the origin. Under prescribed forces it is a displacement."""
    return 2 * columns["elastic"] / np.where(columns["t"] != origin, np.abs(columns["t"] - origin), np.inf)


def recorded_force(columns: Any, origin: float = 0.0) -> np.ndarray:
    """The size of the reactions that the user records, or without any, the force conjugate to t."""
    squares = [columns[name] ** 2 for name in forces_among(columns.keys())]
    return np.sqrt(sum(squares)) if squares else conjugate_force(columns, origin)


def has_failed(strength: np.ndarray, until: float, intact: float = 0.0) -> np.ndarray:
    """For each step, whether a force or a stiffness is below this share of its best so far, or of its intact value."""
    return strength < until * np.maximum.accumulate(strength).clip(min=intact)


def collapse(until: float | None) -> float:
    """The growth of the compliance in a step that leaves no doubt that prescribed forces have made the body fail."""
    return _BEYOND_DOUBT / until if until else np.inf


def unloaded_at(path: Path) -> float:
    """The t at which the body is free of load, from the line through the roots of the first two elastic energies."""
    t, roots = path.loads[:2], np.sqrt(path.rows["elastic"][:2].clip(min=0))
    if len(t) == 0 or t[0] == 0 or roots[0] <= _ROUNDING * roots[-1]:
        return float(t[0]) if len(t) else 0.0
    if len(t) == 1 or not (roots[1] > roots[0] or (roots[1] < roots[0] and path.rows["_growth"][1] < _SETTLED)):
        return 0.0
    origin = float(t[0] - roots[0] * (t[1] - t[0]) / (roots[1] - roots[0]))
    return origin if abs(origin) > _NEARLY * abs(t[0]) else 0.0


def stiffness_under_forces(path: Path) -> np.ndarray:
    """As a share of the first."""
    secant = _secant(path.rows["elastic"], (path.loads - unloaded_at(path)) ** 2)
    return (1 - path.rows["_collapsed"]) / secant.clip(min=1)


def stiffness_at_peaks(path: Path) -> np.ndarray:
    """Of the cycles, as a share of the first, or if the first cycle breaks the body, of that before it.

    The energy at the end that drives the damage goes as the stiffness, or under forces as its inverse.
    """
    rows = path.rows
    is_reversed = rows["_unworn_low"][:1].any()
    elastic, unworn = (rows[name] for name in (("_low", "_unworn_low") if is_reversed else ("elastic", "_unworn")))
    elastic = elastic.clip(min=np.finfo(float).tiny)
    of_first, of_unworn = (np.minimum(elastic, x[:1]) / np.maximum(elastic, x[:1]) for x in (elastic, unworn))
    return (1 - rows["_collapsed"]) * (of_unworn if (of_unworn[:1] < _BROKEN).any() else of_first)


def is_damaged(path: Path) -> np.ndarray:
    """For each step, whether the damage has grown since the first, in which a pre-crack settles."""
    return path.rows["dissipated"] > path.rows["dissipated"][:1]


def is_wedged(path: Path) -> np.ndarray:
    """For each step, whether a cracked body bears more than ever, and twice as much as when it was weakest."""
    force = recorded_force(path.rows)
    # The secant also falls where the loads are not proportional, as in a quench.
    has_paid = path.rows["surface"] - path.rows["surface"][0] > _PAID * path.rows["elastic"]
    is_cracked = np.maximum.accumulate((_secant(force, path.loads) < _CRACKED) & has_paid)
    return has_doubled(force, is_cracked) & (force >= np.maximum.accumulate(force))


def is_spent(path: Path) -> np.ndarray:
    """For each step, whether the force rises although little of the first stiffness is left."""
    force = conjugate_force(path.rows)
    return (np.diff(force, prepend=np.inf) > 0) & (_secant(force, path.loads) < _SPENT)


def has_doubled(force: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each step that counts, whether the force is twice the least of those so far."""
    return counts & (force > 2 * np.minimum.accumulate(np.where(counts, force, np.inf)))


def fall(force: np.ndarray) -> float:
    """The most by which a force has fallen since its peak, as a share of that."""
    return float(1 - force[force.argmax() :].min() / force.max()) if force.any() else 0.0


def _secant(values: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The values over the loads, as a share of the first such ratio that is not 0."""
    ratios = values / np.where(loads, loads, np.inf)
    return ratios / np.append(ratios[ratios > 0], 1)[0]
