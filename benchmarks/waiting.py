"""What users wait for longest: a first run, and an unknown crack in 3D. The rows are run in turn, and are medians."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from launch import ROOT, extract, launch

CACHES = ["PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"]


def first_run(source: Path) -> dict[str, float]:
    """The README's script with empty caches, and then again with the kernels that it has compiled."""
    script, result = re.findall(r"```python\n(.*?)```", (source / "README.md").read_text(), re.DOTALL)[0], {}
    with tempfile.TemporaryDirectory() as caches:
        env = os.environ | {name: f"{caches}/{name}" for name in CACHES} | {"PYTHONPATH": str(source)}
        for name in ("seconds", "again"):
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                subprocess.run([sys.executable, "-c", script], cwd=folder, env=env, check=True, capture_output=True)
                result[name] = time.perf_counter() - start
    return result


def gypsum(
    source: Path, ranks: int, until: float = 0.8, ell: float = 2, size: float = 1 / 4, split: str = "Frictional"
) -> dict[str, float]:
    return launch("run_gypsum.py", until, ell, size, split, ranks=ranks, source=source)


STUDIES: dict[str, dict[str, Callable[[Path], dict[str, float]]]] = {
    "first": {"README": first_run},
    "gypsum": {"two ranks": partial(gypsum, ranks=2), "one rank": partial(gypsum, ranks=1)},
    "tail": {"to 0.2": partial(gypsum, ranks=2, until=0.2, size=1 / 2)},
    "growth": {
        f"{until}, ell {ell}": partial(gypsum, ranks=2, until=until, ell=ell, split="NoSplit")
        for until, ell in ((0.8, 2), (0.1, 2), (0.1, 1))
    },
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", nargs="+", choices=STUDIES, default=["first", "gypsum"], help="the others are long")
parser.add_argument("--against", metavar="COMMIT", help="time the first row of each study at that commit too")
parser.add_argument("--repeats", type=int, default=3)
args = parser.parse_args()
with tempfile.TemporaryDirectory() as other:
    for study in args.studies:
        rows = {name: partial(job, ROOT) for name, job in STUDIES[study].items()}
        if args.against:
            extract(args.against, Path(other))
            rows[args.against] = partial(next(iter(STUDIES[study].values())), Path(other))
        runs = [[job() for job in rows.values()] for _ in range(args.repeats)]
        print(f"\n{study:12}" + "".join(f"{key:>12}" for key in runs[0][0]) + "   all seconds")
        for name, results in zip(rows, zip(*runs, strict=True), strict=True):
            medians = "".join(f"{np.median([result[key] for result in results]):12.1f}" for key in results[0])
            print(f"{name:12}{medians}  ", *(f"{result['seconds']:.1f}" for result in results), flush=True)
