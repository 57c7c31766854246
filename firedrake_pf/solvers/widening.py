"""The warning that cracks have grown several cells wide."""

import numpy as np
from firedrake import TestFunction

from ..backend.arrays import boundary_facets, cell_nodes, on_any_rank, values, values_with_halo
from ..backend.assemblers import vector_assembler
from ..parallel import anywhere, warn
from ..physics.base import RESIDUAL_STIFFNESS
from ..physics.constants import uniform_value
from ..physics.granular import Frictional
from ..problem.problem import FractureProblem

_OPEN = 0.99
_WIDE, _BULK = 0.1, 0.9  # shares of the surface energy. Above the second a whole body has broken, and no crack.
_STRUTS = (
    "Broken cells that open far still carry stress, through the split or the residual stiffness, and so break their "
    "neighbours. With the default split and residual stiffness of an isotropic Model they do not."
)
_CRUSHED = "Look at the damage: material may have been crushed, or cracks may lie closer together than ell resolves."


def excess_width(problem: FractureProblem, initial: np.ndarray) -> float:
    """The share of the new cracks' energy at nodes that have only broken ones around them. A thin crack has none."""
    space, beta, model = problem.beta.function_space(), values(problem.beta), problem.model
    is_new = (beta > _OPEN) & (initial < _OPEN)
    if not anywhere(problem.comm, is_new):
        return 0.0
    cells = cell_nodes(space)
    is_inner = ~on_any_rank(space, cells[(values_with_halo(problem.beta)[cells] <= _OPEN).any(axis=1)])
    if problem.dim == 1:  # the end of a bar has only one cell
        is_inner &= ~on_any_rank(space, cells[boundary_facets(space)])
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
        is_free = isinstance(model.split, Frictional) and uniform_value(model.residual_stiffness) == RESIDUAL_STIFFNESS
        warn(
            problem.comm,
            f"The cracks have widened, and their surface energy is about {excess / (1 - excess):.0%} above that of "
            "thin ones. " + (_CRUSHED if is_free else _STRUTS),
        )
