"""The notched plate is sheared, and its crack curves down to the right (Luege and Orlando, section 6.2).

Shear stretches one diagonal and squeezes the other. The spectral split lets only the first break, so there is one
crack where a model without a split would grow two.
"""

import figures
from common import STEEL, options, ramp, unknowns, with_and_without_backtracking
from firedrake import DirichletBC

import firedrake_pf as pf

args = options(
    __doc__, full={"step": 1e-4, "h": 0.005, "ell": 0.01}, quick={"step": 1e-3, "h": 0.025, "ell": 0.05}, epsilon=1e-5
)

mesh = pf.specimens.shear_plate(args.h)
u, beta, t = unknowns(mesh)
V = u.function_space()

# No edge moves up or down. The bottom is fixed, and the top slides to the right by t.
edges = {name: pf.tag(mesh, name) for name in ("bottom", "right", "top", "left")}
top = DirichletBC(V.sub(0), t, edges["top"])
bcs = [DirichletBC(V.sub(1), 0, list(edges.values())), DirichletBC(V.sub(0), 0, edges["bottom"]), top]

model = pf.Model(pf.Material.from_lame(**STEEL, ell=args.ell))
problem = pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top})
histories = with_and_without_backtracking(problem, ramp(0.02, args.step), args)

figures.curves(histories, args.output)
figures.cracks(list(histories), args.output, loads=[0.01, 0.0125, 0.015, 0.02])
