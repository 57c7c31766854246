"""What one run leaves on ``u`` for the next, which may have another solver and another problem."""

from typing import NamedTuple

import numpy as np
from firedrake import Function

from ..backend.arrays import set_values, values
from ..parallel import anywhere
from ..problem.problem import FractureProblem
from ..problem.state import Step


class _Past(NamedTuple):
    owner: object
    step: Step
    functions: dict[str, Function]
    clock: object  # the t of a problem for which it is the time


def bequeath(problem: FractureProblem, owner: object, step: Step) -> None:
    """Leave the last step of a solver, for which the owner stands."""
    vars(problem.u)["_past"] = _Past(owner, step, problem.fields, problem.t if problem.memory.timed() else None)
    problem.memory.inherited |= {name: step.fields[name] for name in problem.memory.inherited}


def accepted_damage(problem: FractureProblem) -> np.ndarray:
    """That of the step which was left."""
    return vars(problem.u)["_past"].step.fields.beta


def inherit(problem: FractureProblem, owner: object) -> float | None:
    """If another solver has been at work on ``u``, take over what the body remembers. Collective.

    Returns the load to go on from, or None if there is nothing to take over: the user may have put ``u`` back to 0, or
    lowered the damage, to start afresh. Fields that the user has set stay as they are.
    """
    comm, past = problem.comm, vars(problem.u).get("_past")
    if past is None or past.owner is owner:
        return None
    load, fields = past.step
    is_zeroed = anywhere(comm, fields.u != 0) and not anywhere(comm, values(problem.u) != 0)
    if is_zeroed or anywhere(comm, values(problem.beta) < fields.beta - 1e-3):
        return None
    for name, left in problem.memory.inherited.items():
        field = problem.fields[name]
        if past.functions.get(name) is not field and not anywhere(comm, values(field) != left):
            set_values(field, fields.get(name, np.zeros_like(left)))
    is_one_problem, is_one_clock = past.functions is problem.fields, past.clock is problem.t and problem.memory.timed()
    return load if is_one_problem or is_one_clock else problem.present_load
