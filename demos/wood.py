"""A notched plate of spruce is pulled apart, and its crack turns from the notch to run along the grain.

The wood is orthotropic, and a crack across its grain costs ten times as much as one along it. The constants are typical
ones, and the mesh follows the crack. Moduli are in MPa, and lengths in units of the side of the plate.
"""

from functools import partial

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace, dot, inner
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure
from ufl.core.expr import Expr

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

args = options(__doc__, full={"h": 0.05, "ell": 0.008}, quick={"h": 0.08, "ell": 0.025})


class Grained(pf.CrackDensity):
    """AT2, with a crack across the grain ``ratio`` times as dear as one along it."""

    def __init__(self, angle: float, ratio: float) -> None:
        self.angle, self.ratio = angle, ratio

    def local(self, beta: Expr, ell: Expr) -> Expr:
        return beta**2 / (2 * ell)

    def gradient(self, grad_beta: Expr, ell: Expr) -> Expr:
        grain = Constant([np.cos(self.angle), np.sin(self.angle)])
        return ell / 2 * (inner(grad_beta, grad_beta) + (self.ratio**2 - 1) * dot(grain, grad_beta) ** 2)


def build(mesh: MeshGeometry, angle: float) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    moduli = {"E": (11e3, 900, 500), "nu": (0.37, 0.47, 0.44), "G": (700, 650, 35)}
    spruce = pf.Material.orthotropic(**moduli, Gc=0.003, ell=args.ell, axes=Constant(angle))
    model = pf.Model(spruce, crack=Grained(angle, 10), plane_stress=True)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pf.PointBC(V.sub(0), 0, [(1, 0), (1, 1)]), top]
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}))


figure = Figure(figsize=(13, 4), layout="constrained")
forces, *cracks = figure.subplots(1, 3)
for degrees, ax in zip([35] if args.quick else [15, 35], cracks, strict=False):
    say(f"\nThe grain at {degrees} degrees")
    solver = pf.AdaptiveSolver(partial(build, angle=np.radians(degrees)), pf.specimens.notched_square(args.h))
    history = pf.evolve(solver, pf.FollowPath(until=0.3), **saving(args, f"grain_{degrees}"))
    x, y = pf.trace_crack(solver.problem.beta).lines[0].T
    say(f"The crack runs at {np.degrees(np.arctan(np.polyfit(x, y, 1)[0])):.0f} degrees.")
    pf.plot_force(history, forces, label=f"grain at {degrees}°")
    pf.plot_damage(solver.problem.beta, ax, colorbar=False)
figures.save(figure, args.output / "wood.png")
