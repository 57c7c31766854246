"""The table of a run, and its CSV form."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..columns import STANDARD, forces_among
from ..errors import InputError
from ..evolution.rows import Rows
from .formats import check_version

#: The columns that every format has.
_REQUIRED = ("t", *(name for name in STANDARD if name != "beaten_by"))
#: A spreadsheet would evaluate such a name, unless an apostrophe marks it as text.
_FORMULA = re.compile(r"[\s']*[-+=@]")
_TYPES = {"bounds_met": bool, "iterations": int, "step": int, "rewind": int, "cells": int}


class Table:
    """Named columns of equal length. ``len`` counts the rows, and ``dict(table)`` gives the columns."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns: dict[str, np.ndarray] = {
            name: np.array(values).astype(_TYPES.get(name, float)) for name, values in columns.items()
        }
        if "cycle" in columns and not (self["cycle"] % 1).any():  # it may be a measure's name
            self._columns["cycle"] = self["cycle"].astype(int)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise KeyError(f"There is no column {name!r}. The columns are {', '.join(self)}.")
        return self._columns[name]

    def __len__(self) -> int:
        return len(self["t"])

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} rows: {', '.join(self)}>"

    def keys(self) -> list[str]:
        """The names of the columns."""
        return list(self)

    def to_csv(self) -> str:
        """The table as text that loses no digit. Truth values are 0 and 1."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow("'" + name if _FORMULA.match(name) else name for name in self)
        writer.writerows(zip(*((column + 0).tolist() for column in self._columns.values()), strict=True))
        return text.getvalue()


class History(Table):
    """One row for each step, the same on every rank.

    Attributes
    ----------
    discarded
        The rows that rewinds threw away, with the further columns ``step`` and ``rewind``.
    violations
        For each step that does not meet the bounds, the energy by which it fails.
    newton_steps
        The Newton steps that the damage solves of the accepted steps took.
    """

    def __init__(
        self, columns: Mapping[str, Any], discarded: Table, violations: Mapping[int, float], newton_steps: int
    ) -> None:
        super().__init__(columns)
        self.discarded, self.violations, self.newton_steps = discarded, dict(violations), newton_steps

    @property
    def forces(self) -> list[str]:
        """The names of the force columns."""
        return forces_among(self)

    @property
    def rewinds(self) -> list[tuple[int, int]]:
        """For each rewind, the step that failed the test and the step that the run went back to."""
        steps, numbers = self.discarded["step"], self.discarded["rewind"]
        groups = (steps[numbers == number] for number in np.unique(numbers))
        return [(int(group.max()), int(group.min())) for group in groups]

    @classmethod
    def of(cls, rows: Rows, discarded: Rows) -> History:
        """The history of a path's rows."""
        violations = {step: float(rows["_violation"][step]) for step in np.flatnonzero(rows["_violation"]).tolist()}
        columns = {name: rows[name] for name in rows.keys() if not name.startswith("_")}
        return cls(columns, Table(dict(discarded)), violations, int(rows["_newton_steps"].sum()))

    @classmethod
    def load(cls, folder: str | os.PathLike) -> History:
        """Read the history that ``evolve`` wrote to a folder."""
        run = read_run(Path(folder))
        violations = {entry["step"]: entry["by"] for entry in run.get("verdict", {}).get("violations", [])}
        discarded = _read_csv(Path(folder, "discarded.csv"), ("t", "step", "rewind"))
        columns = _read_csv(Path(folder, "history.csv"), _REQUIRED)
        columns.setdefault("beaten_by", np.full(len(columns["t"]), np.nan))  # format 1 lacks it
        discarded.setdefault("beaten_by", np.zeros(len(discarded["t"])))
        return cls(columns, Table(discarded), violations, run.get("newton_steps", 0))


def read_run(folder: Path) -> dict[str, Any]:
    """The contents of a folder's ``run.json``, if this release can read the folder."""
    try:
        run = json.loads((folder / "run.json").read_bytes())
        version = run["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        advice = "Resuming the run writes it again." if (folder / "checkpoints").exists() else "Check the path."
        raise InputError(f"{folder} holds no run: its run.json cannot be read ({error!r}). {advice}") from None
    check_version(folder, version)
    return run


def refuse_later_format(folder: Path) -> None:
    """As far as ``run.json`` tells. If that is damaged, the index tells, and it is written anew."""
    with suppress(OSError, json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        check_version(folder, json.loads((folder / "run.json").read_bytes())["format_version"])


def _read_csv(path: Path, required: Sequence[str]) -> dict[str, np.ndarray]:
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) if "".join(row).strip())
        header = [name.removeprefix("'") if _FORMULA.match(name) else name for name in header]
        if missing := [name for name in required if name not in header]:
            raise ValueError(f"the column {missing[0]!r} is missing")
        return dict(zip(header, np.array(rows, dtype=float).reshape(len(rows), len(header)).T, strict=True))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}. Resuming the run writes it again.") from None
