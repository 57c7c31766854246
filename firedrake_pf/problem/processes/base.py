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
    #: Whether they hold more than what an equilibrium finds anew.
    remembers = True
    #: Whether the last solve moved the fields that it minimises and remembers.
    has_moved = False
    #: The columns that it adds to the history, and those of them that are summed over the steps.
    columns: tuple[str, ...] = ()
    summed: tuple[str, ...] = ()
    #: Whether the last solve left it as the next cycle will find it, but for the fields in ``per_cycle``.
    is_steady = True
    #: Above 1, the step in hand is too long for it. A solve at the share ``step_share`` of it should then come first.
    step_error, step_share = 0.0, 0.5
    #: Whether it needs a solve wherever the loads turn round.
    follows_loads = False
    #: Whether it runs ahead of the other processes, to see their fields before they change.
    goes_first = False
    #: Whether each problem makes its fields anew, so that they must be taken over from an earlier one on the same u.
    inherits = False

    def __setattr__(self, name: str, value: Any) -> None:
        """Marks the fields, so that a problem can tell that it reads those of a process which it does not have."""
        if name == "fields" and isinstance(value, Mapping) and not type(self).inherits:
            for field in value.values():
                getattr(field, "__dict__", {})["_process"] = type(self).__name__
        super().__setattr__(name, value)

    def before(self, problem: System, last: float) -> None:
        """Runs before each try of a step, with ``t`` at its new value and the state as the last step left it.

        ``last`` is that step's ``t``, and at the first step ``t`` itself.
        """

    def after(self, problem: System, last: float) -> None:
        """Runs when the step has converged."""

    def abandon(self) -> None:
        """Runs in its place if the step has not."""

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

    def attach(self, problem: System) -> None:
        """Runs once, when the problem has been made."""

    def entries(self, problem: System) -> dict[str, float]:
        """The values of its ``columns`` for the step that has just been solved."""
        return {}

    def misgiving(self, rows: Any) -> str | None:
        """A warning about a finished run, from the columns of its rows."""
        return None

    def settings(self) -> dict[str, Any]:
        """Plain data that must be the same when a run is resumed."""
        return {}
