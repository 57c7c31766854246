"""Meshes that follow the crack, beside the same coarse mesh refined everywhere. All studies take about ten minutes."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import Case, panel, plate, sheared, timed
from firedrake import DirichletBC
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

import firedrake_pf as pf
from firedrake_pf.adaptivity.bisection import cell_sizes
from firedrake_pf.backend.nearest import PointTree
from firedrake_pf.problem.geometry import cell_coordinates

Setup = Callable[[MeshGeometry], Case]


def run(name: str, make: Callable[[], pf.FractureSolver | pf.AdaptiveSolver], loads: object, **options: object) -> dict:
    """Print a row. The time includes making the solver, but for the fine mesh not its refinement."""
    refining = PETSc.Log.Event("PFRefine")
    before = refining.getPerfInfo()
    solver, making = timed(make)
    history, seconds = timed(lambda: pf.evolve(solver, loads, progress=False, **options))
    seconds += making * (name != "fine")
    meshes, spent = (refining.getPerfInfo()[key] - before[key] for key in ("count", "time"))
    force, problem = abs(history["force_pull"]), solver.problem
    print(
        f"{name:12}{problem.mesh.num_cells():8} cells{seconds:8.1f} s, {spent / seconds:3.0%} refining {meshes} times; "
        f"peak {force.max():.5g}; largest drop at {history['t'][np.diff(force).argmin() + 1]:.5g}; "
        f"{len(history.violations)} violations",
        flush=True,
    )
    return {"seconds": seconds, "force": force, "problem": problem}


def adaptive(setup: Setup, coarse: MeshGeometry, *, everywhere: bool = False, **options: float) -> pf.AdaptiveSolver:
    solver = pf.AdaptiveSolver(lambda mesh: setup(mesh).solver(), coarse, **options)
    if everywhere:
        solver.refine_everywhere()
    return solver


def compare(setup: Setup, coarse: MeshGeometry, loads: np.ndarray, **options: object) -> None:
    pf.evolve(adaptive(setup, coarse), loads, progress=False, **options)  # compiles the kernels
    ours = run("adaptive", lambda: adaptive(setup, coarse), loads, **options)
    fine = run("fine", lambda: adaptive(setup, coarse, everywhere=True), loads, **options)
    cracks = [p.mesh.coordinates.dat.data_ro[p.beta.dat.data_ro > 0.9] for p in (ours["problem"], fine["problem"])]
    apart = max(PointTree(a).nearest(b)[0].max() for a, b in (cracks, cracks[::-1]))
    peak = fine["force"].max()
    print(
        f"{fine['seconds'] / ours['seconds']:.1f} times as fast; peak {ours['force'].max() / peak - 1:+.2%}; "
        f"forces within {abs(ours['force'] - fine['force']).max() / peak:.2%} of the peak; "
        f"cracks within {apart / float(ours['problem'].model.material.ell):.2f} ell"
    )


def shear() -> None:
    coarse, loads = pf.specimens.notched_square(0.035), np.linspace(0, 0.012, 61)
    compare(partial(sheared, ell=0.01, residual_stiffness=1e-6), coarse, loads)
    run("half the ell", lambda: adaptive(partial(sheared, ell=0.005, residual_stiffness=1e-6), coarse), loads)


def hole() -> None:
    def setup(mesh: MeshGeometry) -> Case:
        case = Case(mesh, pf.Model(pf.Material(210, 0.3, 2.7e-3, 0.02), crack=pf.AT1()), np.empty(0))
        bottom, top = (DirichletBC(case.V.sub(1), *held) for held in ((0, 1), (case.t, 2)))
        case.bcs = [bottom, pf.PointBC(case.V.sub(0), 0, [(0, 0), (0, 1)]), top]
        return case

    compare(setup, pf.read_mesh(__file__.replace("adaptivity.py", "hole.geo")), np.r_[0, 4e-3:9e-3:5e-5])


def backtracking() -> None:
    compare(plate, pf.specimens.notched_square(0.06), np.linspace(0, 7e-3, 71), backtracking=pf.Backtracking())


def cracked_sizes(problem: pf.FractureProblem) -> list[float]:
    beta = problem.beta
    cracked = (beta.dat.data_ro[beta.cell_node_map().values] > 0.9).any(axis=1)
    sizes = np.quantile(cell_sizes(cell_coordinates(beta.function_space()))[cracked], [0.1, 0.5, 0.9]).round(1).tolist()
    print("the first, fifth and ninth deciles of the cracked cells' sizes:", sizes)
    return sizes


def l_panel() -> None:
    """Beside the demo's own mesh and steps, with a size that nine in ten of that mesh's cracked cells are below."""
    loads, coarse = np.linspace(0, 0.5, 501), pf.specimens.l_panel(35)
    pf.evolve(adaptive(panel, coarse), loads[:2], progress=False)
    by_hand = run("by hand", panel(pf.specimens.l_panel(6.25)).solver, loads)
    size = cracked_sizes(by_hand["problem"])[-1]
    ours = run(f"size {size}", lambda: adaptive(panel, coarse, size=size), loads)
    cracked_sizes(ours["problem"])
    peak = ours["force"].max() / by_hand["force"].max() - 1
    print(f"{ours['seconds'] / by_hand['seconds']:.2f} times the time; peak {peak:+.2%}")


STUDIES = {study.__name__: study for study in (shear, hole, backtracking, l_panel)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
PETSc.Options().setValue("options_left", False)
PETSc.Log.begin()
for name in parser.parse_args().studies:
    print(f"\n{name}")
    STUDIES[name]()
