"""Fatigue as a toughness that falls, after Carrara, Ambati, Alessi and De Lorenzis (2020)."""

from types import MappingProxyType
from typing import Any

import numpy as np
from firedrake import Constant, Function, FunctionSpace
from firedrake.mesh import MeshGeometry
from ufl import min_value

from ...backend.arrays import set_values, values
from ...errors import InputError, require_instance
from ...physics.cohesive import CohesiveModel
from ...physics.constants import Scalar, check_constants
from ..checks import check_positive
from ..inputs import as_constant, numbers_in, parts_of
from ..measures.means import CellMeans
from ..system import System
from .base import Process


class Fatigue(Process):
    r"""Adds up each rise of the driving energy :math:`g\,\partial\psi / \partial g`, in each cell.

    That sum is the fatigue history variable :math:`w`, whose field is called ``wear``.

    Attributes
    ----------
    factor
        :math:`\min(2\theta / (w + \theta), 1)^2` for the threshold :math:`\theta`. Multiply ``Gc`` by it.
    """

    per_cycle = MappingProxyType({"wear": "wear_per_cycle"})

    def __init__(self, mesh: MeshGeometry, threshold: Scalar) -> None:
        require_instance("mesh", mesh, MeshGeometry, "UnitSquareMesh(8, 8)")
        check_constants(threshold=threshold)
        cells, self.threshold = FunctionSpace(mesh, "DG", 0), as_constant(threshold)
        self.fields = {name: Function(cells, name=name) for name in ("wear", "wear_per_cycle", "driving_energy")}
        self.factor = min_value(2 * self.threshold / (self.fields["wear"] + self.threshold), Constant(1.0)) ** 2
        self.claim(self.fields["wear"])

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
        g = model.g(problem.beta, dim)
        self._driving = CellMeans(g * model.driving_energy(problem.strain, g, dim), problem.dx(degree=1))

    def after(self, problem: System, last: float) -> None:
        wear, before, now = self.fields["wear"], self.fields["driving_energy"], self._driving.update()
        set_values(wear, values(wear) + np.maximum(now - values(before), 0))
        set_values(before, now)

    def settings(self) -> dict[str, Any]:
        return {"threshold": numbers_in(self.threshold)}
