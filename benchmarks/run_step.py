"""One cracking step of a pre-cracked square or cube. Usage: run_step.py DIM CELLS_PER_SIDE ELL"""

import json
import sys
import time

import numpy as np
from cases import Case, peak_memory
from firedrake import COMM_WORLD, DirichletBC, SpatialCoordinate, UnitCubeMesh, UnitSquareMesh

import firedrake_pf as pf
from firedrake_pf.parallel import largest

dim, cells, ell = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
LOAD = 3.6  # enough to move the tip on


def cracking_step(cells: int) -> dict[str, float]:
    mesh = UnitSquareMesh(cells, cells) if dim == 2 else UnitCubeMesh(cells, cells, cells)
    case = Case(mesh, pf.Model(pf.Material(E=1, nu=0.3, Gc=1, ell=ell)), np.array([LOAD]))
    # The lift tapers along the crack, so that it grows stably.
    lift = case.t * (1 - SpatialCoordinate(mesh)[0])
    case.bcs = [DirichletBC(case.V, 0, 3), DirichletBC(case.V.sub(1), lift, 4)]
    pf.precrack(case.beta, (0, 0.5), (0.5, 0.5))
    solver = case.solver()
    start = time.perf_counter()
    history = pf.evolve(solver, case.loads, progress=False)
    return {
        "unknowns": int(case.V.dim()),
        "seconds": time.perf_counter() - start,
        "iterations": int(history["iterations"][0]),
        "krylov_u": solver.displacement.krylov_iterations / solver.displacement.steps,
        "krylov_beta": solver.damage.krylov_iterations / solver.damage.steps,
        "peak": history["force_pull"][0],
        "surface": history["surface"][0],
        "tip": largest(mesh.comm, mesh.coordinates.dat.data_ro[case.beta.dat.data_ro > 0.9, 0]),
        "memory": peak_memory(),
    }


cracking_step(6)  # compiles the kernels
result = cracking_step(cells)
if COMM_WORLD.rank == 0:
    print(json.dumps(result))
