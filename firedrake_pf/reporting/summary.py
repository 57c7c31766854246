"""A run at a glance: its verdict, and ``summary.png``."""

import io
from dataclasses import dataclass
from textwrap import fill
from typing import Any

from firedrake import Function

from ..evolution.backtracking import Backtracking
from ..parallel import on_root
from ..storage.history import History
from .picture import DamagePicture
from .plots import plot_bounds, plot_energies, plot_force
from .report import main_force, verdict


@dataclass(frozen=True)
class Summary:
    """Implements ``Reporter``, for a run with this test. The remark opens the verdict."""

    test: Backtracking
    remark: str
    abscissa: str = "t"  # the column that the force is drawn against
    untested: str = ""  # why the bounds were not tested, if so

    def verdict(self, history: History) -> dict[str, Any]:
        return verdict(history, self.test, self.remark, self.untested)

    def picture(self, history: History, beta: Function) -> bytes:
        damage = DamagePicture(beta)
        return on_root(beta.function_space().comm, lambda: self._draw(history, damage))

    def _draw(self, history: History, damage: DamagePicture) -> bytes:
        from matplotlib.figure import Figure  # leaves the user's pyplot figures and backend alone

        figure, findings, t = Figure(figsize=(10, 8), layout="constrained"), self.verdict(history), history["t"]
        figure.suptitle(fill(findings["statement"], 130), fontsize="medium")
        force, energies, bounds, crack = figure.subplots(2, 2).flat
        if beaten := [entry["step"] for entry in findings["beaten"]]:
            for ax, x, name in ((force, self.abscissa, main_force(history)), (energies, "t", "total")):
                if name is not None:
                    marks = history[x][beaten], history[name][beaten]
                    ax.plot(*marks, "ko", ms=3, zorder=3, label="beaten by a later state")
        if history.forces:
            plot_force(history, force, x=self.abscissa)
        else:
            force.set_axis_off()
            force.text(0.5, 0.5, "no reactions were named", ha="center")
        plot_energies(history, energies, x="cycle" if self.abscissa == "cycle" else "t")
        if self.untested:
            bounds.set_axis_off()
        else:
            plot_bounds(history, bounds).set_title(f"{self.test.bounds} bounds")
        cells = f", on {history['cells'][-1]:,} cells" if "cells" in history.keys() else ""
        damage.draw(crack, mesh=bool(cells)).set_title(f"damage at t = {t[-1]:.6g}{cells}")
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=100)
        return content.getvalue()
