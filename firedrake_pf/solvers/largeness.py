"""The warning that a small-strain body has turned or stretched too far for that."""

import numpy as np

from ..backend.arrays import cell_nodes, corner_nodes, with_halo
from ..parallel import reduced, warn
from ..problem.geometry import cell_coordinates
from ..problem.problem import FractureProblem
from ..problem.state import Fields

_LARGE = 0.1
_WHOLE = 0.5  # the most damage of a cell outside the cracks


def warn_of_large_strains(problem: FractureProblem, fields: Fields, load: float) -> None:
    """Look at a state, with each cell weighted by the square of its strain. Collective.

    A gradient H matters if it is large, or if the neglected H'H/2 is so beside the strain. The latter shows in a body
    that its grips turn, and cancels in a beam that is free to bend.
    """
    if problem.kinematics.is_finite or "small strain" in problem.allowed:
        return
    space, linear = problem.u.function_space(), problem.beta.function_space()
    columns = fields.u.reshape(-1, problem.dim).T
    moves = np.stack([with_halo(space, column)[corner_nodes(space)] for column in columns], axis=-1)
    corners, cells = cell_coordinates(linear), cell_nodes(linear)
    offsets = corners - corners.mean(axis=1, keepdims=True)
    H = np.linalg.solve(moments := offsets.mT @ offsets, offsets.mT @ moves).mT
    weights = np.sqrt(np.linalg.det(moments)) * (with_halo(linear, fields.beta)[cells] < _WHOLE).all(axis=1)
    squares = ((strain := (H + H.mT) / 2) ** 2).sum(axis=(1, 2))
    sizes, neglected = (H**2).sum(axis=(1, 2)), (strain * (H.mT @ H)).sum(axis=(1, 2))
    whole, size, error, noise = reduced(problem.comm, np.array([squares, squares * sizes, neglected, sizes]) @ weights)
    if whole > 1e-6 * noise and max((size / whole) ** 0.5, abs(error) / whole) > _LARGE:
        warn(
            problem.comm,
            f"At t = {load:.6g} the body has rotations or strains of about {(size / whole) ** 0.5:.2g} outside its "
            "cracks, too large for a small-strain model. Give FractureProblem finite_strain=True. If the units are "
            'scaled, so that these numbers mean nothing, give it allow=["small strain"].',
        )
