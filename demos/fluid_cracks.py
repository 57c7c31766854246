"""Two cracks full of fluid grow in rock, turn towards its greatest compression, which is along y, and join.

The pressure falls as they grow, so FollowPath finds it. That needs loads in proportion, so the rock's stresses are
shares of the pressure. The units are those in which E, Gc and a crack's half length are 1.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry

import firedrake_pf as pf
from firedrake_pf.demo_tools import options, say

args = options(__doc__, full={"ell": 0.08}, quick={"ell": 0.2})
side, along = 24, np.array([np.cos(np.radians(30)), np.sin(np.radians(30))])


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The block lies on rollers, and the rock around it presses on the other two sides."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    for centre in side / 2 + np.outer([-1, 1], along + np.array([0.1, 0.7])):
        pf.precrack(beta, centre - along, centre + along)
    rock = pf.Model(pf.Material(E=1, nu=0.2, Gc=1, ell=args.ell), crack=pf.AT1())
    bcs = [DirichletBC(V.sub(0), 0, pf.tag(mesh, "left")), DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom"))]
    loads = [pf.CrackPressure(t), pf.Pressure("right", 0.1 * t), pf.Pressure("top", 0.6 * t)]
    return pf.FractureSolver(pf.FractureProblem(rock, u, beta, t, bcs, load=loads))


solver = pf.AdaptiveSolver(build, pf.specimens.slab(side, side, 1))
history = pf.evolve(solver, pf.FollowPath(until=0.4), output=args.output / "run", **args.restart)
for tip in pf.trace_crack(solver.problem.beta).tips:
    x, y = tip - side / 2 - np.sign(tip[1] - side / 2) * (2 * along + np.array([0.1, 0.7]))
    angle = np.degrees(np.arctan2(y, x)) % 180
    say(f"From the end of a crack at 30 degrees to x, a tip has gone {np.hypot(x, y):.2g} at {angle:.0f}")
