"""Cracks that are there before the first load, as rows of broken cells."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI

from ..backend.arrays import (
    boundary_facets,
    cell_nodes,
    on_any_rank,
    owned_nodes,
    set_values,
    values,
    values_with_halo,
    writes,
)
from ..errors import InputError, require_number
from ..parallel import anywhere, largest
from .geometry import bounding_box, cell_coordinates, periods, seam, shifts_into


def precrack(
    beta: Function, start: Sequence[float], end: Sequence[float], *further: Sequence[float], width: float = 0.0
) -> Function:
    """Lay a crack along a segment, or a polyline through further points, by setting ``beta`` to 1 there.

    The band is a row of whole cells, so that it can open, and takes in all nodes within ``width / 2``. The first solve
    adds the smooth flanks. On a 3D mesh, points with two coordinates cut through all z. A segment that leaves a
    periodic cell comes back in on the other side. Returns ``beta``.
    """
    require_number("width", width, at_least=0)
    before = values(beta).copy()
    try:
        hits = [_lay_segment(beta, a, b, width) for a, b in pairwise([start, end, *further])]
    except InputError:
        set_values(beta, before)
        raise
    if not any(hits):
        raise InputError(f"The pre-crack from {start} to {[end, *further][-1]} misses the mesh. Check its ends.")
    return beta


def _lay_segment(beta: Function, start: Sequence[float], end: Sequence[float], width: float) -> bool:
    space = beta.function_space()
    comm, corners, cells = space.comm, cell_coordinates(space), cell_nodes(space)
    a, b = (np.atleast_1d(np.asarray(point, dtype=float)) for point in (start, end))
    dim = min(corners.shape[2], 2)
    if a.shape != (dim,) or b.shape != (dim,) or not np.isfinite([a, b]).all() or (dim == 2 and (a == b).all()):
        raise InputError(
            f"A pre-crack needs two ends of {dim} coordinates each, apart in 2D, not {start} and {end}. For a crack "
            "inside a 3D body, use precrack_disc or precrack_polygon."
        )

    length = float(np.linalg.norm(b - a))
    direction = (b - a) / length if length else np.ones(1)
    slack, body = 1e-9 * largest(comm, abs(corners)), bounding_box(comm, corners)
    band = body.copy()
    band[:, :dim] = np.minimum(a, b) - width / 2, np.maximum(a, b) + width / 2
    cracked, on_wall = values_with_halo(beta)[cells] >= 1, _on_wall(space, corners, slack)
    chosen = np.zeros(cells.shape, dtype=bool)
    for shift in shifts_into(body, band, periods(comm, seam(space)[1])):
        offsets = corners[..., :dim] - (a + shift[:dim])
        along = offsets @ direction
        if dim == 2:
            across = offsets @ [-direction[1], direction[0]]
            cut = _cut_cells(comm, along, across, length, cracked, on_wall, slack)
        else:
            across, cut = 0 * along, (along.max(axis=1) > slack) & (along.min(axis=1) <= length + slack)
        chosen |= cut[:, None] | (np.hypot(across, along - along.clip(0, length)) <= width / 2 + slack)

    return break_nodes(beta, cells[chosen])


def break_nodes(beta: Function, nodes: np.ndarray) -> bool:
    """Set the damage to 1 at the nodes that any rank lists, and say whether there are any."""
    space = beta.function_space()
    broken = on_any_rank(space, nodes)[: owned_nodes(space)]
    was_drawn = is_drawn(beta)
    set_values(beta, np.maximum(values(beta), broken))
    beta.precracked_at = None if was_drawn else writes(beta)
    return anywhere(space.comm, broken)


def is_drawn(beta: Function) -> bool:
    """Whether anything but our pre-cracks has set the damage. Those never fall between the nodes. Collective."""
    return anywhere(beta.comm, writes(beta) != getattr(beta, "precracked_at", 0))


def _on_wall(space: WithGeometry, corners: np.ndarray, slack: float) -> np.ndarray:
    """Which corners of the cells lie on the boundary, other than on the level faces that a crack in 3D cuts through."""
    cells, facets = cell_nodes(space), boundary_facets(space)
    walls = cells[facets] if corners.shape[2] < 3 else cells[facets][np.ptp(corners[facets][..., 2], axis=1) > slack]
    return on_any_rank(space, walls)[cells]


def _cut_cells(
    comm: MPI.Comm,
    along: np.ndarray,
    across: np.ndarray,
    length: float,
    cracked: np.ndarray,
    on_wall: np.ndarray,
    slack: float,
) -> np.ndarray:
    """Which cells a segment cuts, from the coordinates of their corners along and across it."""
    # Nodes on the crack count as lying below it, so that a crack along mesh lines breaks one row of cells.
    above = across > slack
    on_line = above.any(axis=1) & ~above.all(axis=1)
    cut = on_line & (abs(along.mean(axis=1) - length / 2) <= length / 2)
    enters, leaves = _chords(along[on_line], across[on_line], above[on_line])
    crossed = np.zeros_like(cut)
    crossed[on_line] = (leaves > slack) & (enters < length - slack)
    # A free tip ends at the nearest side of its cell. A link of a chain, or a mouth, must leave no gap.
    is_link = not anywhere(comm, cut) or anywhere(comm, crossed & cracked.any(axis=1))
    cut |= crossed & (is_link | on_wall.any(axis=1))

    # Where the segment meets an earlier crack or the boundary at a node, that node could still tie the two faces.
    whole, below = ~cracked.all(axis=1), (across < -slack).any(axis=1)
    is_new = anywhere(comm, cut & whole)
    for end in (0, length):
        around = ((cracked | on_wall) & (np.hypot(along - end, across) <= slack)).any(axis=1)
        is_first_step = end == 0 and not anywhere(comm, cut & ~around)  # too short to leave the earlier crack's cells
        is_tied = anywhere(comm, around & on_line & whole & ~cut) and anywhere(comm, around & below)
        if is_tied and (is_new or is_first_step):
            cut |= around
    return cut


def _chords(along: np.ndarray, across: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the line enters and leaves cells that have corners on both sides of it."""
    opposite = above[:, :, None] & ~above[:, None, :]
    share = across[:, :, None] / np.where(opposite, across[:, :, None] - across[:, None, :], 1)
    meets = along[:, :, None] + share.clip(max=1) * (along[:, None, :] - along[:, :, None])
    return meets.min(axis=(1, 2), where=opposite, initial=np.inf), meets.max(
        axis=(1, 2), where=opposite, initial=-np.inf
    )
