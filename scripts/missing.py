"""Prints the requirements in setup.cfg that this Python lacks.

Without a suitable, working Firedrake it fails, and prints what is wrong with the one that is there.
"""

import configparser
import runpy
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement


def is_met(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate():
        return True
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


root, config = Path(__file__).parents[1], configparser.ConfigParser()
config.read(root / "setup.cfg")
wanted = f"{config['options']['install_requires']}\n{config['options.extras_require']['dev']}".splitlines()
missing = [requirement for requirement in map(Requirement, filter(None, wanted)) if not is_met(requirement)]
if any(requirement.name == "firedrake" for requirement in missing):
    print(f"Its Firedrake is {metadata.version('firedrake')}, which this release was not made for.")
    sys.exit(1)
try:
    runpy.run_path(str(root / "firedrake_pf" / "_scalars.py"))  # alone, as the package may need what is missing
except ImportError as error:
    print(error)
    sys.exit(1)
print(*(f"{requirement.name}{requirement.specifier}" for requirement in missing))
