"""The options of backtracking."""

from dataclasses import dataclass

from ..errors import InputError, require_count, require_number
from .bounds import TESTS

_DEFAULT_ETA = 1e-4  # of the largest total energy so far
_LEAST_ETA = 1e-10  # likewise; smaller gains are rounding errors


@dataclass(frozen=True, kw_only=True)
class Backtracking:
    """Rewind when a step shows that an earlier one was not a global minimiser.

    Parameters
    ----------
    max_depth
        The most steps that one rewind goes back, the paper's K. ``None`` is as far as needed, and 0 only tests.
    eta
        The energy by which the inequalities may fail. ``None`` is 1e-4 of the largest total energy so far.
    bounds
        ``"equilibrated"``, or ``"lifted"`` for the paper's own test.
    """

    max_depth: int | None = None
    eta: float | None = None
    bounds: str = "equilibrated"

    def __post_init__(self) -> None:
        if self.max_depth is not None:
            require_count("max_depth", self.max_depth, 0)
        if self.eta is not None:
            require_number("eta", self.eta, at_least=0)
        if self.bounds not in TESTS:
            raise InputError(f"bounds must be {' or '.join(map(repr, TESTS))}, not {self.bounds!r}.")

    def tolerance(self, largest_energy: float) -> float:
        """The value of eta, given the largest total energy so far."""
        eta = _DEFAULT_ETA * largest_energy if self.eta is None else self.eta
        return max(eta, _LEAST_ETA * largest_energy)


#: What a run without backtracking does: the test that costs no solve, and no rewind.
TEST_ONLY = Backtracking(max_depth=0, bounds="lifted")
