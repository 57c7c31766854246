"""Loads that choose themselves, beside equal steps and a stored curve. All studies take about ten minutes."""

import argparse
import tempfile

import numpy as np
from cases import Case, panel, plate, timed
from firedrake import DirichletBC, RectangleMesh, UnitSquareMesh, ds
from firedrake.petsc import PETSc

import firedrake_pf as pf


def run(name: str, case: Case, times: object, **options: object) -> float:
    """Print a row, and return the seconds."""
    solver = case.warm_solver()
    history, seconds = timed(lambda: pf.evolve(solver, times, progress=False, **options))
    force = history["force_pull"]
    drop = history["t"][np.diff(force).argmin() + 1]
    print(
        f"{name:24}{len(history):6} steps{seconds:8.1f} s; peak {force.max():.5g}; largest drop at {drop:.5g}",
        flush=True,
    )
    return seconds


def notched_plate() -> None:
    case = plate(pf.specimens.tension_plate())
    for name, backtracking in {"plain": None, "backtracking": pf.Backtracking()}.items():
        run(f"{name}, equal", case, np.linspace(0, 7e-3, 7001), backtracking=backtracking)
        run(f"{name}, AutoSteps", case, pf.AutoSteps([0, 7e-3]), backtracking=backtracking)


def l_panel() -> None:
    case = panel(pf.specimens.l_panel(6.25))
    run("equal", case, np.linspace(0, 0.5, 501))
    run("AutoSteps", case, pf.AutoSteps([0, 0.5]))


def many_steps() -> None:
    """On a tiny mesh, with backtracking and a folder, so that only the bookkeeping counts."""
    case = Case(UnitSquareMesh(4, 4), pf.Model(pf.Material(1, 0.3, 1, 1)), np.array([0, 0.1]))
    case.bcs = [DirichletBC(case.V, 0, 3), DirichletBC(case.V.sub(1), case.t, 4)]
    seconds = []
    for steps in (2, 1000, 10_000):  # the first loads Matplotlib
        with tempfile.TemporaryDirectory() as folder:
            options = {"backtracking": pf.Backtracking(), "output": folder, "fields_every": 0}
            seconds.append(run("equal", case, np.linspace(0, 0.5, steps), **options))
    print(f"{seconds[2] / seconds[1]:.1f} times as long")


def centre_crack() -> None:
    """A quarter of a plate under a traction. PhaseFieldX stores t = 0.810 at u = 0.01197, and then 0.064 at 0.00297."""
    model = pf.Model(
        pf.Material(210, 0.3, 2.7e-3, 0.025), split=pf.NoSplit(), residual_stiffness=0, correct_toughness=False
    )
    case = Case(RectangleMesh(100, 300, 1, 3, quadrilateral=True), model, np.empty(0))
    ligament = pf.PointBC(case.V.sub(1), 0, lambda x: (x[:, 1] == 0) & (x[:, 0] > 0.3 - 1e-9))
    bcs, load = [DirichletBC(case.V.sub(0), 0, 1), ligament], case.t * case.u[1] * ds(4)
    solver = pf.FractureSolver(pf.FractureProblem(model, case.u, case.beta, case.t, bcs, load=load))
    history, seconds = timed(lambda: pf.evolve(solver, pf.FollowPath(until=0.07), progress=False))
    t = history["t"][1:]
    u, peak = 2 * history["elastic"][1:] / t, t.argmax()
    least = peak + u[peak:].argmin()
    balance = np.trapezoid(np.r_[0, t], np.r_[0, u]) / (history["elastic"][-1] + history["surface"][-1]) - 1
    print(f"{len(history)} steps in {seconds:.0f} s; work / energy {balance:+.2%}")
    print(f"peak t = {t[peak]:.4f} at u = {u[peak]:.5f}; least u = {u[least]:.5f} at t = {t[least]:.4f}")
    print(f"u = {np.interp(0.064, t[: peak - 1 : -1], u[: peak - 1 : -1]):.5f} at t = 0.064; last t = {t[-1]:.4f}")


STUDIES = {study.__name__: study for study in (notched_plate, l_panel, many_steps, centre_crack)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
PETSc.Options().setValue("options_left", False)
for name in parser.parse_args().studies:
    print(f"\n{name}")
    STUDIES[name]()
