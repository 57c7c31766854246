"""The switch for all fast paths, and the way back from one that finds Firedrake's internals changed."""

import os
import warnings
from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from ..errors import FractureError
from ..parallel import anywhere

T = TypeVar("T")

#: Whether fast paths are tried.
ENABLED = os.environ.get("FIREDRAKE_PF_FAST", "1") != "0"


def attempt(comm: MPI.Comm, prepare: Callable[[], T]) -> T | None:
    """What a fast path prepares, or None if its fallback must serve, where a user's fault will show. Collective."""
    if not ENABLED:
        return None
    try:
        result, cause = prepare(), None
    except FractureError:
        raise
    except Exception as error:  # there is no telling how internals will fail
        result, cause = None, type(error).__name__
    if cause is not None and comm.rank == 0:
        warnings.warn(f"A fast path failed with {cause}, so a slower one takes over.", RuntimeWarning, stacklevel=1)
    return None if anywhere(comm, cause is not None) else result
