"""A steel compact specimen is pulled open by two pins, and tears along its ligament.

Its J-R curve comes from the force, the opening at the load line and the crack's length, by the formulas of ASTM E1820.
It is in plane strain, and 1 thick. Units are N and mm.
"""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure
from numpy.polynomial import Polynomial

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, saving, say

args = options(__doc__, full={"ell": 0.8}, quick={"ell": 1.5})
W, first_length, E, nu = 50, 25, 2e5, 0.3

mesh = pf.specimens.compact_tension(args.ell / 2)
u, beta, t = Function(VectorFunctionSpace(mesh, "CG", 2)), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
pf.precrack(beta, (23, 0), (first_length, 0))
steel = pf.DuctileModel(pf.Material(E, nu, Gc=190 * args.ell, ell=args.ell), 450, hardening=1500)
pins = [pf.Roller((0, 14 * side), 6, move=(0, side * t / 2)) for side in (1, -1)]


def length() -> float:
    """From the load line to the last node that has lost nine tenths of its strength."""
    x = mesh.coordinates.dat.data_ro[beta.dat.data_ro > 0.7, 0]
    return max(mesh.comm.allgather(x.max(initial=0)))


readings = {"reactions": {"pin": pins[0]}, "measures": {"opening": pf.Gauge((0, -0.5), (0, 0.5)), "length": length}}
problem = pf.FractureProblem(steel, u, beta, t, pins, finite_strain=True, **readings)
history = pf.evolve(pf.FractureSolver(problem), pf.AutoSteps(until=0.4, tol=0.02), **saving(args, "run", 150))

P, a = history["force_pin_y"], history["length"]
share, ligament = a / W, W - a
K = P / W**0.5 * (2 + share) * Polynomial([0.886, 4.64, -13.32, 14.72, -5.6])(share) / (1 - share) ** 1.5
compliance = ((W + a) / ligament) ** 2 * Polynomial([2.163, 12.219, -20.065, -0.9925, 20.609, -9.9314])(share) / E
areas = (P[1:] + P[:-1]) / 2 * np.diff(history["opening"] - P * compliance * (1 - nu**2))
plastic = [0.0]
for area, b, growth in zip(areas, ligament, np.diff(a), strict=False):
    plastic.append((plastic[-1] + (2 + 0.522 * b / W) / b * area) * (1 - (1 + 0.76 * b / W) * growth / b))
J = K**2 * (1 - nu**2) / E + plastic

figure = Figure(figsize=(14, 4.5), layout="constrained")
force, resistance, crack = figure.subplots(1, 3)
pf.plot_force(history, force, x="opening")
force.set(xlabel="opening at the load line (mm)", ylabel="force (N/mm)")
resistance.plot(a - a[0], J, ".-")
resistance.set(xlabel="growth of the crack (mm)", ylabel="J (N/mm)")
pf.plot_damage(beta, crack)
figures.save(figure, args.output / "resistance.png")
say(f"J is {J[np.argmax(a > a[0] + 1)]:.0f} N/mm after 1 mm of growth, and {J[-1]:.0f} after {a[-1] - a[0]:.1f} mm.")
