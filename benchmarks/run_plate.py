"""The demo's notched plate with a given step. Usage: run_plate.py STEP plain|backtracking [FOLDER]"""

import json
import sys
import time

import numpy as np
from cases import peak_memory, plate
from firedrake.petsc import PETSc

import firedrake_pf as pf

step, rewinding, folder = float(sys.argv[1]), sys.argv[2] == "backtracking", (sys.argv[3:] or [None])[0]
case = plate(pf.specimens.tension_plate())
case.loads = np.linspace(0, 7e-3, round(7e-3 / step) + 1)
solver = case.warm_solver()

PETSc.Log.begin()
start = time.perf_counter()
options = {"output": folder, "overwrite": True, "fields_every": max(len(case.loads) // 70, 1), "progress": False}
history = pf.evolve(solver, case.loads, backtracking=pf.Backtracking() if rewinding else None, **options)
seconds, force = time.perf_counter() - start, history["force_pull"]
result = {
    "seconds": seconds,
    "checkpoints": PETSc.Log.Event("PFCheckpoint").getPerfInfo()["time"],
    "memory": peak_memory(),
    "peak": force.max(),
    "broken": case.loads[np.argmin(np.diff(force)) + 1],
}
print(json.dumps(result))
