"""Notched concrete beams of one shape and many sizes: the larger the beam, the lower the stress at which it breaks.

A small beam fails when its whole ligament reaches the strength, and a large one as linear fracture mechanics says. A
cohesive model joins the two limits with no further parameter. Units are N and mm, and forces are per unit thickness.
"""

import numpy as np
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.demo_tools import figures, options, say

args = options(__doc__, full={}, quick={})
depths = np.array([50, 800] if args.quick else [12.5, 50, 200, 800, 3200])
E, Gc, strength = 37e3, 0.1432, 3.9


def peak_force(depth: float) -> float:
    """Of a beam whose span is 2.5 depths, and whose notch goes half way through."""
    ell = min(depth / (10 if args.quick else 20), 40)  # well below the ligament and the material's own length
    mesh = pf.specimens.bend_bar(depth, ell / 4, notch_width=0.8 * ell)
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)

    load = pf.PointBC(V.sub(1), -t, "load")
    bcs = [pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right"), load]
    intact = pf.PointBC(beta.function_space(), 0, lambda x: abs(x[:, 0]) > depth)  # around the supports
    concrete = pf.CohesiveModel(pf.Material(E, 0.2, Gc, ell), strength, plane_stress=True)
    problem = pf.FractureProblem(concrete, u, beta, t, bcs=bcs, reactions={"load": load}, damage_bcs=[intact])

    # No load need be guessed, and large beams may snap back.
    say(f"\ndepth {depth:g}")
    saving = {"output": args.output / f"depth_{depth:g}", "fields_every": 10, **args.restart}
    return abs(pf.evolve(pf.FractureSolver(problem), pf.FollowPath(until=0.95), **saving)["force_load"]).max()


def nominal(force: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The elastic bending stress of the ligament, as a share of the strength."""
    return 6 * (force * 2.5 * depth / 4) / (depth / 2) ** 2 / strength


def fracture_mechanics(depth: np.ndarray) -> np.ndarray:
    """The force at which G reaches Gc, by the fit of Guinea, Pastor, Planas and Elices (1998) for any span."""
    a = 0.5
    of_span_4, of_pure_bending = np.polyval([-0.17, 0.51, 0.41, 1.9], a), np.polyval([0.14, -0.31, 0.83, 1.99], a)
    shape = np.sqrt(a) / ((1 - a) ** 1.5 * (1 + 3 * a)) * (of_pure_bending + 4 / 2.5 * (of_span_4 - of_pure_bending))
    return np.sqrt(E * Gc * depth) / (1.5 * 2.5 * shape)


ours = nominal(np.array([peak_force(depth) for depth in depths]), depths)
plastic = 3  # the whole ligament pulls with the strength, about a hinge on top

say("\n depth  stress / strength  of the strength limit  of fracture mechanics")
for depth, stress, brittle in zip(depths, ours, nominal(fracture_mechanics(depths), depths), strict=True):
    say(f"{depth:6g}{stress:19.3f}{stress / plastic:23.3f}{stress / brittle:23.3f}")

figure, sizes = Figure(figsize=(6, 4.2), layout="constrained"), np.geomspace(3, 1e4)
ax = figure.subplots()
ax.axhline(plastic, color="k", linestyle=":", label="strength limit")
ax.loglog(sizes, nominal(fracture_mechanics(sizes), sizes), "k--", label="linear fracture mechanics")
ax.loglog(depths, ours, "o-", label="cohesive model")
ax.set(xlabel="depth (mm)", ylabel="bending stress of the ligament / strength", ylim=(0.3, 5))
ax.legend()
figures.save(figure, args.output / "size_effect.png")
