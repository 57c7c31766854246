"""How the time of a ductile run grows with its mesh. Usage: plasticity.py [CELLS_A_SIDE ...]

The body is a quarter of a plate with two edge cracks, in quadratic triangles, pulled far into plastic flow in 20 steps.
"""

import sys
import time

import firedrake as fd
import numpy as np

import firedrake_pf as pf


def pull(cells: int, loads: np.ndarray) -> pf.History:
    """The plate's history. It is too tough to damage."""
    mesh = fd.RectangleMesh(cells, cells, 10, 10)
    V = fd.VectorFunctionSpace(mesh, "CG", 2)
    u, beta, t = fd.Function(V), fd.Function(fd.FunctionSpace(mesh, "CG", 1)), fd.Constant(0.0)
    ligament = pf.PointBC(V.sub(1), 0, lambda x: (x[:, 1] < 1e-9) & (x[:, 0] < 1 + 1e-9))
    bcs = [fd.DirichletBC(V.sub(1), t, 4), fd.DirichletBC(V.sub(0), 0, 1), ligament]
    model = pf.DuctileModel(pf.Material(E=2e5, nu=0.3, Gc=1e9, ell=0.5), yield_stress=200)
    return pf.evolve(pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs)), loads, progress=False)


if __name__ == "__main__":
    pull(10, np.array([0, 1e-3]))  # compiles
    for cells in map(int, sys.argv[1:] or (40, 130)):
        start = time.perf_counter()
        sweeps = pull(cells, np.linspace(0, 0.04, 21))["iterations"].sum()
        print(f"{2 * cells**2:,} cells: {(time.perf_counter() - start) / sweeps:.3f} s for each of {sweeps} sweeps")
