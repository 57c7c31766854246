"""The term of a ``DuctileModel``: its elastic energy and plastic work, and the plastic fields that it remembers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, cast

import numpy as np
from finat.quadrature import make_quadrature
from firedrake import FiniteElement, Function, FunctionSpace, TensorFunctionSpace, TestFunction, VectorFunctionSpace
from ufl import Form, JacobianDeterminant, as_vector, inner

from ...backend.arrays import cell_nodes, set_values, values
from ...backend.assemblers import vector_assembler
from ...errors import InputError
from ...parallel import largest
from ...physics.ductile import DuctileModel, VonMises
from ...physics.hardening import Hardening
from ..body import Body
from ..checks import extremes, sample
from ..geometry import shape_values
from ..system import System
from ..terms import Elasticity
from .base import Process

_ROUNDING = 1e-12  # a strain
_SHAKEN_DOWN = 1e-4  # of the yield strain: a cycle that ends on the yield surface flows by the solver's tolerance
_UPPER = [(i, j) for i in range(3) for j in range(i, 3)]


class Plasticity(Elasticity, Process):
    """The elastic energy and the plastic work, at their minimum over the flow. ``after`` stores that flow.

    In each cell a field is the polynomial through its values at the quadrature points, of which it has as many.
    """

    is_minimised = is_isochoric = inherits = True
    columns, per_cycle = ("plastic",), MappingProxyType({})

    def __init__(self, model: DuctileModel, u: Function, quadrature_degree: int | None) -> None:
        mesh, degree = u.function_space().mesh(), u.ufl_element().degree()
        dim, is_simplex = mesh.topological_dimension, mesh.ufl_cell().is_simplex
        self._table = model.table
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
        self.strain = Function(TensorFunctionSpace(mesh, element, shape=(3, 3)), name="plastic_strain")
        self.p = self.inelastic_strain = Function(FunctionSpace(mesh, element), name="equivalent_plastic_strain")
        self.fields = {field.name(): field for field in (self.strain, self.p)}
        self._growth_space = VectorFunctionSpace(mesh, element, dim=1 + len(_UPPER))
        super().__init__(model.flowing_from(self.strain, self.p, dim), u, own_degree)

    def parts(self, problem: Body) -> dict[str, Form]:
        model, beta = problem.model, problem.beta
        intact = cast(VonMises, model.split).plastic_work(problem.strain, model.lame(problem.dim)[1])
        work = (model.g(beta) + model.residual_stiffness) * intact
        elastic = model.elastic_density(problem.strain, beta, problem.dim) - work
        return {"elastic": problem.whole(elastic), "plastic": problem.whole(work)}

    def least_energy(self, problem: Body, energies: Mapping[str, float]) -> float:
        """The plastic work stays, unless the yield stress may change with the load."""
        data = [problem.model.constants().get(name) for name in ("yield_stress", "hardening")]
        return 0.0 if any(map(problem.varies, data)) else energies["plastic"]

    def attach(self, problem: System) -> None:
        if self._locks:
            problem.allowed.require(
                "locking",
                "Linear triangles and tetrahedra lock in plastic flow: the body bears too much, and ever more. Use "
                'VectorFunctionSpace(mesh, "CG", 2), or quadrilaterals or hexahedra.',
            )
        flow, space = cast(VonMises, problem.model.split), self.p.function_space()
        direction, _, modulus, growth, _ = flow.returned(problem.strain, problem.model.lame(problem.dim)[1])
        self._check_table(problem, modulus)
        stress = self._table[0][1] if self._table else problem.model.constants()["yield_stress"]
        self._yield_strain = extremes(problem.comm, sample(stress / modulus, problem.mesh, 2, "yield_stress"))[0]
        changes = growth * as_vector([1, *(direction[index] for index in _UPPER)])
        test = TestFunction(self._growth_space)
        self._moments = vector_assembler(inner(changes, test) / abs(JacobianDeterminant(problem.mesh)) * problem.dx)
        rule = make_quadrature(space.finat_element.cell, self.quadrature_degree)
        shapes = shape_values(space, rule.point_set.points)
        self._inverse_mass = np.linalg.inv(shapes.T * _weights(rule) @ shapes)

    def before(self, problem: System, last: float) -> None:
        """On its way to a finer mesh, p can undershoot."""
        set_values(self.p, values(self.p).clip(min=0))

    def after(self, problem: System, last: float) -> None:
        cells, changes = cell_nodes(self.p.function_space()), self._moments().reshape(-1, 1 + len(_UPPER)).copy()
        changes[cells] = self._inverse_mass @ changes[cells]
        flow = largest(problem.comm, changes[:, 0])
        self.has_moved, self.is_steady = flow > _ROUNDING, flow < _SHAKEN_DOWN * self._yield_strain
        tensor = [1 + _UPPER.index((min(i, j), max(i, j))) for i in range(3) for j in range(3)]
        set_values(self.strain, values(self.strain) + changes[:, tensor].ravel())
        set_values(self.p, values(self.p) + changes[:, 0])

    def given(self) -> dict[str, Any]:
        return {}

    def settings(self) -> dict[str, Any]:
        return {"table": self._table and [list(row) for row in self._table]}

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


def _weights(rule: Any) -> np.ndarray:
    """In the order of the points, for a product of rules too."""
    if not hasattr(rule, "factors"):
        return np.asarray(rule.weights)
    return np.prod(np.meshgrid(*map(_weights, rule.factors), indexing="ij"), axis=0).ravel()
