"""The errors and the warning that the package raises."""

from numbers import Integral, Real
from typing import Any


class FractureError(Exception):
    """Base of all errors of the package. Each is raised on every rank."""


class InputError(FractureError, ValueError):
    """An argument, a mesh or a folder cannot be used as given."""


class OutputError(FractureError, OSError):
    """Results could not be written. What was saved before can still be resumed."""


class ConvergenceError(FractureError):
    """A load step did not converge.

    Attributes
    ----------
    reason
        What failed, with PETSc's name for the failure.
    load
        The value of ``t``.
    step
        The index of the step.
    history
        The accepted steps so far, when the error comes out of ``evolve``.
    """

    def __init__(self, reason: str, load: float | None = None, step: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.load, self.step = reason, load, step
        self.history: Any = None

    def __str__(self) -> str:
        step = "The solve" if self.step is None else f"Step {self.step}"
        load = "" if self.load is None else f" at load t = {self.load:.8g}"
        return f"{step}{load} did not converge: {self.reason}"


class FractureWarning(UserWarning):
    """The run goes on, but its result deserves a second look."""


class Unbounded(ConvergenceError):
    """The displacement has grown without bound, as under a force that the body cannot bear."""


def require_number(name: str, value: Any, *, above: float | None = None, at_least: float | None = None) -> None:
    """Refuse anything but a finite number that respects the one bound given."""
    if isinstance(value, Real) and abs(float(value)) < float("inf"):
        if (above is None or float(value) > above) and (at_least is None or float(value) >= at_least):
            return
    bound = f"above {above:g}" if above is not None else f"of at least {at_least:g}"
    raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")


def require_count(name: str, value: Any, at_least: int) -> None:
    """Refuse anything but a whole number of at least the given size."""
    if not isinstance(value, Integral) or int(value) < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")


def require_instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse an object of the wrong class, such as a class given in place of its instance."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be an instance of {kind.__name__}, such as {example}, not {value!r}.")


def require_switch(name: str, value: Any) -> None:
    """Refuse anything but a truth value."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
