"""Winkler's concrete L-panel with a cohesive model, drawn over what was measured.

The brittle model of l_panel.py makes this panel almost twice too strong. Here the concrete has a tensile strength and
softens by Cornelissen's law, and ell is only a numerical length. Units are kN and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, ramp, say

switches = {
    "3d": "model the thickness too, with three times the ell; run it with mpiexec",
    "fitted": "use the constants that the literature fitted to this very test, in place of the paper's",
}
args = options(__doc__, full={"step": 0.01, "ell": 10}, quick={"step": 0.05, "ell": 40}, switches=switches)
solid = getattr(args, "3d")
ell = min(3 * args.ell, 80) if solid else args.ell

# The panel is 100 thick. In 3D half of it is meshed, as its middle plane stays flat.
mesh = pf.specimens.winkler_panel(ell / 4, thickness=50 if solid else None)
to_whole_panel = 2 if solid else 100
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

load = pf.PointBC(V.sub(1), t, "load")
bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), load]
if solid:
    bcs.append(DirichletBC(V.sub(2), 0, pf.tag(mesh, "back")))

# The stress under the load is singular, so the concrete there is kept intact.
intact = pf.PointBC(beta.function_space(), 0, lambda x: np.hypot(x[:, 0] - 470, x[:, 1] - 250) < 50)

# A gauge across the crack's mouth, beside the inner corner, and longer than the damaged band is wide.
mouth = pf.Gauge((240, 160, 0), (240, 320, 0)) if solid else pf.Gauge((240, 160), (240, 320))

E, Gc, strength = (20.0, 13e-5, 2.5e-3) if args.fitted else (25.85, 9.5e-5, 2.7e-3)
concrete = pf.CohesiveModel(pf.Material(E=E, nu=0.18, Gc=Gc, ell=ell), strength, plane_stress=not solid)
problem = pf.FractureProblem(
    concrete, u, beta, t, bcs=bcs, reactions={"load": load}, damage_bcs=[intact], measures={"opening": mouth}
)
saving = {"output": args.output / "run", "fields_every": 5, "write_stress": True, **args.restart}
history = pf.evolve(pf.FractureSolver(problem), ramp(0.8, args.step), **saving)

# The least and greatest forces of Winkler et al. (2001, 2004), as digitised in the repository fpled/MYCODE.
lifts = [0.1, 0.2, 0.3, 0.4, 0.6, 0.8]
least, greatest = [3.9, 6.7, 4.0, 2.7, 1.6, 1.05], [4.8, 7.6, 6.0, 3.9, 2.2, 1.4]

force = to_whole_panel * history["force_load"]
say(f"\nPeak: {force.max():.2f} kN, where 6.7 to 7.6 were measured")
for lift, ours, low, high in zip(lifts, np.interp(lifts, history["t"], force), least, greatest, strict=True):
    say(f"At {lift} mm: {ours:.2f} kN, {'inside' if low <= ours <= high else 'outside'} {low} to {high}")

figure = Figure(figsize=(13, 4), layout="constrained")
curve, opening, crack = figure.subplots(1, 3)
curve.fill_between([0, *lifts], [0, *least], [0, *greatest], color="0.85", label="measured")
pf.plot_force(history, curve, scale=to_whole_panel, label="cohesive model").set(xlabel="lift (mm)", ylabel="force (kN)")
pf.plot_force(history, opening, x="opening", scale=to_whole_panel).set(xlabel="opening (mm)", ylabel="force (kN)")
pf.plot_damage(beta, crack)
figures.save(figure, args.output / "curves.png")
