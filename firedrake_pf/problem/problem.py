"""A cracking body with its supports and loads, and what is measured on it."""

from collections.abc import Callable, Mapping
from typing import Any

from firedrake import Constant, DirichletBC, Function
from ufl import Form

from ..physics.base import BaseModel
from .body import Body, Conditions
from .measures.readings import readings


class FractureProblem(Body):
    """A model on the user's fields, with supports and loads that depend on a parameter ``t``.

    Parameters
    ----------
    model
        The energy densities.
    u, beta
        The displacement and the damage. ``beta`` holds the initial damage.
    t
        The load parameter.
    bcs
        Dirichlet conditions on ``u``.
    reactions
        The conditions whose forces are recorded, by name.
    damage_bcs
        Dirichlet conditions on ``beta``.
    load
        The work of prescribed forces, as a form such as ``t * dot(traction, u) * ds(2)``.
    eigenstrain
        A stress-free strain: 3 x 3, or a scalar for an isotropic one.
    update
        Called with each value of ``t``, to set data that are not UFL in ``t``. It must depend on that value alone,
        because rewinds call it out of order.
    quadrature_degree
        By default twice the degree of ``u``.
    measures
        More columns of the history, by name: each a ``Gauge``, an ``EnergyReleaseRate``, a scalar form, or a function
        of no arguments.
    """

    def __init__(
        self,
        model: BaseModel,
        u: Function,
        beta: Function,
        t: Constant,
        bcs: Conditions = None,
        *,
        reactions: Mapping[str, DirichletBC] | None = None,
        damage_bcs: Conditions = None,
        load: Form | None = None,
        eigenstrain: Any = None,
        update: Callable[[float], object] | None = None,
        quadrature_degree: int | None = None,
        measures: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(model, u, beta, t, bcs, reactions, damage_bcs, load, eigenstrain, update, quadrature_degree)
        self.measures = {} if measures is None else measures
        self._readings = readings(self, self.measures)

    def measured(self) -> dict[str, float]:
        """The measures of the present state."""
        return {name: read() for name, read in self._readings.items()}
