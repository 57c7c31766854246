"""A stiffer tangent for a crack that is wide open.

A split leaves broken cells stiff in some directions and all but free in others, and each Newton step changes which.
Multigrid then takes a hundred iterations for a step that goes far astray. The tangent of a less broken body damps those
motions, as in the method of Levenberg and Marquardt. The residual stays as it is, and so does the answer.

Full steps with no line search diverge here, and a tangent that takes nearly closed directions for closed gains nothing.
"""

from collections.abc import Callable

import numpy as np
from firedrake import Function

from ..backend.arrays import set_values, values
from ..parallel import dot

_CAPS = (1.0, *(1 - 0.5 ** np.arange(7, 3, -1)))  # on the damage; with a lower one the last digits come too slowly
_DEAR = 15  # CG iterations
_OVERSHOT, _FELL_SHORT = -0.3, 0.7  # shares of the energy's slope along a step that are left at its full length


class Damping:
    """A cap on the damage that the tangent sees. It falls after dear steps that overshoot, and rises after short ones.

    All methods are collective.

    Attributes
    ----------
    level
        0 for the true tangent.
    """

    def __init__(self, beta: Function) -> None:
        self._beta, self._comm, self.level = beta, beta.function_space().comm, 0
        self._step = np.empty(0)
        self._slopes: list[float] = []
        self._is_allowed, self._has_acted = True, False

    def begin(self) -> None:
        """Start a solve, with the level that the last one left."""
        self._is_allowed, self._has_acted = True, self.level > 0

    def withdraw(self) -> bool:
        """Leave the rest of this solve to the true tangent, and say whether another has served since the last call.

        Damped steps may only creep along the softest motions, where the true tangent gets to the end.
        """
        has_acted, self._slopes = self._has_acted, []
        self.level, self._is_allowed, self._has_acted = 0, False, False
        return has_acted

    def watch(self, step: np.ndarray, residual: np.ndarray) -> None:
        """Take note of a Newton step, and of the residual at its start."""
        self._step, self._slopes = step.copy(), [dot(self._comm, step, residual)]

    def see(self, residual: np.ndarray) -> None:
        """Take note of any residual. The line search asks first for that of the full step."""
        if len(self._slopes) == 1:
            self._slopes.append(dot(self._comm, self._step, residual))

    def adapt(self, iterations: int) -> bool:
        """Learn from the step that was watched, if any, and say whether the cap has moved."""
        slopes, self._slopes, before = self._slopes, [], self.level
        if len(slopes) == 2 and self._is_allowed:
            start, end = slopes
            move = (end < _OVERSHOT * start and iterations > _DEAR) - (end > _FELL_SHORT * start)
            self.level = min(max(before + move, 0), len(_CAPS) - 1)
            self._has_acted |= self.level > 0
        return self.level != before

    def assemble(self, tangent: Callable[[], None]) -> None:
        """Call an assembler with the damage held below the cap."""
        if not self.level:
            return tangent()
        beta = values(self._beta).copy()
        set_values(self._beta, np.minimum(beta, _CAPS[self.level]))
        try:
            return tangent()
        finally:
            set_values(self._beta, beta)
