"""Runs that are stopped, killed, extended or changed. Set KILLS=20 for the long series of random kills."""

import json
import os
import resource
import sys

import numpy as np
import pytest
from bodies import PLATE_LOADS, evolve, plate, square, unknowns
from firedrake import COMM_SELF, COMM_WORLD, DirichletBC, assemble, ds
from processes import ROOT, finish, run, start
from test_output import listed
from victim import CASES

import firedrake_pf as pf
from firedrake_pf.parallel import on_root
from firedrake_pf.storage import claim
from firedrake_pf.storage import folder as run_folder

VICTIM = [sys.executable, ROOT / "tests" / "victim.py"]
BACKTRACKING = {"backtracking": pf.Backtracking()}


@pytest.fixture(scope="module")
def uninterrupted():
    return evolve(plate(), PLATE_LOADS, **BACKTRACKING)


def assert_same_run(folder, reference):
    history = pf.History.load(folder)
    np.testing.assert_allclose(history["force_top"], reference["force_top"], atol=2e-4)
    np.testing.assert_allclose(history["total"], reference["total"], rtol=1e-4)
    assert history.rewinds == reference.rewinds
    loads, files = zip(*listed(folder), strict=True)
    np.testing.assert_array_equal(loads, history["t"])
    assert all(file.exists() for file in files)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("seed", range(int(os.environ.get("KILLS", 5))))
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_uninterrupted_curve(seed, folder, uninterrupted):
    random = np.random.default_rng(seed)
    occurrences = {"rewind": len(uninterrupted.rewinds), "sweep": 250, "checkpoint": 14, "fields": 28, "commit": 70}
    event = list(occurrences)[seed % 5]
    before, after = [(2, 1), (1, 1), (1, 2), (1, 1), (2, 3), (1, 1), (2, 2)][seed % 7]
    process = start([*VICTIM, folder, "SIGKILL", event, random.integers(occurrences[event]) + 1], before)
    output = finish(process)
    assert process.returncode != 0 and "Peak" not in output and "Traceback" not in output, output
    run([*VICTIM, folder], after)
    assert_same_run(folder, uninterrupted)


@pytest.mark.parametrize(("case", "sweep", "ranks"), [("cohesive", 100, 1), ("auto", 500, 1), ("follow", 400, 2)])
@pytest.mark.series
def test_a_killed_run_of_any_kind_resumes_to_the_same_steps(case, sweep, ranks, folder):
    solver, times, backtracking = CASES[case]()
    reference = pf.evolve(solver, times, backtracking=backtracking, progress=False)
    output = finish(start([*VICTIM, folder, "SIGKILL", "sweep", sweep], ranks, CASE=case))
    assert 0 < len(pf.History.load(folder)) and "Peak" not in output and "Traceback" not in output, output
    solver, *_ = CASES[case]()
    history = pf.evolve(solver, times, backtracking=backtracking, output=folder, resume=True, progress=False)
    for name in ("t", *history.forces):
        np.testing.assert_allclose(history[name], reference[name], atol=1e-3 * abs(reference[name]).max())
    assert all(file.exists() for _, file in listed(folder)) and len(listed(folder)) == len(history)


@pytest.mark.parametrize("seed", range(int(os.environ.get("KILLS", 4))))
@pytest.mark.slow
def test_a_run_with_a_process_that_is_killed_at_random_resumes_on_other_ranks(seed, folder):
    case, (before, after) = ["heat", "fatigue", "inertia", "metal"][seed % 4], [(1, 2), (2, 1)][(seed + seed // 4) % 2]
    solver, times, backtracking = CASES[case]()
    reference = pf.evolve(solver, times, backtracking=backtracking, progress=False)
    sweep = np.random.default_rng(seed).integers(*(np.array([0.3, 0.9]) * reference["iterations"].sum()))
    output = finish(start([*VICTIM, folder, "SIGKILL", "sweep", sweep], before, CASE=case))
    assert 0 < len(pf.History.load(folder)) and "Peak" not in output and "Traceback" not in output, output
    run([*VICTIM, folder], after, CASE=case)
    history = pf.History.load(folder)
    for name in {"t", "force_top", "total", "cycle", "kinetic", "work", "plastic"} & set(reference):
        np.testing.assert_allclose(history[name], reference[name], atol=1e-3 * abs(reference[name]).max())


@pytest.mark.parametrize(("name", "ranks"), [("SIGINT", 1), ("SIGTERM", 2)])
@pytest.mark.series
def test_a_signal_to_one_rank_saves_and_stops_all(name, ranks, folder, uninterrupted):
    process = start([*VICTIM, folder, name, "sweep", 100], ranks)
    output = finish(process)
    assert process.returncode != 0, output
    assert json.loads((folder / "run.json").read_text())["status"] == "interrupted"
    assert 0 < len(pf.History.load(folder)) < len(PLATE_LOADS)
    evolve(plate(), PLATE_LOADS, output=folder, resume=True, **BACKTRACKING)
    assert_same_run(folder, uninterrupted)


@pytest.mark.ranks(1, 2, slow=True)
def test_a_full_disk_stops_the_run_and_leaves_it_resumable(folder, uninterrupted, monkeypatch):
    monkeypatch.setattr(run_folder, "SAVE_INTERVAL", 0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(t):
        if t > 5.52e-3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))

    try:
        with pytest.raises(pf.OutputError, match="free space"):
            evolve(plate(update=fill_the_disk), PLATE_LOADS, output=folder, **BACKTRACKING)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert pf.History.load(folder)["t"][-1] == pytest.approx(5.5e-3)
    evolve(plate(), PLATE_LOADS, output=folder, resume=True, **BACKTRACKING)
    assert_same_run(folder, uninterrupted)


def test_a_finished_run_is_extended_and_rewound_to_before_its_end(folder, uninterrupted):
    start, end = uninterrupted.rewinds[-1]
    problem = plate()
    evolve(problem, PLATE_LOADS[:start], output=folder, resume=True, **BACKTRACKING)
    evolve(problem, PLATE_LOADS, output=folder, resume=True, **BACKTRACKING)
    assert end < start - 1
    assert_same_run(folder, uninterrupted)

    again = plate()
    history = evolve(again, PLATE_LOADS, output=folder, resume=True, **BACKTRACKING)
    np.testing.assert_array_equal(again.beta.dat.data_ro, problem.beta.dat.data_ro)
    assert float(again.t) == history["t"][-1] and again.total_energy() == pytest.approx(history["total"][-1])


def test_a_script_that_runs_in_stages_can_be_run_again(folder):
    for _ in range(2):
        problem = plate()
        first = evolve(problem, PLATE_LOADS[:3], output=folder, resume=True)
        assert len(first) == 3 and problem.total_energy() == pytest.approx(first["total"][-1])
        assert len(evolve(problem, PLATE_LOADS[:5], output=folder, resume=True)) == 5
    evolve(plate(), PLATE_LOADS[:2], output=folder, resume=True)
    assert len(pf.History.load(folder)) == len(listed(folder)) == 5


def test_resuming_with_something_else_is_refused_and_changes_nothing(folder):
    loads = PLATE_LOADS[:4]
    evolve(plate(), loads, output=folder)
    before, cracked, moved = contents(folder), plate(), plate()
    pf.precrack(cracked.beta, (0.5, 0.5), (0.6, 0.5))
    moved.mesh.coordinates.dat.data[20] += 1e-4
    changes = {
        "mesh cells was": (plate(h=0.03), loads, {}),
        "mesh differs in the positions": (moved, loads, {}),
        "material Gc was 0.0027 and is 0.003": (plate(Gc=3e-3), loads, {}),
        "split name was Spectral and is NoSplit": (plate(model={"split": pf.NoSplit()}), loads, {}),
        "backtracking was None": (plate(), loads, BACKTRACKING),
        "load of step 1 was 0.001 and is 0.002": (plate(), 2 * loads, {}),
        r"boundary conditions \(bcs\)": (plate(sway=lambda t: (0, 2 * t)), loads, {}),
        "initial damage": (cracked, loads, {}),
    }
    for message, (problem, times, options) in changes.items():
        with pytest.raises(pf.InputError, match=f"Cannot resume.*{message}"):
            evolve(problem, times, output=folder, resume=True, **options)
    assert contents(folder) == before


def test_results_are_overwritten_only_on_request_and_other_files_never(folder):
    evolve(plate(), PLATE_LOADS[:4], output=folder)
    mine = [folder / name for name in ("notes.txt", "checkpoints/states-mine.h5", "fields/steps-000000/view.png")]
    for path in mine:
        path.write_text("mine")
    before = contents(folder)
    with pytest.raises(pf.InputError, match="holds an earlier run"):
        evolve(plate(), PLATE_LOADS[:2], output=folder)
    assert contents(folder) == before
    evolve(plate(), PLATE_LOADS[:2], output=folder, overwrite=True)
    assert len(pf.History.load(folder)) == len(list(folder.rglob("*.vtu"))) == 2
    assert all(path.read_text() == "mine" for path in mine)


@pytest.mark.parametrize("name", ["history.csv", "run.json"])
def test_a_foreign_file_with_one_of_our_names_is_left_alone(name, folder):
    (folder / name).write_text("mine")
    with pytest.raises(pf.InputError, match=f"{name} exists"):
        evolve(plate(), [0], output=folder, resume=True)
    assert contents(folder) == {folder / name: b"mine"}


def test_two_runs_cannot_share_a_folder(folder, monkeypatch):
    monkeypatch.setattr(claim, "_LOCK_PATIENCE", 0)
    rival = plate()
    with pytest.raises(pf.InputError, match="Another run is writing"):
        evolve(
            plate(update=lambda t: t and evolve(rival, [0], output=folder, overwrite=True)), [0, 1e-3], output=folder
        )


@pytest.mark.ranks(2)
def test_a_damaged_checkpoint_is_named_on_every_rank(folder):
    evolve(plate(), PLATE_LOADS[:2], output=folder)
    if COMM_WORLD.rank == 0:
        (folder / "checkpoints" / "states-000000.h5").write_bytes(b"rubbish")
    with pytest.raises(pf.InputError, match="states-000000.h5 is missing or damaged"):
        evolve(plate(), PLATE_LOADS[:3], output=folder, resume=True)


@pytest.mark.parametrize("loads", [[0, 0.1], [0]], ids=["loaded", "at-rest"])
def test_a_reaction_that_moved_to_another_condition_is_refused(loads, folder):
    def problem(condition):
        base = square()
        bcs = base.supports.bcs
        return pf.FractureProblem(base.model, base.u, base.beta, base.t, bcs, reactions={"grip": bcs[condition]})

    evolve(problem(2), loads, output=folder)
    with pytest.raises(pf.InputError, match="Cannot resume.*reactions_on force_grip"):
        evolve(problem(0), [*loads, 0.2], output=folder, resume=True)


@pytest.mark.ranks(2)
def test_a_stress_free_state_resumes_on_other_ranks(folder):
    def expanding(comm):
        V, u, beta, t = unknowns(pf.specimens.slab(1, 1, 0.2, comm=comm))
        left, bottom = (DirichletBC(V.sub(i), 0, pf.tag(V.mesh(), name)) for i, name in enumerate(("left", "bottom")))
        model = pf.Model(pf.Material(1, 0.3, 1, 0.4), split=pf.NoSplit(), crack=pf.AT1(), plane_stress=True)
        return pf.FractureProblem(model, u, beta, t, [left, bottom], eigenstrain=t, reactions={"left": left})

    on_root(COMM_WORLD, lambda: len(evolve(expanding(COMM_SELF), [0.1, 0.2], output=folder)))
    assert evolve(expanding(COMM_WORLD), [0.1, 0.2, 0.3, 0.3], output=folder, resume=True)["elastic"].max() < 1e-10


@pytest.mark.ranks(1, 2)
def test_open_results_never_read_the_run_that_overwrote_them(folder):
    evolve(square(), [0, 0.1], output=folder)
    results = pf.Results(folder)
    evolve(square(), [0, 0.3], output=folder, overwrite=True)
    with pytest.raises(pf.InputError, match="overwritten. Open the folder again"):
        results.fields(-1)


def test_results_of_a_live_run_give_the_steps_that_still_stand(folder, uninterrupted, monkeypatch):
    monkeypatch.setattr(run_folder, "SAVE_INTERVAL", 0)
    (start, end), opened = uninterrupted.rewinds[0], []
    solver = pf.FractureSolver(plate())

    def look(*_):
        if float(solver.problem.t) == 0:
            with pytest.raises(pf.InputError, match="has saved no step yet"):
                pf.Results(folder)
        if float(solver.problem.t) == PLATE_LOADS[start] and not opened:
            opened.append(pf.Results(folder))

    solver.monitors.append(look)
    pf.evolve(solver, PLATE_LOADS, output=folder, progress=False, **BACKTRACKING)
    assert len(opened[0].history) == start
    assert assemble(opened[0].fields(3)[0][1] * ds(pf.tag(opened[0].mesh, "top"))) == pytest.approx(PLATE_LOADS[3])
    with pytest.raises(pf.InputError, match="rewound past it"):
        opened[0].fields(end)
