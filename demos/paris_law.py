"""A notched plate is pulled over a million times by a stress that it bears with ease, and its crack grows ever faster.

The model knows nothing of Paris's law, da/dN = C ΔK^m, which is fitted to the growth. Units are kN and mm.
"""

import numpy as np
from firedrake import Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace, ds
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

args = options(__doc__, full={"h": 0.005, "ell": 0.015}, quick={"h": 0.02, "ell": 0.04})
E, nu, stress = 210, 0.3, 0.06

mesh = pf.specimens.tension_plate(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)


def length() -> float:
    """Of the slit and the crack."""
    return max(mesh.comm.allgather(mesh.coordinates.dat.data_ro[beta.dat.data_ro > 0.95, 0].max(initial=0.5)))


fatigue = pf.Fatigue(mesh, threshold=200.0)
steel = pf.Material(E, nu, Gc=2.7e-3 * fatigue.factor, ell=args.ell)
model = pf.Model(steel, crack=pf.AT1())
problem = pf.FractureProblem(
    *(model, u, beta, t, DirichletBC(V, 0, pf.tag(mesh, "bottom"))),
    load=t * u[1] * ds(pf.tag(mesh, "top")),
    measures={"length": length},
    processes=[fatigue],
)

# It stops before the stress tears the plate in one cycle, whose excess of energy would spread the damage far.
history = pf.evolve(pf.FractureSolver(problem), pf.Cycles(0, stress, 10**8, until=0.15), **saving(args, "run", 700))

# Under a fixed stress, the energy release rate is the growth of the elastic energy with the length.
lengths, rows = np.unique(history["length"], return_index=True)
marks = np.arange(0.5 + args.ell, lengths[-2], 0.025)
cycles, elastic = (np.interp(marks, lengths, history[name][rows]) for name in ("cycle", "elastic"))
rate, swing = np.diff(marks) / np.diff(cycles), np.sqrt(E / (1 - nu**2) * np.diff(elastic) / np.diff(marks))
exponent, offset = np.polyfit(np.log(swing), np.log(rate), 1)
say(f"\nAfter {history['cycle'][-1]:,.0f} cycles in {len(history)} steps, the Paris exponent is {exponent:.2f}")

figure = Figure(figsize=(14, 4.4), layout="constrained")
growth, paris, crack = figure.subplots(1, 3)
growth.plot(history["cycle"], history["length"])
growth.set(xlabel="cycle N", ylabel="length a (mm)")
paris.loglog(swing, rate, "o", swing, np.exp(offset) * swing**exponent, "-")
paris.set(xlabel="ΔK (kN/mm$^{3/2}$)", ylabel="da/dN (mm)", title=f"m = {exponent:.2f}")
pf.plot_damage(beta, crack)
figures.save(figure, args.output / "paris.png")
