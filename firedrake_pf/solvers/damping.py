"""Levenberg and Marquardt's damping of Newton's method, for finite strain and for cracks that turn to grains."""

import numpy as np
from ufl import Form, grad, inner

from ..backend.arrays import constant
from ..problem.problem import FractureProblem

_NONE, _FIRST, _MOST = 1e-12, 1e-7, 1.0  # shares of the elastic modulus
_UP, _DOWN = 10, 4


class Damping:
    """A spring on the gradient of each step, which changes the way to equilibrium and not its end.

    Broken cells need it first. They are so soft that a step would throw their nodes far: into the other face of the
    crack, or on a straight line where their volume calls for an arc. The line search would then cut the step of the
    whole body short. At small strain there is none beside a tool, which cuts steps short that no spring would mend.
    """

    def __init__(self, problem: FractureProblem) -> None:
        self._share, self._constant, self.form = 0.0, constant(0.0), Form([])
        self.is_on = problem.kinematics.is_finite or (problem.model.split.has_grains and not problem.tools)
        if self.is_on:
            test, trial = problem.jacobian.arguments()
            self.form = problem.whole(self._constant * problem.model.material.modulus * inner(grad(trial), grad(test)))

    def follow(self, length: float) -> None:
        """Take in the share of a step that the line search has let stand."""
        if length < 0.3:
            self.stiffen()
        elif length > 0.7:
            self._set(self._share / _DOWN)

    def stiffen(self) -> bool:
        """Raise it, and say whether it could be."""
        has_room = self._share < _MOST and self.is_on
        self._set(float(np.clip(_UP * self._share, _FIRST, _MOST)))
        return has_room

    def reset(self) -> None:
        """Take it off."""
        self._set(0.0)

    def _set(self, share: float) -> None:
        self._share = share * (share > _NONE)
        self._constant.assign(self._share)
