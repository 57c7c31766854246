"""What ``evolve`` needs of a solver, whether its mesh is fixed or grows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from firedrake import Function

from ..backend.arrays import set_values, values
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from .stability import Stability


class Solver(ABC):
    """Solves at one load. The methods about meshes are those of a solver that has only one."""

    problem: FractureProblem
    floor: Function
    monitors: list[Callable[[int, float], object]]
    #: How far the energy has fallen so far in the present solve.
    descent: float
    #: The Newton steps of all damage solves so far.
    newton_steps: int
    #: The saddles that all solves so far have left.
    saddles_left: int
    #: The number of the present mesh. A mesh that never changes has 0.
    mesh_number: int = 0

    @property
    @abstractmethod
    def current(self) -> Any:
        """The ``FractureSolver`` on the present mesh."""

    @abstractmethod
    def solve(self, *, surface: float | None = None) -> int:
        """Solve from the guess in ``u`` and ``beta``, and return the number of sweeps."""

    @abstractmethod
    def accept(self) -> None:
        """Make the present damage the floor of the next solve."""

    @abstractmethod
    def equilibrate(self) -> None:
        """Bring ``u`` to equilibrium at the present ``t``, with the damage as it is."""

    @abstractmethod
    def rewind(self, floor: np.ndarray) -> None:
        """Go on from other nodal values of the floor, and forget the trend of the accepted steps."""

    @abstractmethod
    def onset(self) -> float:
        """The factor on the present load and ``u`` at which the damage starts to grow, or has grown a little."""

    def stability(self) -> Stability:
        """The second-order test of the last step, whether it has been accepted or not. Collective."""
        return self.current.stability()

    def fields(self) -> Fields:
        """A copy of this rank's nodal values of the state."""
        return Fields({name: values(field).copy() for name, field in self.problem.fields.items()})

    def floor_values(self) -> np.ndarray:
        """This rank's nodal values of the floor."""
        return values(self.floor)

    def restore(self, fields: Fields) -> None:
        """Put back nodal values that ``fields`` gave."""
        for name, array in fields.items():
            set_values(self.problem.fields[name], array)

    def entries(self) -> dict[str, float]:
        """The columns that the solver adds to the history, with their present values."""
        return {}

    def carry(self, fields: Fields, mesh: int) -> Fields:
        """Fields of the mesh with this number, on the present one."""
        return fields

    def refinement(self) -> dict[str, Any] | None:
        """The settings that decide how the mesh grows, if it does."""
        return None

    def adopt(self, refinement: Mapping[str, Any]) -> None:  # noqa: B027 (one mesh has nothing to choose)
        """Refine as a saved run with these settings did, if that kept the coarse mesh's straight sides."""

    def lineage(self) -> dict[str, np.ndarray]:
        """This rank's share of the arrays that a restart needs to make the present mesh again."""
        return {}

    def regrow(self, meshes: Mapping[int, Mapping[str, np.ndarray]]) -> bool:
        """Go to the last of the meshes whose lineages a run has saved, and be ready to carry fields from the others.

        Returns whether the present fields have come there whole, as they do from an ancestor.
        """
        return True
