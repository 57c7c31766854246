"""The check that prescribed forces have not torn the body apart, which leaves it without an equilibrium."""

from collections.abc import Callable
from functools import cached_property

from ..backend.arrays import values
from ..backend.assemblers import scalar_assembler
from ..errors import ConvergenceError
from ..parallel import anywhere
from ..problem.problem import FractureProblem

_BROKEN = 0.99


class TearCheck:
    """A piece that is torn off hangs on the residual stiffness, which then holds most of the energy. Collective."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem

    def __call__(self) -> None:
        problem = self.problem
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
