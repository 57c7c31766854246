"""What contact costs: a notched concrete beam on three rollers, against the same beam on points."""

from functools import partial

import numpy as np
from cases import timed
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace

import firedrake_pf as pf

mesh = pf.specimens.bend_bar(50, 0.3125)


def beam(on_rollers: bool) -> pf.FractureSolver:
    """Points would crack the concrete, so it is kept intact around them."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    concrete, intact = pf.CohesiveModel(pf.Material(37e3, 0.2, 0.1432, 1.25), 3.9, plane_stress=True), None
    if on_rollers:
        load = pf.Roller((0, 55), 5, move=(0, -t))
        bcs = [load, pf.Roller((-62.5, -5), 5), pf.Roller((62.5, -5), 5), pf.PointBC(V.sub(0), 0, "load")]
    else:
        bcs = [load := pf.PointBC(V.sub(1), -t, "load"), pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right")]
        intact = pf.PointBC(beta.function_space(), 0, lambda x: abs(x[:, 0]) > 50)
    return pf.FractureSolver(pf.FractureProblem(concrete, u, beta, t, bcs, reactions={"load": load}, damage_bcs=intact))


for name, steps in {"AutoSteps": pf.AutoSteps(until=0.5), "50 equal steps": np.linspace(0, 0.1, 51)}.items():
    seconds, peaks = {False: [], True: []}, {}
    for on_rollers in [False, True] * 3:  # the first of each compiles
        history, spent = timed(partial(pf.evolve, beam(on_rollers), steps, progress=False))
        seconds[on_rollers].append(spent)
        peaks[on_rollers] = -history[history.forces[-1]].min()
    points, rollers = (np.mean(seconds[key][1:]) for key in (False, True))
    print(f"{name}: {points:.1f} s on points and {rollers:.1f} s on rollers, or {rollers / points:.2f} times as long.")
    print(f"The peaks are {peaks[False]:.4g} and {peaks[True]:.4g}.")
