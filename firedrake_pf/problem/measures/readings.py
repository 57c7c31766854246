"""Further columns of the history: what an experiment would measure besides the force."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from ufl import Form
from ufl.domain import extract_domains

from ...backend.assemblers import scalar_assembler
from ...columns import DISCARDED, STANDARD
from ...errors import InputError
from ...parallel import anywhere, shared_errors
from ..checks import check_tags
from ..system import System
from .base import Measure, Reading


def readings(problem: System, measures: Mapping[str, Any]) -> dict[str, Reading]:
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


def _reading(problem: System, name: str, measure: Any) -> Reading:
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

    problem: System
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
