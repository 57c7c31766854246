"""The checks that prescribed forces leave the body an equilibrium: that it holds together, and stays on its tools."""

from collections.abc import Callable
from functools import cached_property

from ..backend.arrays import values
from ..backend.assemblers import scalar_assembler
from ..errors import ConvergenceError
from ..parallel import anywhere
from ..problem.problem import FractureProblem

_BROKEN = 0.99
_FAR = 100  # times the size of the body and the travel of its tools


def check_sliding(problem: FractureProblem) -> None:
    """Say which way the body has gone, if it has left the tools that held it. Collective."""
    if not problem.tools or problem.is_dynamic:
        return
    u, comm = values(problem.u).reshape(-1, problem.dim), problem.comm
    if anywhere(comm, abs(u) > _FAR * max(tool.size + abs(tool.displacement()).max() for tool in problem.tools)):
        way = comm.allreduce(u.sum(axis=0))
        axis = int(abs(way).argmax())
        raise ConvergenceError(
            f"the body, or a piece of it, slides away along {'-+'[int(way[axis] > 0)]}{'xyz'[axis]}, where no tool "
            "holds it. Tools are smooth, and only push. Add a condition that holds it, such as a PointBC."
        )


class TearCheck:
    """A piece that is torn off hangs on the residual stiffness, which then holds most of the energy. Collective."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem

    def __call__(self) -> None:
        check_sliding(problem := self.problem)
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
