"""What the default model and the test for saddles cost on PhaseFieldX's example. Usage: defaults.py [MESH]"""

import sys
from functools import partial

import numpy as np
from cases import PAPER, peer_mesh, tension, timed

import firedrake_pf as pf

PEER, UNTESTED = PAPER | {"split": pf.NoSplit()}, {"leave_saddles": False}
#: The options of the model and of the solver, with what is named and without it. The two are run in turn.
COMPARISONS = {
    "leave_saddles, with NoSplit": ((PEER, {}), (PEER, UNTESTED)),
    "leave_saddles, with the paper's model": ((PAPER, {}), (PAPER, UNTESTED)),
    "the default model, against the paper's": (({}, {}), (PAPER, {})),
}
mesh = peer_mesh([*sys.argv, None][1])


def seconds(model: dict, options: dict) -> float:
    case = tension(mesh, **model)
    return timed(partial(pf.evolve, case.warm_solver(**options), case.loads, progress=False))[1]


for name, pair in COMPARISONS.items():
    ours, others = np.array([[seconds(*each) for each in pair] for _ in range(5)]).T
    print(f"{name}: {np.median(ours):.2f} s, or {np.median(ours / others):.2f} times as long", flush=True)
