"""From a picture of stones in mortar to the curve of a tension test on it, as a periodic cell. Units are N and mm."""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving

args = options(__doc__, full={"h": 0.25}, quick={"h": 0.375})
x, y = np.meshgrid(*[np.arange(args.h / 2, 30, args.h)] * 2)
stones = [(7, 8, 5.5), (21.5, 6, 4), (22, 20, 6), (8, 22.5, 4.5)]
picture = np.any([np.hypot(x - a, y - b) < radius for a, b, radius in stones], axis=0)  # or the name of a PNG

mesh = pf.read_image(picture, args.h, names={0: "mortar", 1: "stone"}, periodic=True)
u, beta, t = Function(VectorFunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
E, strength = (pf.by_region(mesh, {"mortar": a, "stone": b}) for a, b in ((2.5e4, 6e4), (4, 12)))
concrete = pf.CohesiveModel(pf.Material(E, 0.2, Gc=0.06, ell=3 * args.h), strength, plane_stress=True)
bond = pf.Interface(("mortar", "stone"), Gc=0.02, strength=2)
problem = pf.FractureProblem(concrete, u, beta, t, load=pf.MeanLoad(strain={"yy": t}), interfaces=[bond])
history = pf.evolve(pf.FractureSolver(problem), pf.AutoSteps(until=0.02, tol=0.02), **saving(args, "run", 100))

curve, crack = (figure := Figure(figsize=(10, 4.5), layout="constrained")).subplots(1, 2)
pf.plot_force(history, curve, x="strain_yy").set(xlabel="mean strain", ylabel="mean stress (MPa)")
pf.plot_damage(beta, crack)
figures.save(figure, args.output / "concrete.png")
