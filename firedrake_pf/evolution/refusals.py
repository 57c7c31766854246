"""What a problem's processes and tools rule out."""

import numpy as np

from ..errors import InputError
from ..problem.problem import FractureProblem
from .path import Path
from .steppers.base import Stepper
from .steppers.cycles import Cycles
from .steppers.fixed import FixedSteps
from .steppers.follow import FollowPath

_UNEVEN = 10  # the most by which a time step may be shorter than both of its neighbours


def why_untested(problem: FractureProblem, stepper: Stepper) -> str:
    """Why a path cannot be tested against the energy bounds, or nothing if it can."""
    first = stepper.first_load
    if process := problem.memory.obstacle(stepper.is_rising, first, stepper.describe().get("last", first + 1)):
        return f"with {process} the energy of a step depends on the way there"
    return stepper.untested


def check_tools(problem: FractureProblem, path: Path) -> None:
    """Refuse a finished run in which a tool has never reached the body."""
    touches = int(np.bitwise_or.reduce(path.rows["_touches"].astype(np.int64)))
    for place, contact in enumerate(problem.tools if len(path) > 1 else ()):
        if not touches >> place & 1:
            problem.allowed.require(
                "no contact",
                f"The {contact.tool} has not pressed on the body up to t = {path.loads[-1]:.6g}. Check its place, "
                "and the size and the sign of each move.",
            )


def check_processes(problem: FractureProblem, stepper: Stepper, backtracking: bool) -> None:
    """Refuse steps, or backtracking, that make no sense with them."""
    memory = problem.memory
    if clash := [name for name in (*stepper.columns, *memory.columns) if name in problem.measures]:
        raise InputError(f"The measure {clash[0]!r} clashes with a column of this run's history. Rename it.")
    if memory and isinstance(stepper, FollowPath):
        raise InputError(
            "FollowPath cannot go with processes, nor with a DuctileModel: it finds each load only after the solve, "
            "and needs an energy that goes as its square. Use AutoSteps or a list of loads."
        )
    if problem.tools and isinstance(stepper, FollowPath):
        raise InputError(
            "FollowPath cannot go with a Platen or a Roller, whose force is not proportional to its travel. "
            "Use AutoSteps."
        )
    if problem.kinematics.is_finite and isinstance(stepper, FollowPath):
        raise InputError(
            "FollowPath cannot go with finite strain: it finds each load by scaling the displacement, which takes an "
            "energy that goes as its square. Use AutoSteps."
        )
    if backtracking and isinstance(stepper, Cycles):
        raise InputError("Cycles cannot go with backtracking, which needs every step. Leave backtracking out.")
    if not memory and isinstance(stepper, Cycles):
        raise InputError("Cycles needs a process, or all cycles are alike. Give the problem processes=[fatigue].")
    if (timed := memory.timed()) and not stepper.is_rising:
        advice = "Write the cycles as a function of the time." if isinstance(stepper, Cycles) else "Check the times."
        raise InputError(f"t is the time, and must rise from step to step, as the problem has {timed}. {advice}")
    if problem.is_dynamic and stepper.count is None:
        raise InputError(
            "Inertia needs a list of times, since the energy bounds cannot choose its steps. Take steps in which a "
            "wave crosses two or three fine cells, or fewer."
        )
    if problem.is_dynamic and isinstance(stepper, FixedSteps):
        _check_even(stepper.loads)
    if backtracking and (reason := why_untested(problem, stepper)):
        raise InputError(
            f"Backtracking is refused when the path matters: {reason}, so a later state says "
            "nothing of an earlier step. Leave backtracking out."
        )


def _check_even(times: np.ndarray) -> None:
    """In a lone short step the supports change their speed at once, and the next step carries that acceleration on."""
    steps = np.diff(times)
    around = np.pad(steps, 1, constant_values=np.inf)
    lone = np.flatnonzero(_UNEVEN * steps < np.minimum(around[:-2], around[2:]))
    if len(lone) and len(steps) > 1:
        raise InputError(
            f"Inertia needs steps of even length, but that from t = {times[lone[0]]:.17g} to {times[lone[0] + 1]:.17g} "
            f"is over {_UNEVEN} times shorter than its neighbours, which would jolt the body. Leave one of the two out."
        )
