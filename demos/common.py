"""What the demos share: their options, their unknowns, and the pair of runs with and without backtracking."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD, Constant, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

import firedrake_pf as pf

STEEL = {"lmbda": 121.1538, "mu": 80.7692, "Gc": 2.7e-3}  # kN and mm, as everywhere in the demos

say = PETSc.Sys.Print  # prints once, however many ranks run

_SIZES = {"step": "the load increment", "h": "the mesh size where the crack runs", "ell": "the length ell"}


def options(
    description: str | None, *, full: dict[str, float], quick: dict[str, float], epsilon: float | None = None
) -> argparse.Namespace:
    """Read the command line. ``full`` and ``quick`` give step, h and ell; ``epsilon`` is the paper's penalty."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, meaning in _SIZES.items():
        flag = "--mesh-size" if name == "h" else f"--{name}"
        parser.add_argument(flag, dest=name, type=positive, help=f"{meaning} (default {full[name]:g})")
    parser.add_argument("--quick", action="store_true", help="a small size that takes seconds")
    parser.add_argument("--output", type=Path, help="the folder for the results (default: under out/)")
    parser.add_argument("--overwrite", action="store_true", help="start afresh; otherwise an earlier run is resumed")
    if epsilon is not None:
        settings = f"a penalty of {epsilon:g}, lifted bounds, eta = 1e-5 and K = 50"
        parser.add_argument("--paper", action="store_true", help=f"use the paper's own settings: {settings}")
    parser.set_defaults(paper=False, epsilon=epsilon)
    PETSc.Options().setValue("options_left", False)  # PETSc reads the command line too, and would list our flags
    args = parser.parse_args()

    labels = [Path(sys.argv[0]).stem, *(flag for flag in ("quick", "paper") if getattr(args, flag))]
    for name, default in (quick if args.quick else full).items():
        if getattr(args, name) in (None, default):
            setattr(args, name, default)
        else:
            labels.append(f"{name}{getattr(args, name):g}")
    args.output = args.output or Path("out", "_".join(labels))
    return args


def positive(text: str) -> float:
    """A positive number from the command line."""
    if not 0 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"must be positive, not {text}")
    return float(text)


def unknowns(mesh: MeshGeometry) -> tuple[Function, Function, Constant]:
    """A linear displacement, a linear damage field and a load parameter."""
    return Function(VectorFunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)


def ramp(end: float, step: float) -> np.ndarray:
    """Loads from 0 in equal steps, until ``end`` is reached."""
    return step * np.arange(np.ceil(end / step - 1e-9) + 1)


def run(
    solver: pf.FractureSolver,
    loads: np.ndarray,
    args: argparse.Namespace,
    name: str,
    backtracking: pf.Backtracking | None = None,
) -> pf.History:
    """Evolve from the intact state into a subfolder, going on from what is there."""
    say(f"\n{name}")
    solver.problem.u.zero()
    solver.problem.beta.zero()
    with plain_errors():
        return pf.evolve(
            solver,
            loads,
            backtracking=backtracking,
            output=args.output / name,
            resume=not args.overwrite,
            overwrite=args.overwrite,
            fields_every=max(len(loads) // 70, 1),
        )


def with_and_without_backtracking(
    problem: pf.FractureProblem, loads: np.ndarray, args: argparse.Namespace
) -> dict[str, pf.History]:
    """The runs ``plain`` and ``backtracking``, with our settings or the paper's."""
    solver = pf.FractureSolver(problem, irreversibility=pf.Penalty(args.epsilon) if args.paper else pf.Bounds())
    backtracking = pf.Backtracking(bounds="lifted", eta=1e-5, max_depth=50) if args.paper else pf.Backtracking()
    return {
        "plain": run(solver, loads, args, "plain"),
        "backtracking": run(solver, loads, args, "backtracking", backtracking),
    }


@contextmanager
def plain_errors() -> Iterator[None]:
    """End with the message alone, since a demo's user has no use for a traceback."""
    try:
        yield
    except (pf.FractureError, KeyboardInterrupt) as error:
        message = str(error) or "Interrupted. Run the same command to go on."
        sys.exit(message if COMM_WORLD.rank == 0 else 1)
