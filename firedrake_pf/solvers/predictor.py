"""The guess for the displacement of a body that flows. One that moved only the supports would yield all along them."""

from collections import deque

import numpy as np

from ..backend.arrays import set_values, values
from ..parallel import dot
from ..problem.problem import FractureProblem


class Predictor:
    """Goes on by a multiple of an earlier increment: the first, which is elastic if any is, or one of the last."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem, self._held = problem, problem.supports.dofs
        self._first: list[np.ndarray] = []
        self._last: deque[np.ndarray] = deque(maxlen=2)
        self._start: np.ndarray | None = None

    def guess(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """Of the ways from ``u`` to these boundary values, the one with the least energy. Collective."""
        comm, held, best = self.problem.comm, self._held, (np.inf, u)
        move = prescribed - u[held]
        self._start = u if dot(comm, move, move) > 1e-20 * dot(comm, prescribed, prescribed) else None
        if self._start is None:
            return u
        for mode in (u, *self._first, *self._last):
            trial = u + dot(comm, move, mode[held]) / (dot(comm, mode[held], mode[held]) or 1) * mode
            trial[held] = prescribed
            set_values(self.problem.u, trial)
            best = min(best, (self.problem.objective(), trial), key=lambda pair: pair[0])
        return best[1]

    def learn(self) -> None:
        """Take note of the equilibrium that the last guess has led to."""
        if self._start is not None:
            (self._last if self._first else self._first).append(values(self.problem.u) - self._start)
            self._start = None
