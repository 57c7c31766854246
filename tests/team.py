"""MPI ranks that run one test after another, since starting them takes longer than most tests do.

As a script, it takes the tests' names from its input. The first failure ends all ranks, as the others might hang.
"""

import ctypes
import faulthandler
import os
import sys
import threading
import time

import pytest
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc
from processes import PATIENCE, finish, kill, start

PASSED = "The team has passed the test."


class Team:
    def __init__(self, ranks):
        self.ranks, self.process = ranks, None

    def run(self, test):
        self.process = self.process or start([sys.executable, __file__], self.ranks, listens=True)
        watchdog, lines = threading.Timer(PATIENCE, kill, [self.process]), []
        watchdog.start()
        try:
            print(test, file=self.process.stdin, flush=True)
            for line in self.process.stdout:
                if PASSED in line:
                    return
                lines.append(line)
        finally:
            watchdog.cancel()
        self.process = None
        pytest.fail(f"On {self.ranks} ranks it failed or hung:\n{''.join(lines)}", pytrace=False)

    def dismiss(self):
        if self.process is not None:
            finish(self.process)
        self.process = None


def next_test(comm):
    name = sys.stdin.readline().strip() if comm.rank == 0 else None
    arrival = comm.Ibarrier()
    while not arrival.Test():  # a blocking call would keep a core busy
        time.sleep(0.02)
    return comm.bcast(name)


if __name__ == "__main__":
    assert COMM_WORLD.size > 1, "The mpiexec on the PATH belongs to another MPI. Each rank would start a team again."
    stderr = os.dup(2)  # which pytest does not capture
    while test := next_test(COMM_WORLD):
        # Partitions are drawn at random, and should not depend on the tests that came before.
        getattr(ctypes.CDLL(PETSc.__file__), "SCOTCH_randomReset", int)()
        faulthandler.dump_traceback_later(PATIENCE - 10, file=stderr)  # says where it hangs
        if pytest.main(["-xq", "--color=no", "--tb=short", "-p", "no:cacheprovider", "-p", "no:faulthandler", test]):
            sys.stdout.flush()
            COMM_WORLD.Abort(1)
        faulthandler.cancel_dump_traceback_later()
        COMM_WORLD.Barrier()
        if COMM_WORLD.rank == 0:
            print(PASSED, flush=True)
