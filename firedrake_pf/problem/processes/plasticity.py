"""The term of a ``DuctileModel``: its elastic energy and plastic work, and the plastic fields that it remembers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, cast

import numpy as np
from finat.quadrature import make_quadrature
from firedrake import FiniteElement, Function, FunctionSpace, TensorFunctionSpace, TestFunction, VectorFunctionSpace
from ufl import Form, JacobianDeterminant, as_ufl, as_vector, inner

from ...backend.arrays import cell_nodes, set_values, values
from ...backend.assemblers import vector_assembler
from ...errors import InputError
from ...parallel import largest
from ...physics.ductile import DuctileModel, Past, VonMises
from ...physics.hardening import Hardening
from ..body import Body
from ..checks import extremes, sample
from ..geometry import shape_values
from ..inputs import number_or_none
from ..system import System
from ..terms import Elasticity
from .base import Process
from .triaxiality import Triaxiality

_ROUNDING = 1e-12  # a strain
_SHAKEN_DOWN = 1e-4  # of the yield strain: a cycle that ends on the yield surface flows by the solver's tolerance
_UPPER = [(i, j) for i in range(3) for j in range(i, 3)]
_SAMPLES = (-1.0, -0.2, 0.0, 0.4, 1.0)  # of the triaxiality


class Plasticity(Elasticity, Process):
    """The elastic energy and the plastic work, at their minimum over the flow. ``after`` stores that flow.

    In each cell a field is the polynomial through its values at the quadrature points, of which it has as many.
    No energy has both a strength that rises with the pressure and a flow at constant volume. So the triaxiality is
    found before the damage grows, and is held for the rest of the step.
    """

    is_minimised = is_isochoric = is_lagged = inherits = True
    columns, per_cycle = ("plastic",), MappingProxyType({})

    def __init__(self, model: DuctileModel, u: Function, quadrature_degree: int | None, is_finite: bool) -> None:
        mesh, degree = u.function_space().mesh(), u.ufl_element().degree()
        dim, is_simplex = mesh.topological_dimension, mesh.ufl_cell().is_simplex
        self._table, self._share = model.table, model.triaxiality
        self.averages_volume = not is_simplex and degree == 1
        own_degree = 2 if is_simplex else 2 * degree
        if degree > 2 or quadrature_degree not in (None, own_degree):
            raise InputError(
                "DuctileModel keeps its plastic fields at quadrature points of its own. Use displacements of degree 1 "
                "or 2, and leave quadrature_degree out."
            )
        self._locks = is_simplex and degree == 1 and dim > 1
        # Its nodes lie among the quadrature points, so their values are means, and p is never negative there.
        family, order, variant = ("DG", 1, "equispaced_interior") if is_simplex else ("DQ", degree, None)
        element = FiniteElement(family, mesh.ufl_cell(), order, variant=variant)
        spaces = [TensorFunctionSpace(mesh, element, shape=(3, 3)), *[FunctionSpace(mesh, element)] * 4]
        self.fields = {name: Function(space, name=name) for name, space in zip(Past._fields, spaces, strict=True)}
        self._past = Past(**self.fields)
        self.p = self.inelastic_strain = self._past.equivalent_plastic_strain
        super().__init__(model.flowing_from(self._past, dim, is_finite=is_finite), u, own_degree)

    def parts(self, problem: Body) -> dict[str, Form]:
        model, beta = problem.model, problem.beta
        plus, minus = cast(VonMises, model.split).plastic_works(problem.strain, model.lame(problem.dim)[1])
        work = (model.g(beta) + model.residual_stiffness) * plus + minus
        return {"elastic": problem.whole(self.density(problem) - work), "plastic": problem.whole(work)}

    def least_energy(self, problem: Body, energies: Mapping[str, float]) -> float:
        """The plastic work stays."""
        return energies["plastic"]

    def attach(self, problem: System) -> None:
        if self._locks:
            problem.allowed.require(
                "locking",
                "Linear triangles and tetrahedra lock in plastic flow: the body bears too much, and ever more. Use "
                'VectorFunctionSpace(mesh, "CG", 2), or quadrilaterals or hexahedra.',
            )
        model, space, strain = problem.model, self.p.function_space(), problem.strain
        flow, mu = cast(VonMises, model.split), model.lame(problem.dim)[1]
        direction, trial, modulus, growth, _ = flow.returned(strain, mu)
        self._check_table(problem, modulus)
        stress = self._table[0][1] if self._table else model.constants()["yield_stress"]
        self._yield_stress, self._yield_strain = (
            extremes(problem.comm, sample(x, problem.mesh, 2, "yield_stress"))[0] for x in (stress, stress / modulus)
        )

        self._triaxiality = Triaxiality(problem, trial - modulus * growth, strain - self._past.plastic_strain)
        work, unforeseen = flow.new_work(strain, mu), flow.driving - flow.weakened
        idle = 1 - flow.weakened - (model.g(problem.beta) + model.residual_stiffness) * unforeseen
        scalars = {"growth": growth, "driving": flow.driving * work, "idle": idle * work}
        scalars["unforeseen"] = unforeseen * work
        scalars |= {f"flow {i}{j}": growth * direction[i, j] for i, j in _UPPER}
        test = TestFunction(VectorFunctionSpace(problem.mesh, space.ufl_element(), dim=len(scalars)))
        density = inner(as_vector(list(scalars.values())), test) / abs(JacobianDeterminant(problem.mesh))
        self._names, self._moments = list(scalars), vector_assembler(density * problem.dx)
        rule = make_quadrature(space.finat_element.cell, self.quadrature_degree)
        shapes = shape_values(space, rule.point_set.points)
        self._inverse_mass = np.linalg.inv(shapes.T * _weights(rule) @ shapes)
        self._cells = cell_nodes(space)

    def before(self, problem: System, last: float) -> None:
        """On its way to a finer mesh, p can undershoot."""
        set_values(self.p, values(self.p).clip(min=0))
        self._foreseen = np.zeros(1)

    def elastic_limit(self) -> float:
        return self._yield_stress / self._triaxiality.largest_stress()

    def revise(self) -> None:
        nodal = values(self._past.triaxiality).copy()
        nodal[self._cells] = self._triaxiality(nodal[self._cells[:, 0]])[:, None]
        set_values(self._past.triaxiality, nodal)

    def foresee(self) -> None:
        """A user's share of the work may differ from the one in the step's energy. The field makes up for that."""
        self._foreseen = self._changes()["unforeseen"]
        _add(self._past.driving_work, self._foreseen)

    def after(self, problem: System, last: float) -> None:
        changes, past = self._changes(), self._past
        flow = largest(problem.comm, changes["growth"])
        self.has_moved, self.is_steady = flow > _ROUNDING, flow < _SHAKEN_DOWN * self._yield_strain
        tensor = [changes[f"flow {min(i, j)}{max(i, j)}"] for i in range(3) for j in range(3)]
        _add(past.plastic_strain, np.column_stack(tensor).ravel())
        _add(self.p, changes["growth"])
        _add(past.driving_work, changes["driving"] - self._foreseen)
        _add(past.idle_work, changes["idle"])

    def given(self) -> dict[str, Any]:
        return {}

    def settings(self) -> dict[str, Any]:
        shares = [number_or_none(self._share(as_ufl(triaxiality))) for triaxiality in _SAMPLES]
        return {"table": self._table and [list(row) for row in self._table], "triaxiality": shares}

    def _changes(self) -> dict[str, np.ndarray]:
        """The nodal values of what the step in hand adds."""
        changes = self._moments().reshape(-1, len(self._names)).copy()
        changes[self._cells] = self._inverse_mass @ changes[self._cells]
        return dict(zip(self._names, changes.T, strict=True))

    def _check_table(self, problem: System, modulus: Any) -> None:
        if self._table and (fall := Hardening(self._table, 0).steepest_fall):
            row = 2 + int(np.argmin(np.divide(*np.diff(self._table, axis=0).T[::-1])))
            where = f"The stress falls in row {row} of the yield table"
            if extremes(problem.comm, sample(modulus, problem.mesh, self.quadrature_degree, "mu"))[0] + fall <= 0:
                raise InputError(
                    f"{where}, more steeply than the material can unload. Check that it is the true stress."
                )
            problem.allowed.require(
                "softening", f"{where}, so the flow may gather in one row of cells. Check that it is the true stress."
            )


def _add(field: Function, change: np.ndarray) -> None:
    set_values(field, values(field) + change)


def _weights(rule: Any) -> np.ndarray:
    """In the order of the points, for a product of rules too."""
    if not hasattr(rule, "factors"):
        return np.asarray(rule.weights)
    return np.prod(np.meshgrid(*map(_weights, rule.factors), indexing="ij"), axis=0).ravel()
