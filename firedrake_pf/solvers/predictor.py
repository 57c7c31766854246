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
_REACHES = np.array([0.99, 3, 9])  # the multiples of a mode that are tried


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
            return self._slid(u, prescribed, u)
        return u if is_forced else self._scaled(u, prescribed)

    def learn(self) -> None:
        """Take note of the equilibrium that the last guess has led to."""
        if self._start is not None and anywhere(self.problem.comm, increment := values(self.problem.u) - self._start):
            (self._last if self._first else self._first).append(increment)
        self._start = None

    def _scaled(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """If the new boundary values are a multiple of the old ones, so is the new equilibrium."""
        comm, old = self.problem.comm, u[self._held]
        if not anywhere(comm, prescribed != 0):
            return np.zeros_like(u)  # Newton's method would only shrink it at every solve, until its square underflows
        size = dot(comm, old, old)
        factor = dot(comm, prescribed, old) / size if size else np.inf
        return factor * u if abs(factor) < 1e3 and norm(comm, prescribed - factor * old) <= _ALONG * size**0.5 else u

    def _slid(self, u: np.ndarray, prescribed: np.ndarray, mode: np.ndarray) -> np.ndarray:
        """The least energy along a mode. That follows a tool, which would else sink into the first cells."""
        u, mode = u.copy(), mode.copy()
        u[self._held], mode[self._held] = prescribed, 0

        @cache
        def slope(factor: float) -> float:
            set_values(self.problem.u, u + factor * mode)
            return dot(self.problem.comm, self.problem.nodal_forces(), mode)

        for end in -np.sign(slope(0.0)) * _REACHES:
            if slope(0.0) * slope(end) < 0:
                return u + brentq(slope, 0.0, end, xtol=1e-5) * mode
        return u

    def _continued(self, u: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """The least energy along the first increment, which is elastic if any is, or along one of the last."""
        comm, held, modes = self.problem.comm, self._held, [u, *self._first, *self._last]
        move = prescribed - u[held]
        if dot(comm, move, move) > 1e-20 * dot(comm, prescribed, prescribed):
            trials = [u + mode for mode in self._fitted(modes, move)]
        elif self.problem.tools:
            trials = [self._slid(u, prescribed, mode) for mode in modes[1:] or modes]
        else:
            self._start = None
            return u
        self._start, best = u, (np.inf, u)
        for trial in trials:
            trial[held] = prescribed
            set_values(self.problem.u, trial)
            best = min(best, (self.problem.objective(), trial), key=lambda pair: pair[0])
        return best[1]

    def _fitted(self, modes: list[np.ndarray], move: np.ndarray) -> list[np.ndarray]:
        """The multiples of them that come nearest to the move of the supports."""
        comm, held = self.problem.comm, self._held
        fitted = [dot(comm, move, mode[held]) / (dot(comm, mode[held], mode[held]) or 1) * mode for mode in modes]
        if not self.problem.kinematics.is_finite:
            return fitted
        fitted = [mode for mode in fitted if norm(comm, mode[held] - move) <= _ALONG * norm(comm, move)]
        set_values(self.problem.u, modes[0])
        return fitted if len(fitted) > 1 else [*fitted, self._extension(move)]
