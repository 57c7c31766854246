"""States on disk. ``save_function`` would repeat the mesh in each file, so they are plain arrays in a stored order."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError, OutputError
from ..parallel import anywhere
from ..problem.state import Fields
from .hdf5 import new_checkpoint, read_fields, write_alone
from .numbering import LocalNumbering, Numbering

_NAME = re.compile(r"states-(\d{6,})(-rescued)?\.h5")


class Segment(NamedTuple):
    """A file that holds the steps from ``first`` on, all of one mesh. A rewind may leave some beyond ``end`` stale."""

    file: str
    first: int
    end: int
    mesh: int


class Archive:
    """The states of steps 0, 1, ..., in a folder that all ranks of ``comm`` see.

    Attributes
    ----------
    numberings
        For each mesh, the stored order of each field, by name.
    """

    def __init__(self, folder: Path, comm: MPI.Comm, segments: Iterable[Sequence] = ()) -> None:
        self.folder, self.comm = folder, comm
        self.numberings: dict[int, Mapping[str, Numbering | LocalNumbering]] = {}
        self.segments = [Segment(*segment) for segment in segments]
        names = (_NAME.fullmatch(segment.file) for segment in self.segments)
        self._next_serial = max((int(name[1]) + 1 for name in names if name), default=0)

    def __len__(self) -> int:
        return self.segments[-1].end if self.segments else 0

    def truncate(self, end: int) -> None:
        """Forget the steps from ``end`` on. Their files stay until ``prune``."""
        if end < len(self):
            self.segments = [kept._replace(end=min(kept.end, end)) for kept in self.segments if kept.first < end]

    def shares(self, fields: Fields, mesh: int) -> dict[str, np.ndarray]:
        """This rank's shares of the stored orders."""
        return {name: self.numberings[mesh][name].to_stored(array) for name, array in fields.items()}

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def append(self, states: Sequence[Fields], mesh: int) -> None:
        """Write the next steps to a new file, and check that they arrived."""
        segment = Segment(f"states-{self._next_serial:06d}.h5", len(self), len(self) + len(states), mesh)
        self._next_serial += 1
        path, orders = self.folder / segment.file, self.numberings[mesh]
        shares = _stacked([self.shares(state, mesh) for state in states])
        with new_checkpoint(path, self.comm, 8 * len(states) * sum(order.size for order in orders.values())) as file:
            for name, order in orders.items():  # collective, so all of this comes before a write that may fail
                file.h5pyfile.create_dataset(name, (len(states), order.size), float)
            for name, order in orders.items():
                file.h5pyfile[name][:, order.share] = shares[name]
        try:
            written = self._read(segment, slice(None))
        except InputError:
            written = {}
        if anywhere(self.comm, not written or not all(np.array_equal(written[name], shares[name]) for name in orders)):
            raise OutputError(f"{path} does not hold what was written to it. Check the free space.")
        self.segments.append(segment)

    def rescue(self, states: Sequence[Mapping[str, np.ndarray]], mesh: int) -> Segment:
        """Write the next steps, whole and in the stored order, from one rank. The archive does not take them in."""
        segment = Segment(f"states-{self._next_serial:06d}-rescued.h5", len(self), len(self) + len(states), mesh)
        write_alone(self.folder / segment.file, _stacked(states))
        return segment

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def read(self, step: int) -> Fields:
        """The fields of a step."""
        segment = self.segment_of(step)
        orders, shares = self.numberings[segment.mesh], self._read(segment, step - segment.first)
        return Fields({name: orders[name].from_stored(share) for name, share in shares.items()})

    def segment_of(self, step: int) -> Segment:
        """The one that holds a step."""
        return next(segment for segment in reversed(self.segments) if segment.first <= step)

    def prune(self) -> None:
        """Delete the archive's files that hold no step. Call it on one rank."""
        live = {segment.file for segment in self.segments}
        for path in self.folder.glob("states-*.h5"):
            if _NAME.fullmatch(path.name) and path.name not in live:
                path.unlink()

    def _read(self, segment: Segment, rows: int | slice) -> dict[str, np.ndarray]:
        parts = {name: (rows, order.share) for name, order in self.numberings[segment.mesh].items()}
        return dict(zip(parts, read_fields(self.folder / segment.file, self.comm, parts), strict=True))


def _stacked(states: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.array([state[name] for state in states]) for name in states[0]}
