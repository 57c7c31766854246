"""Rigid, smooth tools, as shapes. Their formulas serve for arrays and for UFL alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from ufl.core.expr import Expr

from ..errors import InputError, require_number
from .checks import as_point, as_vector_of


class Tool(ABC):
    """The points whose ``distance`` is below ``radius``. The rows of ``span`` are the directions that count for it."""

    origin: np.ndarray
    span: np.ndarray
    radius: float
    move: Any

    @abstractmethod
    def distance(self, offsets: Sequence[Any]) -> Any:
        """Of points from its plane, centre or axis, given ``span @ (x - origin)`` by components."""

    @abstractmethod
    def retreat(self, offsets: Sequence[Any], moves: Sequence[Any]) -> Any:
        """The growth of that distance when the offsets grow by the moves, without the rounding of a difference."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The arguments that make a tool like it, at rest."""

    @cached_property
    def vector(self) -> Expr:
        """The move, as UFL."""
        return as_vector_of("The move of a tool", 0 * self.origin if self.move is None else self.move, len(self.origin))

    def displacement(self) -> np.ndarray:
        """That at the present load."""
        return 0 * self.origin if self.move is None else np.array([float(entry) for entry in self.vector])

    def moved(self) -> Self:
        """A tool at rest where this one is at present."""
        tool = copy(self)
        tool.origin, tool.move = self.origin + self.displacement(), None
        return tool

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """The distances of points from its surface, before it has moved. They are negative inside."""
        return self.distance(list(np.moveaxis((points - self.origin) @ self.span.T, -1, 0))) - self.radius


class Platen(Tool):
    """A rigid, smooth plane, for ``bcs`` and ``reactions``.

    Parameters
    ----------
    point, normal
        A point of it, and its normal, which points towards the body.
    move
        Its displacement, a vector in ``t``.
    """

    def __init__(self, point: Sequence[float] | float, normal: Sequence[float] | float, *, move: Any = None) -> None:
        self.origin, self.radius, self.move = as_point("A platen's point", point), 0.0, move
        self.span = _direction("A platen's normal", normal, len(self.origin))[None]

    def distance(self, offsets: Sequence[Any]) -> Any:
        return offsets[0]

    def retreat(self, offsets: Sequence[Any], moves: Sequence[Any]) -> Any:
        return moves[0]

    def settings(self) -> dict[str, Any]:
        return {"point": self.origin.tolist(), "normal": self.span[0].tolist()}

    def __str__(self) -> str:
        return f"Platen at {_place(self.origin)}"


class Roller(Tool):
    """A rigid, smooth circle, for ``bcs`` and ``reactions``. Inside a hole it is a pin.

    Parameters
    ----------
    centre, radius
        In 3D they make a ball, and so they do on the axis of a round body.
    axis
        In 3D, the direction along which it is a cylinder.
    move
        Its displacement, a vector in ``t``.
    """

    def __init__(
        self, centre: Sequence[float], radius: float, *, axis: Sequence[float] | None = None, move: Any = None
    ) -> None:
        require_number("A roller's radius", radius, above=0)
        self.origin, self.radius, self.move = as_point("A roller's centre", centre), float(radius), move
        self.span, self.axis = np.eye(len(self.origin)), None
        if axis is not None:
            if len(self.origin) != 3:
                raise InputError("A roller takes an axis only in 3D. In the plane it is a cylinder already.")
            self.axis = _direction("A roller's axis", axis, 3)
            self.span = np.linalg.svd(self.axis[None])[2][1:]

    def distance(self, offsets: Sequence[Any]) -> Any:
        return sum(part * part for part in offsets) ** 0.5

    def retreat(self, offsets: Sequence[Any], moves: Sequence[Any]) -> Any:
        pairs = list(zip(offsets, moves, strict=True))
        return sum((2 * x + w) * w for x, w in pairs) / (
            self.distance(offsets) + self.distance([x + w for x, w in pairs])
        )

    def settings(self) -> dict[str, Any]:
        return {
            "centre": self.origin.tolist(),
            "radius": self.radius,
            "axis": None if self.axis is None else self.axis.tolist(),
        }

    def __str__(self) -> str:
        return f"Roller at {_place(self.origin)}"


def as_tool(settings: dict[str, Any]) -> Tool:
    """The tool that has these settings."""
    return Roller(**settings) if "radius" in settings else Platen(**settings)


def _direction(name: str, vector: Any, dim: int) -> np.ndarray:
    if not (direction := as_point(name, vector, dim)).any():
        raise InputError(f"{name} must not be zero.")
    return direction / np.linalg.norm(direction)


def _place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
