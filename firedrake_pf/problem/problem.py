"""A cracking body with its supports and loads, and what is measured on it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from firedrake import Constant, DirichletBC, Function
from ufl import Form

from ..errors import InputError, require_instance
from ..parallel import anywhere
from ..physics.base import BaseModel
from ..physics.constants import Scalar
from ..physics.ductile import DuctileModel
from .body import Conditions
from .checks import as_eigenstrain, check_fields
from .conditions import owned_dofs
from .contact import Contact
from .inputs import listed
from .interfaces import Interface
from .loads import Force, as_loads
from .measures.readings import readings
from .periodic_cell import MeanLoad, PeriodicCell
from .processes.base import Process
from .processes.memory import Memory
from .processes.plasticity import Plasticity
from .scene import set_scene
from .system import System
from .terms import Elasticity, Term
from .tools import Tool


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
        Dirichlet conditions on ``u``, and any ``Platen`` or ``Roller``.
    reactions
        The conditions and the tools whose forces are recorded, by name.
    damage_bcs
        Dirichlet conditions on ``beta``.
    load
        Prescribed forces: a ``Traction``, ``Pressure``, ``BodyForce`` or ``CrackPressure``, their work as a form in
        ``u``, or a list of those. For a periodic cell it is a ``MeanLoad``.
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
    interfaces
        Surfaces with a toughness of their own, each an ``Interface``.
    thickness
        Of a 2D body, or the area of a bar. It may vary. Energies and reactions are those of the whole body, and so
        must be a form in ``load``.
    axisymmetric
        Whether a 2D mesh is a section of a body of revolution, with x the radius and y the axis.
    finite_strain
        Whether rotations and strains may be large. With a ``RubberModel`` they always may.
    allow
        The names of faults that are not to be refused, as their errors give them.
    """

    def __init__(
        self,
        model: BaseModel,
        u: Function,
        beta: Function,
        t: Constant,
        bcs: Any = None,
        *,
        reactions: Mapping[str, DirichletBC | Tool] | None = None,
        damage_bcs: Conditions = None,
        load: Form | Force | Sequence[Form | Force] | None = None,
        eigenstrain: Any = None,
        update: Callable[[float], object] | None = None,
        quadrature_degree: int | None = None,
        measures: Mapping[str, Any] | None = None,
        processes: Iterable[Process] | None = None,
        terms: Iterable[Term] | None = None,
        interfaces: Iterable[Interface] | None = None,
        thickness: Scalar = 1,
        axisymmetric: bool = False,
        finite_strain: bool = False,
        allow: str | Iterable[str] = (),
    ) -> None:
        check_fields(u, beta, t)
        require_instance("model", model, BaseModel, "Model(material)")
        terms, processes = listed("terms", terms, Term), listed("processes", processes, Process)
        if any(isinstance(term, Process) for term in terms):
            raise InputError("A process belongs in processes, not in terms. Its potential counts there too.")
        for each in (*terms, *processes):
            each.given()  # what changes from now on is its own scratch
        bcs = [bcs] if isinstance(bcs, DirichletBC | Tool) else list(bcs or ())
        tools, loads = list(dict.fromkeys(bc for bc in bcs if isinstance(bc, Tool))), as_loads(load)
        if any(isinstance(each, MeanLoad) for each in loads):
            _check_alone(loads, tools, processes, finite_strain or not model.has_small_strains)
            processes.append(cell := PeriodicCell(cast(MeanLoad, loads[0]), beta))
            users = (
                0 * cell.strain if eigenstrain is None else as_eigenstrain(eigenstrain, beta.function_space().mesh())
            )
            self.cell, loads, bcs, eigenstrain = cell, cell.loads(), bcs or [cell.pin(u)], users - cell.strain
        terms += [*loads, *map(Contact, tools)]
        bcs = [bc for bc in bcs if not isinstance(bc, Tool)]
        terms += [process for process in processes if type(process).potential is not Term.potential]
        if isinstance(model, DuctileModel):
            processes.insert(0, plasticity := Plasticity(model, u, quadrature_degree, finite_strain))
            bulk: Elasticity = plasticity
        else:
            bulk = Elasticity(model, u, quadrature_degree)
        data = {"bcs": bcs, "damage_bcs": damage_bcs, "eigenstrain": eigenstrain, "update": update}
        shape = {"thickness": thickness, "axisymmetric": axisymmetric, "finite_strain": finite_strain}
        super().__init__(
            bulk,
            terms,
            u,
            beta,
            t,
            **data,
            **shape,
            interfaces=listed("interfaces", interfaces, Interface),
            allow=allow,
        )
        set_scene(beta, tools, u if self.kinematics.is_finite else None)

        self.reaction_dofs: dict[str, np.ndarray] = {}
        self.force_columns: list[str] = []
        self._pressed: dict[str, tuple[Contact, int]] = {}
        self._name_reactions({} if reactions is None else reactions)
        self.measures = {} if measures is None else measures
        self._readings = readings(self, self.measures)
        own = {name: form for each in loads for name, form in each.measures(self).items()}
        if self.cell is not None:
            own = {f"strain_{name}": partial(self.cell.mean_strain, name) for name in self.cell.names}
            self.force_columns += [f"stress_{name}" for name in self.cell.names]
        if clash := {*own, *self.force_columns} & self.measures.keys():
            raise InputError(f"The measure {clash.pop()!r} clashes with a column that the load adds. Rename it.")
        self._readings |= readings(self, own)
        self.measures = {**self.measures, **own}
        self.memory = Memory(self, processes)
        #: The fields of the state, by name.
        self.fields = {"u": u, "beta": beta, **self.memory.fields}
        #: Those besides the damage that each sweep solves for.
        self.unknowns = {"u": u, **(self.cell.fields if self.cell is not None else {})}

    def forces(self) -> dict[str, float]:
        """The reactions of the present state, by their columns in the history."""
        nodal = self.nodal_forces()
        sums = {name: nodal[dofs].sum() for name, dofs in self.reaction_dofs.items()}
        on_tools = {
            tool: tool.nodal_forces().sum(axis=0) for tool in dict.fromkeys(t for t, _ in self._pressed.values())
        }
        sums |= {name: on_tools[tool][axis] for name, (tool, axis) in self._pressed.items()}
        totals = self.comm.allreduce(np.array([sums[name] for name in self.force_columns if name in sums])).tolist()
        totals += [] if self.cell is None else self.cell.stresses().tolist()
        return dict(zip(self.force_columns, totals, strict=True))

    def touches(self) -> int:
        """A bit for each tool, which is set if it presses on the body, or need not."""
        return sum(
            2**place * (tool.may_rest or anywhere(self.comm, tool.nodal_forces() != 0))
            for place, tool in enumerate(self.tools)
        )

    def measured(self) -> dict[str, float]:
        """The measures of the present state."""
        return {name: read() for name, read in self._readings.items()}

    def _name_reactions(self, reactions: Mapping[str, DirichletBC | Tool]) -> None:
        if not isinstance(reactions, Mapping):
            raise InputError('reactions must map names to conditions, as in {"top": top}.')
        contacts = {contact.tool: contact for contact in self.tools}
        for name, bc in reactions.items():
            if isinstance(bc, Tool):
                if bc not in contacts:
                    raise InputError(f"The reaction {name!r} is of a tool that is not in bcs. Put it there too.")
                self._pressed |= zip(
                    self._columns(name, self.u.ufl_shape), ((contacts[bc], i) for i in range(3)), strict=False
                )
                continue
            dofs = owned_dofs(bc, self.u.function_space(), "reactions")
            if anywhere(self.comm, ~np.isin(dofs, self.supports.dofs)):
                raise InputError(f"The reaction {name!r} is on nodes that nothing holds. Put its condition in bcs too.")
            self.reaction_dofs |= zip(self._columns(name, bc.function_space().value_shape), dofs.T, strict=True)

    def _columns(self, name: str, shape: tuple[int, ...]) -> list[str]:
        """Add those of a reaction."""
        columns = [f"force_{name}_{axis}" for axis in "xyz"[: shape[0]]] if shape else [f"force_{name}"]
        if shared := set(columns) & set(self.force_columns):
            raise InputError(f"Two reactions would share the column {shared.pop()}. Rename one.")
        self.force_columns += columns
        return columns


def _check_alone(loads: list[Force], tools: list[Tool], processes: list[Process], is_finite: bool) -> None:
    others = {"another load": len(loads) > 1, "a tool": tools, "finite strain": is_finite}
    others["Inertia"] = any(process.is_inertial for process in processes)
    if found := [name for name, is_there in others.items() if is_there]:
        raise InputError(
            f"MeanLoad cannot go with {found[0]}, which would miss the mean strain: u is only the periodic part of the "
            "displacement. Load a body that is not periodic by its sides."
        )
