"""A disc of rock is pressed between flat jaws until it splits along its diameter, as in the Brazilian test.

At the first peak of the force P, the tension at the centre is 2 P / (pi D t). Units are N and mm.
"""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry

import firedrake_pf as pf
from firedrake_pf.demo_tools import options, say

args = options(__doc__, full={"ell": 0.5}, quick={"ell": 1.0})
radius, thickness, strength = 25, 25, 4


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The jaws are smooth, so the ends of the diameter are held sideways."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    rock = pf.CohesiveModel(pf.Material(E=2e4, nu=0.2, Gc=0.03, ell=args.ell), strength=strength, plane_stress=True)
    jaw = pf.Platen((0, radius), (0, -1), move=(0, -t))
    bcs = [jaw, pf.Platen((0, -radius), (0, 1)), pf.PointBC(V.sub(0), 0, [(0, radius), (0, -radius)])]
    return pf.FractureSolver(pf.FractureProblem(rock, u, beta, t, bcs, reactions={"jaw": jaw}, thickness=thickness))


solver = pf.AdaptiveSolver(build, pf.specimens.disc(radius, 3))
history = pf.evolve(solver, pf.AutoSteps(until=0.3), output=args.output / "run", **args.restart)
tension = -history["force_jaw_y"].min() / (np.pi * radius * thickness)
say(f"2 P / (pi D t) is {tension:.3g}, and the strength is {strength}")
