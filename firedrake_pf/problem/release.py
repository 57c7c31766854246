"""The energy release rate of a crack in 2D, by the domain integral."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace, derivative
from ufl import as_matrix, diff, div, dot, grad, inner, variable
from ufl.domain import extract_domains

from ..errors import InputError, require_number
from ..parallel import anywhere
from .assembly import (
    boundary_facets,
    cell_nodes,
    node_coordinates,
    on_any_rank,
    owned_nodes,
    scalar_assembler,
    set_values,
    values_with_halo,
)
from .measures import Measure, Reading, as_point

if TYPE_CHECKING:
    from .problem import FractureProblem

_PARALLEL = 0.2  # the sine of the angle up to which a side of the body counts as a face of the crack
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

    def on(self, problem: FractureProblem) -> Reading:
        if problem.dim != 2:
            raise InputError(f"EnergyReleaseRate is for 2D meshes, and this one is {problem.dim}D.")
        shift, strain, beta = self._shift(problem), problem.strain, problem.beta
        stress = as_matrix([[problem.stress[i, j] for j in range(2)] for i in range(2)])
        model = problem.model.mapped(variable)
        density = model.elastic_density(strain, beta, 2)
        rate = inner(stress, dot(grad(problem.u), grad(shift))) - density * div(shift)
        # What varies in space stays behind as the material moves.
        if problem.eigenstrain is not None and extract_domains(problem.eigenstrain):
            rate += inner(problem.stress, dot(grad(problem.eigenstrain), shift))
        for constant in filter(extract_domains, model.constants().values()):
            rate -= diff(density, constant) * dot(grad(constant), shift)
        form = rate * problem.dx
        if problem.load is not None:
            form += derivative(problem.load, SpatialCoordinate(problem.mesh), shift)
            for field in problem.load.coefficients():
                if field not in (problem.u, beta) and field.ufl_element().degree() > 0:
                    form += derivative(problem.load, field, dot(grad(field), shift))
        return scalar_assembler(form)

    def _shift(self, problem: FractureProblem) -> Function:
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
