"""A cracking body with its supports and loads, and what is measured on it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from firedrake import Constant, DirichletBC, Function
from ufl import Form, Identity, dev
from ufl.core.expr import Expr

from ..physics.base import BaseModel
from ..physics.constants import Scalar
from ..physics.ductile import DuctileModel
from .body import Body, Conditions
from .checks import check_fields
from .inputs import parts_of
from .measures.readings import readings
from .processes.base import Process
from .processes.memory import Memory
from .processes.plasticity import Plasticity, mean_dilation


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
    processes
        What remembers the path, such as ``HeatConduction``. Their fields are part of the state.
    thickness
        Of a 2D body, or the area of a bar. It may vary. Energies and reactions are those of the whole body, and so
        must be the ``load``.
    axisymmetric
        Whether a 2D mesh is a section of a body of revolution, with x the radius and y the axis. Write 2 pi x into
        the ``load`` yourself.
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
        processes: Iterable[Process] | None = None,
        thickness: Scalar = 1,
        axisymmetric: bool = False,
    ) -> None:
        check_fields(u, beta, t)
        #: The plastic fields of a ductile model.
        self.plasticity = Plasticity(model, u, quadrature_degree) if isinstance(model, DuctileModel) else None
        self.memory = Memory(self, processes, self.plasticity)
        quadrature_degree = self.plasticity.quadrature_degree if self.plasticity else quadrature_degree
        conditions, shape = (bcs, reactions, damage_bcs), (thickness, axisymmetric)
        super().__init__(model, u, beta, t, *conditions, load, eigenstrain, update, quadrature_degree, *shape)
        self.measures = {} if measures is None else measures
        self._readings = readings(self, self.measures)
        self.memory.attach()
        #: The fields of the state, by name.
        self.fields = {"u": u, "beta": beta, **self.memory.fields}

    def varies(self, expression: Expr | Form) -> bool:
        return bool(self.memory.driven) or super().varies(expression)

    def measured(self) -> dict[str, float]:
        """The measures of the present state."""
        return {name: read() for name, read in self._readings.items()}

    def has_steady_yield(self) -> bool:
        """Whether the plastic work of a state is the same at every load."""
        data = [self.model.constants().get(name) for name in ("yield_stress", "hardening")]
        is_read = any(part in self.memory.fields.values() for datum in data for part in parts_of(datum, Function))
        return not is_read and not any(Body.varies(self, datum) for datum in data if datum is not None)

    def _bound(self, model: BaseModel) -> BaseModel:
        if isinstance(model, DuctileModel) and self.plasticity:
            return model.flowing_from(self.plasticity.strain, self.plasticity.p, self.dim)
        return model

    def _unlocked(self, strain: Expr) -> Expr:
        if not (self.plasticity and self.plasticity.is_averaged):
            return strain
        return dev(strain) + mean_dilation(strain, self.weight) / 3 * Identity(3)

    def _bilinear(self, trial: Expr, test: Expr) -> Form:
        if not (self.plasticity and self.plasticity.is_averaged):
            return super()._bilinear(trial, test)
        a, b = self._strain_change(trial), self._strain_change(test)
        bulk = self._stiffness(Identity(3) / 3, Identity(3) / 3)
        volumetric = bulk * mean_dilation(a, self.weight) * mean_dilation(b, self.weight)
        # The form compiler's optimisations would multiply the two means out, for 400 times the work.
        plain = {"metadata": {"mode": "vanilla", "quadrature_degree": self.quadrature_degree}}
        return self.whole(self._stiffness(dev(a), dev(b))) + self.whole(volumetric, **plain)

    def _potentials(self) -> list[Form]:
        return [form for process in self.memory.processes if (form := process.potential(self)) is not None]
