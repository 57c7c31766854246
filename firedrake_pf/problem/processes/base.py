"""The base of all processes."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from firedrake import Function

from ..system import System
from ..terms import Term


class Process(Term):
    """Something that remembers the path, such as a temperature. All its methods are called on every rank.

    A process of your own needs ``fields``, and ``before`` or ``after``. Keep all that it remembers in those fields:
    they are put back when a step is rejected or rewound, saved and resumed, and carried to finer meshes. As a
    ``Term``, it may add a ``potential`` to the energy.

    Attributes
    ----------
    fields
        ``Function``s by name, in Lagrange spaces on the problem's mesh, continuous or not.
    is_timed
        Whether ``t`` is its time, and so must rise.
    per_cycle
        For ``Cycles``: each field that grows from cycle to cycle, with the name of a further field in which its growth
        in one cycle is kept. With ``None``, no cycle is jumped over.
    """

    fields: Mapping[str, Function] = MappingProxyType({})
    is_timed = False
    per_cycle: Mapping[str, str] | None = None
    #: Whether its fields are unknowns of the energy, as the damage is. They then go with a state to other loads.
    is_minimised = False
    #: For those, whether the last solve moved them.
    has_moved = False
    #: The columns that it adds to the history, and those of them that are summed over the steps.
    columns: tuple[str, ...] = ()
    summed: tuple[str, ...] = ()

    def before(self, problem: System, last: float) -> None:
        """Runs before each try of a step, with ``t`` at its new value and the state as the last step left it.

        ``last`` is that step's ``t``, and at the first step ``t`` itself.
        """

    def after(self, problem: System, last: float) -> None:
        """Runs when the step has converged."""

    def depends_on_the_body(self, problem: System) -> bool | None:
        """Whether the body's past changes its energy through this process. The energy bounds then do not hold.

        That is assumed of a process that has an ``after``, and a field in the energy. With None, a trial of ``before``
        decides.
        """
        if not self.is_in_energy(problem):
            return False
        return None if type(self).after is Process.after else True

    def is_in_energy(self, problem: System) -> bool:
        """Whether the problem's energy reads any of its fields."""
        return any(problem.reads(field) for field in self.fields.values())

    def claim(self, field: Function) -> None:
        """Have a problem warn if its energy reads this field and the process is not among its own."""
        vars(field)["_process"] = type(self).__name__

    def attach(self, problem: System) -> None:
        """Runs once, when the problem has been made."""

    def entries(self, problem: System) -> dict[str, float]:
        """The values of its ``columns`` for the step that has just been solved."""
        return {}

    def settings(self) -> dict[str, Any]:
        """Plain data that must be the same when a run is resumed."""
        return {}
