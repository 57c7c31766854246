"""What a laboratory test needs: a thickness, intact supports, no guessed load, and a true account of the run."""

import numpy as np
import pytest
from bodies import bar, evolve, plate, square, unknowns
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    ds,
)

import firedrake_pf as pf
from firedrake_pf.reporting import progress
from firedrake_pf.reporting.report import closing_lines
from firedrake_pf.reporting.sections import creases, level_surface

THIN = {"crack": pf.AT1(), "split": pf.NoSplit(), "residual_stiffness": 1e-7}


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_thickness_multiplies_energies_and_forces_and_nothing_else(folder):
    loads, measures = [0, 3e-3, 5e-3], {"G": pf.EnergyReleaseRate((0.5, 0.5), (1, 0), 0.2)}
    unit, thick = (
        evolve(plate(measures=measures), loads),
        evolve(plate(measures=measures, thickness=12), loads, output=folder),
    )
    for name, factor in {"force_top": 12, "elastic": 12, "surface": 12, "G": 1}.items():
        np.testing.assert_allclose(thick[name], factor * unit[name], rtol=1e-4)
    with pytest.raises(pf.InputError, match="thickness was 12.0 and is 6"):
        evolve(plate(measures=measures, thickness=6), loads, output=folder, resume=True)


def test_a_tapered_bar_has_its_stiffness_and_breaks_where_it_is_thinnest():
    V, u, beta, t = unknowns(mesh := IntervalMesh(100, 1))
    end, model = DirichletBC(V.sub(0), t, 2), pf.Model(pf.Material(1, 0, 1, 0.05), **THIN)
    area = 1 + SpatialCoordinate(mesh)[0]
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end}, thickness=area)
    assert evolve(problem, [1, 3])["force_end"][0] == pytest.approx(1 / np.log(2), rel=1e-4)
    assert mesh.coordinates.dat.data_ro[beta.dat.data_ro.argmax()] < 0.02


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("quadrilateral", [False, True])
def test_intact_holds_the_nodes_near_points_and_near_the_whole_of_a_group(quadrilateral):
    mesh = RectangleMesh(4, 20, 1, 1, quadrilateral=quadrilateral)
    mesh.coordinates.dat.data[:, 0] += 2 * mesh.coordinates.dat.data[:, 1]  # so that no node is above another
    beta, (x, y) = Function(FunctionSpace(mesh, "CG", 1)).assign(1), mesh.coordinates.dat.data_ro.T
    pf.intact(beta, [3, (2.6, 0.93)], 0.12).apply(beta)
    is_near = (np.hypot((x - 1).clip(min=0), y) < 0.12) | (np.hypot(x - 2.6, y - 0.93) < 0.12)
    np.testing.assert_array_equal(beta.dat.data_ro == 0, is_near)


@pytest.mark.ranks(1, 2)
def test_intact_follows_a_named_line_between_its_nodes():
    beta = Function(FunctionSpace(mesh := pf.specimens.gypsum_beam(0, 0, 5), "CG", 1)).assign(1)
    pf.intact(beta, "load", 6).apply(beta)
    x, y, _ = mesh.coordinates.dat.data_ro.T
    np.testing.assert_array_equal(beta.dat.data_ro == 0, np.hypot(x, y - 25.4) < 6)


def _damage():
    return Function(FunctionSpace(UnitSquareMesh(2, 2), "CG", 1))


BAD = {
    "thickness must be positive": lambda: square(options=lambda *_: {"thickness": 0}),
    "A 3D mesh has its own": lambda: square(UnitCubeMesh(1, 1, 1), options=lambda *_: {"thickness": 2}),
    "No node lies within": lambda: pf.intact(_damage(), (5, 5), 1),
    "radius must be": lambda: pf.intact(_damage(), (0, 0), -1),
    "must be 2 finite coordinates": lambda: pf.intact(_damage(), (0.5, 0.5, 0.5), 1),
    "takes the damage first": lambda: pf.intact(_damage().function_space(), (0, 0), 1),
    "until is a share": lambda: pf.AutoSteps(until=5),
    "found no load at which damage starts": lambda: evolve(
        square(options=lambda u, *_: {"bcs": DirichletBC(u.function_space(), 0, 1), "reactions": {}}), pf.AutoSteps()
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(pf.InputError, match=message):
        BAD[message]()


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
@pytest.mark.slow
def test_with_no_loads_the_steps_find_the_peak_in_any_units(length):
    history = evolve(plate(length=length, model={"split": pf.NoSplit()}), pf.AutoSteps(until=0.1))
    force, guessed = history["force_top"], evolve(plate(model={"split": pf.NoSplit()}), pf.AutoSteps([0, 7e-3]))
    assert length * force.max() == pytest.approx(guessed["force_top"].max(), rel=2e-3)
    assert force[-1] < 0.1 * force.max() < force[-2]


def test_with_no_loads_a_prescribed_force_rises_until_the_body_gives_way(capsys):
    def pulled(u, beta, t):
        V = u.function_space()
        return {
            "bcs": [DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(1), 0, 3)],
            "reactions": {},
            "load": t * u[0] * ds(2),
        }

    history = pf.evolve(pf.FractureSolver(square(options=pulled)), pf.AutoSteps())
    assert history["t"][-1] == pytest.approx(27**0.5 / 16, rel=2e-3)
    assert "as the stiffness has fallen" in capsys.readouterr().out


def test_unloading_is_no_fall_and_a_lower_until_goes_on(folder):
    def run(until):
        return evolve(square(), pf.AutoSteps([0, 0.5, 0, 9], until=until), output=folder, resume=True)

    first, second, third = run(0.5), run(0.2), run(0.5)
    assert 0.5 < first["t"][-1] < second["t"][-1] < 9 and len(third) == len(first)
    assert second["force_end"][-1] < 0.2 * second["force_end"].max() < second["force_end"][-2]


@pytest.mark.filterwarnings("ignore:The cracks have widened")
def test_a_force_that_will_not_fall_ends_the_run_with_a_warning():
    with pytest.warns(pf.FractureWarning, match="the force keeps rising"):
        history = evolve(bar(40, 1, 0.1, held=True, residual_stiffness=1e-2), pf.AutoSteps(until=0.01))
    assert history["force_end"].argmax() == len(history) - 1 and (np.diff(history["force_end"]) < 0).any()


def beam(mesh, ell, notch=None, **model):
    V, u, beta, t = unknowns(mesh)
    if notch:
        pf.precrack(beta, *notch)
    bcs = [pf.PointBC(V, 0, (1, 0)), pf.PointBC(V.sub(1), 0, (19, 0)), load := pf.PointBC(V.sub(1), -t, (10, 8))]
    model, rollers = (
        pf.Model(pf.Material(20.8, 0.3, 1e-3, ell), **model),
        pf.intact(beta, [(1, 0), (19, 0), (10, 8)], 1.5),
    )
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"load": load}, damage_bcs=rollers))


@pytest.mark.ranks(1, 2, slow=True)
def test_refinement_leaves_an_undamaged_beam_on_points_its_stiffness():
    solver = pf.AdaptiveSolver(lambda mesh: beam(mesh, 0.1, **THIN), RectangleMesh(40, 16, 20, 8))
    history = pf.evolve(solver, [0.02, 0.1, 0.17], progress=False)
    assert history["cells"][-1] > 1.5 * history["cells"][0] and not history["surface"].any()
    np.testing.assert_allclose(history["force_load"] / history["t"], history["force_load"][0] / 0.02, rtol=0.02)


@pytest.mark.slow
def test_struts_widen_a_crack_that_jumps_and_draw_a_warning():
    def excess(**model):
        solver = pf.AdaptiveSolver(
            lambda mesh: beam(mesh, 0.2, ((4, 0), (4, 1)), **model), RectangleMesh(40, 16, 20, 8)
        )
        history = pf.evolve(solver, [0, 0.25], progress=False)
        return history["surface"][-1] / 1e-3 / pf.trace_crack(solver.problem.beta).length

    with pytest.warns(pf.FractureWarning, match="cracks have widened.*the default split"):
        wide = excess(crack=pf.AT1(), split=pf.Spectral(), residual_stiffness=1e-4)
    assert excess(crack=pf.AT1()) < 1.2 < wide


@pytest.mark.parametrize(
    ("loads", "said", "unsaid"),
    [
        ([0, 0.1, 0.2], ["Largest force_end: 0.2", "still rising", "No damage has grown"], ["Peak", "Rewinds"]),
        ([0, 0.2, 0], ["Largest force_end: 0.2"], ["Peak"]),
        ([0, 0.6, 0.8], ["Peak force_end: 0.6", "Damage has grown to 0.41"], ["rising"]),
    ],
)
def test_the_closing_lines_call_only_a_peak_a_peak(loads, said, unsaid, capsys):
    pf.evolve(pf.FractureSolver(square(model={"crack": pf.AT1()})), loads)
    out = capsys.readouterr().out
    assert [words for words in said + unsaid if words in out] == said


def test_the_closing_lines_start_with_the_largest_force():
    columns = {"t": [0, 1, 2], "force_tool_x": [0, 0.02, 0], "force_tool_y": [0, -1, -0.5], "dissipated": [0, 0, 1]}
    history = pf.History(columns | {"surface": [0, 0, 2]}, None, {}, 0)
    assert [line.split(":")[0] for line in closing_lines(history, 0.3)[:2]] == [
        "Peak force_tool_y",
        "Peak force_tool_x",
    ]


def test_the_closing_lines_name_the_first_peak_if_a_larger_force_follows(capsys):
    pf.evolve(pf.FractureSolver(square(model={"crack": pf.AT1(), "residual_stiffness": 0.1})), [0, 0.6, 0.8, 1.2, 12])
    out = capsys.readouterr().out
    assert "First peak force_end: 0.66 at t = 0.6" in out and "Largest force_end: 1.2" in out


@pytest.mark.ranks(1, 2)
def test_a_long_step_reports_its_sweeps(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SILENCE", 0)
    solver = pf.AdaptiveSolver(lambda mesh: pf.FractureSolver(plate(mesh)), pf.specimens.notched_square(0.1))
    pf.evolve(solver, [4e-3])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("step 0, sweep 2: change = ")]
    assert len(lines) == (solver.problem.comm.rank == 0) and all("t = 0.004, cells = " in line for line in lines)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("hexahedral", [False, True])
def test_a_solid_is_drawn_by_its_edges_and_a_level_of_its_damage(hexahedral):
    beta = Function(FunctionSpace(mesh := UnitCubeMesh(3, 3, 3, hexahedral=hexahedral), "CG", 1))
    triangles, edges = level_surface(beta.interpolate(SpatialCoordinate(mesh)[0]), 0.4), creases(beta.function_space())
    if mesh.comm.rank == 0:
        assert np.linalg.norm(np.cross(*np.diff(triangles, axis=1).swapaxes(0, 1)), axis=1).sum() == pytest.approx(2)
        assert np.linalg.norm(np.diff(edges, axis=1), axis=2).sum() == pytest.approx(12)
