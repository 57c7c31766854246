"""A projectile strikes a steel plate between two notches, and the cracks leave them at a steep angle.

Kalthoff and Winkler measured about 70 degrees. The mesh starts coarse. Units are mm, microseconds, GPa and mg.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace, conditional
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, saving, say

args = options(__doc__, full={"step": 0.2, "ell": 0.8}, quick={"step": 1.0, "ell": 2.5})


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

    # The struck edge reaches 16.5 m/s within a microsecond.
    impact = DirichletBC(V.sub(0), 0.0165 * conditional(t < 1, t**2 / 2, t - 0.5), pf.tag(mesh, "impact"))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), impact]
    model = pf.Model(pf.Material(E=190, nu=0.3, Gc=22.13e-3, ell=args.ell), crack=pf.AT1())
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"impact": impact}, processes=[pf.Inertia(8.0)])
    return pf.FractureSolver(problem, tol=1e-3)


solver, times = pf.AdaptiveSolver(build, pf.specimens.kalthoff_plate(2.5)), ramp(90, args.step)
history = pf.evolve(solver, times, **saving(args, "run", len(times)))

beta, mesh = solver.problem.beta, solver.problem.mesh
x, y = np.concatenate(mesh.comm.allgather(mesh.coordinates.dat.data_ro[beta.dat.data_ro > 0.95])).T
above = (y > 26) & (x > 45)
angle = np.degrees(np.arctan2(1, np.polyfit(y[above], x[above], 1)[0]))
say(f"\nThe crack runs at {angle:.1f} degrees to the notch. About 70 were measured.")

figure = Figure(figsize=(11, 4.6), layout="constrained")
energies, crack = figure.subplots(1, 2)
pf.plot_energies(history, energies).set(xlabel="time (µs)", ylabel="energy (J/mm)")
pf.plot_damage(beta, crack).plot([50, 50 + 75 / np.tan(np.radians(70))], [25, 100], "k:")
figures.save(figure, args.output / "crack.png")
