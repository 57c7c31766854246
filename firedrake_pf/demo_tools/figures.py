"""The paper's kinds of figure, from the package's plotting functions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import COMM_WORLD
from matplotlib.figure import Figure

from ..reporting.picture import plot_damage
from ..reporting.plots import plot_bounds, plot_energies, plot_force
from ..storage.history import History
from ..storage.results import Results
from .options import say


def save(figure: Figure, path: Path) -> None:
    """Write a figure from the first rank."""
    if COMM_WORLD.rank == 0:
        figure.savefig(path, dpi=110, bbox_inches="tight")
    say(f"Wrote {path}")


def curves(histories: Mapping[str, History], folder: Path, scale: float = 1.0) -> None:
    """The forces with the discarded states, the energies, and each run's increments between their bounds."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    (force, energies), bounds = figure.subplots(2, 2)
    for (name, history), ax, dashes in zip(histories.items(), bounds, ("--", "-"), strict=True):
        plot_force(history, force, scale=scale, label=name, linestyle=dashes)
        plot_energies(history, energies, x="t", linestyle=dashes, **({"label": None} if dashes == "--" else {}))
        plot_bounds(history, ax).set_title(name)
    force.set(xlabel="displacement (mm)", ylabel="force (kN)")
    energies.set_title("dashed: plain")
    say("")
    save(figure, folder / "curves.png")


def cracks(
    names: Sequence[str], folder: Path, loads: Sequence[float], size: tuple[float, float] = (2.8, 2.9), **view: Any
) -> None:
    """The damage of each run at the steps nearest to the loads. ``view`` sets axis limits, as in ``Axes.set``."""
    figure = Figure(figsize=(size[0] * len(loads), size[1] * len(names)), layout="constrained")
    for name, row in zip(names, figure.subplots(len(names), len(loads), squeeze=False), strict=True):
        results = Results(folder / name)
        for load, ax in zip(loads, row, strict=True):
            step = int(np.argmin(abs(results.history["t"] - load)))
            plot_damage(results.fields(step)[1], ax, colorbar=False)
            ax.set(title=f"{name}, t = {results.history['t'][step]:g}", xticks=[], yticks=[], **view)
    save(figure, folder / "damage.png")
