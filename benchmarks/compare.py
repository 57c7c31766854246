"""Times the package beside a plain Firedrake script and PhaseFieldX, one after the other on one core.

Times leave out meshing and the compilation of kernels. All cases take about 20 minutes, and want a quiet machine.
With --against, it times the package beside another commit of itself.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peer
from launch import ROOT, extract, launch

CASES = ["peer", "shear", "panel", "peer-spectral", "demo-panel", "cohesive"]
STEPS = {"step-2d": (2, 318, 2 / 318), "step-3d": (3, 36, 2 / 36)}  # of scaling.py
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


def compare(case: str, mesh: str, repeats: int) -> None:
    """Print each contender's run of median time. The differences are from the plain script."""
    jobs = {"firedrake_pf": ("run_ours.py", None), "plain script": ("run_plain.py", None)}
    if case.startswith("peer") and has_phasefieldx():
        jobs["PhaseFieldX"] = "run_phasefieldx.py", PHASEFIELDX
    runs = [[launch(script, case, mesh, prefix=prefix) for script, prefix in jobs.values()] for _ in range(repeats)]
    by_time = (sorted(own, key=lambda result: result["seconds"]) for own in zip(*runs, strict=True))
    results = {name: own[repeats // 2] for name, own in zip(jobs, by_time, strict=True)}
    ours, plain = results["firedrake_pf"], results["plain script"]
    print(f"\n{case:14}{'seconds':>9}{'ratio':>7}{'iterations':>12}{'MiB':>6}{'peak force':>22}{'surface energy':>24}")
    for name, result in results.items():
        row = f"{name:14}{result['seconds']:9.1f}{result['seconds'] / ours['seconds']:7.1f}"
        row += f"{result['iterations']:12}{result['memory']:6.0f}"
        for key, width in (("peak", 12), ("surface", 14)):
            if key in result:
                row += f"{result[key]:{width}.5g} ({result[key] / plain[key] - 1:+7.3%})"
        print(row, flush=True)


def against(commit: str, cases: list[str], mesh: str, repeats: int, folder: Path) -> None:
    """Time the checkout and another commit in turn, so that a noisy spell slows both, and print the medians."""
    extract(commit, folder)
    print(f"{'case':14}{'checkout':>10}{commit[:10]:>12}{'ratio':>7}{'its range':>14}{'peak':>10}{'surface':>10}")
    for case in cases:
        job = ("run_step.py", *STEPS[case]) if case in STEPS else ("run_ours.py", case, mesh)
        pairs = [[launch(*job, source=source) for source in (ROOT, folder)] for _ in range(repeats)]
        ours, theirs = np.array([[result["seconds"] for result in pair] for pair in pairs]).T
        ratios, (peak, surface) = (
            theirs / ours,
            (pairs[0][0][key] / pairs[0][1][key] - 1 for key in ("peak", "surface")),
        )
        row = f"{case:14}{np.median(ours):10.1f}{np.median(theirs):12.1f}{np.median(ratios):7.2f}"
        print(f"{row}{ratios.min():6.2f} to {ratios.max():.2f}{peak:+10.3%}{surface:+10.3%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, *STEPS], default=CASES[:3], help="default: the first 3")
    parser.add_argument("--against", metavar="COMMIT", help="time that commit instead of the other solvers")
    parser.add_argument("--repeats", type=int, help="how often: by default once, and 3 times with --against")
    parser.add_argument("--mesh", type=Path, help="a Gmsh file for the peer case, with the curves bottom and top")
    parser.add_argument("--phasefieldx", action="store_true", help=f"install PhaseFieldX in {PHASEFIELDX} if missing")
    parser.add_argument("--python", default="python3.12", help="the Python 3.12 to install it with")
    args = parser.parse_args()
    if args.mesh and not args.mesh.is_file():
        parser.error(f"there is no file {args.mesh}")
    repeats = (3 if args.against else 1) if args.repeats is None else args.repeats
    if repeats < 1 or (not args.against and set(args.cases) & set(STEPS)):
        parser.error("--repeats must be positive, and the step cases need --against")
    if not args.against and not has_phasefieldx():
        if args.phasefieldx:
            install_phasefieldx(args.python)
        else:
            print("PhaseFieldX is not installed, and is left out. Pass --phasefieldx to install it.")
    with tempfile.TemporaryDirectory() as folder:
        mesh = str(args.mesh or Path(folder, "peer.msh"))
        if not args.mesh:
            peer.write_mesh(mesh)
        if args.against:
            against(args.against, args.cases, mesh, repeats, Path(folder))
        for case in [] if args.against else args.cases:
            compare(case, mesh, repeats)


if __name__ == "__main__":
    main()
