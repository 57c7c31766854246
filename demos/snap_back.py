"""Three ways through the breaking of a notched plate, with no load step typed in.

FollowPath traces every equilibrium, and lets the displacement fall where the plate snaps back. A testing machine cannot
do that, so the plate jumps from where the path turns: AutoSteps brackets that load. With backtracking the jump moves to
where the broken plate first has less energy. Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, saving, say

args = options(__doc__, full={"h": 0.005, "ell": 0.0175}, quick={"h": 0.02, "ell": 0.04})

mesh = pf.specimens.tension_plate(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
bcs = [
    DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")),
    pf.PointBC(V.sub(0), 0, (0, 0)),
    DirichletBC(V.sub(0), 0, pf.tag(mesh, "top")),
    top,
]
model = pf.Model(pf.Material.from_lame(lmbda=121.1538, mu=80.7692, Gc=2.7e-3, ell=args.ell))
solver = pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top}))

runs = {
    "followed": (pf.FollowPath(until=0.12), None),
    "plain": (pf.AutoSteps([0, 7e-3]), None),
    "backtracking": (pf.AutoSteps([0, 7e-3]), pf.Backtracking()),
}
figure = Figure(figsize=(6.5, 4.5), layout="constrained")
ax = figure.subplots()
for name, (steps, backtracking) in afresh(runs, u, beta):
    history = pf.evolve(solver, steps, backtracking=backtracking, **saving(args, name))
    pf.plot_force(history, ax, discarded=False, label=f"{name}, {len(history)} steps", marker=".", linewidth=1)

ax.set(xlabel="displacement (mm)", ylabel="force (kN)")
say("")
figures.save(figure, args.output / "curves.png")
