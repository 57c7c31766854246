"""PhaseFieldX 0.4.1 on the peer case, through its public API. It runs in an environment of its own."""

import json
import os
import resource
import sys
import tempfile
import time
import types
from contextlib import chdir

import numpy as np
from peer import LOADS, MATERIAL, TOL

sys.modules["scifem"] = types.ModuleType("scifem")  # imported by PhaseFieldX, but only its other solvers use it

import dolfinx  # noqa: E402
from mpi4py import MPI  # noqa: E402
from phasefieldx.Boundary.boundary_conditions import bc_xy, bc_y  # noqa: E402
from phasefieldx.Element.Phase_Field_Fracture.Input import Input  # noqa: E402
from phasefieldx.Element.Phase_Field_Fracture.solver.solver_history import solve  # noqa: E402

spectral = sys.argv[1] == "peer-spectral"
read = dolfinx.io.gmsh.read_from_msh(os.path.abspath(sys.argv[2]), MPI.COMM_WORLD, 0, 2)
V = dolfinx.fem.functionspace(read.mesh, ("Lagrange", 1, (2,)))
Q = dolfinx.fem.functionspace(read.mesh, ("Lagrange", 1))
top, bottom = (read.facet_tags.find(read.physical_groups[name].tag) for name in ("top", "bottom"))


def set_load(bcs: list, step: float) -> tuple[float, float, float]:
    bcs[0].g.value[...] = LOADS[int(step)]
    return 0, LOADS[int(step)], 0


def run(steps: int) -> dict[str, float]:
    data = Input(
        E=MATERIAL["E"],
        nu=MATERIAL["nu"],
        Gc=MATERIAL["Gc"],
        l=MATERIAL["ell"],
        degradation="anisotropic" if spectral else "isotropic",
        split_energy="spectral" if spectral else "no",
        degradation_function="quadratic",
        irreversibility="miehe",
        fatigue=False,
        k=0.0,
        save_solution_xdmf=False,
        save_solution_vtu=False,
        results_folder_name="run",
    )
    bcs = [bc_y(top, V, 1), bc_xy(bottom, V, 1)]
    options = {"bcs_list_u_names": ["top", "bottom"], "max_stagger_iter": 500, "stagger_error_tol": TOL}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        start = time.perf_counter()
        solve(data, read.mesh, float(steps), V, Q, bcs, [], set_load, **options)
        return {
            "seconds": time.perf_counter() - start,
            "iterations": int(np.loadtxt("run/phasefieldx.conv")[:, 1].sum()),
            "peak": -np.loadtxt("run/bottom.reaction")[:, 2].min(),
            "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }


run(2)  # compiles the kernels
print(json.dumps(run(len(LOADS))))
