"""Runs every experiment of docs/validation.md, on two cores. What has finished is not run again.

Options go to each demo, for example --quick or --overwrite. The results and the logs are under out/.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ON_TWO_RANKS = [
    "l_panel",
    "notched_beam",
    "l_panel --paper",
    "notched_beam --paper",
    "cohesive_panel --3d",
    "twisting_crack",
]
ON_ONE_RANK = [
    "notched_shear --step 1e-5",
    "notched_tension --step 1e-6",
    "notched_shear",
    "notched_shear --paper",
    "notched_shear --paper --step 1e-5",
    "notched_shear --ell 0.015",
    "notched_tension",
    "notched_tension --step 2e-5",
    "notched_tension --step 1e-5",
    "notched_tension --paper",
    "notched_tension --paper --step 1e-5",
    "notched_tension --ell 0.015 --step 1e-5",
    "penalty_vs_vi",
    "thermal_shock",
    "paris_law",
    "kalthoff",
    "three_holes",
    "gypsum",
    "shear_bands",
    "thin_film",
    "hertz_cone",
    "brazilian_disc",
    "fluid_cracks",
    "wood",
    "wing_cracks",
    "cohesive_panel",
    "cohesive_panel --fitted",
    "cohesive_panel --ell 20",
    "cohesive_panel --ell 5",
    "size_effect",
    "snap_back",
    "adaptive_shear",
    "holed_plate",
    "pressurised_crack",
]


def launch(job: str, launcher: tuple[str, ...] = ()) -> bool:
    """Run a demo with its output in a log, and say whether it succeeded."""
    demo, *flags = job.split()
    log = Path("out", "logs", "_".join(word.lstrip("-") for word in job.split() + sys.argv[1:]) + ".log")
    log.parent.mkdir(parents=True, exist_ok=True)
    command = [*launcher, sys.executable, str(Path(__file__).with_name(f"{demo}.py")), *flags, *sys.argv[1:]]
    with log.open("w") as file:
        failed = subprocess.run(command, stdout=file, stderr=subprocess.STDOUT).returncode
    print(f"{'FAILED' if failed else 'done'}: {job} ({log})", flush=True)
    return not failed


if __name__ == "__main__":
    if {"-h", "--help"} & set(sys.argv):
        print(__doc__)
        sys.exit()
    with ThreadPoolExecutor(2) as pool:
        succeeded = list(pool.map(launch, ON_ONE_RANK))
    succeeded += [launch(job, ("mpiexec", "-n", "2")) for job in ON_TWO_RANKS]
    sys.exit(not all(succeeded))
