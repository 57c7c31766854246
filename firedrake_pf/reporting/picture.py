"""The picture of the damage, within the outline of the body."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from firedrake import Function

from ..backend.arrays import values
from ..errors import InputError
from ..parallel import largest
from ..problem.geometry import bounding_box, cell_coordinates
from ..problem.scene import staged
from .phases import Phases
from .sections import creases, drawable, level_surface, outline
from .tools import draw_section, draw_solid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPEN = 0.95  # the damage of cells that are left out of a deformed body, so that its cracks gape


def plot_damage(
    beta: Function,
    ax: Axes | None = None,
    *,
    normal: str = "z",
    position: float | None = None,
    colorbar: bool = True,
    mesh: bool = False,
) -> Axes | None:
    """The damage, regions, outline and tools; in 3D on the section normal to an axis, by default in the middle.

    At finite strain the body is drawn as it is deformed. A mode of ``stability`` keeps its signs. ``mesh`` draws the
    cells too. Call it on every rank. Only the first draws, and the others get None.
    """
    picture = DamagePicture(beta, normal, position)
    if beta.function_space().comm.rank > 0:
        return None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    return picture.draw(ax, colorbar=colorbar, mesh=mesh)


class DamagePicture:
    """All ranks make it together, and the first can then draw it alone."""

    def __init__(self, beta: Function, normal: str = "z", position: float | None = None) -> None:
        if normal not in ("x", "y", "z"):
            raise InputError(f"normal must be 'x', 'y' or 'z', not {normal!r}.")
        shown, self._tools = staged(beta)
        self._is_deformed, beta = shown is not beta, shown
        self._phases = Phases(beta.function_space().mesh())
        self._corners = np.asarray(drawable(beta, self._phases.of_cells, "xyz".index(normal), position))
        self._outline = np.asarray(outline(beta.function_space(), "xyz".index(normal), position))
        self._section = "xyz".index(normal), position
        self._box = bounding_box(beta.comm, cell_coordinates(beta.function_space()))

    def draw(self, ax: Axes, *, colorbar: bool = True, mesh: bool = False) -> Axes:
        """Draw on an axis, and return it."""
        from matplotlib.collections import LineCollection
        from matplotlib.tri import Triangulation

        *coordinates, damage, regions = self._corners.reshape(-1, self._corners.shape[2]).T
        is_mode = damage.min(initial=0) < -0.01
        label, low, palette = ("mode", -1, "RdBu_r") if is_mode else ("damage", 0, None)
        if len(coordinates) == 1:
            order = np.argsort(coordinates[0])
            ax.plot(coordinates[0][order], damage[order], marker="|" if mesh else "")
            ax.set(xlabel="x", ylabel=label, ylim=(low - 0.02, 1.02))
            return ax
        # A section through nodes has triangles of no area, which Matplotlib would draw as streaks.
        sides = self._corners[:, 1:, :2] - self._corners[:, :1, :2]
        has_area = abs(np.linalg.det(sides)) > 1e-6 * abs(sides).max(axis=(1, 2)) ** 2
        has_area &= ~(self._is_deformed & (self._corners[..., -2] > _OPEN).all(axis=1))
        (x, y), triangles = coordinates, np.arange(len(damage)).reshape(-1, 3)[has_area]
        style: dict[str, Any] = {"shading": "gouraud", "vmin": low, "vmax": 1, "cmap": palette, "rasterized": True}
        if self._phases and not is_mode:
            colours = self._phases.draw(ax, Triangulation(x, y, triangles), regions, damage)
        else:
            colours = ax.tripcolor(x, y, damage, triangles=triangles, **style)
        # Grey shows against the page, and as a slit against both ends of the colour map.
        ax.add_collection(LineCollection(list(self._outline), colors="0.6", linewidths=1.2, capstyle="round"))
        if mesh:
            ax.triplot(x, y, triangles, color="w", linewidth=0.15, alpha=0.5, rasterized=True)
        if self._tools:
            draw_section(ax, self._tools, self._box, *self._section)
        ax.set_aspect("equal")
        ax.margins(0)
        if colorbar:
            ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.8)
        return ax


class CrackSurface:
    """The same for a 3D body as a whole: a surface around its cracks, within its edges."""

    def __init__(self, beta: Function) -> None:
        beta, self._tools = staged(beta)
        space = beta.function_space()
        self._box = bounding_box(space.comm, cell_coordinates(space))
        self._phases = phases = Phases(space.mesh())
        self._walls = [drawable(beta, phases.of_cells, axis, low) for axis, low in enumerate(self._box[0]) if phases]
        self.level = round(0.8 * largest(space.comm, values(beta)), 2)
        self._triangles, self._edges = np.asarray(level_surface(beta, self.level)), np.asarray(creases(space))

    def draw(self, ax: Any) -> None:
        """Draw on a 3D axis. y points up, as it does in 2D."""
        from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

        extent = self._box
        ax.view_init(elev=22, azim=32, vertical_axis="y")
        ax.computed_zorder = not self._walls  # which lie behind all else
        for axis, wall in enumerate(map(np.asarray, self._walls)):
            colours = self._phases.colours(wall[:, 0, -1], wall[:, :, -2].mean(axis=1))
            corners = np.insert(wall[..., :2], axis, extent[0, axis], axis=2)
            ax.add_collection(Poly3DCollection(corners, facecolors=colours, edgecolors=colours, linewidths=0.2))
        if len(self._edges):
            ax.add_collection(Line3DCollection(self._edges, colors="0.45", linewidths=0.8))
        if self.level and len(self._triangles):
            normals = np.cross(*np.diff(self._triangles, axis=1).transpose(1, 0, 2))
            light = abs(normals @ [0.7, 0.55, 0.45]) / np.linalg.norm(normals, axis=1).clip(min=np.finfo(float).tiny)
            colours = np.outer(0.45 + 0.55 * light.clip(max=1), [0.95, 0.35, 0.15])
            ax.add_collection(Poly3DCollection(self._triangles, facecolors=colours, edgecolors=colours, linewidths=0.1))
        for tool in self._tools:
            draw_solid(ax, tool, extent)
        ax.set(xlim=extent[:, 0], ylim=extent[:, 1], zlim=extent[:, 2])
        ax.set_box_aspect(np.ptp(extent, axis=0), zoom=0.98)
        ax.set_axis_off()
