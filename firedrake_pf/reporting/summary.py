"""A run at a glance: its verdict, and ``summary.png``."""

import io
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from firedrake import Function

from ..evolution.backtracking import TEST_ONLY, Backtracking
from ..parallel import on_root
from ..problem.geometry import bounding_box, cell_coordinates
from ..storage.history import History
from .picture import CrackSurface, DamagePicture
from .plots import plot_bounds, plot_energies, plot_force
from .report import bounds_lines, main_force, verdict


@dataclass(frozen=True)
class Summary:
    """Implements ``Reporter``, for a run with this test. The remark opens the verdict."""

    test: Backtracking
    remark: str
    abscissa: str = "t"  # the column that the force is drawn against
    untested: str = ""  # why the bounds were not tested, if so
    is_timed: bool = False  # whether t is a time

    def verdict(self, history: History) -> dict[str, Any]:
        return verdict(history, self.test, self.remark, self.untested)

    def picture(self, history: History, beta: Function) -> bytes:
        space = beta.function_space()
        box = bounding_box(space.comm, cell_coordinates(space))
        damage = CrackSurface(beta) if box.shape[1] == 3 else DamagePicture(beta)
        return on_root(space.comm, lambda: self._draw(history, damage, box))

    def _draw(self, history: History, damage: DamagePicture | CrackSurface, box: np.ndarray) -> bytes:
        from matplotlib.figure import Figure  # leaves the user's pyplot figures and backend alone

        figure, sides = Figure(figsize=(12, 8), layout="constrained"), np.ptp(box, axis=0)
        caption = fill(" ".join(bounds_lines(history, self.test, self.remark)), 180)
        figure.supxlabel(caption, fontsize="small", color="0.3", parse_math=False)
        # Without backtracking the bounds are the lifted ones, which are too wide to show anything.
        force = history[name] if (name := main_force(history)) else np.zeros(1)
        panels = (
            ["force"] * bool(np.ptp(force) > 1e-3 * abs(force).max())
            + ["energies"]
            + ["bounds"] * (self.test is not TEST_ONLY)
        )
        is_flat = len(sides) == 1 or (len(sides) == 2 and sides[0] > 1.6 * sides[1])
        mosaic = np.array([["crack"] * len(panels), panels])
        options: Any = {"crack": {"projection": "3d"}} if len(sides) == 3 else None
        axes = figure.subplot_mosaic((mosaic if is_flat else mosaic.T).tolist(), per_subplot_kw=options)
        self._draw_curves(history, axes)
        for ax in axes.values():
            if self.is_timed and ax.get_xlabel() == "load t":
                ax.set_xlabel("time t")

        where = f"at t = {history['t'][-1]:.6g}"
        where += f", on {history['cells'][-1]:,} cells" if "cells" in history.keys() else ""
        if isinstance(damage, CrackSurface):
            damage.draw(axes["crack"])
            axes["crack"].set_title(f"damage of {damage.level:g} {where}")
        else:
            damage.draw(axes["crack"], mesh="cells" in history.keys()).set_title(f"damage {where}")
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=100)
        return content.getvalue()

    def _draw_curves(self, history: History, axes: dict[str, Any]) -> None:
        beaten, marks = [entry["step"] for entry in self.verdict(history)["beaten"]], {"ms": 3, "zorder": 3}
        if beaten and not self.remark:
            label = "no global minimum"
            axes["energies"].plot(history["t"][beaten], history["total"][beaten], "ko", label=label, **marks)
        plot_energies(history, axes["energies"], x="cycle" if self.abscissa == "cycle" else "t")
        if "force" in axes and (name := main_force(history)):  # upright, whichever way the load and the force point
            plot_force(history, axes["force"], x=self.abscissa, scale=_sign(history[name]))
            axes["force"].xaxis.set_inverted(_sign(history[self.abscissa]) < 0)
        if "bounds" in axes:
            plot_bounds(history, axes["bounds"]).set_title(f"{self.test.bounds} bounds")


def _sign(column: np.ndarray) -> int:
    return -1 if -column.min() > 2 * column.max() else 1
