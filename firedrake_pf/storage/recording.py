"""Where a run keeps its path when it has no output folder."""

import tempfile
from pathlib import Path as FilePath
from typing import Any

from mpi4py import MPI

from ..columns import STANDARD
from ..evolution.contract import State
from ..evolution.path import Path
from ..evolution.steppers.base import Stepper
from ..parallel import shared_errors
from ..problem.state import Fields
from ..solvers.base import Solver
from .archive import Archive
from .numbering import LocalNumbering
from .states import States


class Recording:
    """Keeps the rows and the last few states, which is all that a run on one mesh without rewinds needs."""

    #: Whether the path's ``beaten_by`` is that of its own steps: not of a longer run, or of a format without it.
    is_whole = True
    _most_strained: State | None = None

    def __init__(self, solver: Solver, stepper: Stepper) -> None:
        self.solver, self.comm, self._stepper = solver, solver.problem.comm, stepper
        self._origin = solver.current.origin()

    def open(self) -> Path:
        """The path so far. A new one starts from the present fields."""
        return self._start(None, self.solver.fields())

    def record(self, settled: bool) -> None:
        """Take note that the path has a new last step. One that is not ``settled`` is better not saved yet."""
        last = self.path.state(len(self.path) - 1)
        self._most_strained = max(self._most_strained or last, last, key=lambda state: _stored(state.row))

    def most_strained(self) -> State:
        """The step with the most elastic energy. A recording without an archive has kept it aside."""
        return self._most_strained or self.path.state(int(_stored(self.path.rows).argmax()))

    def save(self, status: str) -> None:
        """Make all accepted steps last."""

    def rescue(self) -> None:
        """Save what this rank can save alone and at once. It may be called between any two lines of a run."""

    def summarise(self) -> None:
        """Draw the run as far as it has come."""

    def close(self) -> None:
        """Release what the recording holds. Not collective."""

    def _start(self, archive: Archive | None, initial: Fields) -> Path:
        solver = self.solver
        added = [*solver.entries(), *self._stepper.columns, *solver.problem.memory.columns]
        columns = ["t", *solver.problem.force_columns, *STANDARD, *added, *solver.problem.measures]
        self._states = States(self.comm, archive)
        self.path = Path(columns, State(initial, {"t": self._origin, "_mesh": solver.mesh_number}), self._states)
        return self.path


class TemporaryRecording(Recording):
    """Spills old states to a temporary folder. Each rank has its own, since a cluster's nodes do not share one."""

    def __init__(self, solver: Solver, stepper: Stepper) -> None:
        super().__init__(solver, stepper)
        with shared_errors(self.comm):
            self._folder = tempfile.TemporaryDirectory(prefix="firedrake_pf-")
        self._archive = Archive(FilePath(self._folder.name), MPI.COMM_SELF)

    def open(self) -> Path:
        return self._start(self._archive, self.solver.fields())

    def record(self, settled: bool) -> None:
        last = self.path.state(len(self.path) - 1)
        orders = {name: LocalNumbering(len(array)) for name, array in last.fields.items()}
        self._archive.numberings.setdefault(last.mesh, orders)
        if self._states.full:
            with shared_errors(self.comm):
                self._states.save()
                self._archive.prune()

    def close(self) -> None:
        self._folder.cleanup()


def _stored(rows: Any) -> Any:
    return rows["elastic"] * (1 - rows["_collapsed"])
