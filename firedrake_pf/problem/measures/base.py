"""What our own measures have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..system import System

Reading = Callable[[], float]


class Measure(ABC):
    """A number that can be read off a state. It knows no mesh, so one serves for many."""

    @abstractmethod
    def on(self, problem: System) -> Reading:
        """A function that gives the value for the present state of a problem. Both are collective."""
