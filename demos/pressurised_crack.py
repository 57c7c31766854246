"""A crack in a large plate is opened by pressure, and its volume is compared with Sneddon's as ell shrinks.

The units are those in which E, Gc and the crack's half length are 1.
"""

from functools import partial

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, RectangleMesh, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, say

args = options(__doc__, full={"ell": 0.02}, quick={"ell": 0.08})
nu, pressure = 0.2, 0.05  # a tenth of the pressure at which the crack would grow


def build(mesh: MeshGeometry, ell: float) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    pf.precrack(beta, (-1, 0), (1, 0))
    rock = pf.Model(pf.Material(1, nu, 1, ell), crack=pf.AT1())
    far = DirichletBC(V, 0, "on_boundary")
    return pf.FractureSolver(pf.FractureProblem(rock, u, beta, t, far, load=pf.CrackPressure(t)))


sneddon = 2 * np.pi * pressure * (1 - nu**2)
lengths, ratios = args.ell * np.array([2, 1] if args.quick else [16, 8, 4, 2, 1]), []
say("     ell    cells  volume / Sneddon's")
for ell in lengths:
    solver = pf.AdaptiveSolver(partial(build, ell=ell), RectangleMesh(32, 32, 32, 32, originX=-32, originY=-32))
    history = pf.evolve(solver, [0, pressure], output=args.output / f"ell_{ell:g}", progress=False, **args.restart)
    ratios.append(history["volume"][-1] / sneddon)
    say(f"{ell:8g}{history['cells'][-1]:9}{ratios[-1]:20.4f}")

figure = Figure(figsize=(11, 4), layout="constrained")
convergence, crack = figure.subplots(1, 2)
convergence.plot(lengths, ratios, "o-")
convergence.axhline(1, color="k", linestyle="--")
convergence.set(xlabel="ell", ylabel="volume / Sneddon's", xlim=(0, None))
pf.plot_damage(solver.problem.beta, crack, mesh=True)
crack.set(xlim=(-1.5, 1.5), ylim=(-1, 1))
figures.save(figure, args.output / "volume.png")
