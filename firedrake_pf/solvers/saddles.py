"""The way down from a saddle: a nudge along its mode to either side, and more sweeps."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backend.arrays import set_values, values
from ..errors import ConvergenceError
from ..parallel import anywhere, warn
from .damage import DamageSolver
from .displacement import DisplacementSolver
from .stability import Hessian
from .zones import SofteningZone

_NUDGES = (0.05, 0.005, 0.5)  # of the damage, in the order in which they are tried
_DIGITS = 3  # of a margin. A crack that is free to slide along a uniform body has a margin of zero.
_CREEP = 0.02  # a margin holds until a node's damage has changed by this share of itself, times the margin
_MOST = 200  # saddles in one solve
_LOWER, _ALIKE = 1e-12, 1e-6  # shares of the energy: the least gain, and what makes the second side the better


class _Point(NamedTuple):
    energy: float
    load: float
    unknowns: list[np.ndarray]
    beta: np.ndarray


class _Tested(NamedTuple):
    """A margin, and what it was found for."""

    margin: float
    beta: np.ndarray
    at_fixed_surface: bool


class Saddles:
    """Tests the end of a solve, and leaves it if it is a saddle. All methods are collective.

    Attributes
    ----------
    margin, count
        The margin that the last solve ended with, or 1 if it needed no test, and how many saddles all solves have left.
    """

    def __init__(self, displacement: DisplacementSolver, damage: DamageSolver) -> None:
        self._displacement, self._damage, self.problem = displacement, damage, damage.problem
        self.margin, self.count = 1.0, 0
        self._last: _Tested | None = None

    @cached_property
    def hessian(self) -> Hessian:
        """It is made only if it is needed."""
        return Hessian(self._displacement, self._damage)

    @cached_property
    def zone(self) -> SofteningZone:
        """Says which steps need the test."""
        return SofteningZone(self.problem)

    def forget(self) -> None:
        """Let no earlier margin stand, as the material has changed."""
        self._last = None

    def leave(self, descend: Callable[[], None], previous: np.ndarray, surface: float | None, sweeps: int) -> None:
        """Go on until the margin is not negative. ``descend`` finds a stationary point, and has taken these sweeps."""
        self.margin = 1.0
        if not self.zone.is_long(previous, beta := values(self.problem.beta)):
            return
        last, at_fixed_surface = self._last, surface is not None
        if last and last.at_fixed_surface == at_fixed_surface:
            if not anywhere(self.problem.comm, abs(beta - last.beta) > _CREEP * last.margin * beta):
                self.margin = last.margin
                return
        for left in range(_MOST + 1):
            for effort in (None,) if left else (sweeps, None):  # a rough test first, which an exact one confirms
                margin, mode = self.hessian.test(at_fixed_surface=at_fixed_surface, after_sweeps=effort)
                self.margin = round(margin, _DIGITS) + 0.0
                self._last = _Tested(self.margin, values(self.problem.beta).copy(), at_fixed_surface)
                if self.margin >= 0:
                    return
            if left == _MOST or not self._go_below(mode, descend, surface):
                break
            self.count += 1
        warn(
            self.problem.comm,
            f"The step at t = {self.problem.present_load:.6g} ends on a saddle, with the margin {self.margin:.3g}: "
            "no lower state was found beside it. The column stability shows all such steps. Try a smaller tol.",
        )

    def _go_below(self, mode: np.ndarray, descend: Callable[[], None], surface: float | None) -> bool:
        best = saddle = self._here(surface)
        for nudge in _NUDGES:
            for side in (1, -1):
                self._go_to(saddle)
                self._damage.place(saddle.beta + side * nudge * mode, saddle.beta)
                with suppress(ConvergenceError):
                    descend()
                    found = self._here(surface)
                    if found.energy < best.energy - (_LOWER if best is saddle else _ALIKE) * abs(saddle.energy):
                        best = found
            if best is not saddle:
                break
        self._go_to(best)
        return best is not saddle

    def _here(self, surface: float | None) -> _Point:
        """At a fixed surface energy the loads differ, so the energy is the Lagrangian of the load 1."""
        problem, energy = self.problem, self.problem.objective() + self._damage.penalty()
        energy = energy if surface is None else (energy - surface) / problem.present_load**2
        unknowns = [values(field).copy() for field in problem.unknowns.values()]
        return _Point(energy, problem.present_load, unknowns, values(problem.beta).copy())

    def _go_to(self, point: _Point) -> None:
        set_values(self.problem.beta, point.beta)
        for field, array in zip(self.problem.unknowns.values(), point.unknowns, strict=True):
            set_values(field, array)
        if point.load != self.problem.present_load:
            self.problem.set_load(point.load)
            self._displacement.prepare()
        self._damage.scale_driving_force(1.0)
