"""Where a run keeps its path when it has no output folder."""

import tempfile
from pathlib import Path

from mpi4py import MPI

from ..parallel import shared_errors
from ..problem.state import Fields
from ..solvers.solver import FractureSolver
from .archive import Archive
from .numbering import LocalNumbering
from ..evolution.path import FracturePath
from .states import States


class Recording:
    """Keeps the rows and the last few states, which is all that a run without rewinds needs."""

    def __init__(self, solver: FractureSolver) -> None:
        self.solver, self.comm = solver, solver.problem.comm

    def open(self) -> FracturePath:
        """The path so far. A new one starts from the present fields."""
        return self._start(None, self.solver.fields())

    def record(self) -> None:
        """Take note that the path has a new last step."""

    def save(self, status: str) -> None:
        """Make all accepted steps last."""

    def summarise(self) -> None:
        """Draw the run, with the last state in ``u`` and ``beta``."""

    def close(self) -> None:
        """Release what the recording holds. Not collective."""

    def _start(self, archive: Archive | None, initial: Fields) -> FracturePath:
        # All ranks must reckon with the same size, because they save together.
        size = self.comm.allreduce(initial.u.nbytes + initial.beta.nbytes, op=MPI.MAX)
        self.path = FracturePath(self.solver.problem.force_columns, States(initial, archive, size))
        return self.path


class TemporaryRecording(Recording):
    """Spills old states to a temporary folder. Each rank has its own, since a cluster's nodes do not share one."""

    def __init__(self, solver: FractureSolver) -> None:
        super().__init__(solver)
        with shared_errors(self.comm):
            self._folder = tempfile.TemporaryDirectory(prefix="firedrake_pf-")

    def open(self) -> FracturePath:
        initial = self.solver.fields()
        self._archive = Archive(Path(self._folder.name), MPI.COMM_SELF, [LocalNumbering(len(a)) for a in initial])
        return self._start(self._archive, initial)

    def record(self) -> None:
        if self.path.states.full:
            with shared_errors(self.comm):
                self.path.states.save()
                self._archive.prune()

    def close(self) -> None:
        self._folder.cleanup()
