"""The fields of the accepted path, for ParaView."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path as FilePath
from xml.etree import ElementTree

import numpy as np
from firedrake import Function, FunctionSpace, VTKFile
from mpi4py import MPI
from ufl import max_value

from ..backend.arrays import set_values, values
from ..evolution.path import Path
from ..parallel import on_root, shared_errors
from ..problem.measures.means import CellMeans
from ..problem.problem import FractureProblem
from ..problem.state import LONG_NAMES
from .checksums import checksum
from .hdf5 import require_space

_BATCH = re.compile(r"steps-(\d{6,})")


class FieldFiles:
    """VTK files in batches, a folder each, so that a rewind never overwrites a file that is still referred to.

    Attributes
    ----------
    files
        The file of each step that has one, relative to the run's folder.
    sums
        The checksum of each, with its pieces.
    end
        The first step that has not had its turn.
    problems
        The problem on each mesh that has steps waiting for their turn.
    """

    def __init__(self, run_folder: FilePath, comm: MPI.Comm, every: int, with_stress: bool) -> None:
        self.folder, self.comm, self._every, self._with_stress = run_folder / "fields", comm, every, with_stress
        self.files: dict[int, str] = {}
        self.sums: dict[str, int] = {}
        self.problems: dict[int, FractureProblem] = {}
        self.end = self._next_batch = 0

    def resume(self, files: Iterable[tuple[int, str]], end: int, sums: Mapping[str, int]) -> None:
        """Go on from what an earlier run has written."""
        self.files, self.end, self.sums = dict(files), end, dict(sums)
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

    def repair(self, path: Path, saved: Callable[[int], dict[str, Function]]) -> None:
        """Write anew the files that are missing or have changed. ``saved`` gives the fields on earlier meshes."""

        def is_damaged(file: str) -> bool:
            try:
                return self._checksum(file) != self.sums.setdefault(file, self._checksum(file))
            except (OSError, ElementTree.ParseError):
                return True

        damaged = on_root(self.comm, lambda: [step for step, file in self.files.items() if is_damaged(file)])
        for mesh, steps in groupby(damaged if self._every else (), lambda step: int(path.rows["_mesh"][step])):
            if mesh == max(self.problems):
                self._write_batch(self.problems[mesh], path, list(steps))
                continue
            for step in steps:
                self._write([step], saved(step), lambda _: None)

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
        copies = {name: Function(field) for name, field in problem.fields.items()}
        stress = CellMeans(problem.stress, problem.dx) if self._with_stress else None

        def fill(step: int) -> None:
            state = path.state(step)
            for name, array in state.fields.items():
                set_values(copies[name], array)
                if stress:
                    set_values(problem.fields[name], array)
            if stress:
                problem.set_load(state.load)
                stress.update()

        self._write(steps, copies | ({"stress": stress.function} if stress else {}), fill)

    def _write(self, steps: Sequence[int], fields: Mapping[str, Function], fill: Callable[[int], None]) -> None:
        """One batch, of fields that ``fill`` gives the values of each step."""
        listing, space = self.folder / f"steps-{self._next_batch:06d}.pvd", fields["u"].function_space()
        self._next_batch += 1
        bytes_each = 32 * len(fields) * (space.dim() + self.comm.allreduce(space.mesh().num_cells()))
        bytes_each *= 16 if len(fields) > 2 else 1  # one field that jumps between cells makes VTK split all nodes

        def prepare() -> None:  # VTKFile fails on one rank alone if it cannot make these
            listing.with_suffix("").mkdir(parents=True, exist_ok=True)
            require_space(listing, bytes_each + 2**14)

        def collect() -> list[str]:
            files = [f"fields/{entry.get('file')}" for entry in ElementTree.parse(listing).iter("DataSet")]
            listing.unlink()
            self.sums |= {file: self._checksum(file) for file in files}
            return files

        on_root(self.comm, prepare)
        writer, degree = VTKFile(str(listing), comm=self.comm), max(f.ufl_element().degree() for f in fields.values())
        for step in steps:
            fill(step)
            shown = [each for name, field in fields.items() for each in _shown(name, field, degree)]
            with shared_errors(self.comm):
                writer.write(*shown)
        self.files |= zip(steps, on_root(self.comm, collect), strict=True)

    def _checksum(self, file: str) -> int:
        path = self.folder.parent / file
        pieces = ElementTree.parse(path).iter("Piece") if path.suffix == ".pvtu" else ()
        return checksum([path, *(path.parent / piece.get("Source", "") for piece in pieces)])


def _shown(name: str, field: Function, degree: int) -> list[Function]:
    """A field as VTK can take it: whole if it is a vector or a tensor in space, and else by components."""
    space, shape = field.function_space(), field.ufl_shape
    if name == "equivalent_plastic_strain":  # whose polynomial may pass 0 on its way to the corners
        corners = FunctionSpace(space.mesh(), field.ufl_element().family(), degree, variant="equispaced")
        return [Function(corners, name=name).interpolate(max_value(field, 0))]
    if len(shape) <= 2 and len(set(shape)) <= 1 and max(shape, default=0) <= 3 and space.block_size == np.prod(shape):
        field.rename(LONG_NAMES.get(name, name))
        return [field]
    scalars = FunctionSpace(space.mesh(), field.ufl_element().sub_elements[0])
    places = np.ndindex(shape) if space.block_size == np.prod(shape) else np.ndindex(space.block_size)
    parts = [Function(scalars, name="_".join([name, *map(str, place)])) for place in places]
    for part, column in zip(parts, values(field).reshape(-1, space.block_size).T, strict=True):
        set_values(part, column)
    return parts
