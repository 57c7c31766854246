"""A cohesive crack that twists through a beam, from a coarse mesh. Usage: run_gypsum.py UNTIL ELL H/ELL SPLIT"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from cases import peak_memory
from firedrake import COMM_WORLD, Constant, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

import firedrake_pf as pf

until, ell, size = map(float, sys.argv[1:4])
split = getattr(pf, sys.argv[4])()
ROLLERS = np.array([(-30.48, 0), (30.48, 0), (0, 25.4)])


def near(rollers: np.ndarray, radius: float) -> object:
    return lambda x: (np.linalg.norm(x[:, None, :2] - rollers, axis=2) < radius).any(axis=1)


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    V, Q = VectorFunctionSpace(mesh, "CG", 1), FunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(Q), Constant(0.0)
    held = zip((V, V.sub(1), V.sub(1)), (0, 0, -t), ROLLERS, strict=True)
    bcs = [pf.PointBC(space, value, near(roller, 1e-6)) for space, value, roller in held]
    model = pf.CohesiveModel(pf.Material(E=600, nu=0.2, Gc=0.275, ell=ell), 4.98, split=split)
    options = {"reactions": {"load": bcs[-1]}, "damage_bcs": pf.PointBC(Q, 0, near(ROLLERS, 5))}
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, **options))


PETSc.Log.begin()
start = time.perf_counter()
solver = pf.AdaptiveSolver(build, pf.read_mesh(Path(__file__).with_name("gypsum.geo")), size=size * ell)
swept: list[int] = []  # the cells of each sweep, those of rejected steps too
solver.monitors.append(lambda *_: swept.append(solver.cells))
history = pf.evolve(solver, pf.FollowPath(until=until), progress=False)
seconds, refining = time.perf_counter() - start, PETSc.Log.Event("PFRefine").getPerfInfo()
result = {"seconds": seconds, "refining": refining["time"], "meshes": refining["count"], "sweeps": len(swept)}
result |= {"cells": solver.cells, "mean cells": np.mean(swept), "MiB": peak_memory()}
result["ns a cell"] = 1e9 * seconds / sum(swept)  # and sweep
force, is_same_mesh = abs(history["force_load"]), np.diff(history["cells"], prepend=0) == 0
for name, steps in {"ns at peak": force > 0.9 * force.max(), "ns at end": force < 1.5 * until * force.max()}.items():
    steps &= is_same_mesh & (history["surface"] > 0.5 * history["surface"][force.argmax()])
    result[name] = 1e9 * history["seconds"][steps].sum() / (history["cells"] * history["iterations"])[steps].sum()
if COMM_WORLD.rank == 0:
    print(json.dumps(result | {"peak": force.max()}))
