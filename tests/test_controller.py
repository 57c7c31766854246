"""The controller on a toy with two wells."""

import numpy as np
import pytest
from toy import Toy

BOTH = pytest.mark.parametrize("bounds", ["lifted", "equilibrated"])


@BOTH
def test_rewinds_find_the_global_minimum_at_every_step(bounds):
    toy = Toy(range(11))
    assert toy.run(bounds=bounds) == [0] * 5 + [1] * 6
    assert not toy.violations.any()
    assert set(toy.path.discarded["step"]) == {5, 6, 7, 8}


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
    assert len(toy.solves) == 11 and not len(toy.path.discarded)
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
    assert (6, 1, 0) in toy.solves and min(toy.solves)[0] == 6
    assert not toy.violations.any()


@BOTH
def test_a_solver_that_climbs_back_causes_no_cycle(bounds):
    class Forgetful(Toy):
        def solve(self, aim, guess, previous):
            return super().solve(aim, previous, previous)

    toy = Forgetful(range(11))
    assert toy.run(bounds=bounds) == [0] * 8 + [1] * 3
    assert toy.violations[8] > 0 and not len(toy.path.discarded)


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


def test_beaten_by_is_the_most_that_a_later_state_gains_and_forgets_discarded_ones():
    plain, limited, rewound = Toy(range(11)), Toy(range(11)), Toy(range(11))
    plain.run(bounds="lifted", max_depth=0), limited.run(max_depth=2), rewound.run()
    assert plain.path.rows["beaten_by"].tolist() == [0] * 5 + [t**2 - 4.5**2 for t in (5, 6, 7)] + [0] * 3
    assert limited.path.rows["beaten_by"].tolist() == [0] * 5 + [5**2 - 4.5**2] + [0] * 5
    assert not rewound.path.rows["beaten_by"].any()
