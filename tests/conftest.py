"""Runs the tests marked ``ranks(n)`` under mpiexec, where every rank makes the same assertions."""

import gc
import os
from pathlib import Path

import pytest
import sitecustomize  # noqa: F401
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc
from team import Team

TEAMS = {}


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "ranks(*n, fresh=False, slow=False): run the test on each number of MPI ranks, if need be on new ones. Where it"
        " runs on one rank too, the others are slow for all but its first parameters, or with slow=True for all",
    )
    config.addinivalue_line("markers", "on_ranks(n): the same for one set of a test's parameters")
    config.addinivalue_line("markers", "slow: left to make pairs")
    config.addinivalue_line("markers", "series: all but the first set of its parameters are slow")
    PETSc.Options().setValue("options_left", False)  # PETSc would list pytest's flags
    gc.freeze()  # or every collection would go through all of Firedrake
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        # A rank that shares a core with another test waits a whole time slice for each message.
        cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) :: workers] or cores)


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("ranks"):
        metafunc.fixturenames.append("ranks")
        metafunc.parametrize("ranks", marker.args, ids=lambda n: f"ranks{n}")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    firsts = {}
    for item in items:
        if item.get_closest_marker("series") and firsts.setdefault(item.function, item) is not item:
            item.add_marker("slow")
        elif (ranks := item.get_closest_marker("ranks")) and 1 in ranks.args and item.callspec.params["ranks"] > 1:
            if ranks.kwargs.get("slow") or firsts.setdefault((item.function, "ranks"), item) is not item:
                item.add_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if marker := pyfuncitem.get_closest_marker("ranks"):
        ranks = pyfuncitem.callspec.params["ranks"]
    else:
        marker = pyfuncitem.get_closest_marker("on_ranks", pytest.mark.on_ranks(1).mark)
        (ranks,) = marker.args
    if ranks == 1 or COMM_WORLD.size > 1:
        return None
    fresh = marker.kwargs.get("fresh")
    team = Team(ranks) if fresh else TEAMS.setdefault(ranks, Team(ranks))
    team.run(f"{pyfuncitem.path}::{pyfuncitem.name}")
    if fresh:
        team.dismiss()
    return True


def pytest_sessionfinish():
    for team in TEAMS.values():
        team.dismiss()


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return Path(COMM_WORLD.bcast(os.fspath(tmp_path)))
