"""Flat initial cracks inside a solid: discs and polygons."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake import Function

from ..backend.arrays import boundary_facets, cell_nodes, on_any_rank
from ..errors import InputError, require_number
from ..parallel import largest
from .checks import as_point
from .geometry import bounding_box, cell_coordinates, periods, seam, shifts_into
from .precracks import break_nodes

#: From points in the crack's plane, their distances from its edge, which are negative inside.
Outline = Callable[[np.ndarray], np.ndarray]


def precrack_disc(
    beta: Function, centre: Sequence[float], normal: Sequence[float], radius: float, *, width: float = 0.0
) -> Function:
    """Lay a penny-shaped crack in a 3D body, as ``precrack`` lays a straight one. It may reach out of the body."""
    require_number("radius", radius, above=0)
    origin, direction = as_point("A disc's centre", centre, 3), as_point("A disc's normal", normal, 3)
    if not direction.any():
        raise InputError("A disc's normal must not be zero.")
    axes = np.linalg.svd(direction[None])[2][::-1]
    return _lay(beta, origin, axes, radius, lambda points: np.linalg.norm(points, axis=-1) - radius, width)


def precrack_polygon(beta: Function, corners: Sequence[Sequence[float]], *, width: float = 0.0) -> Function:
    """Lay a flat crack with these corners, in order, in a 3D body. It need not be convex, and may reach out of it."""
    points = np.array([as_point("A polygon's corner", corner, 3) for corner in corners]).reshape(-1, 3)
    if len(points) < 3:
        raise InputError("A polygon needs at least three corners.")
    origin = points.mean(axis=0)
    _, extents, axes = np.linalg.svd(points - origin)
    if extents[1] <= 1e-9 * extents[0] or extents[2] > 1e-6 * extents[0]:
        raise InputError("A polygon's corners must lie in one plane, and not on one line. Divide a bent crack up.")
    starts = (points - origin) @ axes[:2].T
    sides = [(start, end) for start, end in zip(starts, np.roll(starts, -1, axis=0), strict=True) if any(start != end)]

    def outline(flat: np.ndarray) -> np.ndarray:
        distance, inside = np.full(flat.shape[:-1], np.inf), np.zeros(flat.shape[:-1], dtype=bool)
        for start, end in sides:
            offset, side = flat - start, end - start
            nearest = (offset @ side / (side @ side)).clip(0, 1)[..., None] * side
            distance = np.minimum(distance, np.linalg.norm(offset - nearest, axis=-1))
            is_level = (flat[..., 1] >= start[1]) != (
                flat[..., 1] >= end[1]
            )  # count the sides that a ray along x meets
            inside ^= is_level & ((offset @ [side[1], -side[0]] < 0) == (side[1] > 0))
        return np.where(inside, -distance, distance)

    return _lay(beta, origin, axes, np.linalg.norm(starts, axis=1).max(), outline, width)


def _lay(
    beta: Function, origin: np.ndarray, axes: np.ndarray, reach: float, outline: Outline, width: float
) -> Function:
    """Break the cells that a shape passes through. It lies within reach of the origin, normal to the last axis."""
    require_number("width", width, at_least=0)
    space = beta.function_space()
    comm, corners, cells = space.comm, cell_coordinates(space), cell_nodes(space)
    if corners.shape[2] != 3:
        raise InputError("Discs and polygons are cracks in a 3D body. In 2D, use precrack(beta, start, end, ...).")
    axes = axes * np.sign(axes[2][abs(axes[2]).argmax()]) ** np.array([[0], [0], [1]])  # so that ties fall one way
    slack, box = 1e-9 * largest(comm, abs(corners)), origin + (reach + width) * np.array([[-1], [1]])
    on_boundary = on_any_rank(space, cells[boundary_facets(space)])[cells]
    chosen = np.zeros(cells.shape, dtype=bool)
    for shift in shifts_into(bounding_box(comm, corners), box, periods(comm, seam(space)[1])):
        local = (corners - origin - shift) @ axes.T
        near = np.flatnonzero(local[..., 2].min(axis=1) <= width / 2 + slack)
        near = near[local[near, :, 2].max(axis=1) >= -width / 2 - slack]
        flat, height = local[near, :, :2], local[near, :, 2]
        chosen[near] |= np.hypot(outline(flat).clip(min=0), height) <= width / 2 + slack
        # Nodes in the plane count as lying below it, so that a crack along faces of cells breaks one layer.
        above = height > slack
        crosses = above[:, :, None] & ~above[:, None, :]
        share = height[:, :, None] / np.where(crosses, height[:, :, None] - height[:, None, :], 1)
        meets = flat[:, :, None] + share.clip(0, 1)[..., None] * (flat[:, None, :] - flat[:, :, None])
        count = crosses.sum(axis=(1, 2))
        middle = (meets * crosses[..., None]).sum(axis=(1, 2)) / count.clip(min=1)[:, None]
        gap = np.where(count > 0, outline(middle), np.inf)
        # Where the crack's edge lies in the boundary, no cell that touches it may tie the two faces.
        limit = np.where(on_boundary[near, :, None] & on_boundary[near, None, :], slack, -slack)
        cut = (gap < -slack) | (crosses & (outline(meets) < limit)).any(axis=(1, 2))
        # A shape that is smaller than the cells takes those nearest to it.
        least = min(comm.allgather(gap.min(initial=np.inf)))
        chosen[near] |= (cut | ((gap <= least + slack) & (gap < np.ptp(flat, axis=1).max(axis=1) / 2)))[:, None]
    if not break_nodes(beta, cells[chosen]):
        raise InputError(f"The pre-crack around {origin.round(9).tolist()} misses the mesh. Check its position.")
    return beta
