"""The checks that prescribed forces leave the body an equilibrium: that it holds together, and stays on its tools."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backend.arrays import values
from ..backend.assemblers import scalar_assembler
from ..errors import ConvergenceError
from ..parallel import anywhere
from ..problem.geometry import bounding_box
from ..problem.problem import FractureProblem

_BROKEN = 0.99
_FAR = 10  # times the size of the body and the travel of its tools


def check_tools_hold(problem: FractureProblem) -> None:
    """Refuse a state in which the body has left the tools that held it, or has one inside it. Collective."""
    if not (contacts := problem.tools):
        return
    u, comm = values(problem.u).reshape(-1, problem.dim), problem.comm
    for contact in contacts:
        if (tool := contact.tool).radius and anywhere(comm, contact.depths(u) > tool.radius / 2):
            raise ConvergenceError(f"the {tool} has passed through the boundary of the body. Take shorter steps.")
    far = _FAR * max(contact.size + abs(contact.tool.displacement()).max() for contact in contacts)
    low, high = bounding_box(comm, u)
    if not problem.is_dynamic and abs(way := np.clip(0, low, high)).max() > far:  # all of it, and not only debris
        axis = int(abs(way).argmax())
        raise ConvergenceError(
            f"the body slides away along {'-+'[int(way[axis] > 0)]}{'xyz'[axis]}, where no tool "
            "holds it. Tools are smooth, and only push. Add a condition that holds it, such as a PointBC."
        )


class TearCheck:
    """A piece that is torn off hangs on the residual stiffness, which then holds most of the energy. Collective."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem

    def __call__(self) -> None:
        check_tools_hold(problem := self.problem)
        if problem.is_dynamic or not problem.has_external_forces:
            return
        if not anywhere(problem.comm, values(problem.beta) > _BROKEN):
            return
        work, surface = problem.work(), problem.surface_energy()
        if work > surface and 2 * self._residual_energy() > problem.total_energy() + work - surface:
            raise ConvergenceError(
                "the prescribed forces have torn the body apart, so this load is above its limit. To find that limit, "
                "use AutoSteps(until=0.05) or FollowPath()."
            )

    @cached_property
    def _residual_energy(self) -> Callable[[], float]:
        model, strain = self.problem.model, self.problem.strain
        return scalar_assembler(
            self.problem.whole(model.residual_stiffness * sum(model.energies(strain, self.problem.dim)))
        )
