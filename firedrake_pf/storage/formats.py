"""The version of an output folder's layout, and how the index of an older one is read."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..columns import DISCARDED, PRIVATE
from ..errors import InputError
from ..evolution.rows import Rows

#: It stands in ``run.json``, in the index and in each checkpoint.
FORMAT_VERSION = 3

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


def as_index(rows: np.ndarray, discarded: np.ndarray, notes: dict[str, Any]) -> Index:
    """The index, from the arrays and notes of any format."""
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
