"""Fatigue as a toughness that falls, after Carrara, Ambati, Alessi and De Lorenzis (2020)."""

from types import MappingProxyType
from typing import Any

import numpy as np
from firedrake import Constant, Function, FunctionSpace
from firedrake.mesh import MeshGeometry
from ufl import as_matrix, min_value
from ufl.classes import Expr, Zero

from ...backend.arrays import set_values, values
from ...errors import InputError, require_instance
from ...parallel import anywhere, largest
from ...physics.cohesive import CohesiveModel
from ...physics.constants import Scalar, check_constants
from ..checks import check_positive
from ..inputs import as_constant, numbers_in, parts_of
from ..measures.means import CellMeans
from ..system import System
from .base import Process

_NEAR = 0.01  # the share of a step from its ends, within which a valley is too shallow to count
_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 10
_DEEP = 0.05  # the depth of a valley that calls for a solve, as a share of the largest range in the step


class Fatigue(Process):
    r"""Adds up each rise of the driving energy :math:`g\,\partial\psi / \partial g`, in each cell.

    That sum is the fatigue history variable :math:`w`, whose field is called ``wear``.

    Attributes
    ----------
    factor
        :math:`\min(2\theta / (w + \theta), 1)^2` for the threshold :math:`\theta`. Multiply ``Gc`` by it.
    """

    per_cycle = MappingProxyType({"wear": "wear_per_cycle"})
    follows_loads = goes_first = True

    def __init__(self, mesh: MeshGeometry, threshold: Scalar) -> None:
        require_instance("mesh", mesh, MeshGeometry, "UnitSquareMesh(8, 8)")
        check_constants(threshold=threshold)
        cells, self.threshold = FunctionSpace(mesh, "DG", 0), as_constant(threshold)
        self.fields = {name: Function(cells, name=name) for name in ("wear", "wear_per_cycle", "driving_energy")}
        self.factor = min_value(2 * self.threshold / (self.fields["wear"] + self.threshold), Constant(1.0)) ** 2

    def attach(self, problem: System) -> None:
        check_positive("threshold", self.threshold, problem.mesh)
        if not self.is_in_energy(problem):
            raise InputError(
                "Fatigue has no effect, as the material does not read its factor. Use Gc * fatigue.factor."
            )
        model, dim = problem.model, problem.dim
        if isinstance(model, CohesiveModel) and self.fields["wear"] not in parts_of(model.strength, Function):
            raise InputError(
                "Damage starts at the strength of a cohesive model, and a lower Gc alone would only make its ell too "
                "large. Use strength * sqrt(fatigue.factor) as well as Gc * fatigue.factor."
            )
        cells, centre = self.fields["wear"].function_space(), problem.dx(degree=1)
        g = model.g(problem.beta, dim)
        self._driving = CellMeans(g * model.driving_energy(problem.strain, g, dim), centre)
        # On the way from the last step to this one, each cell is at a share of its own.
        self._strain, self._damage = CellMeans(problem.strain, centre), CellMeans(problem.beta, centre)
        self._share, g = Function(cells), model.g(self._damage.function, dim)
        strain = _between(self._strain.function, problem.strain, self._share)
        self._on_the_way = CellMeans(g * model.driving_energy(strain, g, dim), centre)

    def before(self, problem: System, last: float) -> None:
        now, self.step_error = problem.present_load, 0.0
        problem.set_load(last)
        self._strain.update()
        self._damage.update()
        problem.set_load(now)

    def after(self, problem: System, last: float) -> None:
        wear, before, now = self.fields["wear"], self.fields["driving_energy"], self._driving.update()
        lowest = np.minimum(values(before), self._valleys(problem))
        set_values(wear, values(wear) + np.maximum(now - lowest, 0))
        set_values(before, now)

    def _valleys(self, problem: System) -> np.ndarray:
        """The least driving energy of each cell, if its strain goes straight and passes one. Else infinity.

        The energy is convex in the strain, so a golden section finds it. A deep valley calls for a solve, since a crack
        that closes bends the way.
        """
        first, early, late, last = map(self._at, (0, _NEAR, 1 - _NEAR, 1))
        has_valley = (early < first) & (late < last)
        if not anywhere(problem.comm, has_valley):
            return np.full(len(first), np.inf)
        low, high, best = np.zeros(len(first)), np.ones(len(first)), np.full(len(first), _GOLDEN)
        least = self._at(best)
        for _ in range(_SECTIONS):
            trial = low + high - best
            energy = self._at(trial)
            best, worse = np.where(energy < least, [trial, best], [best, trial])
            low, high = np.where(worse < best, [worse, high], [low, worse])
            least = np.minimum(least, energy)
        depth = (np.minimum(first, last) - least).clip(min=0) * has_valley
        if deepest := largest(problem.comm, depth):
            self.step_error = deepest / (_DEEP * largest(problem.comm, np.maximum(first, last) - least))
            self.step_share = largest(problem.comm, best[depth == deepest])
        return np.where(has_valley, least, np.inf)

    def _at(self, share: np.ndarray | float) -> np.ndarray:
        set_values(self._share, np.asarray(share))
        return self._on_the_way.update()

    def given(self) -> dict[str, Any]:
        return {"threshold": self.threshold}

    def settings(self) -> dict[str, Any]:
        return {"threshold": numbers_in(self.threshold)}


def _between(old: Expr, new: Expr, share: Expr) -> Expr:
    """A strain on the way from one to another. It keeps the zeros of the new one, which a split takes advantage of."""

    def entry(i: int, j: int) -> Expr:
        return new[i, j] if isinstance(new[i, j], Zero) else old[i, j] + share * (new[i, j] - old[i, j])

    return as_matrix([[entry(i, j) for j in range(3)] for i in range(3)])
