"""A flat round punch is pressed into glass, and a shallow ring crack around it flares into a cone.

The body is axisymmetric, and its mesh follows the crack. Roesler (1956) measured 22 degrees between such cones and the
surface. Units are N and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, saving, say

args = options(__doc__, full={"step": 1e-3, "h": 0.5, "ell": 0.02}, quick={"step": 5e-3, "h": 0.5, "ell": 0.04})
size, punch, ring, flaw = 20.0, 1.0, 1.25, 0.1


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    pf.precrack(beta, (ring, size), (ring, size - flaw))
    pressed = pf.PointBC(V.sub(1), -t, lambda x: (x[:, 0] < punch + 1e-6) & (x[:, 1] > size - 1e-6))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pressed]
    # The stress at the edge of the punch is singular, so the glass under it is kept intact.
    intact = pf.PointBC(beta.function_space(), 0, lambda x: x[:, 0] < 1.1 * punch)
    glass = pf.Material(E=70e3, nu=0.25, Gc=0.009, ell=args.ell)
    model = pf.Model(glass, crack=pf.AT1())
    return pf.FractureSolver(
        pf.FractureProblem(model, u, beta, t, bcs, reactions={"punch": pressed}, damage_bcs=intact, axisymmetric=True)
    )


solver = pf.AdaptiveSolver(build, pf.specimens.slab(size, size, args.h))
history = pf.evolve(solver, ramp(0.025, args.step), **saving(args, "run", 100))

beta = solver.problem.beta
r, y = pf.trace_crack(beta).lines[0].T
flared = r > (ring + r.max()) / 2
say(f"\nThe cone runs at {np.degrees(np.arctan(-np.polyfit(r[flared], y[flared], 1)[0])):.0f} degrees to the surface.")

figure = Figure(figsize=(11, 4), layout="constrained")
force, cone = figure.subplots(1, 2, width_ratios=[1, 2])
pf.plot_force(history, force, scale=-1)
force.set(xlabel="indentation (mm)", ylabel="force (N)")
pf.plot_damage(beta, cone)
cone.set(xlim=(0, 3), ylim=(size - 1.2, size), xlabel="radius (mm)")
figures.save(figure, args.output / "cone.png")
