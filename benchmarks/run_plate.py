"""The demo's notched plate with a given step. Usage: run_plate.py STEP plain|backtracking [FOLDER]"""

import json
import sys
import time

import numpy as np
from cases import Case, peak_memory
from firedrake import DirichletBC
from firedrake.petsc import PETSc

import firedrake_pf as pf

step, rewinding, folder = float(sys.argv[1]), sys.argv[2] == "backtracking", (sys.argv[3:] or [None])[0]
mesh = pf.specimens.tension_plate()
steel = pf.Material.from_lame(121.1538, 80.7692, Gc=2.7e-3, ell=0.0175)
case = Case(mesh, pf.Model(steel), np.linspace(0, 7e-3, round(7e-3 / step) + 1))
bottom, top = pf.tag(mesh, "bottom"), pf.tag(mesh, "top")
x, y = case.V.sub(0), case.V.sub(1)
case.bcs = [DirichletBC(y, 0, bottom), pf.PointBC(x, 0, (0, 0)), DirichletBC(x, 0, top), DirichletBC(y, case.t, top)]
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
