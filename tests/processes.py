"""Child processes that import this checkout, on any number of ranks."""

import os
import signal
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]
PATIENCE = 500  # seconds
COMPILING = "Compiling kernels for this problem. Later runs reuse them.\n"


def start(command, ranks=1, cwd=ROOT, listens=False, **environment):
    """Start a command in a session of its own, without the variables that tie a child to our MPI job."""
    env = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMIX_", "PYTEST_"))}
    env |= {
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
        "OMP_NUM_THREADS": "1",
        "MPLBACKEND": "agg",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **environment,
    }
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    pipes = {"stdin": subprocess.PIPE if listens else subprocess.DEVNULL}
    pipes |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(
        [*launcher, *map(str, command)], cwd=cwd, env=env, text=True, start_new_session=True, **pipes
    )


def kill(process, number=signal.SIGKILL):
    """Signal every process of a child's session, as a batch system does."""
    subprocess.run(["pkill", f"-{int(number)}", "-s", str(process.pid)])


def finish(process, timeout=PATIENCE):
    """The child's output, as it is once its kernels are cached. A child that hangs is killed, and fails the test."""
    try:
        return process.communicate(timeout=timeout)[0].replace(COMPILING, "")
    except subprocess.TimeoutExpired:
        kill(process)
        raise AssertionError(f"{process.args} hangs:\n{process.communicate()[0]}") from None


def run(command, ranks=1, cwd=ROOT, **environment):
    """The output of a command that must succeed."""
    process = start(command, ranks, cwd, **environment)
    output = finish(process)
    assert process.returncode == 0, output
    return output
