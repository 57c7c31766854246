"""The layout of the ``checkpoints`` folder, its version, and how the index of an older one is read.

The fields are ``u``, ``beta``, and those of the processes.

``mesh.h5``
    A Firedrake ``CheckpointFile`` with the mesh and the initial fields. The arrays ``<field>_keys`` fix the order of
    the nodes: each row is a node's position and the mean centre of its cells. ``<field>_initial`` is in that order.
``mesh-N.h5``
    In its place, the same for each adaptive mesh, where N counts its vertices. ``lineage/parents`` has the edge that
    each new vertex halves, and ``lineage/u`` and ``lineage/beta`` the vertex of each node. With processes,
    ``lineage/corners`` has the vertices of each cell, and ``lineage/cells of <field>`` its nodes in each field that is
    not linear and continuous.
``states-NNNNNN.h5``
    An array for each field, with one row for each of some consecutive steps on one mesh, in that order. One that the
    first rank wrote alone, at a signal, ends in ``-rescued.h5``. Each is written once and read back before it counts,
    because a kill during an append can ruin a whole HDF5 file.
``index.npz``
    ``rows``, ``discarded`` and ``notes``. The notes are JSON, with the names of the ``columns`` and
    ``discarded_columns``, the processes' fields as ``memory``, the parameters, the VTK file of each step, and the
    ``segments`` as (file, first step, end, N). Any ``checksums`` are the CRC-32 of those files, and ``fields_sums``
    that of the VTK files. Any ``origin`` is the load that step 0 went on from, and ``tolerances`` has those of each
    stretch of steps. Columns that start with ``_`` are those of ``columns.PRIVATE``.

The CSV files, ``fields.pvd`` and ``run.json`` are derived from the index. Resuming writes them anew, with any VTK file
that is damaged, and the index in the present version.
"""

from collections.abc import Container
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..columns import DISCARDED, PRIVATE
from ..errors import InputError
from ..evolution.rows import Rows

#: It stands in ``run.json``, in the index and in each checkpoint.
FORMAT_VERSION = 4

#: The fields that a metal lacks in format 3. They are read as zeros, in the space of one that it has.
_NEW_IN_METALS, _LIKE_THEM = ["driving_work", "idle_work", "triaxiality"], "equivalent_plastic_strain"

_COLUMNS_1 = "elastic gradient dissipated surface total lower increment upper bounds_met healing iterations seconds"


class Index(NamedTuple):
    """What a run has accepted. Replacing its file is the one moment at which a save takes effect."""

    rows: Rows
    discarded: Rows
    notes: dict[str, Any]


def check_version(folder: Path, version: Any) -> None:
    """Refuse a format that this release does not know."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder} has format version {version}, and this release reads 1 to {FORMAT_VERSION}. Upgrade the package."
        )


def stored_name(name: str, names: Container[str], pattern: str = "{}") -> str:
    """The field that gives this one its space, in a file that has arrays of these names, made by this pattern."""
    return _LIKE_THEM if name in _NEW_IN_METALS and pattern.format(name) not in names else name


def as_index(rows: np.ndarray, discarded: np.ndarray, notes: dict[str, Any]) -> Index:
    """The index, from the arrays and notes of any format."""
    if notes["format_version"] < 4:
        notes = notes | {"parameters": notes["parameters"] | {"correct_toughness": False, "finite_strain": False}}
    if notes["format_version"] == 3:  # in which all plastic work drove the damage
        for process in notes["parameters"]["processes"]:
            if process["name"] == "Plasticity":
                process.update(fields=process["fields"] + _NEW_IN_METALS, triaxiality=[1.0] * 5)
    if notes["format_version"] < 3:  # which had no processes
        notes = notes | {"memory": [], "parameters": notes["parameters"] | {"processes": []}}
    if notes["format_version"] == 1:
        return _from_format_1(rows, discarded, notes)
    accepted = dict(zip(notes["columns"], rows.T, strict=True))
    return Index(
        Rows.of(accepted | {name: np.full(len(rows), x) for name, x in PRIVATE.items() if name not in accepted}),
        Rows.of(dict(zip(notes["discarded_columns"], discarded.T, strict=True))),
        notes,
    )


def _from_format_1(rows: np.ndarray, discarded: np.ndarray, notes: dict[str, Any]) -> Index:
    """Format 1 has its columns in a fixed order, no ``beaten_by``, and one mesh. Its other files serve as they are."""
    names = ["t", *notes["parameters"]["reactions"], *_COLUMNS_1.split()]
    accepted = {name: np.full(len(rows), value) for name, value in {"beaten_by": np.nan, **PRIVATE}.items()}
    accepted = dict(zip([*names, "_newton_steps", "_violation"], rows.T, strict=True)) | {
        name: column for name, column in accepted.items() if name not in ("_newton_steps", "_violation")
    }
    accepted["_standing"] = accepted["total"]
    thrown = dict(zip(names, discarded.T, strict=False)) | {"beaten_by": np.zeros(len(discarded))}
    thrown |= zip(DISCARDED, discarded.T[-2:], strict=True)
    changes = {
        "segments": [(f"states-{serial:06d}.h5", first, end, 0) for serial, first, end in notes["segments"]],
        "fields_end": len(rows),
        "stepping": {"stepper": "fixed"},
    }
    return Index(Rows.of(accepted), Rows.of(thrown), notes | changes)
