"""Folders that earlier releases wrote. They must never be changed.

Those in stored/format-1 come from commit 25f382d, those in stored/format-2 from c94fff2, and those in stored/format-3
from da01c1e.
"""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from bodies import PAPER, bar, evolve, unknowns
from firedrake import COMM_WORLD, DirichletBC, UnitSquareMesh, assemble, ds
from processes import ROOT
from test_output import listed

import firedrake_pf as pf
from firedrake_pf.parallel import on_root

PLATE_LOADS = np.r_[0, 2e-3, 4e-3, np.linspace(5e-3, 7e-3, 11)]
# The plate's folder ends with step 9. Without the cut, that release went back from step 10 to 8, and gave these forces.
PLATE_FORCES = [0, 0.27899, 0.49826, 0.56923, 0.57924, 0.58745, 0.59346, 0.59631]
PLATE_FORCES += [0.0511, 0.04882, 0.04698, 0.04546, 0.04418, 0.0431]


def copy(name, folder, version=1):
    on_root(COMM_WORLD, lambda: shutil.copytree(ROOT / "tests" / "stored" / f"format-{version}" / name, folder / name))
    return folder / name


def columns(path):
    with open(path) as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).reshape(-1, len(header)).T, strict=True))


def plate_on(mesh):
    V, u, beta, t = unknowns(mesh)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(0), 0, pf.tag(mesh, "top")), top]
    model = pf.Model(pf.Material(210, 0.3, 2.7e-3, 0.06), **PAPER)
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top})


@pytest.mark.parametrize(("name", "rewinds"), [("plate", []), ("bar", [(15, 10)])])
def test_format_1_opens_whole(name, rewinds, folder):
    run = copy(name, folder)
    for history in (pf.History.load(run), pf.Results(run).history):
        for table, file in ((history, "history.csv"), (history.discarded, "discarded.csv")):
            for column, values in columns(run / file).items():
                np.testing.assert_array_equal(table[column], values)
        assert history.rewinds == rewinds and np.isnan(history["beaten_by"]).all()
        assert history.newton_steps == json.loads((run / "run.json").read_text())["newton_steps"]


@pytest.mark.ranks(1, 2)
def test_format_1_resumes_and_rewinds_to_behind_its_end(folder):
    run = copy("plate", folder)
    results = pf.Results(run)
    top = ds(pf.tag(results.mesh, "top"))
    assert [assemble(results.fields(step)[0][1] * top) for step in range(10)] == pytest.approx(PLATE_LOADS[:10])

    history = evolve(plate_on(results.mesh), PLATE_LOADS, backtracking=pf.Backtracking(), output=run, resume=True)
    assert history.rewinds == [(10, 8)] and not history["beaten_by"].any()
    np.testing.assert_allclose(history["force_top"], PLATE_FORCES, atol=5e-5)
    np.testing.assert_array_equal(history["total"][:8], results.history["total"][:8])
    assert listed(run)[0][1].exists() and listed(run)[-1][0] == PLATE_LOADS[-1]
    again = pf.Results(run)
    assert assemble(again.fields(3)[0][1] * ds(pf.tag(again.mesh, "top"))) == pytest.approx(PLATE_LOADS[3])


def test_format_1_keeps_its_discarded_rows_when_it_is_extended(folder):
    run = copy("bar", folder)
    before = pf.History.load(run)
    loads = np.linspace(0, 4.5, 19)
    evolve(bar(40, 2.0, 0.1, held=True, **PAPER), loads, backtracking=pf.Backtracking(), output=run, resume=True)
    after = pf.History.load(run)
    np.testing.assert_equal(dict(after.discarded), dict(before.discarded) | {"stability": after.discarded["stability"]})
    assert np.isnan(after["stability"][: len(before)]).all() and (after["stability"][len(before) :] >= 0).all()
    assert len(after) == 19 and json.loads((run / "run.json").read_text())["format_version"] == 4


def cracked(mesh):
    V, u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    top, model = DirichletBC(V.sub(1), t, 4), pf.Model(pf.Material(1, 0.3, 1, 0.15), **PAPER)
    options = {"reactions": {"top": top}, "measures": {"gap": pf.Gauge((0, 0.25), (0, 0.75))}}
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 3), top], **options))


def run_of_format_2(name, is_whole, **options):
    """An adaptive run that backtracks, or a followed path. The folders hold their first parts."""
    if name == "adaptive":
        solver, loads = (
            pf.AdaptiveSolver(cracked, UnitSquareMesh(4, 4), size=0.1),
            [0, 0.6, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 2],
        )
        return pf.evolve(
            solver, loads[: None if is_whole else 5], backtracking=pf.Backtracking(), progress=False, **options
        )
    return pf.evolve(
        cracked(UnitSquareMesh(10, 10)), pf.FollowPath(until=0.7 if is_whole else 0.99), progress=False, **options
    )


# What that release gave without the cut: the peak, and the last surface energy.
WHOLE_RUNS = {"adaptive": (0.58655, 1.27634), "followed": (0.57577, 0.95857)}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", ["adaptive", "followed"])
def test_format_2_opens_whole_and_resumes(name, folder):
    run = copy(name, folder, version=2)
    results, stored = pf.Results(run), columns(run / "history.csv")
    for history in (pf.History.load(run), results.history):
        np.testing.assert_equal({column: history[column] for column in history}, stored)
    lifts = [assemble(results.fields(step)[0][1] * ds(4)) for step in range(len(results.history))]
    assert lifts == pytest.approx(stored["t"])

    history = run_of_format_2(name, is_whole=True, output=run, resume=True)
    assert (history["force_top"].max(), history["surface"][-1]) == pytest.approx(WHOLE_RUNS[name], rel=5e-3)
    np.testing.assert_array_equal(history["seconds"][:3], stored["seconds"][:3])
    assert len(pf.Results(run).history) == len(history) > len(results.history)


def run_of_format_3(name, settings, steps, **options):
    """A fatigued plate, a metal or a cohesive body. The folders hold their first five steps."""
    V, u, beta, t = unknowns(UnitSquareMesh(*[12 if name == "cohesive" else 6] * 2), 2 if name == "metal" else 1)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    material, top, processes = pf.Material(1, 0.3, 1, 0.3), DirichletBC(V.sub(1), t, 4), []
    if name == "fatigue":
        processes = [pf.Fatigue(V.mesh(), 0.5)]
        model = pf.Model(pf.Material(1, 0.3, processes[0].factor, 0.3), **settings)
    elif name == "metal":
        model = pf.DuctileModel(material, 0.6, **settings)
    else:
        model = pf.CohesiveModel(pf.Material(1, 0.3, 1, 0.25), 0.7, **settings)
    bcs = [DirichletBC(V, 0, 3), top]
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, processes=processes)
    return evolve(problem, [0, 0.5, 0.9, 0.2, 1, 1.2, 1.4][:steps], fields_every=0, **options)


# The settings that were that release's defaults, and the last force that it gave without the cut.
FORMAT_3 = {
    "fatigue": ("split=Spectral(), residual_stiffness=0.0001, correct_toughness=False", 0.23722),
    "metal": ("residual_stiffness=1e-06, correct_toughness=False, triaxiality=lambda eta: 1", 0.04680),
    "cohesive": ("split=NoTension(), residual_stiffness=1e-08", 0.13733),
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", FORMAT_3)
def test_format_3_opens_whole_and_resumes_with_the_settings_that_its_refusal_names(name, folder):
    run, (settings, force) = copy(name, folder, version=3), FORMAT_3[name]
    results, stored = pf.Results(run), columns(run / "history.csv")
    np.testing.assert_equal({column: results.history[column] for column in results.history}, stored)
    assert [assemble(results.fields(step)[0][1] * ds(4)) for step in range(5)] == pytest.approx(stored["t"])

    with pytest.raises(pf.InputError, match=re.escape(f"Give the model the run's settings ({settings})")):
        run_of_format_3(name, {}, 7, output=run, resume=True)
    history = run_of_format_3(name, eval(f"dict({settings})", dict(vars(pf))), 7, output=run, resume=True)
    np.testing.assert_array_equal(history["seconds"][:5], stored["seconds"])
    assert history["force_top"][-1] == pytest.approx(force, rel=1e-3)
    again = pf.Results(run)
    assert [assemble(again.fields(step)[0][1] * ds(4)) for step in range(7)] == pytest.approx(history["t"])
