"""A concrete L-panel is pushed up along a line, and cracks from its inner corner (Luege and Orlando, section 6.3).

There is no notch: the crack starts by itself. The mesh is 3D, so run it with mpiexec. Units are kN and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, ramp, saving

args = options(
    __doc__,
    full={"step": 1e-3, "h": 6.25, "ell": 20},
    quick={"step": 0.1, "h": 15, "ell": 30},
    switches={"paper": "use the paper's own settings: a penalty of 1e-4, lifted bounds, eta = 1e-5 and K = 50"},
)

mesh = pf.specimens.l_panel(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

# The load acts on a physical curve, which DirichletBC cannot name in 3D.
load = pf.PointBC(V.sub(1), t, "load")
bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), load]

# The stress under a line load is singular, so the concrete there is kept intact.
intact = pf.PointBC(beta.function_space(), 0, lambda x: np.hypot(x[:, 0] - 470, x[:, 1] - 250) < 50)

concrete = pf.Material(E=25.85, nu=0.18, Gc=9.5e-5, ell=args.ell)
model = pf.Model(concrete, split=pf.Spectral(), residual_stiffness=1e-4, correct_toughness=False)  # the paper's model
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"load": load}, damage_bcs=[intact])
solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(1e-4) if args.paper else pf.Bounds())
rewinds = pf.Backtracking(bounds="lifted", eta=1e-5, max_depth=50) if args.paper else pf.Backtracking()

loads, histories = ramp(0.5, args.step), {}
for name, backtracking in afresh({"plain": None, "backtracking": rewinds}, u, beta):
    histories[name] = pf.evolve(solver, loads, backtracking=backtracking, **saving(args, name, len(loads)))

figures.curves(histories, args.output)
figures.cracks(list(histories), args.output, loads=[0.25, 0.3, 0.5])  # on the middle plane, z = 50
