"""What all steppers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sized
from hashlib import sha256
from itertools import islice
from typing import Any

import numpy as np

from ...errors import InputError
from ..contract import Aim, Landscape, State
from ..path import Path

MOST_LOADS = 10_000_000


class Stepper(ABC):
    """Chooses the steps of a path.

    A stepper has no memory of its own. It notes what it needs in the rows of the path, so rewinds and restarts need
    nothing from it, and one stepper can serve many runs.
    """

    #: The number of steps, if it is known beforehand.
    count: int | None = None
    #: What the verdict on its paths should say first.
    remark = ""
    #: Why the energy bounds cannot be tested on its paths, if so.
    untested = ""
    #: What it adds to the history.
    columns: tuple[str, ...] = ()
    #: Whether each of its loads lies above the one before.
    is_rising = False

    @property
    @abstractmethod
    def first_load(self) -> float:
        """The load of step 0."""

    def first_aim(self) -> Aim:
        """Step 0."""
        return Aim(self.first_load)

    @abstractmethod
    def finished(self, path: Path) -> bool:
        """Whether the path is complete."""

    @abstractmethod
    def share(self, path: Path) -> float:
        """How much of the path is done, from 0 to 1."""

    @abstractmethod
    def aim(self, landscape: Any, path: Path, previous: State, stride: float) -> Aim:
        """The step after the previous step, of about the given length. With 0 the stepper picks one."""

    def error(self, landscape: Landscape, path: Path, previous: State, state: State) -> float:
        """The error of a step, which goes as the square of its length. Above 1, a shorter step should be tried."""
        return 0.0

    def notes(self, path: Path, state: State) -> dict[str, float]:
        """Bookkeeping for the row of the state that is about to be accepted."""
        return {}

    def check_saved(self, saved: Mapping[str, Any]) -> None:
        """Refuse to go on with a path whose stepper had this description."""
        kinds = {saved["stepper"], self.describe()["stepper"]}
        if len(kinds) > 1 and kinds != {"fixed", "AutoSteps"}:
            raise InputError(f"steps by {' and by '.join(sorted(kinds))} cannot be joined".replace("fixed", "a list"))

    @abstractmethod
    def adopt(self, path: Path) -> int:
        """How many steps of a saved path belong to this run. Raises ``InputError`` if the path went another way."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The stepper as plain data."""

    def tolerances(self) -> dict[str, float | None]:
        """The settings that make its steps the finer, the smaller they are. None is a default."""
        return {}

    def check(self, landscape: Any, backtracking: bool) -> None:  # noqa: B027 (most take any problem)
        """Refuse a problem that cannot be stepped in this way."""

    def outcome(self, path: Path) -> list[str]:
        """Closing lines of its own, on a finished path."""
        return []

    def shortfall(self, path: Path) -> str | None:
        """A warning, if the finished path has not got where it should."""
        return None


def digest(loads: np.ndarray) -> dict[str, Any]:
    """A short description of loads, which differs if any of them does."""
    ends = {"first": float(loads[0]), "last": float(loads[-1])}
    return {"count": len(loads), **ends, "digest": sha256(loads + 0.0).hexdigest()[:16]}


def as_loads(name: str, loads: Iterable[float]) -> np.ndarray:
    """A flat array of at least one finite load."""
    try:
        is_sized = isinstance(loads, Sized)
        array = None
        if not is_sized:
            array = np.fromiter(islice(loads, MOST_LOADS + 1), dtype=float)
        elif len(loads) <= MOST_LOADS:  # type: ignore[arg-type]
            array = np.array(list(loads), dtype=float)
    except OverflowError:  # of the length
        array = None
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a sequence of loads, such as np.linspace(0, 1, 11), not {loads!r}.") from None
    if array is None or len(array) > MOST_LOADS:
        raise InputError(f"{name} has more than {MOST_LOADS:,} loads, which is the limit. Does it have an end?")
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} is {'not flat' if array.size else 'empty'}. Give a sequence of at least one load.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but entry {np.argmin(np.isfinite(array))} is not. Check the loads.")
    return array
