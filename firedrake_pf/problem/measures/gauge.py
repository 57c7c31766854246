"""The gauge of an experiment, between any two points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import Function

from ...backend.arrays import cell_nodes, node_coordinates, set_values, values, values_with_halo
from ...errors import InputError
from ...parallel import largest
from ..checks import as_point
from ..geometry import shape_values
from ..system import System
from .base import Measure, Reading

_INSIDE = 1e-8  # the distance from a cell, in units of its size, that counts as none
_NUDGE = 1e-7  # of the mesh's size


@dataclass(frozen=True)
class Gauge(Measure):
    """The growth of the distance between two points of the body, which need not be nodes."""

    start: Sequence[float] | float
    end: Sequence[float] | float

    def __post_init__(self) -> None:
        start, end = as_point("A gauge's start", self.start), as_point("A gauge's end", self.end)
        if start.shape != end.shape or (start == end).all():
            raise InputError(f"A gauge needs two points apart, of one dimension, not {self.start} and {self.end}.")

    def on(self, problem: System) -> Reading:
        ends = np.array([as_point("A gauge's point", point, problem.dim) for point in (self.start, self.end)])
        probe, direction = _Probe(problem.u, ends), (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
        for index, point in enumerate(ends):
            if not probe.found[index]:
                raise InputError(f"The gauge's point {point.tolist()} lies outside the body. Move it inside.")
            if _is_on_slit(problem.u, point):
                raise InputError(f"The gauge's point {point.tolist()} lies on both faces of a slit. Move it off.")
        if (cell := problem.cell) is not None:
            span = ends[1] - ends[0]
            return lambda: float(np.diff(probe() @ direction)[0] + cell.stretch(span) / np.linalg.norm(span))
        if problem.kinematics.is_finite:
            return lambda: float(np.linalg.norm(np.diff(ends + probe(), axis=0)) - np.linalg.norm(ends[1] - ends[0]))
        return lambda: float(np.diff(probe() @ direction)[0])


class _Probe:
    """A function's values at fixed points. ``PointEvaluator`` would take milliseconds, and extrapolate in silence."""

    def __init__(self, function: Function, points: np.ndarray) -> None:
        space = function.function_space()
        self._function, self._comm = function, space.comm
        cells, reference, distance = space.mesh().locate_cells_ref_coords_and_dists(points)
        is_here = (cells >= 0) & (distance <= _INSIDE)
        claims: Any = np.array(self._comm.allgather(is_here))
        self.found, self._mine = claims.any(axis=0), is_here & (claims.argmax(axis=0) == self._comm.rank)
        self._nodes = cell_nodes(space, halo=True)[cells[self._mine]]
        self._weights = shape_values(space, np.where(is_here[:, None], reference, 0))

    def __call__(self) -> np.ndarray:
        nodal = values_with_halo(self._function).reshape(-1, self._function.function_space().block_size)
        local = np.zeros((len(self._mine), nodal.shape[1]))
        local[self._mine] = np.einsum("pn,pnc->pc", self._weights[self._mine], nodal[self._nodes])
        return self._comm.allreduce(local)


def _is_on_slit(u: Function, point: np.ndarray) -> bool:
    """Whether a random field jumps there."""
    noise, space = Function(u), u.function_space()
    set_values(noise, np.random.default_rng(space.comm.rank).random(values(u).shape))
    steps = _NUDGE * largest(space.comm, abs(node_coordinates(space))) * np.eye(len(point))
    probe = _Probe(noise, point + np.vstack([steps, -steps]))
    around = probe()[probe.found]
    return len(around) > 1 and np.ptp(around, axis=0).max() > 1e-2
