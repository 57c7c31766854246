"""A hot ceramic plate is quenched along one edge, and a row of cracks appears where there was no notch.

As the cold reaches deeper, some cracks shield their neighbours and go on alone. Nothing in the script says where
cracks start or how many there are.
Units are kN, mm, s and K. --step is how much deeper the cold gets in a step.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace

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

# The edge is cooled by 380 K at once. T is the temperature less the first, and t the time.
T, conductivity, capacity = Function(beta.function_space()), 0.031, 3.5e-3
cold = DirichletBC(T.function_space(), -380, pf.tag(mesh, "bottom"))
heat = pf.HeatConduction(T, conductivity, capacity, cold)

# AT1 stays elastic up to a critical stress, here 342 MPa, so the material between the cracks is intact.
ceramic = pf.Material(E=340, nu=0.22, Gc=4.25e-5, ell=args.ell)
model = pf.Model(ceramic, crack=pf.AT1(), plane_stress=True)
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, eigenstrain=8e-6 * T, processes=[heat])

pace = capacity / (4 * conductivity)  # the cold reaches the depth d at the time pace * d^2
times = pace * ramp(0.8, args.step) ** 2
pf.evolve(pf.FractureSolver(problem), times, **saving(args, "quench", len(times)))

say("")
figures.cracks(["quench"], args.output, loads=[pace * d**2 for d in (0.1, 0.3, 0.8)], size=(5, 2))
