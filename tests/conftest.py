"""Runs the tests marked ``ranks(n)`` under mpiexec, where every rank makes the same assertions."""

import os
import sys
from pathlib import Path

import pytest
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc
from processes import run


def pytest_configure(config):
    config.addinivalue_line("markers", "ranks(n): run the test on n MPI ranks")
    PETSc.Options().setValue("options_left", False)  # PETSc would list pytest's flags


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("ranks"):
        metafunc.fixturenames.append("ranks")
        metafunc.parametrize("ranks", marker.args, ids=lambda n: f"ranks{n}")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    ranks = pyfuncitem.callspec.params["ranks"] if pyfuncitem.get_closest_marker("ranks") else 1
    if ranks == 1 or COMM_WORLD.size > 1:
        return None
    test = f"{pyfuncitem.path}::{pyfuncitem.name}"
    run(
        [
            sys.executable,
            "-m",
            "mpi4py",
            "-m",
            "pytest",
            "-xq",
            "--color=no",
            "--tb=short",
            "-p",
            "no:cacheprovider",
            test,
        ],
        ranks=ranks,
    )
    return True


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return Path(COMM_WORLD.bcast(os.fspath(tmp_path)))
