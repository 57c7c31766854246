"""The warnings that the mesh does not resolve a crack: its cells are too coarse, or it is too thin or too wide."""

from functools import cached_property
from math import factorial

import numpy as np
from firedrake import CellVolume, Function, TestFunction

from ..backend.arrays import boundary_facets, cell_nodes, on_any_rank, owned_nodes, values, values_with_halo
from ..backend.assemblers import vector_assembler
from ..parallel import anywhere, warn
from ..physics.base import RESIDUAL_STIFFNESS
from ..physics.granular import Frictional
from ..problem.problem import FractureProblem

_CRACKED = 0.9
_OPEN = 0.99
_WIDE, _BULK = 0.1, 0.9  # shares of the surface energy. Above the second a whole body has broken, and no crack.
_SET = 1 - 1e-10  # a solve stays further below 1 than this, unless a whole cell has opened
_COARSE = 1.5  # times the size that the model needs
_SHARE = 0.1  # of the cracked nodes, so that one stray cell raises no alarm
_STRUTS = (
    "Broken cells that open far still carry stress, through the split or the residual stiffness, and so break their "
    "neighbours. With the default split and residual stiffness of an isotropic Model they do not."
)
_CRUSHED = "Look at the damage: material may have been crushed, or cracks may lie closer together than ell resolves."


class ResolutionCheck:
    """Warns once of each. A cell's size is the side of the cube, or of the corner simplex, that has its volume."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem
        mesh, dim = problem.mesh, problem.dim
        simplex = mesh.ufl_cell().is_simplex
        volume = factorial(dim) * CellVolume(mesh) if simplex else CellVolume(mesh)
        # A mean around each node, since a space on the cells would take much memory in 3D.
        ratio, test = volume ** (1 / dim) / problem.model.material.ell, TestFunction(problem.beta.function_space())
        self._ratio = vector_assembler(ratio * test * problem.dx)() / problem.nodal_volumes
        self._warned = self._started = False

    def before_solve(self) -> None:
        """Look at the damage that the first solve starts from, once ``damage_bcs`` are in it."""
        if self._started:
            return
        self._started = True
        if (count := _closed_nodes(self.problem.beta)) >= self.problem.dim:
            warn(
                self.problem.comm,
                f"The initial damage or damage_bcs set a crack as one row of nodes ({count} of them). It cannot open, "
                "as every cell along it keeps much of its stiffness, so the body is too stiff. Set the damage to 1 on "
                "all nodes of a row of cells, as precrack(beta, start, end) does, or cut a slit into the mesh.",
            )

    def cell_cost(self, before: np.ndarray, after: np.ndarray) -> float:
        """What it costs to break one more cell, or 0 if no broken one grows from the one damage to the other."""
        problem, is_running = self.problem, (after > _OPEN) & (after > before)
        if problem.dim == 1 or (count := problem.comm.allreduce(int(is_running.sum()))) <= problem.dim:
            return 0.0
        return problem.comm.allreduce(self._costs[is_running].sum()) / count

    @cached_property
    def _costs(self) -> np.ndarray:
        problem, test = self.problem, TestFunction(self.problem.beta.function_space())
        weighed = vector_assembler(problem.whole(problem.model.material.Gc * test))()
        return weighed / problem.nodal_volumes ** (1 / problem.dim)

    def after_solve(self) -> None:
        """Look at the cells that the crack runs through."""
        if self._warned:
            return
        comm, needed = self.problem.comm, self.problem.model.cells_per_length
        ratio = self._ratio[values(self.problem.beta) > _CRACKED]
        coarse = ratio[ratio > _COARSE / needed]
        cracked, count, total = comm.allreduce(np.array([len(ratio), len(coarse), coarse.sum()]))
        if count > _SHARE * cracked:
            self._warned = True
            warn(
                comm,
                f"The crack runs through coarse cells, of about {total / count:.2g} ell, which may make the material "
                f"too tough. Refine the mesh there to ell / {needed} or less, or raise ell.",
            )


def excess_width(problem: FractureProblem, initial: np.ndarray) -> float:
    """The share of the new cracks' energy at nodes that have only broken ones around them. A thin crack has none."""
    space, beta, model = problem.beta.function_space(), values(problem.beta), problem.model
    is_new = (beta > _OPEN) & (initial < _OPEN)
    if not anywhere(problem.comm, is_new):
        return 0.0
    cells = cell_nodes(space)
    is_inner = ~on_any_rank(space, cells[(values_with_halo(problem.beta)[cells] <= _OPEN).any(axis=1)])
    if not anywhere(problem.comm, is_inner := is_new & is_inner[: len(beta)]):
        return 0.0
    density = model.local_density(problem.beta) + problem.gradient_density
    nodal = vector_assembler(problem.whole(density * TestFunction(space)))()
    inner, whole = problem.comm.allreduce(np.array([nodal[is_inner].sum(), nodal[beta > initial].sum()]))
    return inner / whole


def warn_of_wide_cracks(problem: FractureProblem, initial: np.ndarray) -> None:
    """Say so if the cracks that have grown from this initial damage are several cells wide."""
    if _WIDE < (excess := excess_width(problem, initial)) < _BULK:
        model = problem.model
        is_free = isinstance(model.split, Frictional) and model.residual_stiffness == RESIDUAL_STIFFNESS
        warn(
            problem.comm,
            f"The cracks have widened, and their surface energy is about {excess / (1 - excess):.0%} above that of "
            "thin ones. " + (_CRUSHED if is_free else _STRUTS),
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
