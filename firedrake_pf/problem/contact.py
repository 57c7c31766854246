"""The contact of a body with a tool, as a penalty on the depth to which points of its boundary enter the tool."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from firedrake import Function, SpatialCoordinate
from mpi4py import MPI
from ufl import CellVolume, FacetArea, Form, conditional, derivative, ds, max_value, min_value
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..backend.arrays import (
    boundary_facets,
    cell_nodes,
    constant,
    corner_nodes,
    node_coordinates,
    owned_nodes,
    set_values,
    values,
    with_halo,
)
from ..backend.assemblers import scalar_assembler, vector_assembler
from ..errors import InputError
from ..parallel import anywhere, largest
from .body import Body
from .checks import extremes
from .geometry import body_size, cell_coordinates, place_of_largest
from .inputs import parts_of
from .terms import Term
from .tools import Tool

#: Over the stiffness of the cell behind it. A single point then enters by under 0.5% of what that cell yields.
_STIFFER = 2000
_LOOSE = 1e-11  # of that: what holds a body in the tangent while no tool touches it
_DEEP = 0.01  # of the body's size
_TOUCHING = 1e-9  # likewise
_DEGREES = {1: 1, 2: 9, 3: 4}  # of the rule on the facets, under a round tool


class Contact(Term):
    """The points are the vertices and those of Gauss's rule. The gap is that of the displaced points.

    Attributes
    ----------
    restraints
        This rank's points at which the tool is nearest to the body, or a pin near its hole, and its normals there.
    size, reach
        That of the body, and how far a point can move at once without passing through the tool.
    may_rest
        Whether it lies against the body and never moves, and so need not press on it.
    """

    is_tool = True

    def __init__(self, tool: Tool) -> None:
        self.tool = tool

    def given(self) -> Mapping[str, Any]:
        return {"shape": [*self.tool.origin, *self.tool.span.ravel(), self.tool.radius], "move": self._move}

    def potential(self, problem: Body) -> Form:
        self._problem, tool, mesh, dim = problem, self.tool, problem.mesh, problem.dim
        if len(tool.origin) != dim:
            raise InputError(f"The {tool} is {len(tool.origin)}D, and the mesh is {dim}D.")
        self._move = tool.vector
        if parts_of(self._move, SpatialCoordinate) or any(
            f.ufl_element().family() != "Real" for f in parts_of(self._move, Function)
        ):
            raise InputError(
                f"The {tool} is rigid, so its move may hold t and constants, but no coordinates or fields."
            )
        space, x = problem.beta.function_space(), SpatialCoordinate(mesh) - constant(tool.origin)
        self.size = body_size(space)
        self.reach = min(tool.radius or np.inf, self.size) / 2
        self._span, self._radius = constant(np.ascontiguousarray(tool.span)), constant(tool.radius)
        facets = cell_coordinates(space)[boundary_facets(space)]
        is_pin = bool(tool.radius) and _is_in_a_hole(tool, facets.reshape(-1, dim), problem.comm)
        if is_pin:  # the sides of a hole are chords, which would wedge it
            set_values(gaps := Function(space), tool.gaps(node_coordinates(space)[: owned_nodes(space)]))
        else:
            gaps = tool.distance(self._along(x)) - self._radius
        at_rest = max_value(gaps - constant(_TOUCHING * self.size), 0)  # what lies in the tool counts as touching it
        self._gap = at_rest + tool.retreat(self._along(x), self._along(problem.kinematics.displacement - self._move))

        degree = _DEGREES[dim] if tool.radius else 2 * problem.u.ufl_element().degree()
        self._rules = [ds(domain=mesh, degree=degree)]
        if dim > 1 and mesh.ufl_cell().cellname != "hexahedron":  # whose facets have no nodal rule
            self._rules.append(ds(domain=mesh, degree=1, scheme="KMV"))
        cell = problem.model.material.modulus * (FacetArea(mesh) if dim > 1 else 1) / CellVolume(mesh)
        self._stiffness = _STIFFER / len(self._rules) * cell * problem.weight
        self._place(facets, is_pin)
        return self._over_the_boundary(min_value(self._gap, 0) ** 2 / 2)

    def derivatives(self, problem: Body, potential: Form, test: Expr, trial: Expr) -> tuple[Form, Form]:
        """The tangent leaves out the curvature of the tool, which could make it indefinite."""
        along_test, along_trial = (expand_derivatives(derivative(self._gap, problem.u, w)) for w in (test, trial))
        share = conditional(self._gap <= 0, 1, _LOOSE)
        self._residual = self._over_the_boundary(min_value(self._gap, 0) * along_test)
        return self._residual, self._over_the_boundary(share * along_test * along_trial)

    def nodal_forces(self) -> np.ndarray:
        """Those of the tool on the body in its present state, a row for each node. Collective."""
        return -self._assemble().reshape(-1, self._problem.dim)

    def depths(self, u: np.ndarray) -> np.ndarray:
        """How far each of this rank's vertices would be in the tool, or nearly, at the present load with this ``u``."""
        problem, space = self._problem, self._problem.beta.function_space()
        moved = np.zeros_like(points := node_coordinates(space))
        for axis, column in enumerate(u.reshape(-1, problem.dim).T):
            nodal = with_halo(problem.u.function_space(), column)
            moved[cell_nodes(space, halo=True), axis] = nodal[corner_nodes(problem.u.function_space(), halo=True)]
        gaps = self.tool.gaps(points + moved - self.tool.displacement()) - self.tool.gaps(points).clip(max=0)
        return 2 * _TOUCHING * self.size - gaps[: owned_nodes(space)]

    @cached_property
    def _assemble(self) -> Callable[[], np.ndarray]:
        return vector_assembler(self._residual)

    def _along(self, vector: Expr) -> list[Expr]:
        return list(self._span * vector)

    def _over_the_boundary(self, density: Expr) -> Form:
        return sum((self._stiffness * density * rule for rule in self._rules), Form([]))

    def _place(self, facets: np.ndarray, is_pin: bool) -> None:
        """Find where the tool is nearest to the boundary, and refuse one that lies in the body."""
        problem, tool, comm = self._problem, self.tool, self._problem.comm
        corners, places = cell_coordinates(problem.beta.function_space()), facets.reshape(-1, problem.dim)
        places = np.concatenate([places, _feet(tool, facets)]) if tool.radius and not is_pin else places
        at_vertices = max(extremes(comm, tool.gaps(facets))[0], 0)
        gaps = tool.gaps(places).clip(min=0)
        least, depth = extremes(comm, gaps)[0], largest(comm, -tool.gaps(corners))
        if depth > _DEEP * self.size or (tool.radius and self._holds_the_centre(places)):
            advice = (
                "its centre and its radius" if tool.radius else "its point, and that its normal points towards the body"
            )
            raise InputError(f"The {tool} starts deep inside the body. Check {advice}. Press it in with move.")
        self.may_rest = least <= _TOUCHING * self.size and tool.move is None
        nearest = places[gaps <= (tool.radius / 2 if is_pin else least + 1e3 * _TOUCHING * self.size)]
        normals = (nearest - tool.origin) @ tool.span.T @ tool.span if tool.radius else tool.span + 0 * nearest
        self.restraints = nearest, normals / np.linalg.norm(normals, axis=1, keepdims=True)
        if at_vertices > least + _TOUCHING * self.size:
            self._widen(least, at_vertices)

    def _holds_the_centre(self, places: np.ndarray) -> bool:
        tool, comm = self.tool, self._problem.comm
        offset = place_of_largest(comm, -tool.gaps(places), places) - tool.origin
        centre = tool.origin + offset - offset @ tool.span.T @ tool.span
        cells, _, distances = self._problem.mesh.locate_cells_ref_coords_and_dists(centre[None])
        return anywhere(comm, (cells >= 0) & (distances <= 1e-8))

    def _widen(self, least: float, most: float) -> None:
        """Let a roller between the points touch one of them when it would touch the surface."""
        u, is_near = values(self._problem.u).copy(), conditional(self._gap <= 0, 1, 0)
        set_values(self._problem.u, np.tile(self.tool.displacement(), len(u) // self._problem.dim))
        low, high, touches = 0.0, most, scalar_assembler(self._over_the_boundary(is_near))
        while high - low > _TOUCHING * self.size / 10:
            self._radius.assign(self.tool.radius + (low + high) / 2)
            low, high = (low, (low + high) / 2) if touches() > 0 else ((low + high) / 2, high)
        self._radius.assign(self.tool.radius + max(high + _TOUCHING * self.size - least, 0))
        set_values(self._problem.u, u)


def _is_in_a_hole(tool: Tool, vertices: np.ndarray, comm: MPI.Comm) -> bool:
    """Whether the boundary comes near a round tool from opposite sides."""
    gaps = tool.gaps(vertices)
    nearest = tool.span @ (place_of_largest(comm, -gaps, vertices) - tool.origin)
    return anywhere(
        comm, (gaps < tool.radius / 2) & ((vertices - tool.origin) @ tool.span.T @ nearest < -(tool.radius**2) / 2)
    )


def _feet(tool: Tool, facets: np.ndarray) -> np.ndarray:
    """The points inside the edges and the faces near a round tool that are nearest to it."""
    gaps = tool.gaps(facets).min(axis=1)
    facets, found = facets[gaps <= gaps.min(initial=np.inf) + np.linalg.norm(np.ptp(facets, axis=1), axis=1)], []
    for count in range(2, len(tool.span) + 1):
        simplices = facets[:, list(combinations(range(facets.shape[1]), count))].reshape(-1, count, facets.shape[2])
        sides = simplices[:, 1:] - simplices[:, :1]
        shares = (tool.origin - simplices[:, :1]) @ tool.span.T @ np.linalg.pinv(sides @ tool.span.T)
        inside = (shares >= 0).all(axis=(1, 2)) & (shares.sum(axis=(1, 2)) <= 1)
        found.append((simplices[:, :1] + shares @ sides)[inside, 0])
    return np.concatenate([facets[:0, 0], *found])
