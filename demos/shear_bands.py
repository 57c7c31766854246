"""A bar with two notches is pulled apart. As its yield stress falls, a flat brittle crack gives way to slanted bands.

It is in plane strain, or with --3d a plate. Only the yield stress differs between the runs. Units are N and mm.
"""

import sys

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

sizes = {"h": 0.3, "ell": 0.6} if "--3d" in sys.argv else {"h": 0.12, "ell": 0.25}
args = options(__doc__, full=sizes, quick={"h": 0.35, "ell": 0.6}, switches={"3d": "a plate, 0.5 thick"})
is_3d = getattr(args, "3d")
material = pf.Material(E=70e3, nu=0.3, Gc=2.0, ell=args.ell)
strength = (3 * material.E * material.Gc / (8 * material.ell)) ** 0.5  # at which it would break with no flow

mesh = pf.specimens.notched_bar(args.h, thickness=0.5 if is_3d else None)
V = VectorFunctionSpace(mesh, "CG", 2)
figure = Figure(figsize=(14, 5.5), layout="constrained")
curves, *cracks = figure.subplots(1, 4, width_ratios=[2, 1, 1, 1])

for share, ax in zip((2.0, 0.7, 0.3), cracks, strict=True):
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pf.PointBC(V, 0, "pin"), top]
    bcs += [DirichletBC(V.sub(2), 0, pf.tag(mesh, "bottom"))] if is_3d else []
    problem = pf.FractureProblem(pf.DuctileModel(material, share * strength), u, beta, t, bcs, reactions={"top": top})
    say(f"\n{(label := f'yield stress {share * strength:.0f}')}")
    steps = pf.AutoSteps(until=0.1, tol=0.02)
    history = pf.evolve(pf.FractureSolver(problem, tol=1e-4), steps, **saving(args, f"yield_{share}", 300))
    pf.plot_force(history, curves, label=label)
    pf.plot_damage(beta, ax, colorbar=False)
    ax.set_title(label)

curves.set(xlabel="displacement (mm)", ylabel="force (N)")
figures.save(figure, args.output / "bands.png")
