"""The fields of the accepted path, for ParaView."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path as FilePath
from xml.etree import ElementTree

import numpy as np
from firedrake import Function, VTKFile
from mpi4py import MPI

from ..backend.arrays import set_values
from ..evolution.path import Path
from ..parallel import on_root, shared_errors
from ..problem.measures.means import CellMeans
from ..problem.problem import FractureProblem
from ..problem.state import LONG_NAMES
from .hdf5 import require_space

_BATCH = re.compile(r"steps-(\d{6,})")


class FieldFiles:
    """VTK files in batches, a folder each, so that a rewind never overwrites a file that is still referred to.

    Attributes
    ----------
    files
        The file of each step that has one, relative to the run's folder.
    end
        The first step that has not had its turn.
    problems
        The problem on each mesh that has steps waiting for their turn.
    """

    def __init__(self, run_folder: FilePath, comm: MPI.Comm, every: int, with_stress: bool) -> None:
        self.folder, self.comm, self._every, self._with_stress = run_folder / "fields", comm, every, with_stress
        self.files: dict[int, str] = {}
        self.problems: dict[int, FractureProblem] = {}
        self.end = self._next_batch = 0

    def resume(self, files: Iterable[tuple[int, str]], end: int) -> None:
        """Go on from what an earlier run has written."""
        self.files, self.end = dict(files), end
        batches = (_BATCH.search(file) for file in self.files.values())
        self._next_batch = max((int(batch[1]) + 1 for batch in batches if batch), default=0)

    def truncate(self, end: int) -> None:
        """Forget the steps from ``end`` on. Their files stay until ``prune``."""
        if end < self.end:
            self.files, self.end = {step: file for step, file in self.files.items() if step < end}, end

    def write(self, path: Path, with_last: bool) -> None:
        """Write the steps that are due. That overwrites ``u``, ``beta`` and ``t``."""
        if self._every:
            due = [step for step in range(self.end, len(path)) if step % self._every == 0]
            if with_last and len(path) - 1 not in (*due, *self.files):
                due.append(len(path) - 1)
            for mesh, steps in groupby(due, lambda step: int(path.rows["_mesh"][step])):
                self._write_batch(self.problems[mesh], path, list(steps))
        self.end = len(path)

    def collection(self, loads: np.ndarray) -> bytes:
        """The text of ``fields.pvd``. ParaView sorts by time, so loads that do not rise give way to step numbers."""
        times = loads if np.all(np.diff(loads) > 0) else np.arange(len(loads))
        entries = "".join(f'<DataSet timestep="{times[step]}" file="{file}" />\n' for step, file in self.files.items())
        head = '<?xml version="1.0" ?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        return f"{head}{entries}</Collection>\n</VTKFile>\n".encode()

    def prune(self) -> None:
        """Delete the files of ours that belong to no step. Call it on one rank."""
        live = {FilePath(file).stem for file in self.files.values()}
        for batch in self.folder.glob("steps-*/"):
            if not _BATCH.fullmatch(batch.name):
                continue
            for path in batch.iterdir():
                match = re.fullmatch(rf"({batch.name}_\d+)(_\d+)?\.p?vtu", path.name)
                if match and match[1] not in live:
                    path.unlink()
            batch.with_suffix(".pvd").unlink(missing_ok=True)
            with suppress(OSError):  # not empty
                batch.rmdir()

    def _write_batch(self, problem: FractureProblem, path: Path, steps: list[int]) -> None:
        listing = self.folder / f"steps-{self._next_batch:06d}.pvd"
        self._next_batch += 1
        copies = {name: Function(field, name=LONG_NAMES.get(name, name)) for name, field in problem.fields.items()}
        functions = list(copies.values())
        bytes_each = (
            32 * len(copies) * (problem.u.function_space().dim() + self.comm.allreduce(problem.mesh.num_cells()))
        )
        bytes_each *= 8 if problem.memory else 1  # one field that jumps between cells makes VTK split all nodes
        if self._with_stress:
            stress = CellMeans(problem.stress, problem.dx, "stress")
            functions, bytes_each = [*functions, stress.function], 16 * bytes_each

        def prepare() -> None:  # VTKFile fails on one rank alone if it cannot make these
            listing.with_suffix("").mkdir(parents=True, exist_ok=True)
            require_space(listing, bytes_each + 2**14)

        def collect() -> list[str]:
            files = [f"fields/{entry.get('file')}" for entry in ElementTree.parse(listing).iter("DataSet")]
            listing.unlink()
            return files

        on_root(self.comm, prepare)
        writer = VTKFile(str(listing), comm=self.comm)
        for step in steps:
            state = path.state(step)
            for name, array in state.fields.items():
                set_values(copies[name], array)
                if self._with_stress:
                    set_values(problem.fields[name], array)
            if self._with_stress:
                problem.set_load(state.load)
                stress.update()
            with shared_errors(self.comm):
                writer.write(*functions)
        self.files |= zip(steps, on_root(self.comm, collect), strict=True)
