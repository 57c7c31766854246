"""Where nodes end up: local systems of coordinates, and the places of instances."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .cards import Card, Line


class Frame(NamedTuple):
    """A rigid motion."""

    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)  # a row each

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def system(card: Card) -> Frame:
    """The frame of ``*System``: an origin and a point on the x axis, and then a point in the xy plane."""
    if not card.data:
        return Frame()
    line = card.data[0]
    origin, on_x = _numbers(line, 6).reshape(2, 3)
    if len(line.fields()) <= 3:
        return Frame(origin)
    x = on_x - origin
    if len(card.data) > 1:
        z = _unit(np.cross(x, _numbers(card.data[1], 3) - origin), line)
    else:  # the z axis stays
        x[2], z = 0, np.eye(3)[2]
    x = _unit(x, line)
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def instance(card: Card) -> Frame:
    """The frame of ``*Instance``: a translation, and then a turn in degrees about the line through two points."""
    shift, turns = np.zeros(3), card.data
    if turns and len(turns[0].fields()) <= 3:
        shift, turns = _numbers(turns[0], 3), turns[1:]
    if not turns:
        return Frame(shift)
    if len(turns) > 1:
        raise turns[1].error("an instance takes one translation and one rotation.")
    numbers = _numbers(turns[0], 7)
    if not numbers[6]:
        return Frame(shift)
    start, axis = numbers[:3], _unit(numbers[3:6] - numbers[:3], turns[0])
    axes = Rotation.from_rotvec(numbers[6] * axis, degrees=True).as_matrix().T
    return Frame(start + (shift - start) @ axes, axes)


def cartesian(card: Card, points: np.ndarray) -> np.ndarray:
    """The coordinates of ``*Node``, which may be cylindrical or spherical."""
    kind = card.parameters.get("system", "R").upper()
    if kind == "R":
        return points
    if kind not in ("C", "S"):
        raise card.line.error(f"system must be R, C or S, not {kind}.")
    radius, turn, third = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if kind == "S":
        radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), third])


def _numbers(line: Line, count: int) -> np.ndarray:
    numbers = line.reals(line.fields())
    if len(numbers) > count:
        raise line.error(f"this line takes at most {count} numbers.")
    return np.pad(np.array(numbers, dtype=float), (0, count - len(numbers)))


def _unit(vector: np.ndarray, line: Line) -> np.ndarray:
    if not vector.any():
        raise line.error("these points do not give a direction.")
    return vector / np.linalg.norm(vector)
