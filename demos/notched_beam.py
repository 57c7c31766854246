"""A notched mortar beam is bent on three lines (Luege and Orlando, section 6.4).

The crack jumps once, just after the peak. The paper's bounds are too wide to notice, and ours are not: compare a run
with --paper and one without. The mesh is 3D, so run it with mpiexec. Units are kN and mm.
"""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, ramp, saving, say

args = options(
    __doc__,
    full={"step": 1e-3, "h": 3.75, "ell": 15},
    quick={"step": 0.05, "h": 16, "ell": 35},
    switches={"paper": "use the paper's own settings: a penalty of 1e-4, lifted bounds, eta = 1e-5 and K = 50"},
)

mesh = pf.specimens.notched_beam(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# A hinge, a roller, and a line on top that is pushed down. One corner keeps the beam from sliding along the hinge.
load = pf.PointBC(V.sub(1), -t, "load")
hinge = [pf.PointBC(V.sub(axis), 0, "left") for axis in (0, 1)]
bcs = [*hinge, pf.PointBC(V.sub(2), 0, (20, 0, 0)), pf.PointBC(V.sub(1), 0, "right"), load]

mortar = pf.Material(E=39.0, nu=0.15, Gc=4e-5, ell=args.ell)
model = pf.Model(mortar, split=pf.Spectral(), residual_stiffness=1e-4, correct_toughness=False)  # the paper's model
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"load": load})
solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(1e-4) if args.paper else pf.Bounds())
rewinds = pf.Backtracking(bounds="lifted", eta=1e-5, max_depth=50) if args.paper else pf.Backtracking()

loads, histories = ramp(0.6, args.step), {}
for name, backtracking in afresh({"plain": None, "backtracking": rewinds}, u, beta):
    histories[name] = pf.evolve(solver, loads, backtracking=backtracking, **saving(args, name, len(loads)))

figures.curves(histories, args.output, scale=-1)
figures.cracks(list(histories), args.output, loads=[0.171, 0.291, 0.591], size=(3.6, 2.1), xlim=(320, 520))

# A sharp crack half way through a beam of span 8 depths has K = F sigma sqrt(pi a), with F by Brown and Srawley's fit,
# where sigma is the bending stress of the unnotched beam. It runs when K reaches the toughness.
span, depth, thickness, notch = 800, 100, 100, 50
shape = np.polyval([14.57, -14.18, 8.20, -1.552, 1.106], notch / depth)
stress = np.sqrt(mortar.E * mortar.Gc / (1 - mortar.nu**2)) / (shape * np.sqrt(np.pi * notch))
say(f"Linear elastic fracture mechanics gives a peak of {stress * 2 * thickness * depth**2 / (3 * span):.3f} kN")
