"""The package with its default settings."""

import time

from cases import from_command_line, report

import firedrake_pf as pf

case = from_command_line()
solver = case.warm_solver()
start = time.perf_counter()
history = pf.evolve(solver, case.loads, progress=False)
report(time.perf_counter() - start, history["iterations"].sum(), history["force_pull"], history["surface"][-1])
