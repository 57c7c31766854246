"""Set-ups that most often give a wrong result, and are refused unless the user names them."""

from collections.abc import Iterable

from ..errors import InputError

NAMES = ("changed data", "closed crack", "frozen process", "locking", "no onset", "no radius", "softening")


class Allowances(frozenset[str]):
    """The names that a problem was given as ``allow``."""

    @classmethod
    def of(cls, allow: str | Iterable[str]) -> "Allowances":
        """From one name or several."""
        names = list(allow) if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
        if unknown := [name for name in names if name not in NAMES]:
            raise InputError(f"allow takes {', '.join(map(repr, NAMES))}, and not {unknown[0]!r}.")
        return cls(map(str, names))

    def require(self, name: str, fault: str) -> None:
        """Raise an error that states the fault, unless it is allowed."""
        if name not in self:
            raise InputError(f'{fault} To go on all the same, give the FractureProblem allow=["{name}"].')
