"""The notched plate is sheared, and its crack curves down to the right (Luege and Orlando, section 6.2).

Shear stretches one diagonal and squeezes the other. The spectral split lets only the first break, so there is one
crack where a model without a split would grow two. Units are kN and mm.
"""

from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, ramp, saving

args = options(
    __doc__,
    full={"step": 1e-4, "h": 0.005, "ell": 0.01},
    quick={"step": 1e-3, "h": 0.025, "ell": 0.05},
    switches={"paper": "use the paper's own settings: a penalty of 1e-5, lifted bounds, eta = 1e-5 and K = 50"},
)

mesh = pf.specimens.shear_plate(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# No edge moves up or down. The bottom is fixed, and the top slides to the right by t.
edges = {name: pf.tag(mesh, name) for name in ("bottom", "right", "top", "left")}
top = DirichletBC(V.sub(0), t, edges["top"])
bcs = [DirichletBC(V.sub(1), 0, list(edges.values())), DirichletBC(V.sub(0), 0, edges["bottom"]), top]

steel = pf.Material.from_lame(lmbda=121.1538, mu=80.7692, Gc=2.7e-3, ell=args.ell)
model = pf.Model(steel, split=pf.Spectral(), residual_stiffness=1e-4, correct_toughness=False)  # the paper's model
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top})
solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(1e-5) if args.paper else pf.Bounds())
rewinds = pf.Backtracking(bounds="lifted", eta=1e-5, max_depth=50) if args.paper else pf.Backtracking()

loads, histories = ramp(0.02, args.step), {}
for name, backtracking in afresh({"plain": None, "backtracking": rewinds}, u, beta):
    histories[name] = pf.evolve(solver, loads, backtracking=backtracking, **saving(args, name, len(loads)))

figures.curves(histories, args.output)
figures.cracks(list(histories), args.output, loads=[0.01, 0.0125, 0.015, 0.02])
