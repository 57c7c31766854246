"""The energy release rate of a crack in 2D, by the domain integral."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from firedrake import (
    FacetNormal,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TensorFunctionSpace,
    VectorFunctionSpace,
    derivative,
)
from ufl import H1, Form, as_matrix, as_ufl, avg, conditional, diff, div, dot, dS, grad, inner, jump, replace, variable
from ufl.algorithms import expand_derivatives
from ufl.classes import Conditional, Expr, Grad
from ufl.domain import extract_domains

from ...backend.arrays import (
    boundary_facets,
    cell_nodes,
    node_coordinates,
    on_any_rank,
    owned_nodes,
    set_values,
    values_with_halo,
)
from ...backend.assemblers import scalar_assembler
from ...errors import InputError, require_number
from ...parallel import anywhere
from ..checks import as_point
from ..inputs import parts_of
from ..system import System
from .base import Measure, Reading

_PARALLEL = 0.2  # the sine of the angle up to which a side of the body counts as a face of the crack
_SAME = 1e-20  # the square of a relative jump that is only rounding
_ROOT = 2  # cell sizes from the tip, within which the boundary is part of it


@dataclass(frozen=True)
class EnergyReleaseRate(Measure):
    """G: the energy set free, per unit length, if the tip of a crack moves on in a direction.

    The material within ``radius / 2`` of the tip moves along, and that beyond ``radius`` stays. So does that at the
    supports and at the outer boundary, so any radius will do that takes in no other tip.
    """

    tip: Sequence[float]
    direction: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        as_point("The tip", self.tip, 2)
        if not as_point("The direction", self.direction, 2).any():
            raise InputError("The direction of an EnergyReleaseRate must not be zero.")
        require_number("radius", self.radius, above=0)

    def on(self, problem: System) -> Reading:
        if problem.dim != 2:
            raise InputError(f"EnergyReleaseRate is for 2D meshes, and this one is {problem.dim}D.")
        if problem.bulk.inelastic_strain is not None:
            raise InputError("EnergyReleaseRate is for elastic bodies, and a DuctileModel yields. Use a Gauge.")
        if any(part is problem.u or part is problem.beta for part in parts_of(problem.eigenstrain, Function)):
            raise InputError("EnergyReleaseRate cannot allow for an eigenstrain that depends on u or beta.")
        shift, model = self._shift(problem), problem.model.mapped(variable)
        own = problem.model.stress(problem.strain, problem.beta, 2)
        piola = problem.kinematics.piola(own)
        stress = as_matrix([[piola[i, j] for j in range(2)] for i in range(2)])
        density = model.elastic_density(problem.strain, problem.beta, 2)
        rate = inner(stress, dot(grad(problem.u), grad(shift))) - density * div(shift)
        if problem.axisymmetric:  # a ring that moves outwards is stretched less by the same displacement
            rate += piola[2, 2] * problem.u[0] * shift[0] / SpatialCoordinate(problem.mesh)[0] ** 2
        # What varies in space stays behind as the material moves.
        data = [value for value in model.constants().values() if extract_domains(as_ufl(value))]
        for constant in data:
            rate -= diff(density, constant) * dot(grad(constant), shift)
        if problem.eigenstrain is not None and extract_domains(problem.eigenstrain):
            rate += inner(own, dot(grad(problem.eigenstrain), shift))
            data.append(problem.eigenstrain)
        form, weight = problem.whole(rate), as_ufl(problem.weight)
        if extract_domains(weight):
            if _jumping(weight):
                raise InputError("EnergyReleaseRate cannot allow for a thickness that jumps.")
            form -= density * dot(grad(weight), shift) * problem.dx
        front = 2 * np.pi * self.tip[0] if problem.axisymmetric else self._at_tip(problem, weight)

        # A gradient misses where data jump. Those that jump inside cells are made to do so between them.
        rough = list(dict.fromkeys(part for datum in data for part in _jumping(datum)))
        if rough:
            gap = sum(inner(jump(part), jump(part)) - _SAME * inner(avg(part), avg(part)) for part in rough)
            force = jump(density) - inner(avg(stress), jump(grad(problem.u)))  # Eshelby's, on an interface
            speed = dot(shift, FacetNormal(problem.mesh))("+")
            form += conditional(gap > 0, force * speed * avg(weight), 0) * dS(degree=problem.quadrature_degree)
        cellwise = {part: _by_cells(problem, part) for part in rough if not isinstance(part, Function)}
        evaluate = scalar_assembler(
            (replace(form, cellwise) if cellwise else form)
            + _of_work(-(problem.added + problem.inertial), problem, shift)
        )

        def read() -> float:
            for part, function in cellwise.items():
                function.interpolate(part)
            return evaluate() / front

        return read

    def _at_tip(self, problem: System, weight: Expr) -> float:
        """The length of the crack's front."""
        space = problem.beta.function_space()
        distance = np.linalg.norm(node_coordinates(space) - self.tip, axis=1)
        nodal = values_with_halo(Function(space).interpolate(weight))
        return min(problem.comm.allreduce([(distance[i], nodal[i]) for i in np.argsort(distance)[:1]]))[1]

    def _shift(self, problem: System) -> Function:
        """The motion of the material: the unit direction at the tip, and along the boundary wherever it meets it."""
        space, comm = problem.beta.function_space(), problem.comm
        direction = np.divide(self.direction, np.linalg.norm(self.direction))
        offsets, cells = node_coordinates(space) - self.tip, cell_nodes(space)
        distance, sizes = np.linalg.norm(offsets, axis=1), np.linalg.norm(np.ptp(offsets[cells], axis=1), axis=1)
        gaps = np.linalg.norm(offsets[cells].mean(axis=1), axis=1)
        # The largest of the cells around the tip, so that ties do not depend on the number of ranks.
        size = max(comm.allgather(sizes[gaps <= sizes].max(initial=0)))
        if size == 0:
            raise InputError(f"The tip {list(self.tip)} of an EnergyReleaseRate lies outside the body.")
        core = max(self.radius / 2, size)
        weight = (2 - distance / core).clip(0, 1)

        facets = cells[boundary_facets(space)]
        along = np.diff(offsets[facets], axis=1)[:, 0]
        is_across = abs(along @ [direction[1], -direction[0]]) > _PARALLEL * np.linalg.norm(along, axis=1)
        fixed = on_any_rank(space, facets[is_across & (distance[facets].max(axis=1) > _ROOT * size)])
        held = Function(problem.u.function_space())
        set_values(held, np.isin(np.arange(2 * owned_nodes(held.function_space())), problem.supports.dofs))
        is_held = values_with_halo(Function(space).interpolate(dot(held, held))) > 0.5
        is_on_axis = abs(offsets @ [direction[1], -direction[0]]) < 1e-6 * size  # a plane of symmetry
        weight[fixed | (is_held & ~is_on_axis)] = 0
        if anywhere(comm, (weight < 1) & (distance < 0.9 * size)):
            raise InputError(
                f"The tip {list(self.tip)} of an EnergyReleaseRate lies at a support, at the outer boundary or at a "
                "blunt notch. It must be that of a slit or of a pre-crack."
            )
        shift = Function(VectorFunctionSpace(problem.mesh, "CG", 1))
        set_values(shift, np.outer(weight[: owned_nodes(space)], direction).ravel())
        return shift


def _jumping(expression: Expr) -> list[Expr]:
    """The fields and the conditionals in it that may jump in space."""
    fields = [field for field in parts_of(expression, Function) if field.ufl_element().family() != "Real"]
    if any(field.ufl_element().family() == "Quadrature" for field in fields):
        raise InputError("EnergyReleaseRate needs the slope of the data, which a field at quadrature points lacks.")
    switches = [part for part in parts_of(expression, Conditional) if extract_domains(part.ufl_operands[0])]
    return switches + [field for field in fields if field.ufl_element() not in H1]


def _by_cells(problem: System, expression: Expr) -> Function:
    if not expression.ufl_shape:
        return Function(FunctionSpace(problem.mesh, "DG", 1))
    return Function(TensorFunctionSpace(problem.mesh, "DG", 1, shape=expression.ufl_shape))


def _of_work(load: Form, problem: System, shift: Function) -> Form:
    """The change of the work of the added terms, when ``u`` and ``beta`` move on and the forces stay where they are."""
    unknowns, form = (problem.u, problem.beta), Form([])
    for integral in load.integrals():
        work, is_part = Form([integral]), integral.integral_type() == "cell" and integral.subdomain_id() != "everywhere"
        if not (is_part or _jumping(integral.integrand())):
            form += derivative(work, SpatialCoordinate(problem.mesh), shift)
            moving = [f for f in work.coefficients() if f not in unknowns and f.ufl_element().degree() > 0]
        elif not parts_of(expand_derivatives(integral.integrand()), Grad):  # the same, integrated by parts
            work, moving = -work, [field for field in work.coefficients() if field in unknowns]
        else:
            raise InputError(
                "EnergyReleaseRate cannot allow for a load that has both a gradient and data that jump in space. "
                "Interpolate those data into a continuous space."
            )
        for field in moving:
            form += derivative(work, field, dot(grad(field), shift))
    return form
