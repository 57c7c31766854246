"""The guess for the displacement at a new load. To move only the supports would strain the cells along them."""

from collections import deque
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..backend.arrays import set_values, values
from ..parallel import anywhere, dot, norm
from ..problem.problem import FractureProblem

_ALONG = 1e-3  # the share by which boundary values may miss a multiple of others


class Predictor:
    """Scales the displacement of an elastic body. Any other goes on by a multiple of an earlier increment.

    At finite strain a kink along the supports could fold their cells, so the ``extension`` of their move is tried too.
    """

    def __init__(self, problem: FractureProblem, extension: Callable[[np.ndarray], np.ndarray]) -> None:
        self.problem, self._held, self._extension = problem, problem.supports.dofs, extension
        self._first: list[np.ndarray] = []
        self._last: deque[np.ndarray] = deque(maxlen=2)
        self._start: np.ndarray | None = None

    def guess(self, u: np.ndarray, prescribed: np.ndarray, is_forced: bool) -> np.ndarray:
        """A displacement for these boundary values, from the last one. Collective."""
        if self.problem.bulk.inelastic_strain is not None or self.problem.kinematics.is_finite:
            return self._continued(u, prescribed)
        if self.problem.tools:
            return self._stretched(u, prescribed)
        return u if is_forced else self._scaled(u, prescribed)

    def learn(self) -> None:
        """Take note of the equilibrium that the last guess has led to."""
        if self._start is not None:
            (self._last if self._first else self._first).append(values(self.problem.u) - self._start)
            self._start = None

    def _scaled(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """If the new boundary values are a multiple of the old ones, so is the new equilibrium."""
        comm, old = self.problem.comm, u[self._held]
        if not anywhere(comm, prescribed != 0):
            return np.zeros_like(u)  # Newton's method would only shrink it at every solve, until its square underflows
        size = dot(comm, old, old)
        factor = dot(comm, prescribed, old) / size if size else np.inf
        return factor * u if abs(factor) < 1e3 and norm(comm, prescribed - factor * old) <= _ALONG * size**0.5 else u

    def _stretched(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """The multiple that has the least energy. It follows a tool, which would else sink into the first cells."""
        free, held = u.copy(), np.zeros_like(u)
        free[self._held], held[self._held] = 0, prescribed

        @cache
        def slope(factor: float) -> float:
            set_values(self.problem.u, held + factor * free)
            return dot(self.problem.comm, self.problem.nodal_forces(), free)

        end = 2.0 if slope(1.0) < 0 else 0.5
        return brentq(slope, 1.0, end, xtol=1e-5) * u if slope(1.0) * slope(end) < 0 else u

    def _continued(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """The least energy along the first increment, which is elastic if any is, or along one of the last."""
        comm, held, best = self.problem.comm, self._held, (np.inf, u)
        move = prescribed - u[held]
        self._start = u if dot(comm, move, move) > 1e-20 * dot(comm, prescribed, prescribed) else None
        if self._start is None:
            return u
        modes = [u, *self._first, *self._last]
        modes = [dot(comm, move, mode[held]) / (dot(comm, mode[held], mode[held]) or 1) * mode for mode in modes]
        if self.problem.kinematics.is_finite:
            modes = [mode for mode in modes if norm(comm, mode[held] - move) <= _ALONG * norm(comm, move)]
            set_values(self.problem.u, u)
            modes = modes if len(modes) > 1 else [*modes, self._extension(move)]
        for mode in modes:
            (trial := u + mode)[held] = prescribed
            set_values(self.problem.u, trial)
            best = min(best, (self.problem.objective(), trial), key=lambda pair: pair[0])
        return best[1]
