"""The processes of one problem, taken together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake import Function

from ...backend.arrays import set_values, values
from ...errors import InputError
from ...parallel import anywhere, largest, shared_errors
from ..geometry import cell_coordinates
from ..state import LONG_NAMES, Fields
from ..system import System
from .base import Process

_TAKEN = (*LONG_NAMES, *LONG_NAMES.values(), "stress")
_FAMILIES = ("Lagrange", "Q", "Discontinuous Lagrange", "DQ")


class Memory:
    """Checks the processes and runs them in their order. It is true if any remembers. All methods are collective."""

    def __init__(self, problem: System, processes: list[Process]) -> None:
        self.problem, self.processes = problem, processes
        #: Those whose fields belong to a load, and not to a state.
        self.driven = [process for process in self.processes if not process.is_minimised]
        self.columns = [name for process in self.processes for name in process.columns]
        self.summed = [name for process in self.processes for name in process.summed]
        self.fields: dict[str, Function] = {}
        for process in self.processes:
            if not isinstance(process.fields, Mapping):
                raise InputError(f"The fields of {_name(process)} must be a dictionary of Functions by name.")
            for name, field in process.fields.items():
                self._check(_name(process), name, field)
                self.fields[name] = field
            with shared_errors(problem.comm, users_code=True):
                process.attach(self.problem)
        #: The fields that are taken over from an earlier problem, with the values that this one last gave them.
        self.inherited = {
            name: values(field).copy() for each in processes if each.inherits for name, field in each.fields.items()
        }
        problem.driven_fields += [field for process in self.driven for field in process.fields.values()]
        for field in problem.coefficients():
            if (owner := getattr(field, "_process", None)) and field not in self.fields.values():
                problem.allowed.require(
                    "frozen process",
                    f"The energy reads a field of a {owner} that is not in processes, so it would stay as it is.",
                )

    def __bool__(self) -> bool:
        return any(process.remembers for process in self.processes)

    def before(self, last: float) -> None:
        """Begin a step at the present load."""
        if (now := self.problem.present_load) < last and (timed := self.timed()):
            raise InputError(f"With {timed}, t is the time, and cannot run backwards from {last:g} to {now:g}.")
        self._run("before", last)

    def after(self, last: float) -> None:
        """End it."""
        self._run("after", last)

    def abandon(self) -> None:
        """Give it up."""
        for process in self.processes:
            process.abandon()

    def entries(self) -> dict[str, float]:
        """Their part of the step's row."""
        parts = self._each("entries", self.processes)
        return {name: value for part in parts for name, value in part.items()} | {"_error": self.division()[0]}

    def division(self) -> tuple[float, float]:
        """Their largest error in the step in hand, and the share of it at which to solve first if that is above 1."""
        return max(((process.step_error, process.step_share) for process in self.processes), default=(0.0, 1.0))

    def timed(self) -> str | None:
        """The name of a process whose time is ``t``."""
        return next((_name(process) for process in self.processes if process.is_timed), None)

    def obstacle(self, is_rising: bool, first: float, last: float) -> str | None:
        """The name of a process that makes the energy at a load depend on the way there, for loads with these ends."""
        for process in self.driven:
            if process.is_in_energy(self.problem) and not is_rising:
                return _name(process)
            declared = process.depends_on_the_body(self.problem)
            if declared or (declared is None and self._reads_the_body(process, first, last)):
                return _name(process)
        return None

    def misgivings(self, rows: Any) -> list[str]:
        """Their warnings about a finished run."""
        return [text for process in self.processes if (text := process.misgiving(rows))]

    def unknowns(self, fields: Fields) -> Fields:
        """A state without the fields that belong to its load."""
        driven = {name for process in self.driven for name in process.fields}
        return Fields({name: array for name, array in fields.items() if name not in driven})

    def per_cycle(self) -> dict[str, str] | None:
        """The ``per_cycle`` of all, or None if any has none."""
        rates = [process.per_cycle for process in self.processes]
        return None if None in rates else {name: rate for each in rates for name, rate in (each or {}).items()}

    def _run(self, method: str, last: float) -> None:
        self._each(method, sorted(self.processes, key=lambda process: not process.goes_first), last)

    def _each(self, method: str, processes: list[Process], *arguments: float) -> list[Any]:
        results = []
        for process in processes:
            with shared_errors(self.problem.comm, users_code=True):
                results.append(getattr(process, method)(self.problem, *arguments))
        return results

    def _reads_the_body(self, process: Process, first: float, last: float) -> bool:
        """Whether ``before`` gives other fields for a body that is strained and damaged at random."""
        problem, random, results = self.problem, np.random.default_rng(self.problem.comm.rank), []
        saved = [(field, values(field).copy()) for field in (problem.u, problem.beta, *self.fields.values())]
        load, size = problem.present_load, largest(problem.comm, abs(cell_coordinates(problem.beta.function_space())))
        for share in (0, 1):
            try:
                for field, scale in ((problem.u, size), (problem.beta, 1)):
                    set_values(field, share * scale * random.random(values(field).shape))
                problem.set_load(last)
                with shared_errors(problem.comm, users_code=True):
                    process.before(problem, first)
                results.append(np.concatenate([values(field) for field in process.fields.values()]))
            except Exception:
                if not share:
                    raise
                return True  # so wild a strain may well make it overflow
            finally:
                for field, array in saved:
                    set_values(field, array)
                problem.set_load(load)
        return anywhere(problem.comm, results[0] != results[1])

    def _check(self, owner: str, name: str, field: Function) -> None:
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"{owner} has a field called {name!r}. Use letters, digits and underscores.")
        if name in (*_TAKEN, *self.fields):
            raise InputError(f"{owner} has a field called {name!r}, and so has the problem or another process.")
        if not isinstance(field, Function) or field.ufl_element().family() not in _FAMILIES:
            raise InputError(f'The field {name!r} of {owner} must be a Function in a "CG" or "DG" space.')
        if field.function_space().mesh() is not self.problem.mesh:
            raise InputError(
                f"The field {name!r} of {owner} lives on another mesh than u. Make the process on the mesh of u: with "
                "an AdaptiveSolver, inside build."
            )


def _name(process: Process) -> str:
    return type(process).__name__
