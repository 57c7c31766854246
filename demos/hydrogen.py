"""Hydrogen drifts to the stress at the notch of a steel plate, and embrittles it.

The plate is pulled a little, held until the hydrogen has come to rest, and pulled apart. The laws are those of
Martínez-Pañeda, Golahmar and Niordson (2018). Units are N, mm, s and ppm by weight.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, TestFunction, VectorFunctionSpace, project, solve
from matplotlib.figure import Figure
from ufl import ds, exp, grad, inner, max_value, min_value, tr

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

args = options(__doc__, full={"ell": 0.015}, quick={"ell": 0.04})
D, RT, molar_volume, binding = 0.0127, 8314 * 300, 2000, 3e7


class Hydrogen(pf.Process):
    """Diffuses down the gradient of its activity, C over exp(V sigma / RT), which the surroundings set on the sides."""

    is_timed = True

    def __init__(self, space: FunctionSpace, outside: float) -> None:
        self.C, self.outside = Function(space).assign(outside), Constant(outside)
        self.fields = {"hydrogen": self.C}

    def before(self, problem: pf.FractureProblem, last: float) -> None:
        activity, v = Function(space := self.C.function_space()), TestFunction(space)
        pull, dt = exp(molar_volume / RT * project(tr(problem.stress) / 3, space)), Constant(float(problem.t) - last)
        balance = (pull * activity - self.C) * v + dt * D * pull * inner(grad(activity), grad(v))
        solve(balance * problem.dx == 0, activity, DirichletBC(space, self.outside, "on_boundary"))
        self.C.interpolate(pull * activity)


mesh = pf.specimens.tension_plate(args.ell / 2)
V, S = VectorFunctionSpace(mesh, "CG", 1), FunctionSpace(mesh, "CG", 1)
figure = Figure(figsize=(10, 4), layout="constrained")
curves, crack = figure.subplots(1, 2)

for outside in (0.0, 0.1, 1.0):
    u, beta, t, hydrogen = Function(V), Function(S), Constant(0.0), Hydrogen(S, outside)
    coverage = 5.5e-5 * hydrogen.C / (5.5e-5 * hydrogen.C + np.exp(-binding / RT))
    steel = pf.Model(pf.Material(E=2.1e5, nu=0.3, Gc=2.7 * (1 - 0.89 * coverage), ell=args.ell), crack=pf.AT1())
    top = DirichletBC(V.sub(1), 2e-7 * (min_value(t, 5e3) + max_value(t - 1e4, 0)), pf.tag(mesh, "top"))
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), top]
    lift = {"lift": u[1] * ds(pf.tag(mesh, "top"))}
    problem = pf.FractureProblem(steel, u, beta, t, bcs, reactions={"top": top}, measures=lift, processes=[hydrogen])
    say(f"\n{(label := f'{outside:g} ppm')}")
    history = pf.evolve(pf.FractureSolver(problem), np.arange(0, 4.01e4, 1e3), **saving(args, f"ppm_{outside:g}", 40))
    pf.plot_force(history, curves, x="lift", label=label)

curves.set(xlabel="displacement (mm)", ylabel="force (N/mm)")
pf.plot_damage(beta, crack)
figures.save(figure, args.output / "hydrogen.png")
