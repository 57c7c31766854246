"""Faults that most often give a wrong result, and are refused unless the user names them."""

from collections.abc import Iterable

from .errors import InputError

#: By what takes them as ``allow``.
NAMES = {
    "FractureProblem": (
        *("changed data", "closed crack", "frozen process", "locking"),
        *("no contact", "no onset", "no radius", "plane strain", "small strain", "softening"),
    ),
    "read_mesh": ("folded cells", "left out", "loose groups", "missing body"),
}


class Allowances:
    """The names that a function was given as ``allow``: one, or several."""

    def __init__(self, taker: str, allow: str | Iterable[str] = ()) -> None:
        self._taker = taker
        self._names = list(allow) if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
        if unknown := [name for name in self._names if name not in NAMES[taker]]:
            raise InputError(f"allow takes {', '.join(map(repr, NAMES[taker]))}, and not {unknown[0]!r}.")

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def require(self, name: str, fault: str) -> None:
        """Raise an error that states the fault, unless it is allowed."""
        if name not in self:
            raise InputError(f'{fault} To go on all the same, give {self._taker} allow=["{name}"].')
