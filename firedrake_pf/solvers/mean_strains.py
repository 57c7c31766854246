"""Newton's method for the mean strains of a periodic cell that are not given."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..backend.arrays import set_values, values
from ..parallel import dot, reduced
from ..problem.checks import extremes, sample
from ..problem.periodic_cell import PeriodicCell
from ..problem.problem import FractureProblem

_PROBE = 1e-6  # of the strain: the step of a finite difference
_SOFTEST = 1e-10  # of the intact stiffness
_ENOUGH = 0.3  # the share of the slope that a step may leave, and of the error that it may leave before the next


class MeanStrains:
    """Minimises the energy along a few modes: each a unit of one strain, with the displacement that answers it.

    Without that displacement a cracked cell would seem as stiff as a whole one. The modes need not be exact, and are
    improved whenever the error falls slowly. All methods are collective.
    """

    def __init__(self, problem: FractureProblem, cell: PeriodicCell) -> None:
        self.problem, self._cell, self._comm = problem, cell, problem.comm
        self._modes = np.zeros((len(cell.free), len(values(problem.u))))
        self._compliance, self._error, self._peak = np.zeros((len(cell.free),) * 2), 0.0, 0.0
        modulus = sample(problem.model.material.modulus, problem.mesh, 1, "E")
        self._stiffness = extremes(self._comm, modulus)[1] * cell.volume

    def error(self) -> float:
        """The largest imbalance of a mean stress, as a share of the largest that the cell has borne."""
        cell = self._cell
        force, imbalance = cell.volume * abs(cell.stresses()).max(), max(abs(self._along_modes(*self._gradient())))
        if imbalance < 0.1 * force:
            self._peak = max(self._peak, force)
        return imbalance / (
            max(force, self._peak, 1e-4 * self._stiffness * abs(cell.strains()).max()) or imbalance or 1
        )

    def step(self, error: float, linearised: Callable[[], Callable[[np.ndarray], np.ndarray]]) -> None:
        """Lower the present error. ``linearised`` gives a function from forces to roughly their displacement."""
        u, strains, gradient = values(self.problem.u).copy(), self._cell.strains()[self._cell.free], self._gradient()

        def moved(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            set_values(self.problem.u, u + amounts @ self._modes)
            self._cell.move_to(strains + amounts)
            return self._gradient()

        if error > _ENOUGH * self._error:
            self._improve(gradient, moved, linearised())
        self._error, amounts = error, -self._compliance @ (slopes := self._along_modes(*gradient))
        share = _downhill(amounts @ slopes, lambda share: amounts @ self._along_modes(*moved(share * amounts)))
        if share < 1:
            moved(share * amounts)

    def _improve(self, gradient: tuple[np.ndarray, np.ndarray], moved: Callable, response: Callable) -> None:
        size = _PROBE * (abs(self._cell.strains()).max() or abs(gradient[1]).max() / self._stiffness)

        def bend(unit: np.ndarray) -> list[np.ndarray]:
            return [(after - before) / size for after, before in zip(moved(size * unit), gradient, strict=True)]

        def relax(mode: np.ndarray, unit: np.ndarray) -> None:
            """The probe may close a crack that the tangent takes for open, so its correction can overshoot."""
            start, change = mode.copy(), -response(forces := bend(unit)[0])

            def slope(share: float) -> float:
                mode[:] = start + share * change
                return dot(self._comm, bend(unit)[0], change)

            mode[:] = start + _downhill(dot(self._comm, forces, change), slope) * change

        units = np.eye(len(self._modes))
        for mode, unit in zip(self._modes, units, strict=True):
            relax(mode, unit)
        stiffness = np.array([self._along_modes(*bend(unit)) for unit in units])
        moduli, axes = np.linalg.eigh((stiffness + stiffness.T) / 2)
        self._compliance = axes / abs(moduli).clip(min=_SOFTEST * self._stiffness) @ axes.T

    def _gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """That of the energy in ``u`` and in the strains."""
        (forces := self.problem.nodal_forces().copy())[self.problem.supports.dofs] = 0
        return forces, self._cell.imbalance()

    def _along_modes(self, forces: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        return imbalance + reduced(self._comm, self._modes @ forces)


def _downhill(first: float, slope: Callable[[float], float]) -> float:
    """The share of a step that roughly minimises a convex function, given its slope at the start and further on."""
    known = cache(lambda share: slope(share) if share else first)
    return brentq(known, 0.0, 1.0, rtol=0.1) if known(1.0) > -_ENOUGH * first > 0 else 1.0
