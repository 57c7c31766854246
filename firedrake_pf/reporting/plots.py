"""The figures of a run. Each function draws on a Matplotlib axis, by default the current one, and returns it."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np
from firedrake import Function

from ..errors import InputError
from ..storage.history import History
from ..parallel import on_root
from .report import main_force
from .sections import drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_force(
    history: History,
    ax: Axes | None = None,
    *,
    column: str | None = None,
    scale: float = 1.0,
    discarded: bool = True,
    **style: Any,
) -> Axes:
    """A force times ``scale`` against load, with the discarded states faint. By default it is the largest force."""
    ax, column = _axis(ax), column or main_force(history)
    if column is None:
        raise InputError("The history has no force. Name a condition in the problem's reactions.")
    (line,) = ax.plot(history["t"], scale * history[column], **style)
    if discarded and len(history.discarded):
        thrown = history.discarded
        label = f"{style['label']}, discarded" if "label" in style else "discarded"
        ax.plot(thrown["t"], scale * thrown[column], ".", color=line.get_color(), alpha=0.3, ms=4, label=label)
    return _finish(ax, column if scale == 1 else f"{scale:g} × {column}")


def plot_energies(history: History, ax: Axes | None = None, **style: Any) -> Axes:
    """The total energy and its parts against load."""
    ax = _axis(ax)
    for index, name in enumerate(("total", "elastic", "surface", "dissipated")):
        ax.plot(history["t"], history[name], **{"label": name, "color": f"C{index}", **style})
    return _finish(ax, "energy")


def plot_bounds(history: History, ax: Axes | None = None) -> Axes:
    """The energy increment of each step between its bounds, with a cross on the steps that fail the test."""
    ax, t = _axis(ax), history["t"]
    for name, style in (("upper", "C1--"), ("increment", "k-"), ("lower", "C0--")):
        ax.plot(t, history[name], style, linewidth=1, label=name)
    if (failed := ~history["bounds_met"]).any():
        ax.plot(t[failed], history["increment"][failed], "C3x", label="violated")
    sizes = abs(np.concatenate([history[name][1:] for name in ("lower", "increment", "upper")]))
    if sizes.any() and sizes.max() > 20 * (usual := np.quantile(sizes[sizes > 0], 0.9)):
        ax.set_yscale("symlog", linthresh=usual)  # or one jump would flatten all other steps
    return _finish(ax, "energy increment")


def plot_damage(
    beta: Function, ax: Axes | None = None, *, normal: str = "z", position: float | None = None, colorbar: bool = True
) -> Axes | None:
    """The damage; in 3D on the section normal to an axis, by default through the middle.

    Call it on every rank. Only the first draws, and the others get None.
    """
    if normal not in ("x", "y", "z"):
        raise InputError(f"normal must be 'x', 'y' or 'z', not {normal!r}.")
    corners = drawable(beta, "xyz".index(normal), position)
    return None if corners is None else _draw_damage(corners, _axis(ax), colorbar)


def summary_png(history: History, beta: Function) -> bytes:
    """The four panels of ``summary.png``. Collective."""
    corners = drawable(beta, 2, None)

    def draw() -> bytes:
        from matplotlib.figure import Figure  # leaves the user's pyplot figures and backend alone

        figure = Figure(figsize=(10, 7.5), layout="constrained")
        force, energies, bounds, crack = figure.subplots(2, 2).flat
        if history.forces:
            plot_force(history, force)
        else:
            force.set_axis_off()
            force.text(0.5, 0.5, "no reactions were named", ha="center")
        plot_energies(history, energies)
        plot_bounds(history, bounds)
        _draw_damage(np.asarray(corners), crack, colorbar=True).set_title(f"damage at t = {history['t'][-1]:.6g}")
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=100)
        return content.getvalue()

    return on_root(beta.function_space().comm, draw)


def _draw_damage(corners: np.ndarray, ax: Axes, colorbar: bool) -> Axes:
    *coordinates, damage = corners.reshape(-1, corners.shape[2]).T
    if len(coordinates) == 1:
        order = np.argsort(coordinates[0])
        ax.plot(coordinates[0][order], damage[order])
        ax.set(xlabel="x", ylabel="damage", ylim=(-0.02, 1.02))
        return ax
    (x, y), triangles = coordinates, np.arange(len(damage)).reshape(-1, 3)
    colours = ax.tripcolor(x, y, damage, triangles=triangles, shading="gouraud", vmin=0, vmax=1, rasterized=True)
    ax.set_aspect("equal")
    ax.margins(0)
    if colorbar:
        ax.figure.colorbar(colours, ax=ax, label="damage", shrink=0.8)
    return ax


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def _finish(ax: Axes, label: str) -> Axes:
    ax.set(xlabel="load t", ylabel=label)
    ax.locator_params(axis="x", nbins=6)
    ax.grid(True, alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best")
    return ax
