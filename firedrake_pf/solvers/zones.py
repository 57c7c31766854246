"""Whether a step can have ended on a saddle.

That takes two places which compete for the damage, so a zone that is past its peak stress and several ell long. The
tip of one crack is shorter, and its front in a solid is long in one direction only.
"""

import numpy as np

from ..backend.arrays import node_coordinates, owned_nodes
from ..parallel import largest, reduced
from ..problem.body import Body
from ..problem.lengths import least_length, peak_damage

_LONG = 5  # times ell
_ACTIVE = 0.1  # of the largest growth: the flanks of a crack creep by less


class SofteningZone:
    """Measures the nodes that soften, by the sides of the box that has their second moments. Collective."""

    def __init__(self, problem: Body) -> None:
        space = problem.beta.function_space()
        self.problem, self._peak = problem, peak_damage(problem)
        points = node_coordinates(space)[: owned_nodes(space)]
        self._points = np.c_[np.ones(len(points)), points - problem.comm.bcast(points[:1].sum(axis=0))]
        self._length, self._body = _LONG * least_length(problem), self._sides(np.ones(len(points), dtype=bool))[0]

    def is_long(self, before: np.ndarray, after: np.ndarray) -> bool:
        """For a step between these nodal values of the damage. In a small body, half of it counts as long."""
        growth = np.where(after > self._peak, after - before, 0)
        if not (most := largest(self.problem.comm, growth)):
            return False
        sides = self._sides(growth > _ACTIVE * most)
        return sides[0] > self._body / 2 or sides[self.problem.dim // 3] > self._length

    def _sides(self, is_in: np.ndarray) -> list[float]:
        points = self._points[is_in]
        moments = reduced(self.problem.comm, points.T * self.problem.nodal_volumes[is_in] @ points)
        moments /= moments[0, 0]
        squares = np.linalg.eigvalsh(moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]))
        return np.sqrt(12 * squares.clip(min=0))[::-1].tolist()
