"""Waves against closed forms, and the balance of the energy while a crack runs."""

import numpy as np
import pytest
from bodies import IMPACT_TIMES, evolve, struck, unknowns
from firedrake import (
    DirichletBC,
    Function,
    IntervalMesh,
    RectangleMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    as_vector,
    ds,
    dx,
    pi,
    sin,
)

import firedrake_pf as pf

E, DENSITY = 8.0, 2.0
SPEED, IMPEDANCE = 2.0, 4.0
TOUGH = pf.Model(pf.Material(E, 0, 1e12, 1), crack=pf.AT1(), split=pf.NoSplit(), residual_stiffness=0)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("mesh", "degree"),
    [(lambda: IntervalMesh(200, 1), 1), (lambda: RectangleMesh(100, 1, 1, 1), 2)],
    ids=["bar", "strip"],
)
@pytest.mark.series
def test_a_wave_has_the_speed_and_the_stress_of_its_closed_form(mesh, degree):
    V, u, beta, t = unknowns(mesh(), degree)
    hammer, wall = DirichletBC(V.sub(0), 0.01 * t, 1), DirichletBC(V.sub(0), 0, 2)
    reactions = {"hammer": hammer, "wall": wall}
    problem = pf.FractureProblem(
        TOUGH, u, beta, t, [hammer, wall], reactions=reactions, processes=[pf.Inertia(DENSITY)]
    )
    history = evolve(problem, np.linspace(0, 0.8, 201))
    time, at_wall = history["t"], -history["force_wall"] / (0.01 * IMPEDANCE)
    np.testing.assert_allclose(history["force_hammer"][time > 0.2], 0.01 * IMPEDANCE, rtol=0.02)
    np.testing.assert_allclose(at_wall[time > 0.7], 2, rtol=0.02)
    assert time[np.argmax(at_wall > 1)] == pytest.approx(1 / SPEED, rel=0.02)


@pytest.mark.parametrize("start", ["velocity", "displacement"])
def test_without_damping_a_bar_swings_at_its_period_and_keeps_its_energy(start):
    V, u, beta, t = unknowns(IntervalMesh(50, 1))
    mode = as_vector([sin(pi * SpatialCoordinate(V.mesh())[0])])
    inertia = pf.Inertia(DENSITY, velocity=2 * pi * mode if start == "velocity" else None, damping=0)
    if start == "displacement":
        u.interpolate(mode)
    problem = pf.FractureProblem(
        TOUGH, u, beta, t, DirichletBC(V, 0, (1, 2)), processes=[inertia], measures={"mean": u[0] * dx}
    )
    history = evolve(problem, np.linspace(0, 1.5, 121) ** 1.2)
    np.testing.assert_allclose(history["kinetic"] + history["elastic"], E * np.pi**2 / 4, rtol=1e-3)
    swing = (np.sin if start == "velocity" else np.cos)(2 * np.pi * history["t"])
    np.testing.assert_allclose(history["mean"], 2 / np.pi * swing, atol=0.01)


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_a_free_body_obeys_newtons_law_and_its_work_is_the_forces():
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    inertia = pf.Inertia(DENSITY, velocity=(0, 3), damping=0)
    measures = {"x": u[0] * dx, "y": u[1] * dx, "end": u[0] * ds(2)}
    history = evolve(
        pf.FractureProblem(TOUGH, u, beta, t, load=u[0] * ds(2), processes=[inertia], measures=measures),
        np.linspace(0, 2, 21),
    )
    np.testing.assert_allclose([history["x"], history["y"]], [history["t"] ** 2 / 4, 3 * history["t"]], atol=1e-3)
    np.testing.assert_allclose(history["work"], history["end"], atol=1e-3)
    assert abs(history["lost"]).max() < 1e-4


def test_a_reaction_includes_the_inertia():
    V, u, beta, t = unknowns(UnitSquareMesh(2, 2))
    everywhere = pf.PointBC(V, as_vector([t**2 / 2, 0]), lambda x: x[:, 0] > -1)
    problem = pf.FractureProblem(
        TOUGH, u, beta, t, everywhere, reactions={"all": everywhere}, processes=[pf.Inertia(DENSITY)]
    )
    np.testing.assert_allclose(evolve(problem, np.linspace(0, 1, 6))["force_all_x"][2:], DENSITY)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.series
def test_the_energies_balance_while_a_crack_runs_and_the_loss_is_reported(adaptive, capsys):
    def loss(steps, **options):
        def build(mesh):
            return pf.FractureSolver(struck(mesh, **options))

        solver = pf.AdaptiveSolver(build, UnitSquareMesh(10, 10)) if adaptive else build(UnitSquareMesh(20, 20))
        history = pf.evolve(solver, np.linspace(0, IMPACT_TIMES[-1], steps + 1))
        force, lift, stored = history["force_top"], history["t"] ** 2 / 2, history["kinetic"] + history["total"]
        work = np.sum((force[1:] + force[:-1]) / 2 * np.diff(lift))
        assert history["surface"][-1] > history["surface"][0] + 0.6
        assert history["work"][-1] == pytest.approx(work, rel=0.01)
        assert stored[-1] - stored[0] + history["lost"][-1] == pytest.approx(history["work"][-1], rel=1e-4)
        assert f"Energy lost to the time steps: {history['lost'][-1]:.3g}" in capsys.readouterr().out
        return history["lost"][-1] / work

    assert 0 < loss(144) < loss(48) / 2  # the damping's loss is of first order in the step
    assert abs(loss(144, damping=0)) < 0.01


def test_heat_does_no_work_whether_it_is_conducted_or_typed_in():
    def run(is_conducted):
        V, u, beta, t = unknowns(IntervalMesh(20, 1))
        T = Function(beta)
        processes = [pf.HeatConduction(T, 1, 1, source=1)] * is_conducted + [pf.Inertia(DENSITY, damping=0)]
        options = {"eigenstrain": T if is_conducted else t, "processes": processes}
        return evolve(pf.FractureProblem(TOUGH, u, beta, t, DirichletBC(V, 0, 1), **options), np.linspace(0, 1, 31))

    for history in (run(True), run(False)):
        assert abs(np.r_[history["work"], history["lost"]]).max() < 1e-4 * history["kinetic"].max()


@pytest.mark.parametrize("extra", [1e-3, 0.5 + 1e-16, 0.5005, 0.9999])
def test_a_lone_short_step_is_refused(extra):
    with pytest.raises(pf.InputError, match="steps of even length"):
        evolve(struck(UnitSquareMesh(20, 20)), np.sort(np.r_[np.linspace(0, 1, 21), extra]))


def test_a_second_run_may_start_within_rounding_of_the_end_of_the_first():
    def forces(start):
        solver = pf.FractureSolver(struck(UnitSquareMesh(20, 20)))
        pf.evolve(solver, np.linspace(0, 0.3, 11), progress=False)
        return pf.evolve(solver, np.linspace(start, 0.6, 11), progress=False)["force_top"]

    assert forces(3 * 0.1) == pytest.approx(forces(0.3), rel=1e-6)
