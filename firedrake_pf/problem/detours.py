"""Whether the loads go straight from one value of ``t`` to another, or turn on the way."""

import numpy as np

from ..backend.arrays import set_values, values
from ..parallel import reduced
from .system import System

# Shares of the way. They are uneven, so that no period of the loads can hide between them.
_LOOKS = np.r_[0, (np.arange(12) + 0.25 + np.arange(12) * (5**0.5 - 1) / 2 % 1 / 2) / 12, 1]


def detour(problem: System, start: float, end: float) -> tuple[float, float]:
    """The most by which the loads leave the straight way, as a share of their size, and at what share of it.

    The loads are the displacements of the supports and the tools, and the other forces on a body that does not move.
    """
    load, u = problem.present_load, values(problem.u).copy()
    readings = [problem.supports.evaluate]
    if problem.tools:
        readings.append(lambda: np.concatenate([contact.tool.displacement() for contact in problem.tools]))
    is_loaded = len(problem.terms) > len(problem.tools) or problem.eigenstrain is not None
    if is_loaded and problem.varies(problem.untouched_residual):
        readings.append(lambda: problem.untouched_forces().copy())
    set_values(problem.u, 0 * u)
    samples = []
    for share in _LOOKS:
        problem.set_load(end if share == 1 else start + share * (end - start))
        samples.append([read() for read in readings])
    set_values(problem.u, u)
    problem.set_load(load)
    strays = np.max([_strays(problem, np.array(kind)) for kind in zip(*samples, strict=True)], axis=0)
    worst = 1 + strays[1:-1].argmax()
    return float(strays[worst]), float(_LOOKS[worst])


def _strays(problem: System, samples: np.ndarray) -> np.ndarray:
    """The distance of each from a point that goes from the first to the last, and never back."""
    moves = samples - samples[0]
    along, sizes = reduced(problem.comm, np.array([moves @ moves[-1], (samples**2).sum(axis=1)]))
    if not 0 < sizes.max() < np.inf:
        return np.zeros(len(samples))
    shares = np.maximum.accumulate((along / (along[-1] or 1)).clip(0, 1))
    return np.sqrt(reduced(problem.comm, ((moves - shares[:, None] * moves[-1]) ** 2).sum(axis=1)) / sizes.max())
