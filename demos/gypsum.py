"""Four notched beams of printed gypsum, from the Damage Mechanics Challenge. One is fitted, and three are predicted.

The modulus and the material's length E Gc / strength^2 = 6.7 are guesses. With them fixed, s times the strength and s^2
times Gc give exactly s times the force, so one run fits the peak of the central notch. Units are N and mm.
"""

from functools import partial

from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry

import firedrake_pf as pf
from firedrake_pf.demo_tools import options, saving, say

args = options(__doc__, full={"h": 2.5, "ell": 2.0}, quick={"h": 5.0, "ell": 2.0})
#: Where the notch meets the front and the back, and the measured peak with its scatter.
BEAMS = {
    "central": ((0, 0), 216, 12),
    "turned": ((-6.35, 6.35), 269, 16),
    "off_centre": ((-9.525, -9.525), 243, 20),
    "far_off_centre": ((-19.05, -19.05), 379, 18),
}


def build(mesh: MeshGeometry, strength: float) -> pf.FractureSolver:
    """The whole problem, on whatever mesh is asked for."""
    V = VectorFunctionSpace(mesh, "CG", 1)
    u, beta, t = Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    bcs = [pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right"), load := pf.PointBC(V.sub(1), -t, "load")]
    model = pf.CohesiveModel(pf.Material(E=600, nu=0.2, Gc=6.7 * strength**2 / 600, ell=args.ell), strength)
    rollers = pf.intact(beta, ["left", "right", "load"], radius=5)
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"load": load}, damage_bcs=rollers))


def peak(beam: str, strength: float) -> float:
    """The largest force that a beam bears."""
    mesh = pf.specimens.gypsum_beam(*BEAMS[beam][0], args.h)
    solver = pf.AdaptiveSolver(partial(build, strength=strength), mesh, size=1.5 if args.quick else None)
    say(f"\n{beam}")
    return abs(pf.evolve(solver, pf.FollowPath(until=0.97), **saving(args, beam, 700))["force_load"]).max()


strength = 5.0 * BEAMS["central"][1] / peak("central", 5.0)
predicted = {beam: peak(beam, strength) for beam in list(BEAMS)[1 : 2 if args.quick else None]}

say(f"\nThe central notch gives a strength of {strength:.2f} MPa, and Gc = {6.7 * strength**2 / 600:.3f} N/mm.")
for beam, force in predicted.items():
    say(f"{beam}: predicted {force:.0f} N, measured {BEAMS[beam][1]} ± {BEAMS[beam][2]}")
