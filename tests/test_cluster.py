"""What long runs on a cluster meet: memory that must not grow, SIGTERM to mpiexec, and deep folders."""

import json
import os
import sys
import tempfile
import time

import numpy as np
import pytest
from bodies import PLATE_LOADS, evolve, plate, square
from firedrake import UnitSquareMesh
from processes import finish, start
from test_output import listed

import firedrake_pf as pf
from firedrake_pf.storage import folder as run_folder
from firedrake_pf.storage import states

STALLING = """
import pathlib, sys, time
from bodies import evolve, square
from firedrake_pf.storage import folder

def stall(t):
    if t > 0.45:
        pathlib.Path(sys.argv[1], "stalled").touch()
        time.sleep(60)

folder.SAVE_INTERVAL = 1e9
evolve(square(options=lambda *_: {"update": stall}), [step / 100 for step in range(51)], output=sys.argv[1])
"""


def mebibytes():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


@pytest.mark.ranks(2, fresh=True)
@pytest.mark.slow
def test_solvers_that_are_let_go_of_give_their_memory_back():
    mesh, sizes = UnitSquareMesh(70, 70), []
    for _ in range(14):
        evolve(square(mesh), [0.1])
        sizes.append(mebibytes())
    assert max(sizes[-4:]) - max(sizes[2:6]) < 12  # one solver takes about 9


@pytest.mark.ranks(2, fresh=True)
@pytest.mark.slow
def test_sweeps_leave_nothing_behind():
    problem, sizes = square(UnitSquareMesh(70, 70)), []
    solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(1e-3))
    for load in np.linspace(0.01, 0.5, 270):
        problem.t.assign(load)
        solver.solve()
        solver.accept()
        sizes.append(mebibytes())
    assert sizes[-1] - sizes[-120] < 2  # Firedrake's own assemblers take over 100 steps to reach their size


@pytest.mark.slow
def test_sigterm_to_mpiexec_in_a_long_sweep_loses_no_accepted_step(folder):
    process = start([sys.executable, "-c", STALLING, folder], ranks=2)
    while not (folder / "stalled").exists():
        assert process.poll() is None, finish(process)
        time.sleep(0.05)
    process.terminate()
    finish(process)
    run = json.loads((folder / "run.json").read_text())
    assert (run["status"], run["steps"], len(pf.History.load(folder))) == ("interrupted", 46, 46)

    loads = np.arange(51) / 100
    history = evolve(square(), loads, output=folder, resume=True)
    np.testing.assert_allclose(history["force_end"], loads / (1 + loads**2) ** 2, atol=1e-4)
    assert [load for load, file in listed(folder) if file.exists()] == loads.tolist()
    assert pf.Results(folder).fields(20)[0].dat.data_ro[:, 0].max() == pytest.approx(0.2)


def test_a_large_problem_saves_every_step_before_it_starts_the_next(folder, monkeypatch):
    monkeypatch.setattr(run_folder, "LARGE", 10)
    solver, saved = pf.FractureSolver(square()), {}
    solver.monitors.append(lambda *_: saved.setdefault(float(solver.problem.t), (folder / "run.json").read_text()))
    pf.evolve(solver, [0.1, 0.2, 0.3], output=folder, progress=False)
    assert [json.loads(text).get("steps", 0) for text in saved.values()] == [0, 1, 2]


@pytest.mark.ranks(1, 2, slow=True)
def test_long_paths_serve_for_output_and_for_temporary_files(folder, monkeypatch):
    deep = folder / ("é" * 100) / ("x" * 200)
    evolve(square(), [0.1], output=deep)
    evolve(square(), [0.1, 0.2], output=deep, resume=True)
    assert len(pf.Results(deep).history) == 2
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    monkeypatch.setattr(states, "MEMORY", 0)
    assert evolve(plate(), PLATE_LOADS, backtracking=pf.Backtracking()).rewinds
