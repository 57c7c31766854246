"""Helpers that make a problem's input fields: properties by region, and pre-cracks."""

from collections.abc import Mapping, Sequence

import numpy as np
from firedrake import Function, FunctionSpace
from firedrake.mesh import MeshGeometry

from ..errors import InputError, require_number
from ..meshing.names import find_group
from ..parallel import anywhere, largest
from ..physics.material import Scalar
from .assembly import node_coordinates, on_any_rank, set_values, values


def by_region(mesh: MeshGeometry, regions: Mapping[str | int, Scalar], *, default: Scalar = None) -> Function:
    """A field that is constant in each cell, from values by the name or tag of a region.

    Cells outside the regions take ``default``. Where regions overlap, the last one wins.
    """
    field = Function(FunctionSpace(mesh, "DG", 0))
    covered = np.full(mesh.cell_set.total_size, default is not None)
    if default is not None:
        field.interpolate(default)
    for key, value in regions.items():
        cells = mesh.cell_subset(
            find_group(mesh, key, [mesh.topological_dimension]).tag if isinstance(key, str) else key
        )
        if not anywhere(mesh.comm, cells.size > 0):
            raise InputError(f"No cell has the tag {key}. Use the name or tag of a region of the mesh.")
        field.interpolate(value, subset=cells)
        covered[cells.indices] = True
    if anywhere(mesh.comm, ~covered):
        raise InputError(f"Some cells lie outside the regions {list(regions)}. Add their region, or give a default.")
    return field


def precrack(beta: Function, start: Sequence[float], end: Sequence[float], *, width: float = 0.0) -> Function:
    """Lay a crack along a segment, by setting ``beta`` to 1 there, and return ``beta``.

    The band is at least one cell wide, so that the crack can open, and takes in all nodes within ``width / 2``.
    The first solve adds the smooth flanks. On a 3D mesh, ends with two coordinates cut through all z.
    """
    require_number("width", width, at_least=0)
    space = beta.function_space()
    points = node_coordinates(space)
    a, b = (np.atleast_1d(np.asarray(point, dtype=float)) for point in (start, end))
    dim = min(points.shape[1], 2)
    if a.shape != (dim,) or b.shape != (dim,) or not np.isfinite([a, b]).all() or (dim == 2 and (a == b).all()):
        raise InputError(f"A pre-crack needs two ends of {dim} coordinates each, apart in 2D, not {start} and {end}.")

    length = np.linalg.norm(b - a)
    direction = (b - a) / length if length else np.ones(1)
    along = (points[:, :dim] - a) @ direction
    across = (points[:, :dim] - a) @ [-direction[1], direction[0]] if dim == 2 else 0 * along
    # Nodes on the crack count as lying below it, so that a crack along mesh lines breaks one row of cells.
    slack = 1e-9 * largest(space.comm, abs(points))
    cells = space.cell_node_map().values
    if dim == 2:
        cut = (across[cells].max(axis=1) > slack) & (across[cells].min(axis=1) <= slack)
        cut &= abs(along[cells].mean(axis=1) - length / 2) <= length / 2
    else:
        cut = (along[cells].max(axis=1) > slack) & (along[cells].min(axis=1) <= length + slack)

    near = np.hypot(across, along - along.clip(0, length)) <= width / 2 + slack
    broken = on_any_rank(space, np.union1d(np.flatnonzero(near), cells[cut]))[: space.node_set.size]
    if not anywhere(space.comm, broken):
        raise InputError(f"The pre-crack from {start} to {end} misses the mesh. Check its ends.")
    set_values(beta, np.maximum(values(beta), broken))
    return beta
