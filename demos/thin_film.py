"""A thin film shrinks on an elastic bed. It has no flaw, and yet it cracks into a regular pattern.

A film that softens everywhere alike is in equilibrium, but on a saddle. The solver leaves that along its mode, whose
waves set the spacing of the first cracks. Later ones halve it. The film is a strip along x, in units of its own.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, IntervalMesh, VectorFunctionSpace, dot, dx
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, saving

args = options(__doc__, full={"step": 0.02, "h": 0.02, "ell": 0.1}, quick={"step": 0.02, "h": 0.02, "ell": 0.1})
length, bed = 10.0, 4.0

mesh = IntervalMesh(round(length / args.h), length)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# Its damage starts at t = 1. The ends are held, as if the film went on, and the bed pulls every point back.
film = pf.Material(E=1, nu=0, Gc=8 * args.ell / 3, ell=args.ell)
model = pf.Model(film, crack=pf.AT1())
ends = DirichletBC(V, 0, "on_boundary")
problem = pf.FractureProblem(model, u, beta, t, ends, load=-bed / 2 * dot(u, u) * dx, eigenstrain=-t)

figure = Figure(figsize=(10, 7), layout="constrained")
margins, mode, *cracks = figure.subplots(4, height_ratios=[2, 1, 1, 1])
loads = ramp(2.0, args.step)

# A solver that stays on saddles shows the margin of the uniform film, and its first mode.
solver, uniform = pf.FractureSolver(problem, leave_saddles=False), {}
for load in loads[loads < 1.3]:
    t.assign(load)
    solver.solve()
    stability = solver.stability()
    if stability.margin < 0 <= min(uniform.values(), default=1):
        pf.plot_damage(stability.mode, mode)
        mode.set_title(f"the mode at t = {load:g}")
    uniform[load] = stability.margin
    solver.accept()
margins.plot(list(uniform), list(uniform.values()), "--", label="the uniform film")

u.zero()
beta.zero()
history = pf.evolve(pf.FractureSolver(problem), loads, **saving(args, "run"))
margins.plot(history["t"], history["stability"], label="after leaving saddles")
margins.axhline(0, color="k", linewidth=0.5)
margins.set(xlabel="shrinkage t", ylabel="margin")
margins.legend()
for load, ax in zip((1.2, 2.0), cracks, strict=True):
    pf.plot_damage(pf.Results(args.output / "run").fields(int(abs(loads - load).argmin()))[1], ax)
    ax.set_title(f"t = {load:g}")
figures.save(figure, args.output / "film.png")
