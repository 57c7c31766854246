"""A block with a slanted notch is wedged open, and the crack's front twists until it faces the pull.

The notch enters at x = 0, turned by 35 degrees about the x axis. The mesh starts as 192 tetrahedra. Run it with
mpiexec. The units are those in which E and Gc are 1.
"""

import numpy as np
from firedrake import BoxMesh, Constant, DirichletBC, Function, FunctionSpace, SpatialCoordinate, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp

args = options(__doc__, full={"step": 0.2, "ell": 0.05}, quick={"step": 1.2, "ell": 0.13})
thickness, depth, rise = 0.5, 0.25, 0.25 * np.tan(np.radians(35))


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for. The notch is laid again as the cells shrink."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    front, back = (0.5 - rise, 0), (0.5 + rise, thickness)
    pf.precrack_polygon(beta, [(0, *front), (depth, *front), (depth, *back), (0, *back)])

    # The grips part most at the notch's mouth, so that the crack grows steadily. They are kept intact.
    lift = t / 2 * (1 - SpatialCoordinate(mesh)[0])
    top = DirichletBC(V.sub(1), lift, 4)
    bcs = [DirichletBC(V.sub(1), -lift, 3), top, DirichletBC(V.sub(2), 0, (3, 4)), pf.PointBC(V.sub(0), 0, (1, 0, 0))]
    grips = pf.PointBC(beta.function_space(), 0, lambda x: abs(x[:, 1] - 0.5) > 0.37)
    material = pf.Material(E=1, nu=0.3, Gc=1, ell=args.ell)
    model = pf.Model(material, crack=pf.AT1())
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs=bcs, damage_bcs=grips, reactions={"top": top}))


solver = pf.AdaptiveSolver(build, BoxMesh(4, 4, 2, 1, 1, thickness))
pf.evolve(solver, ramp(3.6, args.step), output=args.output / "run", fields_every=5, **args.restart)

figure = Figure(figsize=(13, 2.6), layout="constrained")
for x, ax in zip((0.15, 0.35, 0.5, 0.6), figure.subplots(1, 4), strict=True):
    pf.plot_damage(solver.problem.beta, ax, normal="x", position=x, colorbar=False)
    ax.set(title=f"x = {x}", xlabel="y", ylabel="z")
figures.save(figure, args.output / "sections.png")
