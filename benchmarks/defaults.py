"""What the default model and the test for saddles cost on PhaseFieldX's example. Usage: defaults.py [MESH]"""

import sys
from functools import partial

import numpy as np
from cases import PAPER, peer_mesh, tension, timed

import firedrake_pf as pf

#: The options of the model and of the solver. The rows are run in turn, and compared with the first.
ROWS = {
    "the paper's model": (PAPER, {}),
    "without leave_saddles": (PAPER, {"leave_saddles": False}),
    "the default model": ({}, {}),
}

mesh, seconds, sweeps = peer_mesh([*sys.argv, None][1]), {name: [] for name in ROWS}, {}
for name, (model, options) in [*ROWS.items()] * 5:
    case = tension(mesh, **model)
    history, spent = timed(partial(pf.evolve, case.warm_solver(**options), case.loads, progress=False))
    seconds[name].append(spent)
    sweeps[name] = history["iterations"].sum()
for name, spent in seconds.items():
    ratio = np.median(np.divide(spent, next(iter(seconds.values()))))
    print(f"{name:24}{np.median(spent):6.2f} s{ratio:6.2f} times{sweeps[name]:6} sweeps")
