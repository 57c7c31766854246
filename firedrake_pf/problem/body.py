"""The energy of a cracking body, with its supports and loads."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from firedrake import Constant, DirichletBC, Function, TestFunction, TrialFunction
from firedrake.petsc import PETSc
from ufl import Form, as_vector, derivative, dx, grad, inner
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..backend.arrays import constant, values
from ..backend.assemblers import check_not_taping, scalar_assembler, vector_assembler
from ..errors import InputError, require_count, require_instance, require_switch
from ..parallel import anywhere, shared_errors
from ..physics.base import BaseModel
from ..physics.constants import Scalar, check_constants
from ..physics.ductile import VonMises
from . import axis, checks
from .conditions import Constraints, owned_dofs
from .inputs import Interpolants, Watch, as_constant, parts_of
from .rigid import check_supports
from .widths import crack_widths

Conditions: TypeAlias = DirichletBC | Iterable[DirichletBC] | None


class Body:
    """The forms of a ``FractureProblem``, whose arguments it takes, and their values for the present state."""

    def __init__(
        self,
        model: BaseModel,
        u: Function,
        beta: Function,
        t: Constant,
        bcs: Conditions,
        reactions: Mapping[str, DirichletBC] | None,
        damage_bcs: Conditions,
        load: Form | None,
        eigenstrain: Any,
        update: Callable[[float], object] | None,
        quadrature_degree: int | None,
        thickness: Scalar,
        axisymmetric: bool,
    ) -> None:
        require_instance("model", model, BaseModel, "Model(material)")
        require_switch("axisymmetric", axisymmetric)
        self.axisymmetric = bool(axisymmetric)
        self.u, self.beta, self.t, self.load, self.update = u, beta, t, load, update
        self.mesh = u.function_space().mesh()
        self.comm = self.mesh.comm
        self.dim: int = self.mesh.topological_dimension
        self.quadrature_degree = 2 * u.ufl_element().degree() if quadrature_degree is None else quadrature_degree
        require_count("quadrature_degree", self.quadrature_degree, 1)
        self.dx = dx(domain=self.mesh, degree=self.quadrature_degree)
        self._interpolants = Interpolants(u, beta)
        self.eigenstrain = None if eigenstrain is None else self._as_data(checks.as_eigenstrain(eigenstrain, self.mesh))
        self.model = self._bound(model.mapped(self._as_data))
        #: What turns an integral over the mesh into one over the whole body.
        self.weight = self._weight(thickness)
        if axisymmetric:
            bcs = [*Constraints(bcs, u.function_space(), "bcs").bcs, *axis.supports(u.function_space())]
        self.supports = Constraints(bcs, u.function_space(), "bcs")
        self.damage_supports = Constraints(damage_bcs, beta.function_space(), "damage_bcs")
        self.reaction_dofs = self._reaction_dofs({} if reactions is None else reactions)
        self.force_columns = list(self.reaction_dofs)
        self._check()

        #: The elastic strain and the stress, 3 x 3. UFL could not integrate an entry that it knew to be zero.
        self.strain = self.model.with_contraction(self._unlocked(self._strain_of(u, self.eigenstrain)), self.dim)
        stress = self.model.stress(self.strain, beta, self.dim)
        self.stress = stress + constant(np.zeros((3, 3)))
        widths = crack_widths(beta.function_space()) if model.is_corrected else ()
        #: The part of the surface energy density that has the gradient of the damage in it.
        self.gradient_density = self.model.gradient_density(beta, widths)
        parts = {
            "elastic": self.whole(self.model.elastic_density(self.strain, beta, self.dim)),
            "local": self.whole(self.model.local_density(beta)),
            "gradient": self.whole(self.gradient_density),
        }
        #: The total energy, as a form.
        self.energy = parts["elastic"] + parts["local"] + parts["gradient"]
        #: Its two parts: the energy of the cracks, and the elastic energy less the work of the load.
        self.surface, self.mechanical = parts["local"] + parts["gradient"], parts["elastic"]
        #: Whether the body flows, so that a part of its energy is plastic work.
        self.is_ductile = isinstance(flow := self.model.split, VonMises)
        if isinstance(flow, VonMises):
            stiffness = self.model.g(beta) + self.model.residual_stiffness
            work = stiffness * flow.plastic_work(self.strain, self.model.lame(self.dim)[1])
            parts["plastic"] = self.whole(work)
            parts["elastic"] = self.whole(self.model.elastic_density(self.strain, beta, self.dim) - work)

        test, trial = TestFunction(u.function_space()), TrialFunction(u.function_space())
        virtual = self._unlocked(self._strain_change(test))
        #: The first two derivatives of the energy in ``u``. A split may know them better than UFL does.
        self.residual = self.whole(inner(stress, virtual))
        self.jacobian = self._bilinear(trial, test)
        if self._is_in_eigenstrain(u):
            self.jacobian += self.whole(inner(stress, derivative(virtual, u, trial)))
        potentials, springs = self._potentials(), Form([])
        #: Whether any forces act besides those of the supports, and whether those of inertia are among them.
        self.is_loaded, self.is_dynamic = load is not None or bool(potentials), bool(potentials)
        if load is not None:
            parts["load"] = load
            self.energy, self.mechanical = self.energy - load, self.mechanical - load
        if self.is_loaded:
            applied = derivative((Form([]) if load is None else load) - sum(potentials), u, test)
            self.residual, self._applied = self.residual - applied, vector_assembler(applied)
            springs = expand_derivatives(derivative(applied, u, trial))
        if springs.empty():
            check_supports(u.function_space(), self.supports.dofs, self.axisymmetric)
        else:
            self.jacobian -= springs

        self._springs = [integral.integrand() for integral in springs.integrals()]
        self._parts = {name: scalar_assembler(form) for name, form in parts.items()}
        self._total = scalar_assembler(self.energy)
        self._objective = scalar_assembler(sum(potentials, self.energy)) if potentials else self._total
        self._residual = vector_assembler(self.residual)

    @property
    def present_load(self) -> float:
        """The value of ``t``. UFL's ``float`` takes a hundred times as long."""
        return values(self.t).item()

    @cached_property
    def nodal_volumes(self) -> np.ndarray:
        """The share of the mesh that each of this rank's nodes of ``beta`` stands for. Collective at first."""
        return vector_assembler(TestFunction(self.beta.function_space()) * self.dx)()

    def whole(self, density: Expr, **rule: Any) -> Form:
        """The integral of a density over the whole body, perhaps by another quadrature rule."""
        return density * self.weight * (self.dx(**rule) if rule else self.dx)

    def set_load(self, load: float) -> None:
        """Set ``t``, and the data that ``update`` derives from it."""
        check_not_taping()
        self.t.assign(load)
        if self.update is not None:
            with shared_errors(self.comm, users_code=True):
                self.update(load)
        self._interpolants.update()

    def watch_material(self) -> Watch:
        """A watch on what sets the scale of the equations: the material's constants, and any springs in the load."""
        inputs = [*self.model.constants().values(), self.weight, *self._springs]
        return Watch(self.comm, inputs, ignored=(self.u, self.beta))

    def varies(self, expression: Expr | Form) -> bool:
        """Whether an expression may change with the load."""
        is_hidden = self.update is not None or self._interpolants.holds(self.t)
        return is_hidden or any(term is self.t for term in extract_type(expression, type(self.t)))

    def reads(self, field: Function) -> bool:
        """Whether the energy depends on a field."""
        return field in self.energy.coefficients() or self._interpolants.holds(field)

    def check_material(self) -> None:
        """Refuse material constants that are impossible at the present load."""
        checks.check_material(self.model, self.mesh, self.quadrature_degree)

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
        surface = parts["local"] + parts["gradient"]
        total = parts["elastic"] + parts.get("plastic", 0.0) + surface - parts.pop("load", 0.0)
        return {**parts, "surface": surface, "total": total}

    @PETSc.Log.EventDecorator("PFEnergy")
    def surface_energy(self) -> float:
        """The energy of the cracks of the present state."""
        return self._parts["local"]() + self._parts["gradient"]()

    @PETSc.Log.EventDecorator("PFEnergy")
    def elastic_energy(self) -> float:
        """That of the present state."""
        return self._parts["elastic"]()

    def work(self) -> float:
        """The work of the prescribed forces on the present state."""
        return 0.0 if self.load is None else self._parts["load"]()

    @PETSc.Log.EventDecorator("PFResidual")
    def nodal_forces(self) -> np.ndarray:
        """The assembled residual, supports included. The next call overwrites the array."""
        return self._residual()

    def applied_forces(self) -> np.ndarray:
        """The nodal forces of the load on the present state. The next call overwrites the array."""
        return np.zeros_like(values(self.u)) if not self.is_loaded else self._applied()

    def forces(self) -> dict[str, float]:
        """The reactions of the present state, by their columns in the history."""
        nodal = self.nodal_forces()
        sums = self.comm.allreduce(np.array([nodal[dofs].sum() for dofs in self.reaction_dofs.values()]))
        return dict(zip(self.reaction_dofs, sums.tolist(), strict=True))

    def _potentials(self) -> list[Form]:
        return []

    def _weight(self, thickness: Scalar) -> Scalar:
        check_constants(thickness=thickness)
        is_given = not (isinstance(thickness, Real) and thickness == 1)
        if self.axisymmetric:
            return axis.circumference(self.beta.function_space(), is_given, self.model.plane_stress)
        if not is_given:
            return 1
        if self.dim == 3:
            raise InputError("thickness is that of a 2D body, or the area of a bar. A 3D mesh has its own.")
        if any(part is self.u or part is self.beta for part in parts_of(thickness, Function)):
            raise InputError("thickness must not depend on u or beta.")
        checks.check_positive("thickness", thickness := self._as_data(thickness), self.mesh)
        return thickness

    def _bound(self, model: BaseModel) -> BaseModel:
        """The model with any fields that it needs."""
        return model

    def _strain_of(self, w: Expr, eigenstrain: Expr | None) -> Expr:
        gradient = axis.gradient(w, self.mesh) if self.axisymmetric else grad(w if w.ufl_shape else as_vector([w]))
        return self.model.strain(gradient, eigenstrain)

    def _unlocked(self, strain: Expr) -> Expr:
        """The strain that the model sees."""
        return strain

    def _bilinear(self, trial: Expr, test: Expr) -> Form:
        return self.whole(self._stiffness(self._strain_change(trial), self._strain_change(test)))

    def _stiffness(self, increment: Expr, virtual: Expr) -> Expr:
        return inner(self.model.tangent(self.strain, increment, self.beta, self.dim), virtual)

    def _is_in_eigenstrain(self, field: Function) -> bool:
        return any(part is field for part in parts_of(self.eigenstrain, Function))

    def _strain_change(self, w: Expr) -> Expr:
        """That of the elastic strain, when ``u`` moves by ``w``."""
        relief = derivative(self.eigenstrain, self.u, w) if self._is_in_eigenstrain(self.u) else None
        return self._strain_of(w, None if relief is None else expand_derivatives(relief))

    def _as_data(self, value: Scalar) -> Scalar:
        return self._interpolants.replaced(as_constant(value))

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

    def _check(self) -> None:
        if self.model.plane_stress and self.dim != 2:
            raise InputError(f"plane_stress is for 2D meshes, and this one is {self.dim}D. Leave the option out.")
        if self.update is not None and not callable(self.update):
            raise InputError("update must be a function of the value of t.")
        if self.load is not None:
            checks.check_load(self.load, self.u)
            if self.axisymmetric:
                axis.check_load(self.load, (self.u, self.beta))
        checks.check_model(self.model, self.u, self.beta)
        checks.check_damage(self.comm, values(self.beta), "initial damage")
        try:
            self.check_material()
        except InputError:
            self.set_load(float(self.t))  # update may be what gives the material its values
            self.check_material()
