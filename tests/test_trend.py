"""The starting point of a step, against polynomials."""

import numpy as np
import pytest
from bodies import square
from firedrake import COMM_SELF

import firedrake_pf as pf
from firedrake_pf.problem.state import Fields
from firedrake_pf.solvers.trend import Trend


def state(x, load=1.0):
    return Fields(u=load * np.array([1 + x, x**2]), beta=np.array([0.1 * x**2, 0.3]))


def rows(fields):
    return np.array([fields.u, fields.beta])


def trend_of(loads):
    trend = Trend(COMM_SELF)
    for load in loads:
        trend.add(load, state(load), None)
    return trend


def test_three_steps_give_a_parabola_and_leave_still_nodes_alone():
    trial, factor = trend_of([0.1, 0.2, 0.5, 0.9]).continued(state(0.9), 1.5, None)
    np.testing.assert_allclose(rows(trial), rows(state(1.5)))
    assert factor == 1 and trial.beta[1] == 0.3


def test_a_turn_a_leap_or_another_guess_ends_the_trend():
    trend = trend_of([0.2, 0.5, 0.9])
    for guess, load in ((0.9, 0.8), (0.9, 0.9), (0.9, 2.0), (0.5, 1.0)):
        assert trend.continued(state(guess), load, None)[0] is None
    trial, _ = trend_of([0.9, 0.5, 0.6]).continued(state(0.6), 0.7, None)
    np.testing.assert_allclose(rows(trial), 2 * rows(state(0.6)) - rows(state(0.5)))


def test_a_followed_path_is_continued_at_the_last_load_with_the_next_one_expected():
    trend = Trend(COMM_SELF)
    for surface in (1.0, 1.5, 2.5):
        trend.add(np.exp(-surface), state(surface, np.exp(-surface)), surface)
    trial, factor = trend.continued(state(2.5), np.exp(-2.5), 3.0)
    np.testing.assert_allclose([*rows(trial).flat, factor], [*rows(state(3.0, np.exp(-2.5))).flat, np.exp(-0.5)])


@pytest.mark.parametrize(("part", "call"), [("displacement", 2), ("damage", 1)])
def test_a_followed_step_whose_start_fails_begins_again_from_the_guess(part, call, monkeypatch):
    def third_step(fails):
        solver = pf.FractureSolver(problem := square())
        problem.t.assign(0.3)
        solver.solve()
        first = problem.surface_energy()
        for factor in (1.2, 1.4):
            solver.accept()
            solver.solve(surface=factor * first)
        solver.accept()
        solve = getattr(solver, part).solve

        def failing(**options):
            calls.append(options)
            if fails and len(calls) == call:
                raise pf.ConvergenceError("planted")
            return solve(**options)

        calls = []
        monkeypatch.setattr(getattr(solver, part), "solve", failing)
        solver.solve(surface=1.6 * first)
        assert problem.surface_energy() == pytest.approx(1.6 * first, rel=1e-4)
        return float(problem.t)

    assert third_step(fails=True) == pytest.approx(third_step(fails=False), rel=1e-4)
