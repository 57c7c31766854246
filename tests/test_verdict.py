"""The column beaten_by, and what a run says of itself."""

import json

import numpy as np
import pytest
from bodies import bar, evolve, square
from firedrake import Constant, conditional, ds, sin

import firedrake_pf as pf

LOADS = np.linspace(0, 7, 15)


def long_bar():
    """With a node in its middle, the crack would rest on a saddle between two cells."""
    return bar(101, 2.0, 0.05, held=True, crack=pf.AT1(), split=pf.NoSplit(), residual_stiffness=1e-8)


def statement(folder):
    return json.loads((folder / "run.json").read_text())["verdict"]["statement"]


@pytest.mark.ranks(1, 2, slow=True)
def test_a_bar_that_snaps_late_is_beaten_from_griffiths_load_on(folder):
    history = evolve(long_bar(), LOADS, output=folder)
    intact, crack = LOADS < 2 * np.sqrt(3 / (8 * 0.05)), history["surface"][-1]
    np.testing.assert_allclose(history["beaten_by"], intact * np.maximum(LOADS**2 / 4 - crack, 0), rtol=0.01)
    assert history["bounds_met"].all()
    assert statement(folder).startswith("A later state has less energy at 6 of 15 steps (steps 5 to 10)")
    np.testing.assert_array_equal(pf.History.load(folder)["beaten_by"], history["beaten_by"])


def test_the_closing_lines_speak_of_bounds_that_hold_only_with_backtracking(capsys):
    pf.evolve(pf.FractureSolver(long_bar()), LOADS)
    lines = [line for line in capsys.readouterr().out.splitlines() if not line.startswith("step")]
    assert lines[0].startswith("Peak force_end") and "has cracked, and force_end ends at 0.00% of" in lines[1]
    assert not any("energy" in line for line in lines)
    pf.evolve(pf.FractureSolver(long_bar()), LOADS, backtracking=pf.Backtracking())
    assert "Every step met the equilibrated energy bounds" in capsys.readouterr().out


def test_backtracking_leaves_no_step_beaten():
    assert not evolve(long_bar(), LOADS, backtracking=pf.Backtracking())["beaten_by"].any()


def test_a_resumed_run_and_an_excerpt_count_their_own_states(folder):
    whole = evolve(long_bar(), LOADS)
    assert not evolve(long_bar(), LOADS[:9], output=folder)["beaten_by"].any()
    np.testing.assert_allclose(evolve(long_bar(), LOADS, output=folder, resume=True)["beaten_by"], whole["beaten_by"])
    assert not evolve(long_bar(), LOADS[:9], output=folder, resume=True)["beaten_by"].any()


def test_a_stable_path_is_known_not_to_be_beaten_through_unloading(folder):
    assert not evolve(square(), [0, 0.2, 0.4, 0.2, 0, 0, 0.5], output=folder)["beaten_by"].any()
    assert statement(folder).startswith("No later state has less energy")


@pytest.mark.slow
def test_loads_out_of_proportion_leave_it_unknown_unless_solves_were_made(folder):
    def problem():
        return square(options=lambda u, beta, t: {"eigenstrain": 0.1 * sin(t)})

    beaten_by = evolve(problem(), [0, 0.3, 0.4, 0.5], output=folder)["beaten_by"]
    np.testing.assert_array_equal(beaten_by, [0, np.nan, np.nan, 0])
    assert statement(folder).startswith("Only the wider, lifted energy bounds")
    assert not evolve(problem(), [0, 0.3, 0.4, 0.5], backtracking=pf.Backtracking())["beaten_by"].any()


class Cushion(pf.Term):
    """Bears the load once the body has broken."""

    is_quadratic = True

    def potential(self, problem):
        return Constant(1e-3) * problem.u[0] ** 2 * ds(2)


@pytest.mark.slow
def test_the_work_of_prescribed_forces_counts():
    def pulled(dead):
        problem = square()
        model, u, beta, t = problem.model, problem.u, problem.beta, problem.t
        load = (t + Constant(dead)) * u[0] * ds(2)
        return pf.FractureProblem(model, u, beta, t, problem.supports.bcs[:2], load=load, terms=Cushion())

    loads = np.array([0.1, 0.3, 0.4])  # the strength is 0.325
    history = evolve(pulled(0.0), loads)
    broken = history["surface"][-1] - history["elastic"][-1] * (loads / loads[-1]) ** 2
    np.testing.assert_allclose(history["beaten_by"][:2], (history["total"] - broken)[:2], rtol=1e-4)
    assert np.isnan(evolve(pulled(0.01), loads)["beaten_by"][:2]).all()


def test_a_state_is_not_compared_with_steps_that_held_the_damage_otherwise():
    def released(u, beta, t):
        return {"damage_bcs": [pf.PointBC(beta.function_space(), conditional(t > 0.35, 0.1, 0), (0, 0))]}

    assert np.isnan(evolve(square(options=released), [0.3, 0.4])["beaten_by"][0])
