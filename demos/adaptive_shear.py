"""The notched plate is sheared, from a coarse mesh that knows nothing of where the crack will go.

Compare notched_shear.py, whose mesh was refined along the answer. Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving

args = options(__doc__, full={"ell": 0.01}, quick={"ell": 0.05})


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

    # No edge moves up or down. The bottom is fixed, and the top slides to the right by t.
    edges = {name: pf.tag(mesh, name) for name in ("bottom", "right", "top", "left")}
    top = DirichletBC(V.sub(0), t, edges["top"])
    bcs = [DirichletBC(V.sub(1), 0, list(edges.values())), DirichletBC(V.sub(0), 0, edges["bottom"]), top]
    model = pf.Model(pf.Material(E=210, nu=0.3, Gc=2.7e-3, ell=args.ell))
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top}))


solver = pf.AdaptiveSolver(build, pf.specimens.notched_square(3.5 * args.ell))
history = pf.evolve(solver, pf.AutoSteps([0, 0.013]), **saving(args, "run"))

figure = Figure(figsize=(11, 4.6), layout="constrained")
curve, crack = figure.subplots(1, 2)
pf.plot_force(history, curve, marker=".").set(xlabel="displacement (mm)", ylabel="force (kN)")
pf.plot_damage(solver.problem.beta, crack, mesh=True)
figures.save(figure, args.output / "crack.png")
