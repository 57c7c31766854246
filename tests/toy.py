"""A landscape without a mesh: well i has the energy stiffness[i] * t^2 + cost[i]."""

import numpy as np

from firedrake_pf import Backtracking
from firedrake_pf.columns import STANDARD
from firedrake_pf.evolution.contract import RanAway, State
from firedrake_pf.evolution.controller import Controller
from firedrake_pf.evolution.path import Path
from firedrake_pf.evolution.steppers.base import Stepper
from firedrake_pf.evolution.steppers.fixed import FixedSteps


class Wells(list):
    def append(self, well, mesh):
        super().append(well)

    def truncate(self, end):
        del self[end:]


class Toy:
    """The intact well stays a local minimum up to |t| = 8, but the broken one is lower from 4.5 on."""

    mesh = 0

    def __init__(self, times, stiffness=(1, 0), cost=(0, 4.5**2), unstable_from=(8, np.inf)):
        self.stiffness, self.cost, self.unstable_from = stiffness, cost, unstable_from
        self.stepper = times if isinstance(times, Stepper) else FixedSteps(times)
        self.path = Path(["t", *STANDARD], State(0, {"t": self.stepper.first_load, "_mesh": 0}), Wells())
        self.solves = []

    def state(self, well, load, previous):
        elastic, surface = self.stiffness[well] * load**2, self.cost[well]
        energies = {"elastic": elastic, "surface": surface, "total": elastic + surface}
        return State(well, dict.fromkeys([*STANDARD, "_mesh"], 0) | energies | {"t": load}, well == previous.fields)

    def solve(self, aim, guess, previous):
        self.solves.append((aim.load, guess.fields, previous.fields))
        well = max(guess.fields, previous.fields)
        state = self.state(well + int(abs(aim.load) >= self.unstable_from[well]), aim.load, previous)
        if self.state(well, aim.load, previous).total - state.total > aim.allowance:
            raise RanAway
        return state

    def carried(self, state):
        return state

    def relaxed(self, state, load):
        return self.unit_energy(state) * load**2 + state.surface

    def unit_energy(self, state):
        return self.stiffness[self.cost.index(state.surface)]

    def lifted(self, state, load):
        return self.relaxed(state, load)

    def relaxed_at_least(self, state, loads):
        return self.relaxed(state, loads), np.ones(len(loads), bool)

    @property
    def violations(self):
        return self.path.violations

    def run(self, **options):
        controller = Controller(self, self.path, self.stepper, Backtracking(**options))
        while not self.stepper.finished(self.path):
            controller.advance()
            assert len(self.solves) < 5000
        return list(self.path.store)
