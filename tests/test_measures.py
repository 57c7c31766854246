"""Further columns of the history, and the stress for ParaView."""

import time

import numpy as np
import pytest
from bodies import PLATE_LOADS, evolve, plate, square, unknowns
from firedrake import COMM_WORLD, DirichletBC, SpatialCoordinate, TestFunction, as_vector, ds, dx
from matplotlib.figure import Figure
from test_closed_forms import ELASTIC, MESHES, TOUGH
from test_output import listed, point_data

import firedrake_pf as pf
from firedrake_pf.reporting import summary


def measured(**measures):
    return square(options=lambda u, beta, t: {"measures": {k: make(u, beta) for k, make in measures.items()}})


@pytest.mark.ranks(1, 2, slow=True)
def test_a_gauge_reads_the_stretch_between_any_two_points():
    for cells, degree in [
        ("triangles", 2),
        ("quadrilaterals", 1),
        ("tetrahedra", 1),
        ("hexahedra", 1),
        ("hexahedra", 2),
    ]:
        V, u, beta, t = unknowns(MESHES[cells](), degree)
        x, dim = SpatialCoordinate(V.mesh()), V.block_size
        start, end = np.array([0.13, 0.0, 0.7])[:dim], np.array([0.9, 0.77, 0.2])[:dim]
        model, gauge = pf.Model(TOUGH, **ELASTIC), {"gauge": pf.Gauge(start, end)}
        problem = pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1), measures=gauge)

        def field(x, dim=dim, degree=degree):
            return [x[0] ** degree - 2 * x[1], 3 * x[0], x[dim - 1]][:dim]

        u.interpolate(as_vector(field(x)))
        expected = np.subtract(field(end), field(start)) @ (end - start) / np.linalg.norm(end - start)
        assert problem.measured()["gauge"] == pytest.approx(expected, rel=1e-12)


def test_forms_and_functions_are_columns():
    problem = measured(damage=lambda u, beta: beta * dx, local=lambda u, beta: lambda: beta.dat.data_ro.max())
    history, strain = evolve(problem, [0.2, 0.5]), np.array([0.2, 0.5])
    np.testing.assert_allclose([history["damage"], history["local"]], [strain**2 / (1 + strain**2)] * 2, atol=2e-5)
    np.testing.assert_allclose(history["dissipated"], history["local"] ** 2 / 2, rtol=1e-6)


def test_measures_are_saved_resumed_rewound_and_plotted(folder):
    def run(loads, start=(0, 0), **options):
        problem = plate(measures={"height, in mm": pf.Gauge(start, (start[0], 1))})
        return evolve(problem, loads, backtracking=pf.Backtracking(), output=folder, **options)

    run(PLATE_LOADS[:8])
    with pytest.raises(pf.InputError, match="Cannot resume.*measures height, in mm start"):
        run(PLATE_LOADS, (0.5, 0), resume=True)
    run(PLATE_LOADS, resume=True)
    history = pf.History.load(folder)
    assert history.rewinds
    for table in (history, history.discarded):
        np.testing.assert_allclose(table["height, in mm"], table["t"], atol=1e-15)
    ax = pf.plot_force(history, Figure().subplots(), x="height, in mm")
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), history["height, in mm"])
    assert ax.get_xlabel() == "height, in mm"


def test_the_summary_draws_a_prescribed_force_against_the_first_gauge(folder, monkeypatch):
    def pulled(u, beta, t):
        clamp, measures = DirichletBC(u.function_space(), 0, 1), {"mean": beta * dx, "gap": pf.Gauge((0, 0), (1, 0))}
        return {"bcs": clamp, "reactions": {"clamp": clamp}, "load": t * u[0] * ds(2), "measures": measures}

    drawn = []
    monkeypatch.setattr(summary, "plot_force", lambda *args, **options: drawn.append(pf.plot_force(*args, **options)))
    history = evolve(square(options=pulled), [0.1, 0.2], output=folder)
    np.testing.assert_array_equal(drawn[-1].lines[-1].get_xdata(), history["gap"])


def test_a_form_that_changed_before_resuming_is_refused_unless_that_is_allowed(folder):
    evolve(measured(mean=lambda u, beta: beta * dx), [0.2], output=folder)
    with pytest.raises(pf.InputError, match="'mean' has changed.*changed data"):
        evolve(measured(mean=lambda u, beta: u[0] * dx), [0.2, 0.3], output=folder, resume=True)
    allowed = square(options=lambda u, *_: {"measures": {"mean": u[0] * dx}, "allow": "changed data"})
    assert evolve(allowed, [0.2, 0.3], output=folder, resume=True)["mean"][1] == pytest.approx(0.15, rel=1e-4)


def test_a_function_that_changed_before_resuming_is_refused_and_a_clock_is_not(folder):
    evolve(measured(one=lambda *_: lambda: 1, clock=lambda *_: time.perf_counter), [0.2], output=folder)
    with pytest.raises(pf.InputError, match=r"run in \S+ the measure 'one' gives other values on the saved steps\."):
        evolve(
            measured(one=lambda *_: lambda: 2, clock=lambda *_: time.perf_counter), [0.2], output=folder, resume=True
        )


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_bad_measures_are_named():
    for name in ("t", "surface", "beaten_by", "cells", "step", "force_x"):
        with pytest.raises(pf.InputError, match=f"'{name}' clashes"):
            measured(**{name: lambda u, beta: beta * dx})
    cases = {
        "lies outside the body": lambda: measured(a=lambda *_: pf.Gauge((0, 0), (1.01, 1))),
        "must be 2 finite coordinates": lambda: measured(a=lambda *_: pf.Gauge((0, 0, 0), (1, 1, 0))),
        "two points apart": lambda: pf.Gauge((0, 0), (0, 0)),
        "both faces of a slit": lambda: plate(measures={"a": pf.Gauge((0.2, 0.5), (0.2, 1))}),
        "no test or trial": lambda: measured(a=lambda u, beta: TestFunction(beta.function_space()) * dx),
        "a form such as": lambda: measured(a=lambda u, beta: beta),
        "must give one number": lambda: evolve(measured(a=lambda *_: lambda: [1, 2]), [0]),
    }
    if COMM_WORLD.size > 1:
        cases["on one rank and"] = lambda: evolve(measured(a=lambda *_: lambda: COMM_WORLD.rank), [0])
    for message, case in cases.items():
        with pytest.raises(pf.InputError, match=message):
            case()


def test_the_stress_in_the_files_is_that_of_each_steps_own_load(folder):
    model, shrinking = ELASTIC | {"plane_stress": True}, lambda u, beta, t: {"eigenstrain": -t}
    history = evolve(
        square(material=TOUGH, model=model, options=shrinking), [0.1, 0.3], output=folder, write_stress=True
    )
    for load, file in listed(folder):
        np.testing.assert_allclose(point_data(file, "stress") - ([4 * load] + [0] * 8), 0, atol=1e-5)
    np.testing.assert_allclose(history["force_end"], [0.4, 1.2], rtol=1e-5)
