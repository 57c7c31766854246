"""Ingraffea and Grigoriu's PMMA beam, with two notches. Both measured cracks ended in the middle hole. In inches."""

from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

args = options(__doc__, full={"h": 0.1, "ell": 0.05}, quick={"h": 0.27, "ell": 0.1})
pmma = pf.Model(pf.Material(20.8, 0.3, 1e-3, args.ell), crack=pf.AT1())


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    bcs = [pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right"), load := pf.PointBC(V.sub(1), -t, "load")]
    rollers = pf.intact(beta, ["left", "right", "load"], radius=1)
    return pf.FractureSolver(pf.FractureProblem(pmma, u, beta, t, bcs, reactions={"load": load}, damage_bcs=rollers))


figure = Figure(figsize=(7, 5), layout="constrained")
for (offset, depth), ax in zip([(6, 1), (5, 1.5)], figure.subplots(1, 2), strict=True):
    solver = pf.AdaptiveSolver(build, pf.specimens.three_hole_beam(offset, depth, args.h))
    pf.evolve(solver, pf.FollowPath(until=0.1), **saving(args, f"notch_{offset}"))
    lines = pf.trace_crack(solver.problem.beta).lines
    x, y = max(min(lines, key=lambda line: line[:, 1].min()), key=lambda point: point[1])
    say(f"The crack from x = -{offset} ends at ({x:.2f}, {y:.2f}). The measured one ended in the hole at (-4, 4.75).\n")
    pf.plot_damage(solver.problem.beta, ax, colorbar=False)
    for line in lines:
        ax.plot(*line.T, "r-", linewidth=0.8)
    ax.set(xlim=(-7, -2), ylim=(0, 8), title=f"notch {depth} deep at x = -{offset}")
figures.save(figure, args.output / "paths.png")
