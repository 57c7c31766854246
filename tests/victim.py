"""A user's script that tests kill and restart. Usage: victim.py FOLDER [SIGNAL EVENT COUNT]

With the three extra arguments, its last rank sends itself the signal at the given occurrence of an event. The
environment's CASE picks the run.
"""

import os
import signal
import sys

from bodies import (
    ADAPTIVE_LOADS,
    COHESIVE_LOADS,
    IMPACT_TIMES,
    METAL_LOADS,
    PLATE_LOADS,
    QUENCH_TIMES,
    adaptive_plate,
    cohesive_beam,
    fatigued,
    metal,
    plate,
    quenched,
    struck,
)
from firedrake import COMM_WORLD, UnitSquareMesh

import firedrake_pf as pf
from firedrake_pf.adaptivity import solver as adaptive
from firedrake_pf.evolution import path
from firedrake_pf.storage import archive, checkpoints, folder, paraview, states

EVENTS = {
    "sweep": (pf.FractureSolver, "_unknowns"),
    "rewind": (path.Path, "rewind"),
    "refinement": (adaptive, "spread"),
    "mesh": (checkpoints, "node_keys"),
    "checkpoint": (archive, "read_fields"),
    "fields": (paraview.VTKFile, "write"),
    "commit": (checkpoints.Checkpoints, "replace"),
}
CASES = {
    "plate": lambda: (pf.FractureSolver(plate()), PLATE_LOADS, pf.Backtracking()),
    "cohesive": lambda: (pf.FractureSolver(cohesive_beam(8)), COHESIVE_LOADS, pf.Backtracking()),
    "adaptive": lambda: (adaptive_plate(), ADAPTIVE_LOADS, pf.Backtracking()),
    "auto": lambda: (pf.FractureSolver(plate()), pf.AutoSteps([0, 7e-3]), pf.Backtracking()),
    "follow": lambda: (pf.FractureSolver(plate()), pf.FollowPath(until=0.3), None),
    "heat": lambda: (pf.FractureSolver(quenched(UnitSquareMesh(20, 20))), QUENCH_TIMES, pf.Backtracking()),
    "fatigue": lambda: (pf.FractureSolver(fatigued(UnitSquareMesh(8, 8), 60)), pf.Cycles(0, 1, 10**5, until=0.6), None),
    "metal": lambda: (pf.FractureSolver(metal(UnitSquareMesh(12, 12))), METAL_LOADS, pf.Backtracking()),
    "inertia": lambda: (pf.FractureSolver(struck(UnitSquareMesh(20, 20))), IMPACT_TIMES, None),
}


def arm(name, event, count):
    owner, attribute = EVENTS[event]
    original, calls = getattr(owner, attribute), iter(range(1, 10**9))

    def trap(*args, **kwargs):
        if next(calls) == count and COMM_WORLD.rank == (0 if event == "commit" else COMM_WORLD.size - 1):
            os.kill(os.getpid(), signal.Signals[name])
        return original(*args, **kwargs)

    setattr(owner, attribute, trap)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits it as ignored
    states.MEMORY = 0  # every other step is saved, and rewinds read from disk
    folder.SAVE_INTERVAL = 1e9
    solver, times, backtracking = CASES[os.environ.get("CASE", "plate")]()
    if sys.argv[2:]:
        arm(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    pf.evolve(solver, times, backtracking=backtracking, output=sys.argv[1], resume=True)
