"""The figures of a run. Each function draws on a Matplotlib axis, by default the current one, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..storage.history import History
from .report import is_dynamic, main_force

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_force(
    history: History,
    ax: Axes | None = None,
    *,
    column: str | None = None,
    scale: float = 1.0,
    discarded: bool = True,
    x: str = "t",
    **style: Any,
) -> Axes:
    """A force times ``scale`` against the column ``x``, with the discarded states faint.

    By default it is the largest force, against the load.
    """
    ax, column = _axis(ax), column or main_force(history)
    if column is None:
        raise InputError("The history has no force. Name a condition in the problem's reactions.")
    if unknown := [name for name in (column, x) if name not in history.keys()]:
        raise InputError(f"The history has no column {unknown[0]!r}. Its columns are {', '.join(history)}.")
    (line,) = ax.plot(history[x], scale * history[column], **style)
    if discarded and len(history.discarded):
        thrown = history.discarded
        label = f"{style['label']}, discarded" if "label" in style else "discarded"
        ax.plot(thrown[x], scale * thrown[column], ".", color=line.get_color(), alpha=0.3, ms=4, label=label)
    plain: dict[float, str] = {1: column, -1: f"−{column}"}
    return _finish(ax, plain.get(scale, f"{scale:g} × {column}"), x)


def plot_energies(history: History, ax: Axes | None = None, *, x: str = "t", **style: Any) -> Axes:
    """The total energy and its parts against the column ``x``, with any plastic or kinetic ones."""
    ax, others = _axis(ax), ["plastic"] * ("plastic" in history.keys()) + ["kinetic", "work"] * is_dynamic(history)
    for index, name in enumerate(("total", "elastic", "surface", "dissipated", *others)):
        ax.plot(history[x], history[name], **{"label": name, "color": f"C{index}", **style})
    return _finish(ax, "energy", x)


def plot_bounds(history: History, ax: Axes | None = None) -> Axes:
    """The energy increment of each step between its bounds, with a cross on the steps that fail the test."""
    ax, t = _axis(ax), history["t"]
    for name, style in (("upper", "C1--"), ("increment", "k-"), ("lower", "C0--")):
        ax.plot(t, history[name], style, linewidth=1, label=name)
    if (failed := ~history["bounds_met"]).any():
        ax.plot(t[failed], history["increment"][failed], "C3x", label="violated")
    sizes = abs(np.nan_to_num(np.concatenate([history[name] for name in ("lower", "increment", "upper")])))
    if sizes.any() and sizes.max() > 20 * (usual := np.quantile(sizes[sizes > 0], 0.9)):
        ax.set_yscale("symlog", linthresh=usual)  # or one jump would flatten all other steps
    return _finish(ax, "energy increment")


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def _finish(ax: Axes, label: str, x: str = "t") -> Axes:
    ax.set_xlabel("load t" if x == "t" else x, parse_math=False)
    ax.set_ylabel(label, parse_math=False)
    ax.locator_params(axis="x", nbins=6)
    ax.grid(True, alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best")
    return ax
