"""A plate of rock is pressed. Its closed flaw slides, and grows two wings that run along the load.

The flaw lies at 45 degrees. It is laid a few cells wide, since the steps of a single row would interlock. The mesh
follows the wings. Units are N and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, saving, say

args = options(__doc__, full={"step": 0.0025, "ell": 1.0}, quick={"step": 0.005, "ell": 1.5})
width, height, tips = 80, 100, np.array([(33, 43), (47, 57)])
rock = pf.Material(E=20e3, nu=0.2, Gc=0.01, ell=args.ell)


def build(mesh: MeshGeometry) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    pf.precrack(beta, *tips, width=1.5 * args.ell)
    top = DirichletBC(V.sub(1), -t, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), pf.PointBC(V.sub(0), 0, (0, 0)), top]
    model = pf.Model(rock, crack=pf.AT1())
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}))


solver = pf.AdaptiveSolver(build, pf.specimens.slab(width, height, 4))
end = 0.09 if args.quick else 0.0975  # a little more splits the plate
history = pf.evolve(solver, ramp(end, args.step), **saving(args, "run"))
stress, grown = -history["force_top"] / width, (history["surface"] - history["surface"][0]) / (2 * rock.Gc)

# The shear that friction leaves on a sharp flaw starts a wing at 70 degrees to it (Cotterell and Rice 1980).
driving, half_length = (1 - pf.Frictional().friction) / 2, np.linalg.norm(tips[1] - tips[0]) / 2
sharp = np.sqrt(3 * rock.E * rock.Gc / (1 - rock.nu**2) / (4 * np.pi * half_length)) / driving
say(f"\nThe wings start at {stress[np.argmax(grown > args.ell)]:.1f} MPa, and those of a sharp flaw at {sharp:.1f}.")

figure = Figure(figsize=(10, 4.6), layout="constrained")
growth, crack = figure.subplots(1, 2)
growth.plot(stress, grown, ".-")
growth.set(xlabel="pressure (MPa)", ylabel="length of a wing (mm)")
pf.plot_damage(solver.problem.beta, crack)
figures.save(figure, args.output / "wings.png")
