"""What happens between two listed loads is found: a valley of a cycle, a passing stress, a peak of the load."""

import warnings

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    DirichletBC,
    Function,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    conditional,
    ds,
    exp,
    pi,
    sin,
)

import firedrake_pf as pf
from firedrake_pf.parallel import largest

ELASTIC = {"crack": pf.AT1(), "split": pf.NoSplit()}


def worn_bar(end, model=None):
    """Its end moves by a function of t."""
    V, u, beta, t = unknowns(mesh := UnitIntervalMesh(20))
    fatigue = pf.Fatigue(mesh, 10.0)
    material = pf.Material(1, 0, fatigue.factor, 0.2)
    model = model(material) if model else pf.Model(material, **ELASTIC)
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V.sub(0), end(t), 2)]
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"end": bcs[1]}, processes=[fatigue])


def wear(problem):
    return problem.fields["wear"].dat.data_ro


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("end", "low", "high"),
    [
        (lambda t: t - 0.5, 0, 1),
        (lambda t: t, -0.5, 0.5),
        (lambda t: t + 0.5, -1, 0),
        (lambda t: t * t - 0.5, -1, 1),
    ],
    ids=["preload", "none", "high is 0", "turns twice"],
)
@pytest.mark.series
def test_the_life_is_that_of_the_closed_form_wherever_the_body_is_unloaded(end, low, high):
    rises = 4 if high - low == 2 else 2
    life = 10 * (2 / np.sqrt(16 * 0.2 * 0.125 / 3) - 1) / (rises * 0.125)
    assert evolve(worn_bar(end), pf.Cycles(low, high, 10**6))["cycle"][-1] == pytest.approx(life, rel=0.02)


def test_a_cycle_that_pulls_at_its_low_end_fails_there():
    def life(end, low, high):
        problem = worn_bar(end, lambda material: pf.Model(material, crack=pf.AT1()))
        return evolve(problem, pf.Cycles(low, high, 10**6))["cycle"][-1]

    assert life(lambda t: -t, -0.5, 0.6) == pytest.approx(life(lambda t: t, -0.6, 0.5), abs=1)


def test_a_list_of_turning_points_wears_the_body_on_its_way_through_0():
    history = evolve(problem := worn_bar(lambda t: t), [0] + [0.5, -0.5] * 10)
    np.testing.assert_allclose(wear(problem), 20 * 0.125, rtol=1e-3)
    assert len(history) == 21


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_each_cell_has_its_own_valley():
    V, u, beta, t = unknowns(mesh := UnitSquareMesh(2, 10, quadrilateral=True))
    fatigue, (x, y) = pf.Fatigue(mesh, 1e3), SpatialCoordinate(mesh)
    everywhere = pf.PointBC(V, (t * x, 0), lambda x: x[:, 0] > -1)
    model = pf.Model(pf.Material(1, 0, 1e3 * fatigue.factor, 1), **ELASTIC)
    preload = [[y, 0, 0], [0, 0, 0], [0, 0, 0]]
    evolve(pf.FractureProblem(model, u, beta, t, everywhere, eigenstrain=preload, processes=fatigue), [0, 1, 0])
    y = Function(fatigue.fields["wear"]).interpolate(y).dat.data_ro
    np.testing.assert_allclose(fatigue.fields["wear"].dat.data_ro, y**2 + (1 - y) ** 2 / 2, rtol=1e-3)


@pytest.mark.slow
def test_the_wear_of_distorted_hexahedra_is_their_driving_energy(folder):
    script = (
        'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\nMeshSize{:} = 2;\nMesh.SubdivisionAlgorithm = 2;\n'
    )
    (folder / "cube.geo").write_text(script)
    V, u, beta, t = unknowns(mesh := pf.read_mesh(folder / "cube.geo"))
    fatigue = pf.Fatigue(mesh, 1e3)
    model = pf.Model(pf.Material(1, 0, 1e3 * fatigue.factor, 2), **ELASTIC)
    stretch = DirichletBC(V, (t * SpatialCoordinate(mesh)[0], 0, 0), "on_boundary")
    evolve(problem := pf.FractureProblem(model, u, beta, t, stretch, processes=fatigue), [0, 1])
    np.testing.assert_allclose(wear(problem), 0.5, rtol=1e-4)


@pytest.mark.parametrize(("low", "is_elastic"), [(0.025, True), (-0.05, False)])
def test_a_metal_jumps_over_cycles_once_it_has_stopped_yielding(low, is_elastic):
    problem = worn_bar(lambda t: t, lambda material: pf.DuctileModel(material, 0.03))
    history = evolve(problem, pf.Cycles(low, 0.05, 30))
    assert (len(history) < 10) == is_elastic and history["cycle"][-1] == 30
    p = problem.fields["equivalent_plastic_strain"].dat.data_ro
    np.testing.assert_allclose(p.mean(), 0.02 if is_elastic else 0.02 + 59 * 0.04, rtol=1e-3)
    if is_elastic:
        np.testing.assert_allclose(wear(problem), 0.03 * 0.02 + (30 * 0.03**2 - 29 * 0.005**2) / 2, rtol=1e-3)


def chilled_bar(**heat):
    V, u, beta, t = unknowns(UnitIntervalMesh(40))
    T = Function(beta)
    heat = pf.HeatConduction(T, 1, 1, **{name: make(T, t) for name, make in heat.items()})
    model, bcs = pf.Model(pf.Material(1, 0, 0.13, 0.05), crack=pf.AT1()), DirichletBC(V, 0, (1, 2))
    return pf.FractureProblem(model, u, beta, t, bcs, eigenstrain=T, processes=heat)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    "heat",
    [
        {"flux": lambda T, t: {1: 5 * (T + 8 * exp(-2 * t))}},
        {"bcs": lambda T, t: DirichletBC(T.function_space(), -8 * exp(-(((t - 3.3) / 0.1) ** 2)), 1)},
    ],
    ids=["flux", "pulse"],
)
@pytest.mark.parametrize("backtracking", [None, pf.Backtracking()], ids=["plain", "backtracking"])
@pytest.mark.series
def test_a_thermal_crack_between_two_listed_times_is_found(heat, backtracking):
    with warnings.catch_warnings(action="ignore", category=pf.FractureWarning):  # the crack is wide
        history = evolve(problem := chilled_bar(**heat), np.linspace(0, 10, 6), backtracking=backtracking)
    assert len(history) == 6 and largest(problem.comm, problem.beta.dat.data_ro) > 0.9


def test_auto_steps_find_a_peak_of_the_load_that_they_were_not_told_of():
    V, u, beta, t = unknowns(UnitIntervalMesh(20))
    end = DirichletBC(V.sub(0), 0.5 * sin(8 * pi * t) ** 2, 2)
    model = pf.Model(pf.Material(1, 0, 1, 0.2), **ELASTIC)
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})
    assert evolve(problem, pf.AutoSteps([0, 1]))["force_end"].max() == pytest.approx(0.5, rel=0.01)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(("steps", "damping"), [(10, 0.1), (10, 0), (4, 0.1)])
@pytest.mark.series
def test_steps_too_long_for_a_wave_are_warned_of_with_the_step_that_finds_the_spall(steps, damping, recwarn):
    def damage(step):
        _, u, beta, t = unknowns(UnitIntervalMesh(100))
        pulse = conditional(t < 0.3, 1.5 * sin(pi * t / 0.3), 0) * u[0] * ds(1)
        model, inertia = pf.Model(pf.Material(1, 0, 0.08, 0.03), crack=pf.AT1()), pf.Inertia(1, damping=damping)
        evolve(pf.FractureProblem(model, u, beta, t, load=pulse, processes=inertia), np.arange(0, 1.61, step))
        said = [str(each.message) for each in recwarn if "time steps" in str(each.message)]
        recwarn.clear()
        return largest(u.comm, beta.dat.data_ro), u.comm.bcast(said)

    assert "Take steps of 0.02," in damage(1.6 / steps)[1][0]
    assert damage(0.02) == (pytest.approx(1, abs=0.1), [])


@pytest.mark.parametrize(
    "steps",
    [
        lambda: pf.AutoSteps([0, 1], max_step=1e-15),
        lambda: pf.AutoSteps(max_step=1e-15),
        lambda: range(10**30),
        lambda: pf.Cycles(0, 0.1, 1e14),
    ],
    ids=["max_step", "no last load", "range", "cycles"],
)
def test_steps_that_would_never_end_are_refused(steps):
    problem = worn_bar(lambda t: t)
    problem.memory.processes[0].per_cycle = None
    with pytest.raises(pf.InputError, match="10,000,000"):
        evolve(problem, steps())
