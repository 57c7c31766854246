"""Folders that earlier releases wrote. Those in stored/format-1 come from commit 25f382d, and must never be changed."""

import csv
import json
import shutil

import numpy as np
import pytest
from bodies import bar, evolve, unknowns
from firedrake import COMM_WORLD, DirichletBC, assemble, ds
from processes import ROOT
from test_output import listed

import firedrake_pf as pf
from firedrake_pf.parallel import on_root

PLATE_LOADS = np.r_[0, 2e-3, 4e-3, np.linspace(5e-3, 7e-3, 11)]
# The plate's folder ends with step 9. Without the cut, that release went back from step 10 to 8, and gave these forces.
PLATE_FORCES = [0, 0.27899, 0.49826, 0.56923, 0.57924, 0.58745, 0.59346, 0.59631]
PLATE_FORCES += [0.0511, 0.04882, 0.04698, 0.04546, 0.04418, 0.0431]


def copy(name, folder):
    on_root(COMM_WORLD, lambda: shutil.copytree(ROOT / "tests" / "stored" / "format-1" / name, folder / name))
    return folder / name


def columns(path):
    with open(path) as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).reshape(-1, len(header)).T, strict=True))


def plate_on(mesh):
    V, u, beta, t = unknowns(mesh)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(0), 0, pf.tag(mesh, "top")), top]
    return pf.FractureProblem(pf.Model(pf.Material(210, 0.3, 2.7e-3, 0.06)), u, beta, t, bcs, reactions={"top": top})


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
    evolve(bar(40, 2.0, 0.1, held=True), loads, backtracking=pf.Backtracking(), output=run, resume=True)
    after = pf.History.load(run)
    np.testing.assert_equal(dict(after.discarded), dict(before.discarded))
    assert len(after) == 19 and json.loads((run / "run.json").read_text())["format_version"] == 2
