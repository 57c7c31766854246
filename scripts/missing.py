"""Prints the requirements in setup.cfg that this Python lacks. Fails if it has no suitable, working Firedrake."""

import configparser
import sys
from importlib import import_module, metadata
from pathlib import Path

from packaging.requirements import Requirement


def is_met(requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
wanted = f"{config['options']['install_requires']} {config['options.extras_require']['dev']}".split()
missing = [requirement for requirement in map(Requirement, wanted) if not is_met(requirement)]
if any(requirement.name == "firedrake" for requirement in missing):
    sys.exit(1)
import_module("firedrake")
print(*missing)
