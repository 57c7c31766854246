"""The notched plate is loaded, unloaded and broken, with exact bounds on the damage and with penalties.

A penalty lets damage heal in proportion to epsilon, which shows on unloading as dissipation that runs backwards. A
stiff one heals little, but still takes more Newton steps than the variational inequality, which needs no such choice.
Units are kN and mm.
"""

import numpy as np
from firedrake import COMM_WORLD, Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import afresh, figures, options, ramp, saving, say

args = options(__doc__, full={"step": 1e-4, "h": 0.005, "ell": 0.0175}, quick={"step": 5e-4, "h": 0.02, "ell": 0.04})
epsilons = [1e-2, 1e-4, 1e-6] if args.quick else [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8]

mesh = pf.specimens.tension_plate(args.h)
V = VectorFunctionSpace(mesh, "CG", 1)
u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
clamp = DirichletBC(V, 0, pf.tag(mesh, "bottom"))
steel = pf.Material.from_lame(lmbda=121.1538, mu=80.7692, Gc=2.7e-3, ell=args.ell)
model = pf.Model(steel, split=pf.Spectral(), residual_stiffness=1e-4, correct_toughness=False)  # the paper's model
problem = pf.FractureProblem(model, u, beta, t, bcs=[clamp, top], reactions={"top": top})

up = ramp(5.5e-3, args.step)
loads = np.concatenate([up, up[-2:0:-1], ramp(7e-3, args.step)])
variants = {"bounds": pf.Bounds()} | {f"penalty_{epsilon:.0e}": pf.Penalty(epsilon) for epsilon in epsilons}
solvers = {name: pf.FractureSolver(problem, irreversibility=variant) for name, variant in variants.items()}
pf.evolve(solvers["bounds"], up[:2], progress=False)  # compiles the kernels, so that no run is charged for that
histories = {}
for name, solver in afresh(solvers, u, beta):
    histories[name] = pf.evolve(solver, loads, **saving(args, name, len(loads)))


def measures(history: pf.History) -> dict[str, float]:
    """The energy is a share of the final surface energy, and the force error of the peak force."""
    exact = histories["bounds"]["force_top"]
    return {
        "healing": history["healing"].max(),
        "negative dissipation": np.maximum(-np.diff(history["dissipated"]), 0).sum() / history["surface"][-1],
        "force error": abs(history["force_top"] - exact).max() / exact.max(),
        "Newton steps": history.newton_steps,
        "seconds": history["seconds"].sum(),
    }


table = {name: measures(history) for name, history in histories.items()}
lines = [",".join(["variant", *table["bounds"]])]
lines += [",".join([name, *(f"{value:.4g}" for value in row.values())]) for name, row in table.items()]
say("\n" + "\n".join("".join(f"{cell:>22}" for cell in line.split(",")) for line in lines))
if COMM_WORLD.rank == 0:
    (args.output / "table.csv").write_text("\n".join(lines) + "\n")

figure = Figure(figsize=(12, 7), layout="constrained")
force, *panels = figure.subplots(2, 3).flat
for name in list(histories)[:3]:
    pf.plot_force(histories[name], force, label=name)
for ax, (measure, of_bounds) in zip(panels, table.pop("bounds").items(), strict=True):
    ax.semilogx(epsilons, [row[measure] for row in table.values()], "o-", label="penalty")
    if of_bounds:
        ax.axhline(of_bounds, color="k", linestyle="--", label="bounds")
        ax.set_ylim(bottom=0)
    else:
        ax.set_yscale("log")
    ax.set(xlabel="epsilon", title=measure if of_bounds else f"{measure} (0 with bounds)")
    ax.legend()
figures.save(figure, args.output / "comparison.png")
