"""Fatigue and its jumps over cycles, against closed forms and against runs that solve every cycle."""

import warnings

import numpy as np
import pytest
from bodies import evolve, fatigued, unknowns
from firedrake import DirichletBC, IntervalMesh, UnitSquareMesh, ds

import firedrake_pf as pf


def bar(threshold, *, forced=False, **model):
    """With E = Gc = 1 and ell = 2, so that its damage stays uniform."""
    V, u, beta, t = unknowns(mesh := IntervalMesh(4, 1))
    fatigue, wall = pf.Fatigue(mesh, threshold), DirichletBC(V.sub(0), 0, 1)
    model = pf.Model(pf.Material(1, 0, fatigue.factor, 2), crack=pf.AT1(), **model)
    bcs, load = ([wall], t * u[0] * ds(2)) if forced else ([wall, DirichletBC(V.sub(0), t, 2)], None)
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"wall": wall}, load=load, processes=[fatigue])


@pytest.mark.parametrize(
    ("low", "forced", "split", "rise"),
    [
        (0, False, pf.Spectral(), 1),
        (0.05, True, pf.Spectral(), 0.75),
        (-0.1, False, pf.Spectral(), 1),
        (-0.1, False, pf.NoSplit(), 2),
    ],
    ids=["from 0", "force", "closing", "reversed"],
)
@pytest.mark.series
def test_a_uniform_bar_starts_to_damage_in_the_closed_form_cycle(low, forced, split, rise):
    threshold, psi = 20.0, 0.1**2 / 2
    history = evolve(bar(threshold, forced=forced, split=split), pf.Cycles(low, 0.1, 1e6, until=0.9))
    factor = 16 * 2 * psi / 3
    onset = threshold * (2 / np.sqrt(factor) - 1) / (rise * psi)
    assert history["cycle"][np.flatnonzero(history["surface"])[0]] == pytest.approx(onset, rel=0.02)
    assert history["cycle"][0] == 1 and history["cycle"][-1] < 1e6 and len(history) < 80 and set(history["t"]) == {0.1}


def test_the_wear_is_the_sum_of_the_rises_of_the_driving_energy(folder):
    evolve(bar(1e3), [0.2, 0.1, 0.3, 0, 0.1], output=folder)
    wear = [pf.Results(folder).field(step, "wear").dat.data_ro.mean() for step in range(5)]
    np.testing.assert_allclose(wear, np.array([4, 4, 12, 12, 13]) / 200, rtol=1e-9)


def test_cycles_end_at_their_count_and_can_be_extended(folder):
    def run(low, count):
        return evolve(bar(1e3), pf.Cycles(low, 0.1, count), output=folder, resume=True)

    assert (
        run(0, 1000)["cycle"][-1] == 1000 and run(0, 12345)["cycle"][-1] == 12345 and run(0, 1000)["cycle"][-1] == 1000
    )
    assert pf.Results(folder).field(-1, "wear").dat.data_ro == pytest.approx(12345 * 0.005)
    with pytest.raises(pf.InputError, match="not cycles between 0.01 and 0.1"):
        run(0.01, 20000)


def life(cycles, force):
    """The cycle in which the force has halved."""
    return np.interp(0.5, (force / force[0])[::-1], cycles[::-1])


@pytest.mark.slow
def test_jumps_give_the_life_of_a_notched_plate_in_a_tenth_of_the_solves(monkeypatch):
    solves, solve = [], pf.FractureSolver.solve
    monkeypatch.setattr(pf.FractureSolver, "solve", lambda self, **options: solves.append(0) or solve(self, **options))
    history = evolve(fatigued(UnitSquareMesh(8, 8), threshold=60), pf.Cycles(0, 1, 10**5, until=0.4))
    count, jumping = int(1.1 * history["cycle"][-1]), len(solves)
    force = evolve(fatigued(UnitSquareMesh(8, 8), threshold=60), [1, 0] * count)["force_top"][::2]
    every = life(np.arange(count) + 1, force)
    assert life(history["cycle"], history["force_top"]) == pytest.approx(every, rel=0.03)
    assert jumping <= 2 * history["cycle"][-1] / 10


@pytest.mark.slow
def test_auto_steps_wear_a_body_as_fine_steps_do():
    turns = [0, 1] * 4
    chosen = evolve(fatigued(UnitSquareMesh(8, 8), threshold=0.5), pf.AutoSteps(turns))
    fine = evolve(fatigued(UnitSquareMesh(8, 8), threshold=0.5), np.interp(np.arange(211) / 30, range(8), turns))
    peaks = [history["force_top"][history["t"] == 1] for history in (chosen, fine)]
    np.testing.assert_allclose(*peaks, rtol=0.03)
    assert peaks[0][-1] < 0.9 * peaks[0][0]


@pytest.mark.parametrize("forced", [False, True])
def test_a_body_that_breaks_in_its_first_cycle_is_no_run_out(forced, capsys):
    history = pf.evolve(pf.FractureSolver(bar(1e3, forced=forced)), pf.Cycles(0, 5, 10**6))
    assert list(history["cycle"]) == [1] and "The body fails in cycle 1," in capsys.readouterr().out


@pytest.mark.slow
def test_a_run_whose_mesh_grew_after_it_had_worn_can_be_resumed(folder):
    def run(count):
        solver = pf.AdaptiveSolver(lambda mesh: pf.FractureSolver(fatigued(mesh, 60)), UnitSquareMesh(8, 8), size=0.06)
        return pf.evolve(solver, pf.Cycles(0, 1, count), output=folder, resume=True, progress=False)

    cells = run(800)["cells"]
    assert cells[-1] > cells[0] and run(820)["cycle"][-1] == 820


def test_a_fatigue_that_is_left_out_of_the_processes_is_noticed():
    V, u, beta, t = unknowns(mesh := IntervalMesh(4, 1))
    model = pf.Model(pf.Material(1, 0, pf.Fatigue(mesh, 1).factor, 2))
    with pytest.raises(pf.InputError, match="Fatigue that is not in processes"):
        pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1))


@pytest.mark.slow
def test_cycles_of_a_force_end_when_it_tears_the_body_apart():
    V, u, beta, t = unknowns(mesh := UnitSquareMesh(16, 16))
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    fatigue = pf.Fatigue(mesh, 5)
    model, clamp = pf.Model(pf.Material(1, 0.3, fatigue.factor, 0.125), crack=pf.AT1()), DirichletBC(V, 0, 3)
    problem = pf.FractureProblem(model, u, beta, t, clamp, load=t * u[1] * ds(4), processes=fatigue)
    with warnings.catch_warnings(action="ignore", category=pf.FractureWarning):  # the tear is wide
        history = evolve(problem, pf.Cycles(0, 0.3, 10**6))
    assert history["cycle"][-1] < 1e6 and 20 < history["elastic"][-1] / history["elastic"][0] < 1e4
