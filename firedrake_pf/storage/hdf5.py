"""HDF5 files that are written once and never changed, so that a kill can spoil only one that nothing refers to yet."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np
from firedrake import CheckpointFile
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError
from ..parallel import on_root, shared_errors
from .formats import FORMAT_VERSION, stored_name

_LONGEST_PATH = 160  # bytes; Open MPI 4.1 adds suffixes to a name in a buffer of 256, and aborts if they do not fit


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
def short_name(path: Path, comm: MPI.Comm) -> Iterator[str]:
    """A name for a file that MPI can take. If need be, each rank goes through a temporary link to its folder."""
    with ExitStack() as stack:
        if len(os.fsencode(path)) > _LONGEST_PATH:
            with shared_errors(comm):
                base = None if len(os.fsencode(tempfile.gettempdir())) < _LONGEST_PATH / 2 else "/tmp"
                link = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=base)), "link")
                link.symlink_to(path.parent.absolute())
            path = link / path.name
        yield str(path)


@contextmanager
def new_checkpoint(path: Path, comm: MPI.Comm, size: int) -> Iterator[CheckpointFile]:
    """A new file with the format's version, for about ``size`` bytes."""
    on_root(comm, lambda: require_space(path, size + 2**16))
    with short_name(path, comm) as name, shared_errors(comm):
        try:
            with CheckpointFile(name, "w", comm=comm) as file:
                file.set_attr("/", "firedrake_pf_format", FORMAT_VERSION)
                yield file
        except (PETSc.Error, RuntimeError) as error:
            raise OSError(f"cannot write {path} ({error})") from error
    on_root(comm, lambda: sync(path))


def write_alone(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Write whole arrays to a new file, without MPI."""
    require_space(path, sum(array.nbytes for array in arrays.values()) + 2**16)
    with h5py.File(path, "w", locking=False) as file:
        file.attrs["firedrake_pf_format"] = FORMAT_VERSION
        file.update(arrays)
    sync(path)


def read_arrays(path: Path, comm: MPI.Comm, selections: dict[str, tuple]) -> list[np.ndarray]:
    """Parts of a checkpoint's arrays."""
    with reading(path, comm) as file:
        return [file[name][selection] for name, selection in selections.items()]


def read_fields(path: Path, comm: MPI.Comm, selections: dict[str, tuple], pattern: str = "{}") -> list[np.ndarray]:
    """The same for the values of fields, whose names this pattern takes to those of their arrays."""
    with reading(path, comm) as file:
        stored = {name: stored_name(name, file, pattern) for name in selections}
        return [file[pattern.format(stored[name])][part] * (stored[name] == name) for name, part in selections.items()]


@contextmanager
def reading(path: Path, comm: MPI.Comm) -> Iterator[h5py.File]:
    """An open checkpoint. Ranks read on their own, so that a damaged file cannot make them hang."""

    @contextmanager
    def guard() -> Iterator[None]:
        with shared_errors(comm):
            try:
                yield
            except (OSError, KeyError, IndexError) as error:
                raise unreadable(path, error) from None

    with ExitStack() as stack:
        with guard():
            # Through a Python file HDF5 takes no lock, which would fail on some clusters.
            file = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
        with guard():
            yield file


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a checkpoint that cannot be read, which blames the file only if the system is not the cause."""
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EMFILE, errno.ENFILE, errno.EAGAIN):
        return InputError(
            f"The checkpoint {path} cannot be opened: {os.strerror(error.errno)}. Mend that, and try again."
        )
    return InputError(f"The checkpoint {path} is missing or damaged ({error}). Restore it, or start anew.")
