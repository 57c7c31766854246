"""A hot ceramic plate is quenched along one edge, and a row of cracks appears where there was no notch.

As the cold reaches deeper, some cracks shield their neighbours and go on alone. Nothing in the script says where
cracks start or how many there are. Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, SpatialCoordinate, VectorFunctionSpace, erf

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, saving, say

args = options(__doc__, full={"step": 0.01, "h": 0.023, "ell": 0.046}, quick={"step": 0.1, "h": 0.06, "ell": 0.12})
width, depth = 5.0, 1.5

mesh = pf.specimens.slab(width, depth, args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# The slab is a piece of a long plate: its sides slide, and its lower edge is free.
sides = DirichletBC(V.sub(0), 0, [pf.tag(mesh, "left"), pf.tag(mesh, "right")])
bcs = [sides, DirichletBC(V.sub(1), 0, pf.tag(mesh, "top"))]

# The edge is cooled by 380 K at once. The load t is the depth that the cold has reached, 2 sqrt(diffusivity * time).
cooling = 380 * (1 - erf(SpatialCoordinate(mesh)[1] / t))

# AT1 stays elastic up to a critical stress, here 342 MPa, so the material between the cracks is intact.
ceramic = pf.Material(E=340, nu=0.22, Gc=4.25e-5, ell=args.ell)
model = pf.Model(ceramic, crack=pf.AT1(), split=pf.NoSplit(), plane_stress=True)
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, eigenstrain=-8e-6 * cooling)

loads = ramp(1.0, args.step)[1:]
pf.evolve(pf.FractureSolver(problem), loads, **saving(args, "quench", len(loads)))

say("")
figures.cracks(["quench"], args.output, loads=[0.1, 0.3, 1.0], size=(5, 2))
