"""The checks that the mesh and ell resolve the cracks, each made as early as it can be."""

from collections.abc import Callable
from functools import cached_property
from math import factorial

import numpy as np
from firedrake import CellVolume, Function, TestFunction

from ..backend.arrays import (
    boundary_facets,
    cell_nodes,
    node_coordinates,
    on_any_rank,
    owned_nodes,
    reduce_at_nodes,
    values,
    values_with_halo,
    with_halo,
)
from ..backend.assemblers import vector_assembler
from ..parallel import anywhere, largest, warn
from ..problem.checks import extremes
from ..problem.geometry import cell_coordinates, place_of_largest
from ..problem.lengths import needed_size, peak_damage
from .damage import DamageSolver
from .scales import long_for_the_body, long_for_the_ligament, thin_layer

_CRACKED = 0.9
_OPEN = 0.99
_SET = 1 - 1e-10  # a solve stays further below 1 than this, unless a whole cell has opened
_COARSE, _HOPELESS = 1.5, 3  # times the size that the model needs
_SHARE = 0.1  # of the cracked nodes, so that one stray cell raises no alarm
_OVERDUE = 1.3  # times the critical driving energy. At a slit's tip the estimate is 1.1 to 1.27 when a crack is due.
_LEAST_RESISTANCE = 0.1  # of Gc / ell


class ResolutionCheck:
    """Warns once of each. A cell's size is the side of the cube, or of the corner simplex, that has its volume."""

    def __init__(self, damage: DamageSolver) -> None:
        self._damage, self.problem = damage, (problem := damage.problem)
        mesh, dim = problem.mesh, problem.dim
        simplex = mesh.ufl_cell().is_simplex
        volume = factorial(dim) * CellVolume(mesh) if simplex else CellVolume(mesh)
        # A mean around each node, since a space on the cells would take much memory in 3D.
        ratio, test = volume ** (1 / dim) / problem.model.material.ell, TestFunction(problem.beta.function_space())
        self._ratio = vector_assembler(ratio * test * problem.dx)() / problem.nodal_volumes
        self._is_coarse = self._ratio * problem.model.cells_per_length > _COARSE
        self._made = set() if anywhere(problem.comm, self._is_coarse) else {"stress"}

    def join(self, made: set[str]) -> None:
        """Share the record of the checks that are made with other meshes, which are refined where there is need."""
        self._made = made
        made |= {"mesh", "stress"}

    def before_solve(self) -> None:
        """Look at what the first solve starts from, once ``damage_bcs`` are in the damage."""
        problem = self.problem
        self._was_whole = values(problem.beta) <= _CRACKED
        if "start" in self._made:
            return
        if (count := _closed_nodes(problem.beta)) >= problem.dim:
            problem.allowed.require(
                "closed crack",
                f"The initial damage or damage_bcs set a crack as one row of nodes ({count} of them). It cannot open, "
                "as every cell along it keeps much of its stiffness, so the body is too stiff. Set the damage to 1 on "
                "all nodes of a row of cells, as precrack(beta, start, end) does, or cut a slit into the mesh.",
            )
        self._made.add("start")
        self._once("mesh", self._coarse_everywhere, "stress", "crack")
        self._once("body", lambda: long_for_the_body(problem))
        self._once("layers", lambda: thin_layer(problem))

    def after_solve(self) -> None:
        """Look at where a crack is due, and at the cells that one runs through."""
        beta, comm = values(self.problem.beta), self.problem.comm
        if "stress" not in self._made and anywhere(comm, (beta > _CRACKED) & self._was_whole):
            self._made.add("stress")  # the crack shows itself
        self._once("stress", self._coarse_at_stress, "crack")
        if "ligament" not in self._made and anywhere(comm, values(self.problem.u) != 0):
            self._once("ligament", lambda: long_for_the_ligament(self.problem))
            self._made.add("ligament")
        self._once("crack", self._coarse_at_crack)

    def cell_cost(self, before: np.ndarray, after: np.ndarray) -> float:
        """What it costs to advance a crack by one cell, or 0 if no broken one grows from the one damage to the other.

        In 3D that takes a row of cells, which is as long as the patch of the growing ones is wide.
        """
        problem, is_running = self.problem, (after > _OPEN) & (after > before)
        if problem.dim == 1 or (count := problem.comm.allreduce(int(is_running.sum()))) <= problem.dim:
            return 0.0
        cost, size = (problem.comm.allreduce(each[is_running].sum()) / count for each in self._costs_and_sizes)
        if problem.dim == 2:
            return cost
        points = node_coordinates(problem.beta.function_space())[np.flatnonzero(is_running)]
        variances = np.linalg.eigvalsh(np.cov(np.concatenate(problem.comm.allgather(points)).T))
        return cost * max(np.sqrt(12 * abs(variances[1])) / size, 1)

    @cached_property
    def _costs_and_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        problem, test = self.problem, TestFunction(self.problem.beta.function_space())
        sizes = problem.nodal_volumes ** (1 / problem.dim)
        return vector_assembler(problem.whole(problem.model.material.Gc * test))() / sizes, sizes

    @cached_property
    def _peak(self) -> float:
        return peak_damage(self.problem)

    @cached_property
    def _hopeless_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their nodes, how many times too large they are, and their corners. In finer cells a crack shows itself."""
        cells = cell_nodes(space := self.problem.beta.function_space())
        coarseness = with_halo(space, self._ratio)[cells].min(axis=1) * self.problem.model.cells_per_length
        chosen = coarseness > _HOPELESS
        return cells[chosen], coarseness[chosen], cell_coordinates(space)[chosen]

    def _once(self, name: str, check: Callable[[], str | None], *implied: str) -> None:
        if name not in self._made and (finding := check()):
            self._made |= {name, *implied}
            warn(self.problem.comm, finding)

    def _advice(self) -> str:
        needed = f"ell / {self.problem.model.cells_per_length} = {needed_size(self.problem):.3g}"
        return f"Refine the mesh at the crack to {needed} or less, use an AdaptiveSolver, or raise ell."

    def _coarse_everywhere(self) -> str | None:
        finest = extremes(self.problem.comm, self._ratio[self._damage.may_break()])[0]
        if not _HOPELESS < finest * self.problem.model.cells_per_length < np.inf:
            return None
        return f"The mesh has only coarse cells, of {finest:.2g} ell or more, so it is too tough. {self._advice()}"

    def _coarse_at_stress(self) -> str | None:
        """A coarse cell hides the top of a concentration, where the energy grows as 1 / r at worst."""
        problem, space = self.problem, self.problem.beta.function_space()
        shares = self._damage.criticality(np.full(len(self._ratio), self._peak), _LEAST_RESISTANCE)
        shares, (cells, coarseness, corners) = with_halo(space, shares), self._hopeless_cells
        top = shares[cells].max(axis=1)
        hidden = top + (top - shares[cells].mean(axis=1)) * (coarseness - 1)
        if largest(problem.comm, hidden) <= _OVERDUE:
            return None
        every = cell_nodes(space)
        is_summit = shares >= reduce_at_nodes(space, every, shares[every].max(axis=1, keepdims=True), np.maximum)
        hidden *= (is_summit & (with_halo(space, 1.0 * self._was_whole) > 0))[cells].any(axis=1)
        if largest(problem.comm, hidden) <= _OVERDUE:
            return None
        place = place_of_largest(problem.comm, hidden, corners.mean(axis=1))
        return (
            f"At t = {problem.present_load:.6g} a crack may be due at ({', '.join(f'{x:.3g}' for x in place)}), where "
            f"coarse cells hide the peak of the stress. {self._advice()}"
        )

    def _coarse_at_crack(self) -> str | None:
        is_cracked = values(self.problem.beta) > _CRACKED
        coarse = self._ratio[is_cracked & self._is_coarse]
        cracked, count, total = self.problem.comm.allreduce(np.array([is_cracked.sum(), len(coarse), coarse.sum()]))
        if count <= _SHARE * cracked:
            return None
        return (
            f"The crack runs through coarse cells, of about {total / count:.2g} ell, which may make the material "
            f"too tough. {self._advice()}"
        )


def _closed_nodes(beta: Function) -> int:
    """The number of fully broken nodes that are not next to a cracked cell, or to a cracked facet of the boundary."""
    space, damage = beta.function_space(), values_with_halo(beta)
    if not anywhere(space.comm, damage >= _SET):
        return 0
    cells = cell_nodes(space)
    facets = cells[boundary_facets(space)]  # a crack on a plane of symmetry opens by leaving it
    parts = [nodes[(damage[nodes] > _CRACKED).all(axis=1)].ravel() for nodes in (cells, facets)]
    is_open = on_any_rank(space, np.concatenate(parts))
    near_open = on_any_rank(space, cells[is_open[cells].any(axis=1)])
    return space.comm.allreduce(int(((damage >= _SET) & ~near_open)[: owned_nodes(space)].sum()))
