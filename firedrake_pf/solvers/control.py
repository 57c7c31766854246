"""What a solve holds fixed: the load, or the surface energy."""

import numpy as np

from ..backend.arrays import set_values, values
from ..errors import ConvergenceError
from .damage import DamageSolver

_LONGEST_MOVE = 0.6  # of the logarithm of the factor on the driving force, in one trial
_TRIALS = 40
_ACCURACY = 0.1  # of that logarithm, as a share of the change of the damage in the sweep
_LOOSEST = 1e-4  # of the load, whatever tol is: more noise would look like peaks, and shorten the steps


class FixedLoad:
    """The damage half of a sweep at the present ``t``, and the energy that the sweeps lower."""

    #: Whether the guess obeys the constraint, so that the result must lie below it.
    descends = True

    def __init__(self, damage: DamageSolver) -> None:
        self.damage, self.problem = damage, damage.problem

    def expect(self, factor: float) -> None:
        """Start any search for the load from this factor on the present one."""

    def solve_damage(self, change: float) -> bool:
        """Solve for the damage, given how far the last sweep moved it. Returns whether the constraint is met."""
        self.damage.solve()
        return True

    def energy(self) -> float:
        """What is minimised."""
        return self.problem.objective() + self.damage.penalty()

    def finish(self) -> bool:
        """Set the load that was found, and say whether there is one to set."""
        return False


class FixedSurface(FixedLoad):
    """Minimises the mechanical energy with the surface energy held at a target, under proportional loads.

    At fixed damage, s times the load gives s times the displacement. So ``t`` and ``u`` stay at the load of the guess,
    and only the force that drives the damage is multiplied, by s^2. That factor is the inverse of the
    constraint's multiplier. The surface energy grows with it, and a secant method on its logarithm meets the target.
    """

    descends = False

    def __init__(self, damage: DamageSolver, target: float, tol: float, slope: float | None) -> None:
        super().__init__(damage)
        self.target, self._tol = target, min(tol, _LOOSEST)
        #: The growth of the surface energy with the logarithm of the factor on the driving force.
        self.slope = slope or abs(target - self.problem.surface_energy()) or np.spacing(target)
        self._log_factor = self._miss = 0.0

    def expect(self, factor: float) -> None:
        self._log_factor = 2 * float(np.log(factor))

    def solve_damage(self, change: float) -> bool:
        accuracy = _ACCURACY * np.clip(change, self._tol, 0.05)
        low, high, last = -np.inf, np.inf, None
        for _ in range(_TRIALS):
            x = self._log_factor
            self.damage.scale_driving_force(np.exp(x))
            self.damage.solve()
            miss = self._miss = self.problem.surface_energy() - self.target
            if last is not None:
                # The growth is flat below the onset of damage, where the secant says only to move faster.
                self.slope = float(np.clip((miss - last[1]) / (x - last[0]), self.slope / 4, self.slope * 100))
            low, high = (x, high) if miss < 0 else (low, x)
            move = float(np.clip(-miss / self.slope, -_LONGEST_MOVE, _LONGEST_MOVE))
            if min(abs(move), high - low) <= accuracy:
                return abs(move) <= self._tol
            self._log_factor, last = (x + move if low < x + move < high else (low + high) / 2), (x, miss)
        raise ConvergenceError(f"no load was found at which the surface energy is {self.target:.8g}.")

    def energy(self) -> float:
        """The Lagrangian, which a small miss of the target changes only to second order."""
        mechanical = self.problem.total_energy() - self.target - self._miss
        return mechanical + (self._miss + self.damage.penalty()) / np.exp(self._log_factor)

    def finish(self) -> bool:
        factor, problem = float(np.exp(self._log_factor / 2)), self.problem
        problem.t.assign(factor * problem.present_load)
        for field in problem.unknowns.values():
            set_values(field, factor * values(field))
        return True
