"""Ways to keep the damage from falling below that of the previous step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..errors import require_number


class Irreversibility(ABC):
    """A lower bound on the damage, and the stiffness of a spring that pulls it back up to the previous damage."""

    @abstractmethod
    def lower_bound(self, previous: np.ndarray) -> np.ndarray:
        """The least damage that each node may take."""

    @property
    @abstractmethod
    def stiffness(self) -> float:
        """The spring's stiffness per unit volume."""


@dataclass(frozen=True)
class Bounds(Irreversibility):
    r"""Exact irreversibility: :math:`\beta_n \le \beta \le 1` at each node, by PETSc's ``vinewtonrsls``."""

    def lower_bound(self, previous: np.ndarray) -> np.ndarray:
        return previous

    @property
    def stiffness(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Penalty(Irreversibility):
    r"""Luege and Orlando's penalty :math:`\frac{1}{2\epsilon} \int [\beta - \beta_n]_-^2`, with the damage in [0, 1].

    ``epsilon`` is a volume per energy. In one step the damage can heal by about ``epsilon * Gc / ell``. The integral
    is taken at the nodes: at Gauss points, a node could heal however stiff the penalty, if its neighbours rose. Fully
    broken nodes stay so, or a pre-crack would close a little with every step.
    """

    epsilon: float

    def __post_init__(self) -> None:
        require_number("epsilon", self.epsilon, above=0)

    def lower_bound(self, previous: np.ndarray) -> np.ndarray:
        return np.where(previous >= 1, 1.0, 0.0)

    @property
    def stiffness(self) -> float:
        return 1 / self.epsilon
