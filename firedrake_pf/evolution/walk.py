"""The solves of one step. There are several where a process, or loads that turn, call for a solve on the way."""

from math import inf

from ..errors import ConvergenceError, Unbounded
from ..problem.detours import detour
from ..solvers.base import Solver
from .contract import Aim, RanAway, State

_STRAY = 5e-3  # the share of their size by which the loads may leave the straight way between two solves
_TURN = 0.05  # the same at finite strain, where that way could fold the body. It is that of a turn by 23 degrees.
_SHORTEST = 2.0**-30  # of the step
_MOST_FAILURES = 8  # at finite strain, where a solve may fail for a start that is too far off


class _Collapsed(Exception):
    """Ends the solve of a body that its load has torn apart."""


class _TooLong(Exception):
    """Ends a solve that another must come before."""


class Walk:
    """Takes a solver from its last step to other loads. A step that its stepper can shorten is left to that.

    Attributes
    ----------
    entries
        Those of the processes in the last solve, but for the ones that are summed over all.
    """

    def __init__(self, solver: Solver, aim: Aim) -> None:
        self.solver, self.aim, self._divides = solver, aim, aim.shortest or bool(aim.via)
        self.sweeps = self.solves = self._failures = 0
        self.has_moved = self.has_collapsed = self.has_accepted = False
        self.is_steady = True
        self.entries: dict[str, float] = {}
        self._sums = dict.fromkeys(solver.problem.memory.summed, 0.0)

    def to(self, load: float, guess: State | None = None) -> None:
        """Accept any solve before, and solve at a load. The result is not accepted."""
        solver, goals, least = self.solver, [load], None
        is_pending = self.solves > 0
        while goals and not self.has_collapsed:
            if is_pending:
                solver.accept()
                self.has_accepted = True
            last, fields = solver.current.last_step
            least = least or _SHORTEST * abs(load - last)
            solver.restore(fields if guess is None or len(goals) > 1 else solver.carry(guess.fields, guess.mesh))
            share = self._try(last, goals[-1], abs(goals[-1] - last) > least and self.aim.surface is None)
            if is_pending := share is None:
                goals.pop()
                self._note()
            else:
                goals.append(last + share * (goals[-1] - last))

    def _try(self, last: float, load: float, is_divisible: bool) -> float | None:
        """Solve, or give the share of the way at which to solve first."""
        solver, aim, stored = self.solver, self.aim, None
        follows_loads = aim.follows_loads or any(process.follows_loads for process in solver.problem.memory.processes)
        is_finite, stray = solver.problem.kinematics.is_finite, _STRAY if follows_loads else _TURN
        if is_divisible and (follows_loads or is_finite) and (found := detour(solver.problem, last, load))[0] > stray:
            if not self._divides:
                raise RanAway
            return found[1]

        def is_too_long() -> bool:
            return is_divisible and self._divides and solver.problem.memory.division()[0] > 1

        def watch(*_: float) -> None:
            nonlocal stored
            self.sweeps, stored = self.sweeps + 1, stored or solver.current.stored
            if is_too_long():
                raise _TooLong
            if solver.descent > aim.allowance:
                raise RanAway
            if stored and solver.descent > aim.collapse * stored:
                raise _Collapsed

        solver.problem.t.assign(load)
        solver.monitors.append(watch)
        try:
            solver.solve(surface=aim.surface)
        except _Collapsed:
            self.has_collapsed = True
        except _TooLong:
            pass
        except ConvergenceError as error:
            self._failures += 1
            if isinstance(error, Unbounded) and aim.collapse < inf:
                self.has_collapsed = True
            elif is_finite and is_divisible and self._divides and self._failures <= _MOST_FAILURES:
                return 0.5
            else:
                raise
        finally:
            solver.monitors.remove(watch)
        return solver.problem.memory.division()[1] if is_too_long() else None

    def _note(self) -> None:
        memory = self.solver.problem.memory
        self.solves, self.entries = self.solves + 1, memory.entries()
        self._sums = {name: earlier + self.entries[name] for name, earlier in self._sums.items()}
        self.entries |= self._sums
        self.has_moved |= any(process.has_moved for process in memory.processes)
        self.is_steady &= all(process.is_steady for process in memory.processes)
