"""The sum of the terms: its forms, and their values for the present state."""

from collections.abc import Iterable
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from firedrake import Constant, Function, TestFunction, TrialFunction
from firedrake.petsc import PETSc
from ufl import Form

from ..backend.arrays import values
from ..backend.assemblers import scalar_assembler, vector_assembler
from .body import Body
from .checks import check_potential
from .inputs import Watch
from .rigid import check_supports
from .terms import Crack, Elasticity, Term


class _Entry(NamedTuple):
    term: Term
    potential: Form


class System(Body):
    """A body whose energy is that of its material, of its cracks, and of any further terms.

    Attributes
    ----------
    bulk, terms
        The material's term, and the further ones.
    energy
        The total energy, as a form. It is the sum of ``surface`` and ``mechanical``.
    added
        The part of ``mechanical`` that is not the material's.
    inertial
        The potential of inertia, which is no part of the energy.
    residual, jacobian
        The first two derivatives in ``u`` of all terms.
    untouched_residual, untouched_forces
        The first without the tools, and its assembler.
    tools
        The terms of contact.
    has_external_forces, is_dynamic
        Whether any term is external, or inertial.
    is_loaded
        Whether any term exerts forces, besides the material.
    """

    #: The term of a ``MeanLoad``, if there is one.
    cell: Any = None

    def __init__(
        self, bulk: Elasticity, terms: Iterable[Term], u: Function, beta: Function, t: Constant, **options: Any
    ) -> None:
        options |= {"quadrature_degree": bulk.quadrature_degree, "averages_volume": bulk.averages_volume}
        super().__init__(bulk.model, u, beta, t, **options)
        crack, material = Crack(), _Entry(bulk, bulk.potential(self))
        others = [_Entry(term, term.potential(self)) for term in terms]
        for term, potential in others:
            check_potential(potential, self.mesh, type(term).__name__)
        self.bulk, self.terms = bulk, [term for term, _ in others]
        self.has_external_forces = any(term.is_external for term, _ in others)
        self.tools: list[Any] = [term for term, _ in others if term.is_tool]
        self.is_dynamic = any(term.is_inertial for term, _ in others)
        self._is_bounded = all(term.is_quadratic or term.is_tool or term.is_inertial for term, _ in others)

        self.added = _sum(form for term, form in others if not term.is_inertial)
        self.surface, self.mechanical = crack.potential(self), material.potential + self.added
        self.energy = self.mechanical + self.surface
        self.inertial, self._total = (
            _sum(form for term, form in others if term.is_inertial),
            scalar_assembler(self.energy),
        )
        self._objective = scalar_assembler(self.energy + self.inertial) if self.is_dynamic else self._total
        parts = bulk.parts(self) | crack.parts(self)
        parts["external"] = _sum(form for term, form in others if term.is_external)
        parts["contact"] = _sum(form for term, form in others if term.is_tool)
        parts["stored"] = _sum(form for term, form in others if not _is_applied(term))
        self._parts = {name: scalar_assembler(form) for name, form in parts.items() if not form.empty()}
        self._differentiate(material, others)

    @property
    def is_quadratic(self) -> bool:
        """Whether all terms are, which takes small strains."""
        return not self.kinematics.is_finite and all(term.is_quadratic for term in (self.bulk, *self.terms))

    @property
    def is_conservative(self) -> bool:
        """Whether the forces are sure to be the derivative of the energy."""
        return not (self.kinematics.is_finite and any(term.follows_body for term in self.terms))

    def reads(self, field: Function) -> bool:
        """Whether the energy depends on a field."""
        return field in self.coefficients()

    def coefficients(self) -> list[Function]:
        """All fields that the energy depends on."""
        return [*self.energy.coefficients(), *self._interpolants.sources(Function)]

    def watch_material(self) -> Watch:
        """A watch on what sets the scale of the equations: the material's constants, and any springs."""
        inputs = [*self.model.constants().values(), self.weight, self._springs]
        return Watch(self.comm, inputs, ignored=(self.u, self.beta))

    @PETSc.Log.EventDecorator("PFEnergy")
    def total_energy(self) -> float:
        """The elastic and surface energies of the present state, less the work of prescribed forces."""
        return self._total()

    @PETSc.Log.EventDecorator("PFEnergy")
    def objective(self) -> float:
        """What a step minimises: the total energy, and the potential of inertia."""
        return self._objective()

    @PETSc.Log.EventDecorator("PFEnergy")
    def energies(self) -> dict[str, float]:
        """The ``elastic``, ``local``, ``gradient``, ``surface``, ``total`` and any ``plastic`` energies at present."""
        parts = {name: assemble() for name, assemble in self._parts.items()}
        total = sum(parts.values())
        parts.pop("external", None)
        parts["elastic"] += parts.pop("stored", 0.0) + parts.pop("contact", 0.0)
        return {**parts, "surface": parts["local"] + parts["gradient"], "total": total}

    @PETSc.Log.EventDecorator("PFEnergy")
    def surface_energy(self) -> float:
        """The energy of the cracks of the present state."""
        return self._parts["local"]() + self._parts["gradient"]()

    @PETSc.Log.EventDecorator("PFEnergy")
    def elastic_energy(self) -> float:
        """That of the material in the present state."""
        return self._parts["elastic"]()

    def least_mechanical_energy(self, energies: dict[str, float]) -> float:
        """A lower bound at any load that has no external forces, for a state that has these energies at one."""
        return self.bulk.least_energy(self, energies) if self._is_bounded else -np.inf

    def work(self) -> float:
        """The work of the prescribed forces on the present state."""
        return -self._parts["external"]() if self.has_external_forces else 0.0

    def contact_energy(self) -> float:
        """The little that is stored where the tools press."""
        return self._parts["contact"]() if self.tools else 0.0

    @PETSc.Log.EventDecorator("PFResidual")
    def nodal_forces(self) -> np.ndarray:
        """The assembled residual, supports included. The next call overwrites the array."""
        return self._residual()

    def added_forces(self) -> np.ndarray:
        """The nodal forces of all terms but the material's, on the present state."""
        return -self._added_residual()

    def applied_forces(self) -> np.ndarray:
        """Those of the external terms, the tools and the inertia alone."""
        return -self._applied_residual()

    def _differentiate(self, material: _Entry, others: list[_Entry]) -> None:
        space = self.u.function_space()
        test, trial = TestFunction(space), TrialFunction(space)
        (residual, jacobian), *rest = (term.derivatives(self, form, test, trial) for term, form in (material, *others))
        forces = _sum(first for first, _ in rest)
        self.residual, self.jacobian = residual + forces, jacobian + _sum(second for _, second in rest)
        self.is_loaded = not forces.empty()
        self._residual = vector_assembler(self.residual)
        is_applied = [_is_applied(term) for term, _ in others]
        applied = _sum(first for first, _ in compress(rest, is_applied))
        nothing = partial(np.zeros_like, values(self.u))
        self._added_residual = self._applied_residual = nothing if forces.empty() else vector_assembler(forces)
        if not all(is_applied):
            self._applied_residual = nothing if applied.empty() else vector_assembler(applied)
        untouched = [(term, *pair) for pair, (term, _) in zip(rest, others, strict=True) if not term.is_tool]
        self.untouched_residual = residual + _sum(first for _, first, _ in untouched)
        self._springs = _sum(second for term, _, second in untouched if not term.follows_body)
        self.untouched_forces = vector_assembler(self.untouched_residual) if self.tools else self._residual
        if self._springs.empty():
            check_supports(space, self.supports.dofs, self.axisymmetric, [tool.restraints for tool in self.tools])


def _is_applied(term: Term) -> bool:
    return term.is_external or term.is_tool or term.is_inertial


def _sum(forms: Iterable[Form]) -> Form:
    return sum(forms, Form([]))
