"""A cracking body with its supports and loads, and what is measured on it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from firedrake import Constant, DirichletBC, Function
from ufl import Form

from ..errors import InputError, require_instance
from ..parallel import anywhere
from ..physics.base import BaseModel
from ..physics.constants import Scalar
from ..physics.ductile import DuctileModel
from .body import Conditions
from .checks import check_fields
from .conditions import owned_dofs
from .inputs import listed
from .measures.readings import readings
from .processes.base import Process
from .processes.memory import Memory
from .processes.plasticity import Plasticity
from .system import System
from .terms import Elasticity, Load, Term


class FractureProblem(System):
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
    terms
        Further parts of the energy, each a ``Term``.
    thickness
        Of a 2D body, or the area of a bar. It may vary. Energies and reactions are those of the whole body, and so
        must be the ``load``.
    axisymmetric
        Whether a 2D mesh is a section of a body of revolution, with x the radius and y the axis. Write 2 pi x into
        the ``load`` yourself.
    allow
        The names of faults that are not to be refused, as their errors give them.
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
        terms: Iterable[Term] | None = None,
        thickness: Scalar = 1,
        axisymmetric: bool = False,
        allow: str | Iterable[str] = (),
    ) -> None:
        check_fields(u, beta, t)
        require_instance("model", model, BaseModel, "Model(material)")
        terms, processes = listed("terms", terms, Term), listed("processes", processes, Process)
        if any(isinstance(term, Process) for term in terms):
            raise InputError("A process belongs in processes, not in terms. Its potential counts there too.")
        for each in (*terms, *processes):
            each.given()  # what changes from now on is its own scratch
        terms += [] if load is None else [Load(load)]
        terms += [process for process in processes if type(process).potential is not Term.potential]
        if isinstance(model, DuctileModel):
            processes.insert(0, plasticity := Plasticity(model, u, quadrature_degree))
            bulk: Elasticity = plasticity
        else:
            bulk = Elasticity(model, u, quadrature_degree)
        data = {"bcs": bcs, "damage_bcs": damage_bcs, "eigenstrain": eigenstrain, "update": update}
        super().__init__(bulk, terms, u, beta, t, **data, thickness=thickness, axisymmetric=axisymmetric, allow=allow)

        self.reaction_dofs = self._reaction_dofs({} if reactions is None else reactions)
        self.force_columns = list(self.reaction_dofs)
        self.measures = {} if measures is None else measures
        self._readings = readings(self, self.measures)
        self.memory = Memory(self, processes)
        #: The fields of the state, by name.
        self.fields = {"u": u, "beta": beta, **self.memory.fields}

    def forces(self) -> dict[str, float]:
        """The reactions of the present state, by their columns in the history."""
        nodal = self.nodal_forces()
        sums = self.comm.allreduce(np.array([nodal[dofs].sum() for dofs in self.reaction_dofs.values()]))
        return dict(zip(self.reaction_dofs, sums.tolist(), strict=True))

    def measured(self) -> dict[str, float]:
        """The measures of the present state."""
        return {name: read() for name, read in self._readings.items()}

    def _reaction_dofs(self, reactions: Mapping[str, DirichletBC]) -> dict[str, np.ndarray]:
        if not isinstance(reactions, Mapping):
            raise InputError('reactions must map names to conditions, as in {"top": top}.')
        columns = {}
        for name, bc in reactions.items():
            dofs = owned_dofs(bc, self.u.function_space(), "reactions")
            if anywhere(self.comm, ~np.isin(dofs, self.supports.dofs)):
                raise InputError(f"The reaction {name!r} is on nodes that nothing holds. Put its condition in bcs too.")
            suffixes = ("_x", "_y", "_z") if bc.function_space().value_shape else ("",)
            for suffix, component in zip(suffixes, dofs.T, strict=False):
                if (column := f"force_{name}{suffix}") in columns:
                    raise InputError(f"Two reactions would share the column {column}. Rename one.")
                columns[column] = component
        return columns
