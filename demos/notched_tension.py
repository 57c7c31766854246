"""A notched steel plate is pulled apart, with and without backtracking (Luege and Orlando, section 6.1).

Left to itself, alternating minimisation keeps the plate whole until that state turns unstable, and the energy then
drops. Backtracking sees that the broken plate was already the cheaper state, and rewinds to the load where it was.
Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, ramp, saving, say

args = options(
    __doc__,
    full={"step": 1e-4, "h": 0.005, "ell": 0.0175},
    quick={"step": 2e-4, "h": 0.02, "ell": 0.04},
    switches={"paper": "use the paper's own settings: a penalty of 1e-6, lifted bounds, eta = 1e-5 and K = 50"},
)

# Gmsh meshes a unit square. The notch is a true slit: its nodes are doubled.
mesh = pf.specimens.tension_plate(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# The bottom edge slides, bar one corner. The top edge is held sideways and lifted by t.
top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
bcs = [
    DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")),
    pf.PointBC(V.sub(0), 0, (0, 0)),
    DirichletBC(V.sub(0), 0, pf.tag(mesh, "top")),
    top,
]

# The paper's model: only tension drives the crack, and damage starts at any load.
steel = pf.Material.from_lame(lmbda=121.1538, mu=80.7692, Gc=2.7e-3, ell=args.ell)
model = pf.Model(steel, crack=pf.AT2(), split=pf.Spectral(), residual_stiffness=1e-4, correct_toughness=False)
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top})
solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(1e-6) if args.paper else pf.Bounds())
rewinds = pf.Backtracking(bounds="lifted", eta=1e-5, max_depth=50) if args.paper else pf.Backtracking()

loads, histories = ramp(7e-3, args.step), {}
for name, backtracking in afresh({"plain": None, "backtracking": rewinds}, u, beta):
    histories[name] = pf.evolve(solver, loads, backtracking=backtracking, **saving(args, name, len(loads)))

figures.curves(histories, args.output)
figures.cracks(list(histories), args.output, loads=[0.005, 0.0055, 0.006, 0.007])
for name, history in histories.items():
    force = history["force_top"]
    broken = history["t"][(force < 0.1 * force.max()) & (history["t"] > history["t"][force.argmax()])]
    say(f"{name}: peak {force.max():.4f} kN,", f"broken at {broken[0]:.6g} mm" if len(broken) else "not broken")
