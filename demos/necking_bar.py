"""A round steel bar is pulled until it necks, starts to crack on its axis, and parts.

It is 1% thinner in its middle, where the cells are flat, since the neck will draw them out. Units are N and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, RectangleMesh, VectorFunctionSpace, exp

import firedrake_pf as pf
from firedrake_pf.demo_tools import options, saving, say

args = options(__doc__, full={"h": 0.08, "ell": 0.15}, quick={"h": 0.2, "ell": 0.3})
radius, length = 3, 24

mesh = RectangleMesh(round(radius / args.h), 2 * round(3.5 / args.h) + 1, radius, 1, originY=-1, diagonal="left")
r, z = mesh.coordinates.dat.data_with_halos.T
z *= length / 2 * (0.15 + 0.85 * z**2)
r *= 0.99 + 0.01 * abs(2 * z / length)

V = VectorFunctionSpace(mesh, "CG", 2)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
flow = [(0, 400), (0.05, 520), (0.15, 620), (0.4, 720), (1.5, 900)]
work = 400  # the plastic work at which damage starts in uniaxial tension, in N/mm^2
material = pf.Material(E=2e5, nu=0.3, Gc=16 / 3 * work * args.ell, ell=args.ell)
steel = pf.DuctileModel(material, flow, triaxiality=lambda eta: exp(1.5 * (eta - 1 / 3)))  # after Rice and Tracey
grip = DirichletBC(V.sub(1), t, 4)
bcs = [grip, DirichletBC(V.sub(1), 0, 3)]
problem = pf.FractureProblem(steel, u, beta, t, bcs, reactions={"grip": grip}, axisymmetric=True, finite_strain=True)

history = pf.evolve(pf.FractureSolver(problem), pf.AutoSteps(until=0.05, tol=0.02), **saving(args, "run", 150))
peak = history["force_grip"].argmax()
stress, (uniform, last) = history["force_grip"][peak] / (np.pi * radius**2), history["t"][[peak, -1]] / length
say(f"The tensile strength is {stress:.0f} MPa, at an elongation of {uniform:.1%}. It parts at {last:.1%}.")
