"""Collective decisions: every rank gets the same answer, or the same error."""

import gc
import math
import sys
import time
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any, TypeVar, cast

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .errors import FractureError, FractureWarning, OutputError

T = TypeVar("T")

#: The seconds for which a rank waits for the others, once the user's code has failed on it.
PATIENCE = 15.0
_APART = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


@contextmanager
def shared_errors(comm: MPI.Comm, *, users_code: bool = False) -> Iterator[None]:
    """Raise on every rank an error that any rank meets in the block.

    A rank that fails skips the rest of the block, so the block must not communicate after a step that can fail. The
    user's code may do so all the same. If the other ranks then wait in it, the one that failed ends the job.
    An ``OSError`` is taken for a failure of the output, unless it comes from the user's code.
    """
    cause: Exception | None = None
    error: FractureError | None = None
    apart = _apart(comm)
    try:
        yield
    except FractureError as caught:
        if getattr(caught, "shared_by", 0) == comm.size:
            raise
        error = caught
    except Exception as caught:
        # Foreign exceptions may not survive pickling, so the ranks share their text.
        if isinstance(caught, OSError) and not users_code:
            error = OutputError(f"A file operation failed: {caught}. Check the folder and the free space.")
        elif comm.size > 1:
            error = FractureError(f"Rank {comm.rank} failed with {type(caught).__name__}: {caught}")
        else:
            raise
        cause = caught
    if comm.size > 1 and _has_any_failed(apart, cause or error, PATIENCE if users_code else math.inf):
        first = next(other for other in apart.allgather(error) if other is not None)
        error = error or first
        vars(error)["shared_by"] = comm.size
    if error is not None:
        raise error from cause or error.__cause__


def _apart(comm: MPI.Comm) -> MPI.Comm:
    """A communicator for errors alone, whose messages no other operation can take for its own. Collective."""
    if comm.size > 1 and comm.Get_attr(_APART) is None:
        comm.Set_attr(_APART, comm.Dup())
    return cast(MPI.Comm, comm.Get_attr(_APART) or comm)


def _has_any_failed(comm: MPI.Comm, error: Exception | None, patience: float) -> bool:
    failed, deadline = np.array([error is not None]), time.monotonic() + patience
    request = comm.Iallreduce(MPI.IN_PLACE, failed, op=MPI.LOR)
    while error is not None and not request.Test():
        if time.monotonic() > deadline:
            traceback.print_exception(error)
            print(f"The other ranks do not answer rank {comm.rank}, so it ends the job.", file=sys.stderr, flush=True)
            comm.Abort(1)
        time.sleep(1e-3)
    request.Wait()
    return bool(failed[0])


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run an action on the first rank, and give its result or its error to all."""
    with shared_errors(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str) -> None:
    """Warn once for all ranks. Under ``-W error`` all of them raise."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = len(list(takewhile(lambda name: name.startswith(f"{__package__}."), modules)))
    on_root(comm, lambda: warnings.warn(message, FractureWarning, stacklevel=depth + 3))  # at the user's own line


def collect_garbage(comm: MPI.Comm, *, cycles: bool = False) -> None:
    """Free the PETSc objects that all ranks have let go of. In parallel PETSc puts that off until it is asked.

    Objects in reference cycles, as solvers and meshes are, first need Python's collector, which takes a while.
    """
    if comm.size > 1:
        if cycles:
            gc.collect()
        PETSc.garbage_cleanup(comm)


class Lent:
    """The context of a PETSc object of type ``python``, which must not keep the real one alive.

    PETSc objects that are let go of while PETSc collects its garbage are never freed. A context's would be.
    """

    def __init__(self, context: object) -> None:
        self._context = weakref.ref(context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context(), name)


def reduced(comm: MPI.Comm, value: T, operation: MPI.Op = MPI.SUM) -> T:
    """The sum of a small value. On one rank mpi4py would still pickle it, which shows in small problems."""
    return value if comm.size == 1 else comm.allreduce(value, op=operation)


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest of the values on all ranks, or 0 if none is positive. NaN counts as infinite."""
    local = float(values.max(initial=0.0))
    return reduced(comm, np.inf if math.isnan(local) else local, MPI.MAX)


def anywhere(comm: MPI.Comm, flags: np.ndarray | np.bool_ | bool) -> bool:
    """Whether any flag is set on any rank."""
    return reduced(comm, bool(np.count_nonzero(flags)), MPI.LOR)


def dot(comm: MPI.Comm, a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two distributed arrays."""
    return reduced(comm, float(np.vdot(a, b)))


def norm(comm: MPI.Comm, a: np.ndarray) -> float:
    """The Euclidean norm of a distributed array."""
    return dot(comm, a, a) ** 0.5
