"""The controller on a toy with two wells, where well i has the energy stiffness[i] * t^2 + cost[i]."""

from typing import NamedTuple

import numpy as np
import pytest

from firedrake_pf import Backtracking
from firedrake_pf.evolution.backtracking import Controller

BOTH = pytest.mark.parametrize("bounds", ["lifted", "equilibrated"])


class Well(NamedTuple):
    index: int
    total: float
    unchanged: bool = False


class Toy:
    """The intact well stays a local minimum up to t = 8, but the broken one is lower from t = 4.5 on."""

    def __init__(self, times, stiffness=(1, 0), cost=(0, 4.5**2), unstable_from=(8, np.inf)):
        self.times, self.stiffness, self.cost, self.unstable_from = (
            np.array(times, float),
            stiffness,
            cost,
            unstable_from,
        )
        self.attempts, self.discarded, self.solves = [], [], []

    def relaxed(self, state, step):
        return self.stiffness[state.index] * self.times[step] ** 2 + self.cost[state.index]

    lifted = relaxed

    def relaxed_at_least(self, state, steps):
        return np.full(steps, self.cost[state.index])

    def solve(self, step, guess, floor):
        self.solves.append((step, guess.index, floor.index))
        index = max(guess.index, floor.index)
        index += self.times[step] >= self.unstable_from[index]
        return Well(index, self.relaxed(Well(index, 0), step), index == floor.index)

    @property
    def totals(self):
        return np.array([attempt.state.total for attempt in self.attempts])

    @property
    def violations(self):
        return np.array([attempt.violation for attempt in self.attempts])

    def state(self, step):
        return self.attempts[step].state if step >= 0 else Well(0, np.nan)

    def discard(self, attempt):
        return attempt

    def accept(self, attempt, discarded):
        self.discarded += [*self.attempts[attempt.step :], *discarded]
        self.attempts[attempt.step :] = [attempt]

    def run(self, **options):
        controller = Controller(self, self, Backtracking(**options))
        while len(self.attempts) < len(self.times):
            controller.advance()
            assert len(self.solves) < 100 * len(self.times)
        return [attempt.state.index for attempt in self.attempts]


@BOTH
def test_rewinds_find_the_global_minimum_at_every_step(bounds):
    toy = Toy(range(11))
    assert toy.run(bounds=bounds) == [0] * 5 + [1] * 6
    assert not toy.violations.any()
    assert {attempt.step for attempt in toy.discarded} == {5, 6, 7, 8}


def test_lifted_rewinds_step_by_step_and_equilibrated_jumps_with_the_old_floor_and_the_new_guess():
    lifted, equilibrated = Toy(range(9)), Toy(range(9))
    lifted.run(bounds="lifted")
    equilibrated.run(bounds="equilibrated")
    assert lifted.solves[9:13] == [(7, 1, 0), (6, 1, 0), (5, 1, 0), (6, 1, 1)]
    assert equilibrated.solves[9:11] == [(5, 1, 0), (6, 1, 1)]


@BOTH
def test_depth_zero_only_flags(bounds):
    toy = Toy(range(11))
    assert toy.run(bounds=bounds, max_depth=0) == [0] * 8 + [1] * 3
    assert len(toy.solves) == 11 and not toy.discarded
    assert toy.violations[8] == 7**2 - 4.5**2 and not toy.violations[:8].any()


@BOTH
def test_a_rewind_stops_at_max_depth_and_flags_the_step(bounds):
    toy = Toy(range(11))
    assert toy.run(bounds=bounds, max_depth=2) == [0] * 6 + [1] * 5
    assert np.flatnonzero(toy.violations)[0] == 6


@BOTH
def test_a_rewind_can_reach_the_first_step_whose_floor_is_the_initial_state(bounds):
    toy = Toy([6, 8, 9])
    assert toy.run(bounds=bounds) == [1, 1, 1]
    assert (0, 1, 0) in toy.solves and min(toy.solves)[0] == 0
    assert not toy.violations.any()


@BOTH
def test_a_solver_that_climbs_back_causes_no_cycle(bounds):
    class Forgetful(Toy):
        def solve(self, step, guess, floor):
            return super().solve(step, floor, floor)

    toy = Forgetful(range(11))
    assert toy.run(bounds=bounds) == [0] * 8 + [1] * 3
    assert toy.violations[8] > 0 and not toy.discarded


def test_a_step_above_the_upper_bound_is_flagged():
    toy = Toy(range(4), unstable_from=(2, np.inf))
    assert toy.run() == [0, 0, 1, 1]
    assert toy.violations.tolist() == [0, 0, 4.5**2 - 2**2, 0]


def test_a_late_step_can_pass_while_an_earlier_one_fails():
    loads = [0, 3, 7, 3, 0, 8]
    assert Toy(loads).run(bounds="lifted") == [0, 0, 0, 0, 0, 1]
    assert Toy(loads).run(bounds="equilibrated") == [0, 0, 1, 1, 1, 1]


def test_violations_within_eta_pass():
    assert Toy(range(11)).run(eta=5) == [0] * 6 + [1] * 5
