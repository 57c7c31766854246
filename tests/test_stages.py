"""A run in stages is the same as one run, and a resumed one is of the same problem."""

import json

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitIntervalMesh,
    ds,
)

import firedrake_pf as pf
from firedrake_pf.storage.fingerprint import changed, fingerprint

MODEL = pf.Model(pf.Material(1, 0, 1, 0.2), crack=pf.AT1(), split=pf.NoSplit())
TIMES = np.linspace(0, 1, 11)


class Ageing(pf.Process):
    """With a rate that it keeps, one that it hides, and scratch of its own."""

    def __init__(self, mesh, rate=1.0, hidden=1.0):
        self.fields, self.rate, self.calls = {"age": Function(FunctionSpace(mesh, "DG", 0))}, rate, 0
        self._hidden = hidden

    def before(self, problem, last):
        self.calls += 1
        self.fields["age"] += self.rate * self._hidden * abs(float(problem.t) - last)


def moved(kind, mesh=None):
    """A function that makes problems on the same fields, for a bar whose end moves."""
    V, u, beta, t = unknowns(mesh or UnitIntervalMesh(20))
    end, T = DirichletBC(V.sub(0), t / 2, 2), Function(beta)
    heat, ageing = pf.HeatConduction(T, 1, 1, flux={1: T + 1}), Ageing(V.mesh())
    options = {
        "inertia": lambda: {"bcs": end, "processes": pf.Inertia(1)},
        "heat": lambda: {"eigenstrain": T, "processes": heat},
        "own": lambda: {"eigenstrain": ageing.fields["age"] / 4, "processes": ageing},
    }[kind]
    return lambda: pf.FractureProblem(
        MODEL, u, beta, t, **{"bcs": [DirichletBC(V, 0, 1), end], "reactions": {"end": end}} | options()
    )


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("kind", "new"),
    [*((kind, new) for kind in ("inertia", "heat") for new in ("nothing", "solver", "problem")), ("own", "solver")],
)
@pytest.mark.parametrize("first", [5, 4], ids=["goes on", "repeats its time"])
def test_two_calls_are_one(kind, new, first):
    whole, make = evolve(moved(kind)(), TIMES)["force_end"], moved(kind)
    solver = pf.FractureSolver(make())
    second = {"nothing": solver, "solver": pf.FractureSolver(solver.problem), "problem": pf.FractureSolver(make())}[new]
    pf.evolve(solver, TIMES[:5], progress=False)
    np.testing.assert_allclose(pf.evolve(second, TIMES[first:], progress=False)["force_end"][-6:], whole[5:], atol=1e-3)


def test_a_clock_that_is_turned_back_starts_anew():
    problem = moved("heat")()
    solver, T = pf.FractureSolver(problem), problem.fields["temperature"]
    first = pf.evolve(solver, TIMES, progress=False)["force_end"]
    T.zero()
    np.testing.assert_allclose(pf.evolve(solver, TIMES, progress=False)["force_end"], first, atol=1e-6)


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_second_problem_has_the_plastic_strain_of_the_first_unless_u_is_put_back():
    V, u, beta, t = unknowns(UnitIntervalMesh(10))
    steel, clamp = pf.DuctileModel(pf.Material(200, 0.3, 100, 0.2), 0.3, hardening=2), DirichletBC(V.sub(0), 0, 1)

    def pulled():
        return pf.FractureProblem(steel, u, beta, t, clamp, load=t * Constant(0.4) * u[0] * ds(2))

    free = pf.FractureProblem(steel, u, beta, t, clamp, reactions={"clamp": clamp}, processes=pf.Inertia(8.0))
    evolve(pulled(), [0, 0.5, 1, 0.5, 0])
    assert abs(evolve(free, TIMES)["force_clamp"]).max() < 1e-4
    np.testing.assert_allclose(free.fields["equivalent_plastic_strain"].dat.data_ro, 0.05, rtol=1e-3)
    u.zero()
    assert evolve(pulled(), [0, 0.5])["plastic"][-1] == 0


def described(mesh, conductivity=1.0, slope=0.0, speed=0.01, ambient=1.0, shift=0.0, **ageing):
    V, u, beta, t = unknowns(mesh)
    T, held, outside = Function(beta), DirichletBC(V, 0, 1), Constant(0.0)
    k = Function(FunctionSpace(mesh, "DG", 0)).interpolate(
        Constant(conductivity) + Constant(slope) * (SpatialCoordinate(mesh)[0] - 0.5)
    )
    u.assign(Constant([shift]))
    processes = [
        pf.HeatConduction(T, k, 1, flux={1: T - outside}),
        pf.Inertia(1, velocity=(speed,)),
        Ageing(mesh, **ageing),
    ]

    def update(t):
        outside.assign(np.interp(t, [0, 0.2, 0.3, 0.4], [0, 1, ambient, 1]))

    return pf.FractureSolver(pf.FractureProblem(MODEL, u, beta, t, held, processes=processes, update=update))


CHANGES = {
    "conductivity of HeatConduction has changed": [{"conductivity": 1.001}, {"slope": -0.5}],
    "initial velocity differs": [{"speed": 0.05}],
    "initial displacement differs": [{"shift": 1e-3}],
    "update sets other values at t = 0.3": [{"ambient": 2}],
    "rate of Ageing has changed": [{"rate": 2}],
    "Ageing gives another age": [{"hidden": 2}],
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.filterwarnings("ignore:The time steps")
@pytest.mark.slow
def test_a_resume_names_any_change_of_the_data(adaptive, folder):
    def solver(**changes):
        def build(mesh):
            return described(mesh, **{"slope": 0.5} | changes)

        return pf.AdaptiveSolver(build, UnitIntervalMesh(20)) if adaptive else build(UnitIntervalMesh(20))

    def run(solver, steps):
        return pf.evolve(solver, TIMES[:steps], output=folder, resume=True, progress=False, fields_every=0)

    run(first := solver(), 5)
    assert len(run(first, 6)) == 6 and len(run(solver(), 7)) == 7
    for message, changes in CHANGES.items():
        for change in changes:
            with pytest.raises(pf.InputError, match=f"Cannot resume.*{message}"):
                run(solver(**change), 8)


@pytest.mark.ranks(2)
def test_a_fingerprint_is_the_same_on_any_number_of_ranks():
    prints = [fingerprint(described(UnitIntervalMesh(20, comm=c), slope=0.5).problem) for c in (COMM_SELF, COMM_WORLD)]
    assert prints[0].keys() == prints[1].keys() and changed(*prints) == []


@pytest.mark.ranks(1, 2)
def test_the_record_has_the_tolerances_that_the_steps_had(folder):
    def run(end, tol, step_tol):
        problem = moved("own")()
        history = evolve(problem, pf.AutoSteps([0, end], tol=step_tol), {"tol": tol}, output=folder, resume=True)
        return history, json.loads((folder / "run.json").read_text())

    rough, _ = run(1, 1e-2, 0.1)
    for tolerances, name in (((1e-6, 0.1), "0.01"), ((1e-2, 1e-3), "0.1")):
        with pytest.raises(pf.InputError, match=f"it is finished, and its steps had tol = {name}"):
            run(1, *tolerances)
    _, record = run(1, 0.1, 0.5)
    assert (record["solver"]["tol"], record["loads"]["tol"]) == (1e-2, 0.1) and "tolerances" not in record
    _, record = run(2, 1e-6, 1e-3)
    stretches = [(each["first_step"], each["solver"]["tol"], each["loads"]["tol"]) for each in record["tolerances"]]
    assert stretches == [(0, 1e-2, 0.1), (len(rough), 1e-6, 1e-3)]
