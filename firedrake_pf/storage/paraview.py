"""The fields of the accepted path, for ParaView."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from firedrake import Function, VTKFile

from .archive import require_space
from ..parallel import on_root, shared_errors
from ..problem.assembly import set_values
from ..problem.problem import FractureProblem
from ..problem.state import Fields

_BATCH = re.compile(r"steps-\d{6,}")


class FieldFiles:
    """VTK files in batches, a folder each, so that a rewind never overwrites a file that is still referred to."""

    def __init__(self, run_folder: Path, problem: FractureProblem) -> None:
        self.folder, self.comm = run_folder / "fields", problem.comm
        self._functions = (Function(problem.u, name="displacement"), Function(problem.beta, name="damage"))
        self._bytes_each = 64 * (problem.u.function_space().dim() + self.comm.allreduce(problem.mesh.num_cells()))
        #: The file of each step that has one, relative to the run's folder.
        self.files: dict[int, str] = {}

    def truncate(self, end: int) -> None:
        """Forget the steps from ``end`` on. Their files stay until ``prune``."""
        self.files = {step: file for step, file in self.files.items() if step < end}

    def write(self, batch: int, states: Mapping[int, Fields]) -> None:
        """Write a batch whose number has not been used."""
        if not states:
            return
        listing = self.folder / f"steps-{batch:06d}.pvd"

        def prepare() -> None:  # VTKFile fails on one rank alone if it cannot make these
            listing.with_suffix("").mkdir(parents=True, exist_ok=True)
            require_space(listing, self._bytes_each + 2**14)

        def collect() -> list[str]:
            files = [f"fields/{entry.get('file')}" for entry in ElementTree.parse(listing).iter("DataSet")]
            listing.unlink()
            return files

        on_root(self.comm, prepare)
        writer = VTKFile(str(listing), comm=self.comm)
        for fields in states.values():
            for function, array in zip(self._functions, fields, strict=True):
                set_values(function, array)
            with shared_errors(self.comm):
                writer.write(*self._functions)
        self.files |= zip(states, on_root(self.comm, collect), strict=True)

    def collection(self, loads: np.ndarray) -> bytes:
        """The text of ``fields.pvd``. ParaView sorts by time, so loads that do not rise give way to step numbers."""
        times = loads if np.all(np.diff(loads) > 0) else np.arange(len(loads))
        entries = "".join(f'<DataSet timestep="{times[step]}" file="{file}" />\n' for step, file in self.files.items())
        head = '<?xml version="1.0" ?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        return f"{head}{entries}</Collection>\n</VTKFile>\n".encode()

    def prune(self) -> None:
        """Delete the files of ours that belong to no step. Call it on one rank."""
        live = {Path(file).stem for file in self.files.values()}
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
