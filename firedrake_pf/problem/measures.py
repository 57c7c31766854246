"""Further columns of the history: what an experiment would measure besides the force."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from firedrake import Function
from ufl import Form
from ufl.domain import extract_domains

from ..columns import DISCARDED, STANDARD
from ..errors import InputError
from ..parallel import anywhere, largest, shared_errors
from .assembly import cell_nodes, node_coordinates, scalar_assembler, set_values, values, values_with_halo
from .checks import check_tags
from .geometry import shape_values

if TYPE_CHECKING:
    from .problem import FractureProblem

Reading = Callable[[], float]

_INSIDE = 1e-8  # the distance from a cell, in units of its size, that counts as none
_NUDGE = 1e-7  # of the mesh's size


class Measure(ABC):
    """A number that can be read off a state. It knows no mesh, so one serves for many."""

    @abstractmethod
    def on(self, problem: FractureProblem) -> Reading:
        """A function that gives the value for the present state of a problem. Both are collective."""


@dataclass(frozen=True)
class Gauge(Measure):
    """The growth of the distance between two points of the body, to first order. They need not be nodes."""

    start: Sequence[float] | float
    end: Sequence[float] | float

    def __post_init__(self) -> None:
        start, end = as_point("A gauge's start", self.start), as_point("A gauge's end", self.end)
        if start.shape != end.shape or (start == end).all():
            raise InputError(f"A gauge needs two points apart, of one dimension, not {self.start} and {self.end}.")

    def on(self, problem: FractureProblem) -> Reading:
        ends = np.array([as_point("A gauge's point", point, problem.dim) for point in (self.start, self.end)])
        probe, direction = _Probe(problem.u, ends), (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
        for index, point in enumerate(ends):
            if not probe.found[index]:
                raise InputError(f"The gauge's point {point.tolist()} lies outside the body. Move it inside.")
            if _is_on_slit(problem.u, point):
                raise InputError(f"The gauge's point {point.tolist()} lies on both faces of a slit. Move it off.")
        return lambda: float(np.diff(probe() @ direction)[0])


def as_point(name: str, point: Any, dim: int | None = None) -> np.ndarray:
    """The finite coordinates of a point, as many as the dimension if that is given."""
    try:
        array = np.atleast_1d(np.asarray(point, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not np.isfinite(array).all() or len(array) not in ([dim] if dim else [1, 2, 3]):
        raise InputError(f"{name} must be {dim or 'one to three'} finite coordinates, not {point!r}.")
    return array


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


def readings(problem: FractureProblem, measures: Mapping[str, Any]) -> dict[str, Reading]:
    """A function for each of the user's measures."""
    if not isinstance(measures, Mapping):
        raise InputError('measures must map names to measures, as in {"opening": Gauge((0, 0.4), (0, 0.6))}.')
    if anywhere(problem.comm, list(measures) != problem.comm.bcast(list(measures))):
        raise InputError("The names in measures differ between the ranks.")
    for name in measures:
        if not isinstance(name, str) or not name.isprintable() or not name.strip():
            raise InputError(f"A measure's name must be a line of text, not {name!r}.")
        if name in ("t", "cells", *STANDARD, *DISCARDED) or name.startswith(("force_", "_")):
            raise InputError(
                f"The measure {name!r} clashes with a column of the history, as do all names that start with "
                "'force_' or '_'. Rename it."
            )
    return {name: _reading(problem, name, measure) for name, measure in measures.items()}


def _reading(problem: FractureProblem, name: str, measure: Any) -> Reading:
    if isinstance(measure, Measure):
        return measure.on(problem)
    if isinstance(measure, Form):
        if measure.arguments() or any(domain is not problem.mesh for domain in extract_domains(measure)):
            raise InputError(f"The measure {name!r} must be a form on the mesh of u, with no test or trial function.")
        check_tags(measure, f"measure {name!r}")
        return scalar_assembler(measure)
    if not callable(measure) or hasattr(measure, "ufl_shape") or isinstance(measure, type):
        raise InputError(
            f"The measure {name!r} must be a Gauge, an EnergyReleaseRate, a form such as beta * dx, or a "
            f"function of no arguments, not {measure!r}."
        )
    return _Call(problem, name, measure)


@dataclass(frozen=True)
class _Call:
    """A user's function, whose errors reach all ranks."""

    problem: FractureProblem
    name: str
    function: Callable[[], Any]

    def __call__(self) -> float:
        comm = self.problem.comm
        with shared_errors(comm, users_code=True):
            value = self.function()
            if not isinstance(value, Real | np.bool_) and getattr(value, "shape", getattr(value, "ufl_shape", 1)) != ():
                raise InputError(f"The measure {self.name!r} must give one number, not {value!r}.")
            value = float(value)
        everyone = comm.allgather(value)
        if not np.allclose(everyone, everyone[0], rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"The measure {self.name!r} gives {min(everyone):g} on one rank and {max(everyone):g} on another. "
                "Combine the ranks' values in it, with comm.allreduce."
            )
        return everyone[0]
