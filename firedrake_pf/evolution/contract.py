"""What steppers and the controller know of a problem. There is no Firedrake in it, so a toy can stand in."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np


@dataclass(eq=False)
class State:
    """The fields of a step, which are opaque here, with its entries in the history."""

    fields: Any
    row: dict[str, float]
    #: Whether the damage is that of its previous step.
    unchanged: bool = False
    #: What the landscape has found out about this damage at other loads.
    notes: dict[Any, Any] = field(default_factory=dict)

    @property
    def load(self) -> float:
        """The value of ``t``."""
        return self.row["t"]

    @property
    def mesh(self) -> int:
        """The number of its mesh. Finer meshes have higher numbers."""
        return int(self.row["_mesh"])

    @property
    def total(self) -> float:
        """The total energy."""
        return self.row["total"]

    @property
    def surface(self) -> float:
        """The energy of the cracks."""
        return self.row["surface"]


class Aim(NamedTuple):
    """What a solve is to reach.

    Attributes
    ----------
    load
        The value of ``t``. With ``surface`` it is only a guess.
    surface
        The surface energy to reach, at whatever load that takes.
    allowance
        The fall of the energy, from the guess in equilibrium, at which the solve is given up as a jump.
    stride
        The length of the step, in the stepper's own measure.
    shortest
        Whether no shorter step may be tried in its place.
    via, cycles
        The loads to solve at on the way, which close a cycle, and how many such cycles the step stands for.
    collapse
        The fall of the energy, over the elastic energy of the guess, at which prescribed forces have torn the body
        apart. It has no equilibrium then, so the solve ends there, with a state that only shows where it broke.
    follows_loads
        Whether the loads must go straight from each solve to the next.
    """

    load: float
    surface: float | None = None
    allowance: float = np.inf
    stride: float = 0.0
    shortest: bool = True
    via: tuple[float, ...] = ()
    cycles: int = 0
    collapse: float = np.inf
    follows_loads: bool = False


class Sides(NamedTuple):
    """The one-step inequality: lower <= increment <= upper."""

    lower: float = np.nan
    increment: float = np.nan
    upper: float = np.nan


class Drift(NamedTuple):
    """The sizes of changes of the energies."""

    surface: float = 0.0
    total: float = 0.0


class RanAway(Exception):
    """The step is too long, as the energy has fallen by more than the allowance, or the loads turn within it."""


class Landscape(Protocol):
    """A problem's energy, as a function of the load and the state."""

    @property
    def mesh(self) -> int:
        """The number of the present mesh. A solve may raise it."""

    def solve(self, aim: Aim, guess: State, previous: State) -> State:
        """A state on the present mesh, with no less damage than the previous one and no more energy than the guess."""

    def carried(self, state: State) -> State:
        """The state's damage on the present mesh, in equilibrium at its load. Energies compare on one mesh only."""

    def drift(self, state: State) -> Drift:
        """What one more solve for the damage does to a state, at its own load and with itself as the previous step."""

    def lifted(self, state: State, load: float) -> float:
        """The energy of a state with its boundary values moved to another load."""

    def relaxed(self, state: State, load: float) -> float:
        """The energy of a state's damage at another load, with the displacement in equilibrium."""

    def relaxed_at_least(self, state: State, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Proven lower bounds on ``relaxed``, which cost no solve, and for each whether it is the value itself."""
