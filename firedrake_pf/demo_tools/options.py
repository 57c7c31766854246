"""The flags that the demos share."""

import argparse
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from firedrake import COMM_WORLD, Function
from firedrake.petsc import PETSc

from ..errors import FractureError

T = TypeVar("T")

say = PETSc.Sys.Print  # prints once, however many ranks run

_SIZES = {
    "step": "the load increment",
    "h": "the mesh size where the crack runs, or of a coarse mesh",
    "ell": "the length ell",
}


def options(
    description: str | None,
    *,
    full: dict[str, float],
    quick: dict[str, float],
    switches: Mapping[str, str] | None = None,
) -> argparse.Namespace:
    """Read the command line, and from now on report our errors without a traceback.

    ``full`` and ``quick`` give some of step, h and ell. ``switches`` are further flags, with their help. The result
    also has ``output``, and ``restart``: the arguments of ``evolve`` that say what to do with results that are there.
    """
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in full.items():
        flag = "--mesh-size" if name == "h" else f"--{name}"
        parser.add_argument(flag, dest=name, type=positive, help=f"{_SIZES[name]} (default {default:g})")
    switches = {"quick": "a small size that takes seconds", **(switches or {})}
    for name, meaning in switches.items():
        parser.add_argument(f"--{name}", action="store_true", help=meaning)
    parser.add_argument("--output", type=Path, help="the folder for the results (default: under out/)")
    parser.add_argument("--overwrite", action="store_true", help="start afresh; otherwise an earlier run is resumed")
    PETSc.Options().setValue("options_left", False)  # PETSc reads the command line too, and would list our flags
    args = parser.parse_args()

    labels = [Path(sys.argv[0]).stem, *(flag for flag in switches if getattr(args, flag))]
    for name, default in (quick if args.quick else full).items():
        if getattr(args, name) in (None, default):
            setattr(args, name, default)
        else:
            labels.append(f"{name}{getattr(args, name):g}")
    args.output = args.output or Path("out", "_".join(labels))
    args.restart = {"resume": not args.overwrite, "overwrite": args.overwrite}
    _report_plainly()
    return args


def positive(text: str) -> float:
    """A positive number from the command line."""
    if not 0 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"must be positive, not {text}")
    return float(text)


def ramp(end: float, step: float) -> np.ndarray:
    """Loads from 0 in equal steps, until ``end`` is reached."""
    return step * np.arange(np.ceil(end / step - 1e-9) + 1)


def _report_plainly() -> None:
    usual = sys.excepthook

    def report(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        if not isinstance(error, FractureError | KeyboardInterrupt):
            usual(kind, error, traceback)
        elif COMM_WORLD.rank == 0:
            print(str(error) or "Interrupted. Run the same command to go on.", file=sys.stderr)

    sys.excepthook = report


def saving(args: argparse.Namespace, name: str, steps: int = 1) -> dict[str, Any]:
    """The arguments of ``evolve`` that put a run in a folder of this name, with some 70 of its steps for ParaView."""
    return {"output": args.output / name, "fields_every": steps // 70 or 1, **args.restart}


def afresh(runs: Mapping[str, T], *fields: Function) -> Iterator[tuple[str, T]]:
    """The items in turn, each announced, and with the fields set back to zero."""
    for name, run in runs.items():
        say(f"\n{name}")
        for field in fields:
            field.zero()
        yield name, run
