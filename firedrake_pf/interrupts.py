"""Ctrl-C and SIGTERM, held back until all ranks can stop together and save."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


@contextmanager
def deferred_interrupts(comm: MPI.Comm, rescue: Callable[[], None]) -> Iterator[Callable[..., None]]:
    """Yield a collective check that raises on every rank if any has had a signal. A second Ctrl-C kills at once.

    ``mpiexec`` kills its ranks a second after either signal, which may be before the next check. So ``rescue`` is
    called at once, on each rank that gets one.
    """
    received = 0

    def note(number: int, _: object) -> None:
        nonlocal received
        received = number
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)
        rescue()

    def check(*_: object) -> None:
        number = comm.allreduce(received, op=MPI.MAX)
        if number:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    # Handlers that the user has set stay in charge, and only the main thread may set any.
    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number, handler in usual.items() if is_main and signal.getsignal(number) == handler]
    for number in taken:
        signal.signal(number, note)
    try:
        yield check
    finally:
        for number in taken:
            signal.signal(number, usual[number])
