"""A long strip of rubber with a cut is stretched between wide grips, as in Rivlin and Thomas's test of pure shear.

Its crack runs once the energy of the strip ahead, W(stretch) times the height, reaches Gc. Units are N and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry

import firedrake_pf as pf
from firedrake_pf.demo_tools import options, saving, say

args = options(__doc__, full={"ell": 0.25}, quick={"ell": 0.5})
length, height, mu, Gc = 50, 10, 0.5, 3.0


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The far end is held sideways, as if the strip went on."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    pf.precrack(beta, (0, height / 2), (1.5 * height, height / 2))
    rubber = pf.RubberModel(pf.Material(E=3 * mu, nu=0.5, Gc=Gc, ell=args.ell), plane_stress=True)
    grip = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [grip, DirichletBC(V, 0, pf.tag(mesh, "bottom"))]
    bcs += [DirichletBC(V.sub(0), 0, [pf.tag(mesh, "top"), pf.tag(mesh, "right")])]
    return pf.FractureSolver(pf.FractureProblem(rubber, u, beta, t, bcs, reactions={"grip": grip}))


solver = pf.AdaptiveSolver(build, pf.specimens.slab(length, height, 2))
history = pf.evolve(solver, pf.AutoSteps(until=0.5), **saving(args, "run", 50))
stretch = 1 + history["t"][np.argmax(history["surface"] - history["surface"][0] > Gc * height)] / height
energy = mu / 2 * (stretch**2 + stretch**-2 - 2) * height
say(f"The crack runs at a stretch of {stretch:.3f}, where W H is {energy / Gc:.3f} times Gc.")
