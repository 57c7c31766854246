"""What leave_saddles costs where there is no saddle. Usage: saddles.py CASE [MESH], as for run_ours.py."""

import numpy as np
from cases import from_command_line, timed

import firedrake_pf as pf

case, seconds, histories = from_command_line(), {False: [], True: []}, {}
for is_tested in [False, True] * 3:
    solver = case.warm_solver(leave_saddles=is_tested)
    histories[is_tested], spent = timed(lambda solver=solver: pf.evolve(solver, case.loads, progress=False))
    seconds[is_tested].append(spent)
    case.u.zero()
    case.beta.zero()
plain, tested = (histories[key]["force_pull"] for key in (False, True))
print(
    f"{np.median(seconds[False]):.1f} s, and {np.median(seconds[True]):.1f} s with the test. The forces differ by "
    f"{abs(tested - plain).max() / plain.max():.1e} of the peak. Saddles left: {solver.saddles_left}."
)
