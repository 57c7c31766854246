"""Times the package beside a plain Firedrake script and PhaseFieldX, one after the other on one core.

Times leave out meshing and the compilation of kernels. All cases take about 20 minutes, and want a quiet machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import peer
from launch import launch

CASES = ["peer", "shear", "panel", "peer-spectral"]
PHASEFIELDX = Path(os.environ.get("PHASEFIELDX_VENV", "~/.cache/firedrake-pf/phasefieldx")).expanduser()


def has_phasefieldx() -> bool:
    return any(PHASEFIELDX.glob("lib/*/site-packages/phasefieldx"))


def install_phasefieldx(python: str) -> None:
    """Its DOLFINx wheel needs Python 3.12 and brings its own MPI, so it cannot share Firedrake's environment."""
    requirements = ["dolfinx-solver-real==0.11.0.post0", "phasefieldx==0.4.1", "pandas", "gmsh"]
    try:
        subprocess.run([python, "-m", "venv", PHASEFIELDX], check=True)
        subprocess.run([PHASEFIELDX / "bin" / "python", "-m", "pip", "install", "-q", *requirements], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot install PhaseFieldX ({error}). It needs Python 3.12: name one with --python.")


def compare(case: str, mesh: str) -> None:
    """Print a row for each contender. The differences are from the plain script."""
    results = {"firedrake_pf": launch("run_ours.py", case, mesh), "plain script": launch("run_plain.py", case, mesh)}
    if case.startswith("peer") and has_phasefieldx():
        results["PhaseFieldX"] = launch("run_phasefieldx.py", case, mesh, prefix=PHASEFIELDX)
    ours, plain = results["firedrake_pf"], results["plain script"]
    print(f"\n{case:14}{'seconds':>9}{'ratio':>7}{'iterations':>12}{'MiB':>6}{'peak force':>22}{'surface energy':>24}")
    for name, result in results.items():
        row = f"{name:14}{result['seconds']:9.1f}{result['seconds'] / ours['seconds']:7.1f}"
        row += f"{result['iterations']:12}{result['memory']:6.0f}"
        for key, width in (("peak", 12), ("surface", 14)):
            if key in result:
                row += f"{result[key]:{width}.5g} ({result[key] / plain[key] - 1:+7.3%})"
        print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES[:3], help="default: the first three")
    parser.add_argument("--mesh", type=Path, help="a Gmsh file for the peer case, with the curves bottom and top")
    parser.add_argument("--phasefieldx", action="store_true", help=f"install PhaseFieldX in {PHASEFIELDX} if missing")
    parser.add_argument("--python", default="python3.12", help="the Python 3.12 to install it with")
    args = parser.parse_args()
    if args.mesh and not args.mesh.is_file():
        parser.error(f"there is no file {args.mesh}")
    if not has_phasefieldx():
        if args.phasefieldx:
            install_phasefieldx(args.python)
        else:
            print("PhaseFieldX is not installed, and is left out. Pass --phasefieldx to install it.")
    with tempfile.TemporaryDirectory() as folder:
        mesh = str(args.mesh or Path(folder, "peer.msh"))
        if not args.mesh:
            peer.write_mesh(mesh)
        for case in args.cases:
            compare(case, mesh)


if __name__ == "__main__":
    main()
