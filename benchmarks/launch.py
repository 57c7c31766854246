"""Runs a script of this folder in a process of its own, so that its memory is its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def extract(commit: str, folder: Path) -> None:
    """Put the package and the README of a commit into a folder."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "firedrake_pf", "README.md"], capture_output=True)
    if archive.returncode:
        sys.exit(f"Cannot take the package from {commit}: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def launch(
    script: str, *arguments: object, ranks: int = 1, prefix: Path | None = None, source: Path | None = None
) -> dict[str, Any]:
    """The line of JSON that the script prints.

    ``prefix`` is another Python environment to run it in, and ``source`` a folder with another copy of the package.
    """
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    python = sys.executable
    if source is not None:
        env["PYTHONPATH"] = os.pathsep.join([str(source), env.get("PYTHONPATH", "")])
    if prefix is not None:
        python, env["LD_LIBRARY_PATH"] = str(prefix / "bin" / "python"), str(prefix / "lib")
    launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, python, str(Path(__file__).with_name(script)), *map(str, arguments)]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    results = [line for line in done.stdout.splitlines() if line.startswith("{")]
    if done.returncode or not results:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    return json.loads(results[-1])
