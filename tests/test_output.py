"""What a run leaves in its folder and says on the screen."""

import csv
import json
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from bodies import PLATE_LOADS, bar, evolve, plate, square, unknowns
from firedrake import SpatialCoordinate, UnitCubeMesh, assemble, ds
from matplotlib.figure import Figure
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import firedrake_pf as pf
from firedrake_pf.reporting.sections import drawable
from firedrake_pf.storage import folder as run_folder


def listed(folder):
    return [
        (float(e.get("timestep")), folder / e.get("file"))
        for e in ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    ]


def point_data(path, name="damage"):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(name))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A run that saves after every step, so that its rewinds have files to replace."""
    folder, problem = tmp_path_factory.mktemp("run"), plate()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_folder, "SAVE_INTERVAL", 0)
        return folder, problem, evolve(problem, PLATE_LOADS, backtracking=pf.Backtracking(), output=folder)


def test_history_is_read_back_to_the_last_digit(saved):
    folder, _, history = saved
    loaded = pf.History.load(folder)
    np.testing.assert_equal(dict(loaded), dict(history))
    np.testing.assert_equal(dict(loaded.discarded), dict(history.discarded))
    assert loaded.rewinds == history.rewinds != [] and loaded["bounds_met"].dtype == bool
    with open(folder / "history.csv") as file:
        assert ",".join(next(csv.reader(file))) == (
            "t,force_top,elastic,gradient,dissipated,surface,total,lower,increment,upper,"
            "bounds_met,healing,iterations,seconds,beaten_by,stability"
        )


def test_fields_hold_the_accepted_path_and_nothing_else(saved):
    folder, problem, history = saved
    loads, files = zip(*listed(folder), strict=True)
    np.testing.assert_array_equal(loads, PLATE_LOADS)
    assert set(files) == set(folder.glob("fields/*/*"))
    results = pf.Results(folder)
    for step in (0, history.rewinds[-1][1], -1):
        np.testing.assert_array_equal(point_data(files[step]), results.fields(step)[1].dat.data_ro)
    np.testing.assert_array_equal(point_data(files[-1]), problem.beta.dat.data_ro)


def test_results_give_any_step_on_a_mesh_with_its_names(saved):
    results = pf.Results(saved[0])
    top = ds(pf.tag(results.mesh, "top"))
    assert [assemble(results.fields(step)[0][1] * top) for step in (3, -1)] == pytest.approx(PLATE_LOADS[[3, -1]])
    with pytest.raises(pf.InputError, match="no step 99"):
        results.fields(99)


def test_run_json_and_summary_say_what_was_run_and_shown(saved):
    run = json.loads((saved[0] / "run.json").read_text())
    assert (run["format_version"], run["status"], run["parameters"]["material"]["E"]) == (4, "finished", 210)
    assert run["verdict"]["all_met"] and "necessary conditions" in run["verdict"]["statement"]
    assert {"firedrake", "firedrake_pf", "petsc"} <= set(run["versions"])
    assert imread(saved[0] / "summary.png").std() > 0.1


def test_a_newer_format_is_refused(folder):
    (folder / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(pf.InputError, match="format version 99"):
        pf.History.load(folder)


def test_fields_can_be_thinned_and_cyclic_loads_keep_their_order(folder):
    evolve(bar(10, 1, 1), [0, 0.1, 0.2, 0.1, 0, 0.1], output=folder, fields_every=2)
    assert [time for time, _ in listed(folder)] == [0, 2, 4, 5]
    assert pf.Results(folder).fields(3)[0].dat.data_ro.max() == pytest.approx(0.1)


def test_plain_lines_report_progress_and_the_verdict(capsys, folder):
    history = pf.evolve(pf.FractureSolver(plate()), PLATE_LOADS, output=folder)
    out = capsys.readouterr().out
    assert "\r" not in out and "t = 0.007, force = " in out and "Rewinds" not in out
    assert f"Peak force_top: {history['force_top'].max():.5g}" in out
    assert re.search(rf"Steps? {min(history.violations)}\b.* energy bounds of a global minimum. That is usual", out)
    statement = json.loads((folder / "run.json").read_text())["verdict"]["statement"]
    assert f"fails by {max(history.violations.values()):.3g}" in statement
    assert pf.History.load(folder).violations == history.violations


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    pf.evolve(pf.FractureSolver(square()), [0.1, 0.2])
    out = capsys.readouterr().out
    assert "100%" in out and "force = " in out


def test_plots_draw_on_the_given_axis(saved):
    _, problem, history = saved
    axes = Figure().subplots(4)
    path, discarded = pf.plot_force(history, axes[0], scale=2).lines
    np.testing.assert_array_equal(path.get_ydata(), 2 * history["force_top"])
    assert len(discarded.get_xdata()) == len(history.discarded) and discarded.get_alpha() < 1
    assert len(pf.plot_energies(history, axes[1]).lines) == 4 and len(pf.plot_bounds(history, axes[2]).lines) == 3
    assert pf.plot_damage(problem.beta, axes[3]).collections[0].get_array().max() == problem.beta.dat.data_ro.max()


@pytest.mark.parametrize("hexahedral", [False, True])
@pytest.mark.parametrize("position", [0.3, 0.5, 1.0])
def test_a_section_covers_the_plane_once_with_the_right_values(hexahedral, position):
    mesh = UnitCubeMesh(2, 2, 2, hexahedral=hexahedral)
    x, y, z = SpatialCoordinate(mesh)
    corners = drawable(unknowns(mesh)[2].interpolate(x + 2 * y + 3 * z), np.zeros(mesh.cell_set.size), 1, position)[
        ..., :-1
    ]
    np.testing.assert_allclose(corners[..., 2], corners[..., 0] + 2 * position + 3 * corners[..., 1], atol=1e-8)
    assert abs(np.linalg.det(corners[:, 1:, :2] - corners[:, :1, :2])).sum() / 2 == pytest.approx(1)
