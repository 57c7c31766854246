"""A notched plate with two holes is pulled apart. The first hole draws the crack to it, and stops it.

New cracks must then start from smooth edges, which AT1 does at a definite stress. Nothing in the script says where or
when. Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving

args = options(__doc__, full={"ell": 0.012}, quick={"ell": 0.04})


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pf.PointBC(V.sub(0), 0, [(0, 0), (0, 1)]), top]
    steel = pf.Material(E=210, nu=0.3, Gc=2.7e-3, ell=args.ell)
    model = pf.Model(steel, crack=pf.AT1())
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top}))


solver = pf.AdaptiveSolver(build, pf.specimens.holed_plate(0.05))
history = pf.evolve(solver, pf.AutoSteps([0, 0.012], min_step=2e-5), **saving(args, "run"))

figure = Figure(figsize=(11, 4.6), layout="constrained")
curve, crack = figure.subplots(1, 2)
pf.plot_force(history, curve, marker=".").set(xlabel="displacement (mm)", ylabel="force (kN)")
pf.plot_damage(solver.problem.beta, crack, mesh=True)
figures.save(figure, args.output / "crack.png")
