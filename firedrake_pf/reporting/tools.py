"""The tools in a figure."""

from typing import Any

import numpy as np

from ..problem.tools import Tool

_STEEL = "0.75"
_MARGIN = 0.08  # of the body's size: how much of a tool is shown


def draw_section(ax: Any, tools: list[Tool], box: np.ndarray, normal: int, position: float | None) -> None:
    """Fill what they cover around a body with this box, in 3D on its section."""
    shown, margin = (
        [axis for axis in range(3) if axis != normal or box.shape[1] == 2][:2],
        _MARGIN * np.ptp(box, axis=0).max(),
    )
    x, y = np.meshgrid(*(np.linspace(box[0, axis] - margin, box[1, axis] + margin, 400) for axis in shown))
    points = np.full((*x.shape, box.shape[1]), box[:, normal % box.shape[1]].mean() if position is None else position)
    points[..., shown] = np.stack([x, y], axis=-1)
    gaps = np.min([tool.gaps(points) for tool in tools], axis=0)
    if gaps.min() < 0:
        ax.contourf(x, y, gaps, [gaps.min(), 0], colors=_STEEL, zorder=0)


def draw_solid(ax: Any, tool: Tool, box: np.ndarray) -> None:
    """Draw its surface as a net, which hides no crack."""
    middle, size = box.mean(axis=0), np.ptp(box, axis=0)
    foot = middle - (middle - tool.origin) @ tool.span.T @ tool.span
    axes = np.r_[tool.span, np.linalg.svd(tool.span)[2][len(tool.span) :]]
    a, b = np.meshgrid(np.linspace(-1, 1, 13), np.linspace(-1, 1, 13))
    reach, (cos, sin) = abs(axes) @ size / 2, tool.radius * np.array([np.cos(np.pi * a), np.sin(np.pi * a)])
    plane, cylinder = (0 * a, reach[1] * a, reach[2] * b), (cos, sin, reach[2] * b)
    ball = cos * np.cos(np.pi * b / 2), sin * np.cos(np.pi * b / 2), tool.radius * np.sin(np.pi * b / 2)
    points = foot + np.stack([plane, cylinder, ball][len(tool.span) - 1], axis=-1) @ axes
    ax.plot_wireframe(*points.T, color="0.6", linewidth=0.4)
