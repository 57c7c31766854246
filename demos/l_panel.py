"""A concrete L-panel is pushed up along a line, and cracks from its inner corner (Luege and Orlando, section 6.3).

There is no notch: the crack starts by itself. The mesh is 3D, so run it with mpiexec.
"""

import figures
import numpy as np
from common import options, ramp, unknowns, with_and_without_backtracking
from firedrake import DirichletBC

import firedrake_pf as pf

args = options(
    __doc__, full={"step": 1e-3, "h": 6.25, "ell": 20}, quick={"step": 0.1, "h": 15, "ell": 30}, epsilon=1e-4
)

mesh = pf.specimens.l_panel(args.h)
u, beta, t = unknowns(mesh)
V = u.function_space()

# The load acts on a physical curve, which DirichletBC cannot name in 3D.
load = pf.PointBC(V.sub(1), t, "load")
bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), load]

# The stress under a line load is singular, so the concrete there is kept intact.
intact = pf.PointBC(beta.function_space(), 0, lambda x: np.hypot(x[:, 0] - 470, x[:, 1] - 250) < 50)

model = pf.Model(pf.Material(E=25.85, nu=0.18, Gc=9.5e-5, ell=args.ell))
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"load": load}, damage_bcs=[intact])
histories = with_and_without_backtracking(problem, ramp(0.5, args.step), args)

figures.curves(histories, args.output)
figures.cracks(list(histories), args.output, loads=[0.25, 0.3, 0.5])  # on the middle plane, z = 50
