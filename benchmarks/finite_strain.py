"""What finite strain costs: the time of a sweep against that at small strain, on a cracked square or cube.

With --compile it times a first run in 3D, with empty caches.
"""

import os
import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import firedrake as fd
import numpy as np
from cases import timed

import firedrake_pf as pf

CASES = {
    "brittle, 12,800 triangles": (partial(fd.UnitSquareMesh, 80, 80), False, 1),
    "brittle, 24,576 tetrahedra": (partial(fd.UnitCubeMesh, 16, 16, 16), False, 1),
    "metal, 3,200 quadratic triangles": (partial(fd.UnitSquareMesh, 40, 40), True, 2),
    "metal, 6,400 quadrilaterals": (partial(fd.UnitSquareMesh, 80, 80, quadrilateral=True), True, 1),
}


def pull(mesh: fd.MeshGeometry, yields: bool, degree: int, finite_strain: bool) -> pf.History:
    """Through the peak, which comes at a strain of about 1%."""
    V, ell = fd.VectorFunctionSpace(mesh, "CG", degree), 2 / (mesh.num_vertices() ** (1 / mesh.geometric_dimension) - 1)
    u, beta, t = fd.Function(V), fd.Function(fd.FunctionSpace(mesh, "CG", 1)), fd.Constant(0.0)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    material = pf.Material(E=1, nu=0.3, Gc=1e-4, ell=ell)
    model = pf.DuctileModel(material, 0.01, hardening=0.05) if yields else pf.Model(material, crack=pf.AT1())
    bcs = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V.sub(1), t, 4)]
    problem = pf.FractureProblem(model, u, beta, t, bcs, finite_strain=finite_strain)
    return pf.evolve(pf.FractureSolver(problem, tol=1e-4), np.linspace(0, 0.016, 9), progress=False)


if "--first" in sys.argv:
    pull(fd.UnitCubeMesh(4, 4, 4), yields := "metal" in sys.argv, 1 + yields, True)
elif "--compile" in sys.argv:
    for name in ("brittle", "metal"):
        with TemporaryDirectory() as cache:
            caches = dict.fromkeys(["PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"], cache)
            start = time.perf_counter()
            subprocess.run([sys.executable, __file__, "--first", name], env=os.environ | caches, check=True)
            print(f"{name}: the first run on tetrahedra takes {time.perf_counter() - start:.0f} s.")
else:
    for name, (make, *settings) in CASES.items():
        costs = []
        for finite_strain in (False, True):
            pull(make.func(*[4] * len(make.args), **make.keywords), *settings, finite_strain)  # compiles
            history, seconds = timed(partial(pull, make(), *settings, finite_strain))
            costs.append(seconds / history["iterations"].sum())
        print(f"{name}: {1e3 * costs[0]:.0f} ms a sweep at small strain, and {costs[1] / costs[0]:.2f} times that.")
