"""The names of the history's columns. Names that start with an underscore are kept for the run's own bookkeeping."""

import re
from collections.abc import Iterable

#: The columns after ``t`` and the forces.
STANDARD = (
    *("elastic", "gradient", "dissipated", "surface", "total"),
    *("lower", "increment", "upper", "bounds_met", "healing", "iterations", "seconds", "beaten_by"),
)

#: What a discarded row has besides.
DISCARDED = ("step", "rewind")

#: The bookkeeping of an accepted row, with the values that say nothing.
PRIVATE = {
    "_newton_steps": 0.0,  # of its damage solves
    "_saddles": 0.0,  # that its solves have left
    "_violation": 0.0,  # the energy by which it fails the bounds
    "_mesh": 0.0,  # the number of its mesh
    "_standing": float("inf"),  # its total energy on the latest mesh that it was carried to
    "_standing_mesh": 0.0,  # the number of that mesh
    "_stride": 0.0,  # the length that the stepper proposes for the next step
    "_growth": 0.0,  # the largest nodal rise of the damage
    "_error": 0.0,  # that of its processes, which is above 1 if a shorter step would follow them better
    "_unworn": 0.0,  # in the first of some cycles, the elastic energy at its peak with the initial damage
    "_low": 0.0,  # in a cycle, the elastic energy at its lowest t
    "_unworn_low": 0.0,  # in the first, that with the initial damage, if that end drives the damage
    "_unsteady": 0.0,  # whether a process has changed in a way that no jump over cycles can carry on
    "_divided": 0.0,  # whether it took several solves
    "_collapsed": 0.0,  # whether prescribed forces tore the body apart
    "_touches": 0.0,  # a bit for each tool that touches the body
    "_jolt": 0.0,  # the energy of the waves that its time step cannot follow
    "_updated": float("nan"),  # the fingerprint of the constants that update has set
    "_reached": 0.0,  # how many of the stepper's loads have been reached
}


def forces_among(columns: Iterable[str]) -> list[str]:
    """The reactions, and the mean stresses of a periodic cell, which stand in for them."""
    names = list(columns)
    stresses = {f"stress{name[6:]}" for name in names if re.fullmatch("strain_[xyz]{2}", name)}
    return [name for name in names if name.startswith("force_") or name in stresses]
