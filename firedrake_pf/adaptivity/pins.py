"""Point supports and loads, and in 3D lines. They yield the more the smaller their cells are, so those are spared."""

from typing import NamedTuple

import numpy as np

from ..backend.arrays import corner_nodes, node_coordinates, on_any_rank
from ..backend.nearest import PointTree
from ..problem.problem import FractureProblem

_LOADED = 1e-3  # of all reactions: a pin that bears less only holds a rigid motion
_REACH = 2.5  # sizes of a pin's cells, over which the conformity of the mesh would carry a refinement to it


class Balls(NamedTuple):
    """The places whose cells stay as they are."""

    centres: np.ndarray
    radii: np.ndarray

    def hold(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is inside the nearest."""
        if not len(self.radii):
            return np.zeros(len(points), dtype=bool)
        distance, nearest = PointTree(self.centres).nearest(points, distance_upper_bound=self.radii.max())
        return distance < np.append(self.radii, 0)[nearest]


class Pins:
    """The nodes that a condition holds without holding a facet. Collective."""

    def __init__(self, problem: FractureProblem, sizes: np.ndarray) -> None:
        self.problem, space = problem, problem.u.function_space()
        corners, pinned = corner_nodes(space), [np.empty(0, dtype=int)]
        for dofs in problem.supports.held:
            is_held = on_any_rank(space, dofs[:, 0] // space.block_size)[corners]
            is_flat = on_any_rank(space, corners[is_held.sum(axis=1) >= problem.dim])
            pinned.append(
                dofs[on_any_rank(space, corners[is_held & ~is_flat[corners]])[dofs[:, 0] // problem.dim]].ravel()
            )
        self._dofs = np.unique(np.concatenate(pinned))
        self._exist = problem.comm.allreduce(len(self._dofs)) > 0
        self._corners, self._sizes = corners, sizes

    def spared(self, cracked: np.ndarray) -> Balls:
        """Around those that bear a load and are under no tool, up to the nearest of the centres of cracked cells."""
        problem, space, comm = self.problem, self.problem.u.function_space(), self.problem.comm
        if not self._exist:
            return Balls(cracked[:0], np.empty(0))
        forces = abs(problem.nodal_forces())
        pressed = sum(
            (abs(tool.nodal_forces()).sum(axis=1) for tool in problem.tools), np.zeros(len(forces) // problem.dim)
        )
        loaded = self._dofs[
            forces[self._dofs] > _LOADED * comm.allreduce(forces[problem.supports.dofs].sum() + pressed.sum())
        ]
        loaded = loaded[pressed[loaded // problem.dim] == 0]
        cells, places = np.nonzero(on_any_rank(space, loaded // problem.dim)[self._corners])
        rows = np.c_[node_coordinates(space)[self._corners[cells, places]], self._sizes[cells]]
        rows = np.concatenate(comm.allgather(rows))
        centres, pin = np.unique(rows[:, :-1], axis=0, return_inverse=True)
        radii = _REACH * np.bincount(pin, rows[:, -1]) / np.bincount(pin)
        clear = [np.linalg.norm(cracked - centre, axis=1).min(initial=np.inf) for centre in centres]
        return Balls(centres, np.minimum(radii, 0.999 * np.min(comm.allgather(clear), axis=0)))
