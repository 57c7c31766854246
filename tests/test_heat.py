"""Heat conduction against closed forms, and the cracks that it makes."""

import numpy as np
import pytest
from bodies import QUENCH_TIMES, evolve, quenched, unknowns
from firedrake import (
    BoxMesh,
    DirichletBC,
    FacetNormal,
    Function,
    FunctionSpace,
    IntervalMesh,
    RectangleMesh,
    UnitIntervalMesh,
    assemble,
    derivative,
    dx,
    exp,
    max_value,
    solve,
)
from scipy.special import erf, erfc, erfcx

import firedrake_pf as pf
from firedrake_pf.parallel import largest


def conduct(mesh, times, first, make):
    """The positions, and the temperatures at each time after the first. The body is too tough to matter."""
    V, u, beta, t = unknowns(mesh)
    T = Function(FunctionSpace(mesh, "CG", 1)).assign(first)
    model = pf.Model(pf.Material(1, 0, 1e9, 1), split=pf.NoSplit())
    solver = pf.FractureSolver(pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1), processes=[make(T, t)]))
    found = []
    for time in times:
        t.assign(time)
        solver.solve()
        solver.accept()
        found.append(T.dat.data_ro.copy())
    return mesh.coordinates.dat.data_ro.reshape(len(found[0]), -1)[:, 0], np.array(found[1:])


MESHES = {
    "intervals": lambda: IntervalMesh(100, 10),
    "quadrilaterals": lambda: RectangleMesh(100, 2, 10, 0.2, quadrilateral=True),
    "unstructured": lambda: pf.specimens.slab(10, 0.4, 0.1),
    "tetrahedra": lambda: BoxMesh(100, 1, 1, 10, 0.1, 0.1),
    "hexahedra": lambda: BoxMesh(100, 1, 1, 10, 0.1, 0.1, hexahedral=True),
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("cells", [*list(MESHES)[:-1], pytest.param("hexahedra", marks=pytest.mark.slow)])
@pytest.mark.series
def test_a_quenched_half_space_follows_the_error_function_and_never_undershoots(cells):
    def quench(T, t):
        return pf.HeatConduction(T, 6, 3, pf.PointBC(T.function_space(), 20, lambda x: x[:, 0] < 1e-9))

    mesh, times = MESHES[cells](), np.array([0, 1e-5, 1e-3, 0.2, 1])
    x, T = conduct(mesh, times, 620, quench)
    assert largest(mesh.comm, abs(T - 320)) <= 300
    assert largest(mesh.comm, abs(T - 20 - 600 * erf(x / np.sqrt(8 * times[1:, None])))[2:]) < 0.01 * 600


@pytest.mark.parametrize("cells", ["quadrilaterals", "hexahedra"])
@pytest.mark.parametrize("h", [2, 2e4])
@pytest.mark.series
def test_a_half_space_that_a_fluid_cools_follows_its_closed_form(h, cells):
    x, T = conduct(MESHES[cells](), [0, 1e-4, 1], 1, lambda T, t: pf.HeatConduction(T, 2, 2, flux={1: h * T}))
    np.testing.assert_allclose(1 - T[1], erfc(x / 2) - np.exp(-(x**2) / 4) * erfcx(x / 2 + h / 2), atol=5e-3)
    assert 0 <= T.min() and T.max() <= 1


def test_radiation_and_a_source_in_time_follow_their_closed_forms():
    _, T = conduct(UnitIntervalMesh(4), [0, 2], 1, lambda T, t: pf.HeatConduction(T, 1e5, 1, flux={(1, 2): T**4}))
    np.testing.assert_allclose(T, (1 + 6 * 2) ** (-1 / 3), rtol=5e-3)
    _, T = conduct(UnitIntervalMesh(4), [0, 2], 1, lambda T, t: pf.HeatConduction(T, 1, 2, source=exp(-t)))
    np.testing.assert_allclose(T, 1 + (1 - np.exp(-2)) / 2, rtol=5e-3)


def test_a_crack_insulates_if_the_conductivity_falls_with_the_damage():
    V, u, beta, t = unknowns(RectangleMesh(20, 4, 1, 0.2))
    pf.precrack(beta, (0.5, 0), (0.5, 0.2))
    T = Function(beta).zero()
    heat = pf.HeatConduction(T, (1 - beta) ** 2, 1, DirichletBC(T.function_space(), 1, 1))
    model = pf.Model(pf.Material(1, 0, 1, 0.1), crack=pf.AT1())
    evolve(pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, (1, 2)), processes=[heat]), [0, 50])
    x = V.mesh().coordinates.dat.data_ro[:, 0]
    assert T.dat.data_ro[x < 0.3].min() > 0.99 and T.dat.data_ro[x > 0.6].max() < 1e-6


@pytest.mark.slow
def test_long_steps_do_not_step_over_a_stress_that_passes():
    def surface(times):
        return evolve(quenched(pf.specimens.slab(1, 1, 0.05), free=True), times)["surface"][-1]

    fine = surface(np.r_[0, np.geomspace(1e-4, 50, 60)])
    assert [surface([0, 50]), surface(pf.AutoSteps([0, 50]))] == pytest.approx([fine, fine], rel=0.03)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.slow
def test_after_backtracking_no_later_crack_beats_a_step_at_that_steps_temperature(adaptive, folder):
    def build(mesh):
        return pf.FractureSolver(quenched(mesh))

    solver = pf.AdaptiveSolver(build, RectangleMesh(10, 10, 1, 1)) if adaptive else build(RectangleMesh(20, 20, 1, 1))
    history = pf.evolve(solver, QUENCH_TIMES, backtracking=pf.Backtracking(), output=folder, progress=False)
    assert history.rewinds and history["bounds_met"].all()

    results = pf.Results(folder)
    last = [step for step in range(len(history)) if not adaptive or history["cells"][step] == history["cells"][-1]]
    judge = quenched(results.mesh)
    bcs, u = judge.supports.bcs, judge.u
    for step in last[:-1]:
        judge.fields["temperature"].assign(results.field(step, "temperature"))
        for later in last[last.index(step) + 1 :: 3]:
            judge.beta.assign(results.fields(later)[1])
            solve(derivative(judge.energy, u) == 0, u, bcs)
            assert assemble(judge.energy) > history["total"][step] - 1e-4 * history["total"].max()
    assert len(last) > 3


@pytest.mark.parametrize(("first", "times"), [(20, [0, 1]), (0, [0, 1]), (0, np.linspace(0, 1, 51))])
@pytest.mark.series
def test_a_short_pulse_is_not_stepped_over(first, times):
    def heated(T, t):
        return pf.HeatConduction(T, 1, 1, source=1e3 * exp(-(((t - 0.37) / 0.02) ** 2)))

    np.testing.assert_allclose(
        conduct(UnitIntervalMesh(4), times, first, heated)[1][-1] - first, 20 * np.pi**0.5, rtol=0.01
    )


def test_a_latent_heat_is_not_stepped_over():
    def melting(T, t):
        return pf.HeatConduction(T, 1, 1 + 25 / np.pi**0.5 * exp(-(((T - 70) / 2) ** 2)), source=100)

    np.testing.assert_allclose(conduct(UnitIntervalMesh(4), [0, 2], 0, melting)[1], 200 - 50, rtol=0.02)


@pytest.mark.parametrize(("unit", "first"), [(1e-18, 1), (1, 1e-9), (1e12, 1e-15)])
def test_a_slab_cools_by_fouriers_series_in_any_units(unit, first):
    def quench(T, t):
        return pf.HeatConduction(T, unit, unit, DirichletBC(T.function_space(), 0, 2))

    x, T = conduct(UnitIntervalMesh(40), [0, 1], first, quench)
    exact = sum(2 * np.sin(k) / k * np.exp(-k * k) * np.cos(k * x) for k in (np.arange(20) + 0.5) * np.pi)
    np.testing.assert_allclose(T[0] / first, exact, atol=1e-3)


@pytest.mark.slow
def test_sunshine_falls_on_hexahedra():
    def lit(T, t):
        lit.T = T
        return pf.HeatConduction(T, 1, 1, flux={"on_boundary": -max_value(FacetNormal(mesh)[2], 0)})

    conduct(mesh := BoxMesh(2, 2, 2, 1, 1, 1, hexahedral=True), [0, 0.1], 0, lit)
    assert assemble(lit.T * dx) == pytest.approx(0.1, abs=1e-3)


def test_a_temperature_that_runs_away_is_an_error_long_before_it_overflows(monkeypatch):
    steps, step = [], pf.HeatConduction._step
    monkeypatch.setattr(pf.HeatConduction, "_step", lambda *args: steps.append(0) or step(*args))
    with pytest.raises(pf.ConvergenceError, match="temperature runs away.*sign"):
        conduct(UnitIntervalMesh(20), [0, 100], 0, lambda T, t: pf.HeatConduction(T, 1, 1, flux={1: -8 * (T - 1)}))
    assert len(steps) < 2000


@pytest.mark.parametrize("gap", [1, 3, 1000])
def test_times_that_differ_by_rounding_leave_the_temperature_as_it_is(gap):
    def temperature(times):
        evolve(problem := quenched(RectangleMesh(20, 20, 1, 1)), times)
        return problem.fields["temperature"].dat.data_ro

    assert temperature([0, 1e-3, 1e-3 + gap * np.spacing(1e-3)]) == pytest.approx(temperature([0, 1e-3]), abs=1e-9)
