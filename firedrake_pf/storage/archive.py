"""States on disk, in checkpoint files that are written once and never changed.

A kill can therefore spoil only a file that nothing refers to yet. ``save_function`` would repeat the whole mesh in
each such file, so the states are plain arrays, in the order of a ``Numbering``.
"""

import errno
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from firedrake import CheckpointFile
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError, OutputError
from ..parallel import anywhere, on_root, shared_errors
from ..problem.state import Fields
from .history import FORMAT_VERSION
from .numbering import LocalNumbering, Numbering

_NAME = re.compile(r"states-\d{6,}\.h5")


class Segment(NamedTuple):
    """A file that holds the steps from ``first`` on. A rewind may have left some beyond ``end`` stale."""

    serial: int
    first: int
    end: int


def require_space(path: Path, size: int) -> None:
    """Raise ``OSError`` unless a file of this size fits at the path. Parallel HDF5 may not report a full disk."""
    try:
        with path.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):  # the file system cannot tell
            raise
    finally:
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Make a file or a folder survive the loss of the machine."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def new_checkpoint(path: Path, comm: MPI.Comm, size: int) -> Iterator[CheckpointFile]:
    """A new file with the format's version, for about ``size`` bytes."""
    on_root(comm, lambda: require_space(path, size + 2**16))
    with shared_errors(comm):
        try:
            with CheckpointFile(str(path), "w", comm=comm) as file:
                file.set_attr("/", "firedrake_pf_format", FORMAT_VERSION)
                yield file
        except (PETSc.Error, RuntimeError) as error:
            raise OSError(f"cannot write {path} ({error})") from error
    on_root(comm, lambda: sync(path))


def read_arrays(path: Path, comm: MPI.Comm, selections: dict[str, tuple]) -> list[np.ndarray]:
    """Parts of a checkpoint's arrays. Ranks read on their own, so that a damaged file cannot make them hang."""
    with shared_errors(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                return [file[name][selection] for name, selection in selections.items()]
        except (OSError, KeyError, IndexError) as error:
            raise InputError(
                f"The checkpoint {path} is missing or damaged ({error}). Restore it, or start anew."
            ) from None


class Archive:
    """The states of steps 0, 1, ..., in a folder that all ranks of ``comm`` see."""

    def __init__(
        self,
        folder: Path,
        comm: MPI.Comm,
        numberings: Sequence[Numbering | LocalNumbering],
        segments: Sequence[Sequence[int]] = (),
    ) -> None:
        self.folder, self.comm, self._numberings = folder, comm, dict(zip(Fields._fields, numberings, strict=True))
        self.segments = [Segment(*segment) for segment in segments]
        self.next_serial = max((segment.serial + 1 for segment in self.segments), default=0)

    def __len__(self) -> int:
        return self.segments[-1].end if self.segments else 0

    def truncate(self, end: int) -> int:
        """Forget the steps from ``end`` on, and return how many are left. Their files stay until ``prune``."""
        if end < len(self):
            self.segments = [kept._replace(end=min(kept.end, end)) for kept in self.segments if kept.first < end]
        return len(self)

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def append(self, states: Sequence[Fields]) -> None:
        """Write the next steps to a new file, and check that they arrived."""
        segment = Segment(self.next_serial, len(self), len(self) + len(states))
        self.next_serial += 1
        path, numberings = self._path(segment), self._numberings.items()
        shares = [np.array([order.to_stored(getattr(state, name)) for state in states]) for name, order in numberings]
        with new_checkpoint(path, self.comm, 8 * len(states) * sum(order.size for _, order in numberings)) as file:
            for name, order in numberings:  # collective, so all of this comes before a write that may fail
                file.h5pyfile.create_dataset(name, (len(states), order.size), float)
            for (name, order), share in zip(numberings, shares, strict=True):
                file.h5pyfile[name][:, order.share] = share
        try:
            written = self._read(segment, slice(None))
        except InputError:
            written = []
        if anywhere(self.comm, not written or not all(map(np.array_equal, written, shares))):
            raise OutputError(f"{path} does not hold what was written to it. Check the free space.")
        self.segments.append(segment)

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def read(self, step: int) -> Fields:
        """The fields of a step."""
        segment = next(segment for segment in reversed(self.segments) if segment.first <= step)
        shares = zip(self._numberings.values(), self._read(segment, step - segment.first), strict=True)
        return Fields(*(numbering.from_stored(share) for numbering, share in shares))

    def prune(self) -> None:
        """Delete the archive's files that hold no step. Call it on one rank."""
        live = {self._path(segment) for segment in self.segments}
        for path in self.folder.glob("states-*.h5"):
            if _NAME.fullmatch(path.name) and path not in live:
                path.unlink()

    def _read(self, segment: Segment, rows: int | slice) -> list[np.ndarray]:
        selections = {name: (rows, numbering.share) for name, numbering in self._numberings.items()}
        return read_arrays(self._path(segment), self.comm, selections)

    def _path(self, segment: Segment) -> Path:
        return self.folder / f"states-{segment.serial:06d}.h5"
