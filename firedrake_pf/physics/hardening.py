"""The yield stress as a broken line over the equivalent plastic strain, with its integral and its return map."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import isfinite
from typing import Any

from ufl import conditional, lt, max_value
from ufl.core.expr import Expr

from ..errors import InputError
from .constants import Scalar

Table = tuple[tuple[float, float], ...]

_OF_TOTAL = " From a total strain, subtract the stress over E."


def as_table(rows: Any) -> Table:
    """Rows of (plastic strain, stress), checked."""
    table: list[tuple[float, float]] = []
    for number, row in enumerate(rows, start=1):
        try:
            strain, stress = map(float, row)
        except (TypeError, ValueError):
            raise InputError(
                f"Row {number} of the yield table must be (plastic strain, stress), not {row!r}."
            ) from None
        where = f"Row {number} of the yield table, ({strain:g}, {stress:g}),"
        if not table and strain != 0:
            advice = " Abaqus lists the stress first: swap the columns." if stress == 0 else _OF_TOTAL
            raise InputError(f"{where} must have a plastic strain of 0, where yield starts.{advice}")
        if not (isfinite(stress) and stress > 0):
            raise InputError(f"{where} must have a positive stress.")
        if table and not (isfinite(strain) and strain > table[-1][0]):
            raise InputError(f"{where} must have a larger plastic strain than the row before. Sort the table.")
        table.append((strain, stress))
    if not table:
        raise InputError("The yield table has no rows.")
    return tuple(table)


class Hardening:
    """Straight between the rows of (plastic strain, stress), and with a last slope beyond them."""

    def __init__(self, rows: Sequence[tuple[float, Scalar]], last_slope: Scalar) -> None:
        slopes = [(s1 - s0) / (p1 - p0) for (p0, s0), (p1, s1) in pairwise(rows)]
        works = accumulate(((s0 + s1) / 2 * (p1 - p0) for (p0, s0), (p1, s1) in pairwise(rows)), initial=0.0)
        self._pieces = [(*row, *rest) for row, *rest in zip(rows, [*slopes, last_slope], works, strict=True)]
        #: The least slope between two rows, if it is negative.
        self.steepest_fall = min([0.0, *slopes])

    def work(self, p: Expr) -> Expr:
        r""":math:`\int_0^p \sigma_y`."""
        works = [work + (stress + slope / 2 * (p - start)) * (p - start) for start, stress, slope, work in self._pieces]
        return _pick(p, [piece[0] for piece in self._pieces], works)

    def flow(self, p: Expr, trial: Expr, modulus: Scalar) -> tuple[Expr, Expr]:
        r"""The growth of p, from :math:`\sigma_{trial} - M \Delta p = \sigma_y(p + \Delta p)`, and the slope there."""
        reach = trial + modulus * p
        starts = [stress + modulus * start for start, stress, *_ in self._pieces]
        ends = [(trial - stress - slope * (p - start)) / (modulus + slope) for start, stress, slope, _ in self._pieces]
        return max_value(_pick(reach, starts, ends), 0), _pick(reach, starts, [piece[2] for piece in self._pieces])


def _pick(x: Expr, starts: Sequence[Scalar], choices: Sequence[Scalar]) -> Scalar:
    """The choice of the last start below x, by bisection, so that a long table makes a shallow expression."""
    if not (half := len(choices) // 2):
        return choices[0]
    return conditional(
        lt(x, starts[half]), _pick(x, starts[:half], choices[:half]), _pick(x, starts[half:], choices[half:])
    )
