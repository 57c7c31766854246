"""A solve is judged on the scale of the forces and the toughness that act now, and never passes on NaN."""

import numpy as np
import pytest
from bodies import cracked_square, evolve, square, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitSquareMesh,
    conditional,
    dot,
    ds,
    dx,
    grad,
    sqrt,
)

import firedrake_pf as pf
from firedrake_pf.solvers.newton import Newton

# Inexact linear solves show a test that is too loose, where a factor would hide it.
INEXACT = {"displacement_parameters": {"pc_type": "jacobi"}}
ELASTIC = {"crack": pf.AT1(), "split": pf.NoSplit(), "residual_stiffness": 0}


def elastic_square(options, E=1.0):
    return square(UnitSquareMesh(10, 10), material=pf.Material(E, 0, 1e30, 1), model=ELASTIC, options=options)


def rollers(u):
    return [DirichletBC(u.function_space().sub(axis), 0, 2 * axis + 1) for axis in range(2)]


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("k", [1, 1e6, 1e12])
@pytest.mark.slow
def test_a_spring_of_any_stiffness_gives_the_force_of_springs_in_series(k):
    def sprung(u, beta, t):
        bcs = rollers(u)
        return {"bcs": bcs, "reactions": {"wall": bcs[0]}, "load": -Constant(k) / 2 * (u[0] - t) ** 2 * ds(2)}

    history = evolve(elastic_square(sprung), [0.1, 0.3], INEXACT)
    np.testing.assert_allclose(-history["force_wall"], history["t"] * k / (1 + k), rtol=1e-4)


def test_a_stiff_platen_does_not_loosen_the_equilibrium_of_the_rest():
    mesh = UnitSquareMesh(10, 10)
    E = conditional(SpatialCoordinate(mesh)[0] > 0.9, 1e11, 1)
    problem = square(
        mesh,
        material=pf.Material(E, 0, 1e30, 1),
        model=ELASTIC,
        options=lambda u, *_: {"reactions": {"wall": rollers(u)[0]}},
    )
    assert evolve(problem, [0.9], INEXACT)["force_wall"][0] == pytest.approx(-1, rel=1e-4)


def test_a_large_free_expansion_does_not_drown_a_small_pull():
    def heated(u, beta, t):
        end = DirichletBC(u.function_space().sub(0), 1e4 + t, 2)
        options = {"bcs": [*rollers(u), end], "reactions": {"end": end}}
        return options | {"eigenstrain": Constant(np.diag([1e4, 1e4, 0]))}

    assert evolve(elastic_square(heated), [0.1], INEXACT)["force_end"][0] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("way", ["t", "update", "Constant", "Function"])
@pytest.mark.slow
def test_a_toughness_that_falls_after_the_set_up_lets_the_damage_grow(way):
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    Gc = Function(FunctionSpace(V.mesh(), "DG", 0)).assign(1e12) if way == "Function" else Constant(1e12)
    update = (lambda t: Gc.assign(1e12 if t < 0.2 else 2)) if way == "update" else None
    model = pf.Model(pf.Material(1, 0, conditional(t < 0.2, 1e12, 2) if way == "t" else Gc, 2))
    solver = pf.FractureSolver(
        pf.FractureProblem(model, u, beta, t, [*rollers(u), DirichletBC(V.sub(0), t, 2)], update=update)
    )
    pf.evolve(solver, [0.1], progress=False)
    if way in ("Constant", "Function"):
        Gc.assign(2)
    t.assign(1)
    solver.solve()
    np.testing.assert_allclose(beta.dat.data_ro, 0.5, atol=1e-4)


@pytest.mark.parametrize("first", [1e14, 1e-14])
def test_a_modulus_that_changes_after_the_set_up_gives_its_own_equilibrium(first):
    E = Constant(first)
    solver = pf.FractureSolver(elastic_square(lambda *_: {}, E), **INEXACT)
    E.assign(1)
    assert pf.evolve(solver, [0.1], progress=False)["force_end"][0] == pytest.approx(0.1, rel=1e-4)
    E.assign(-1)
    with pytest.raises(pf.InputError, match="E must be positive"):
        solver.solve()


@pytest.mark.ranks(1, 2)
def test_pressure_in_a_crack_that_conditions_hold_needs_no_step_at_zero():
    def volume(loads):
        V, u, beta, t = unknowns(UnitSquareMesh(10, 10))
        crack = pf.PointBC(beta.function_space(), 1, lambda x: (abs(x - [0.5, 0.55]) < [0.11, 0.06]).all(axis=1))
        pins, opened = [pf.PointBC(V, 0, (0, 0)), pf.PointBC(V.sub(1), 0, (1, 0))], -dot(u, grad(beta)) * dx
        model = pf.Model(pf.Material(1, 0.3, 1, 0.2), crack=pf.AT1(), split=pf.NoSplit())
        problem = pf.FractureProblem(model, u, beta, t, pins, damage_bcs=crack, load=t * opened, measures={"v": opened})
        return evolve(problem, loads)["v"][-1]

    assert volume([0.1]) == pytest.approx(volume([0, 0.1]), rel=1e-3)


class Root(pf.CrackDensity):
    def local(self, beta, ell):
        return beta * sqrt(beta) / ell


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    "model", [{"degradation": lambda b: (1 - b) ** 2 * (1 - b * sqrt(b) / 2)}, {"crack": Root()}], ids=["g", "density"]
)
@pytest.mark.slow
def test_a_derivative_that_is_nan_at_intact_nodes_is_an_error(model):
    with pytest.raises(pf.ConvergenceError, match="derivative of the energy in the damage is not finite"):
        evolve(square(model=model | {"split": pf.NoSplit()}), [0.5])


def test_the_fallback_of_the_damage_leaves_the_users_line_search_as_it_was(monkeypatch):
    parameters = {"snes_linesearch_type": "cp", "snes_linesearch_rtol": 0.125, "snes_linesearch_max_it": 3}
    solver, run, used = pf.FractureSolver(square(), damage_parameters=parameters), Newton._run, []
    search = solver.damage.snes.getLineSearch()
    before = search.getTolerances()
    monkeypatch.setattr(
        solver.damage, "_run", lambda: used.append(search.getType()) or (len(used) > 1 and run(solver.damage))
    )
    assert pf.evolve(solver, [0.5], progress=False)["force_end"][0] == pytest.approx(0.5 * 0.64, rel=1e-4)
    assert used[:3] == ["cp", "bisection", "cp"] and search.getTolerances() == before


@pytest.mark.slow
def test_a_damage_solve_that_runs_out_of_steps_on_its_way_down_is_continued_by_the_next_sweep():
    def pulled(**parameters):
        return evolve(
            cracked_square(UnitSquareMesh(12, 12), "cohesive", h=1 / 12), [0.9], {"damage_parameters": parameters}
        )

    assert pulled(snes_max_it=3)["total"] == pytest.approx(pulled()["total"], rel=1e-6)
    with pytest.raises(pf.ConvergenceError, match="damage solve ended with DIVERGED_MAX_IT"):
        pulled(snes_max_it=0)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("split", [pf.NoSplit(), pf.Frictional()], ids=["none", "default"])
@pytest.mark.parametrize("steps", [np.linspace(0, 0.03, 13), pf.AutoSteps([0, 0.03])], ids=["list", "auto"])
@pytest.mark.series
def test_a_force_above_the_limit_is_an_error_that_keeps_the_steps_before(split, steps):
    V, u, beta, t = unknowns(UnitSquareMesh(12, 12))
    pf.precrack(beta, (0, 0.52), (0.4, 0.52))
    model = pf.Model(pf.Material(1, 0.3, 1e-3, 1 / 6), crack=pf.AT1(), split=split)
    with pytest.raises(pf.ConvergenceError, match="torn the body apart") as caught:
        evolve(pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 3), load=t * u[1] * ds(4)), steps)
    assert 0.004 < caught.value.history["t"][-1] == float(t) < 0.02 and abs(u.dat.data_ro).max() < 1


@pytest.mark.parametrize("holds", ["t", "a Constant", "a field"])
def test_a_value_of_a_region_follows_what_it_holds(holds):
    mesh = pf.specimens.slab(1, 1, 0.5)
    V, u, beta, t = unknowns(mesh)
    source = {"t": t, "a Constant": Constant(0.0), "a field": Function(beta)}[holds]
    top = DirichletBC(V.sub(1), 0, pf.tag(mesh, "top"))
    shrinkage = pf.by_region(mesh, {"body": -0.1 * source}, default=5)
    model = pf.Model(pf.Material(1, 0, 1, 0.5), plane_stress=True, **ELASTIC)
    options = {"reactions": {"top": top}, "update": None if holds == "t" else source.assign}
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pf.PointBC(V.sub(0), 0, (0, 0)), top]
    history = evolve(pf.FractureProblem(model, u, beta, t, bcs, eigenstrain=shrinkage, **options), [0, 1, 2])
    np.testing.assert_allclose(history["force_top"], [0, 0.1, 0.2], atol=1e-6)
