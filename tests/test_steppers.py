"""AutoSteps and FollowPath on toys without a mesh."""

import numpy as np
import pytest
from toy import Toy

import firedrake_pf as pf
from firedrake_pf.evolution.contract import State


def jump(toy):
    """The loads on either side of the step in which the toy breaks."""
    step = list(toy.path.store).index(1)
    return abs(toy.path.loads[step - 1 : step + 1])


@pytest.mark.parametrize("sign", [1, -1])
def test_auto_steps_bracket_a_jump_in_few_steps(sign):
    toy = Toy(pf.AutoSteps([0, sign * 11]))
    toy.run(max_depth=0, bounds="lifted")
    before, after = jump(toy)
    assert before < 8 <= after and after - before == pytest.approx(11 / 2**13)
    assert len(toy.path) < 35 and toy.path.loads[-1] == sign * 11 and not len(toy.path.discarded)
    assert np.all(sign * np.diff(toy.path.loads) > 0)


@pytest.mark.parametrize("bounds", ["lifted", "equilibrated"])
def test_with_backtracking_they_bracket_the_load_that_the_jump_moves_to(bounds):
    toy = Toy(pf.AutoSteps([0, 11], min_step=1e-3))
    toy.run(bounds=bounds, eta=1e-6)
    before, after = jump(toy)
    assert before <= 4.5 < after and after - before <= 1e-3 * (1 + 1e-9)
    assert len(toy.path) < 40 and not toy.violations.any() and not toy.path.rows["beaten_by"].any()


def test_they_go_through_every_load_exactly_and_keep_to_their_limits():
    loads = [0.1, 3.3, 3.3, -1.7, 9.1, 0]
    toy = Toy(pf.AutoSteps(loads, min_step=0.01, max_step=0.5))
    toy.run()
    taken = iter(toy.path.loads.tolist())
    assert all(load in taken for load in loads) and not list(taken)
    steps = abs(np.diff(toy.path.loads))
    assert 0.01 - 1e-9 <= steps[steps > 0].min() and steps.max() <= 0.5 + 1e-9 and (steps == 0).sum() == 1
    assert jump(toy) == pytest.approx([4.5, 4.5], abs=0.02)


def test_they_stop_at_zero_where_cracks_close():
    toy = Toy(pf.AutoSteps([0.1, 3.3, -1.7, 2.9]))
    toy.run()
    loads = toy.path.loads
    assert (loads == 0).sum() == 2 and (loads[1:] * loads[:-1]).min() == 0 and loads[-1] == 2.9


def test_their_steps_have_no_units():
    usual, other = Toy(pf.AutoSteps([0, 11])), Toy(pf.AutoSteps([0, 11e-9]), (1e24, 0), (0, 20.25e6), (8e-9, np.inf))
    assert usual.run() == other.run()
    np.testing.assert_allclose(other.path.loads * 1e9, usual.path.loads)


def test_a_step_that_does_not_converge_is_retried_shorter_until_it_cannot_be():
    class Fragile(Toy):
        def solve(self, aim, guess, previous):
            if aim.load - previous.load > 0.2 or aim.load > 6:
                raise pf.ConvergenceError("too far", aim.load)
            return super().solve(aim, guess, previous)

    toy = Fragile(pf.AutoSteps([0, 7], min_step=0.01))
    with pytest.raises(pf.ConvergenceError) as caught:
        toy.run()
    assert 6 - 0.01 <= toy.path.loads[-1] <= 6 and caught.value.step == len(toy.path)


def test_a_saved_path_is_adopted_if_it_lies_on_the_way():
    toy = Toy(pf.AutoSteps([0, 2, 4]))
    toy.run()
    assert pf.AutoSteps([0, 11]).adopt(toy.path) == pf.AutoSteps([0, 4, 0]).adopt(toy.path) == len(toy.path)
    assert toy.path.loads[pf.AutoSteps([0, 2]).adopt(toy.path) - 1] == 2
    assert toy.path.loads[pf.AutoSteps([0, 2.1]).adopt(toy.path) - 1] == 2
    assert "past t = 2.1 without a step there" in pf.AutoSteps([0, 2.1]).shortfall(toy.path)
    for loads in ([1, 4], [0, 2.1, 4], [0, 2, 0]):
        with pytest.raises(pf.InputError, match="not on the way"):
            pf.AutoSteps(loads).adopt(toy.path)


class Ridge(Toy):
    """The two wells, joined: at the surface energy s the stiffness is k(s), and equilibrium is at t^2 = -1 / k'(s).

    It is the bar with linear softening, whose force falls from 1 as its stretch goes from ``length`` to 2.
    """

    def __init__(self, stepper, length):
        super().__init__(stepper)
        self.length = length

    def at(self, load, force, previous):
        row = super().state(0, load, previous).row | {"elastic": force * load / 2, "surface": 1 - force}
        if force * self.length >= load:
            row["surface"] = 0
        return State(0, row | {"total": row["elastic"] + row["surface"]})

    def solve(self, aim, guess, previous):
        if aim.surface is None:
            return self.at(aim.load, aim.load / self.length, previous)
        if aim.surface >= 1:
            raise pf.ConvergenceError("there is no more to break")
        force = 1 - aim.surface
        return self.at(force * self.length + 2 * (1 - force), force, previous)

    def unit_energy(self, state):
        return state.row["elastic"] / state.load**2 if state.load else 0.5 / self.length

    def cell_cost(self, previous, state):
        return 0.0

    def onset(self, state):
        return self.length

    def is_proportional(self, load, other):
        return True


@pytest.mark.parametrize("length", [0.5, 20])
def test_a_followed_path_goes_from_well_to_well_in_even_steps(length):
    toy = Ridge(pf.FollowPath(), length)
    toy.run(max_depth=0, bounds="lifted")
    t, force = toy.path.loads[1:], 2 * toy.path.rows["elastic"][1:] / toy.path.loads[1:]
    assert (t[0], force[0]) == (length, 1) and force[-1] < 0.05 <= force[-2]
    assert np.all(np.sign(np.diff(t)) == np.sign(2 - length)) and 20 <= len(t) < 80
    assert np.diff(force).min() >= -0.05 and toy.stepper.shortfall(toy.path) is None


def test_a_followed_path_that_runs_out_of_steps_says_so_and_can_be_extended():
    toy = Ridge(pf.FollowPath(max_steps=6), 20)
    toy.run(max_depth=0, bounds="lifted")
    assert len(toy.path) == 6 and "max_steps = 6" in toy.stepper.shortfall(toy.path)
    toy.stepper = pf.FollowPath(until=0.5)
    assert toy.stepper.adopt(toy.path) == 6
    toy.run(max_depth=0, bounds="lifted")
    assert 6 < pf.FollowPath(until=0.7).adopt(toy.path) < len(toy.path)
