"""``read_image``: a mesh of simplices on the pixels of a segmented picture."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations, permutations
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, require_number, require_switch
from .data import MeshData
from .pictures import Names, read_regions
from .plex import distribute

_SIDES = ("left", "right", "bottom", "top", "back", "front")
_BYTES = {2: 2_000, 3: 10_000}  # that meshing takes for each pixel or voxel
_BODY = 0.55  # the least share of the solid that is a body, beside which the other pieces are islands
_QUOTA = Path("/sys/fs/cgroup/memory.max")  # of a container or a batch job


def read_image(
    image: Any, pixel: float, *, names: Names | None = None, periodic: bool = False, comm: MPI.Comm = COMM_WORLD
) -> MeshGeometry:
    """A mesh from a segmented picture, with its lower left corner at the origin.

    Its sides are ``left``, ``right``, ``bottom`` and ``top``, and in 3D ``front``, the first picture, and ``back``.

    Parameters
    ----------
    image
        A file such as a PNG or a TIFF stack, a list of files, or an array. The first row is the top.
    pixel
        The side of a pixel or a voxel.
    names
        The region of each grey value, colour or index of a palette. One that is named None is a void, which is left
        out with any islands that it cuts loose. By default the regions are called by their values.
    periodic
        Whether to join opposite sides.
    """
    require_number("pixel", pixel, above=0)
    require_switch("periodic", periodic)
    if names is not None and not (
        isinstance(names, Mapping) and all(isinstance(x, str | None) for x in names.values())
    ):
        raise InputError('names must map the values to names, as in {0: "mortar", 128: None, 255: "stone"}.')
    return distribute(lambda: _meshed(*read_regions(image, names, _check_size), pixel, periodic), comm)


def _check_size(shape: Sequence[int]) -> None:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    quota = _QUOTA.read_text().strip() if _QUOTA.exists() else ""
    memory, needed = min(memory, int(quota)) if quota.isdigit() else memory, _BYTES[len(shape)] * prod(shape)
    if needed > memory:
        raise InputError(
            f"The picture of {' × '.join(map(str, shape))} pixels is too large for the memory: its mesh needs about "
            f"{needed / 2**30:.3g} GiB, and there are {memory / 2**30:.3g}. Crop it, or take every n-th pixel."
        )


def _meshed(places: np.ndarray, names: list[str | None], pixel: float, periodic: bool) -> MeshData:
    regions = [name for name in dict.fromkeys(names) if name is not None]
    tags = {name: tag for tag, name in enumerate(regions, len(_SIDES) + 1)}
    rows = np.array([0 if name is None else tags[name] for name in names])[places]
    grid = np.flip(rows.T, (1, 2)[: places.ndim - 1])  # by x, y and z
    dim, shape = grid.ndim, np.array(grid.shape)
    if not grid.any():
        raise InputError("The picture is all void. Check names.")
    if periodic and shape.min() < 3:
        raise InputError("A periodic picture needs at least three pixels along each side.")
    pixels = np.argwhere(_largest_piece(grid > 0, periodic))
    if (share := len(pixels) / np.count_nonzero(grid)) < _BODY:
        raise InputError(
            f"The voids cut the solid into pieces, of which the largest is only {share:.0%}. Check which value is "
            "named None, or crop the picture to one piece."
        )
    by_pixel = _simplices(pixels, shape + 1)
    used, cells = np.unique(by_pixel, return_inverse=True)
    cells, points = cells.reshape(-1, dim + 1), np.column_stack(np.unravel_index(used, shape + 1))

    of_cells = grid[*pixels.T].repeat(by_pixel.shape[1])
    order = np.argsort(of_cells, kind="stable")
    present, starts = np.unique(of_cells[order], return_index=True)
    groups = {(dim, tag): part for tag, part in zip(present.tolist(), np.split(cells[order], starts[1:]), strict=True)}
    called = {(dim, tag): name for name, tag in tags.items() if (dim, tag) in groups}
    for side in range(2 * dim):
        is_on = points[:, side // 2] == side % 2 * shape[side // 2]
        facets = cells[is_on[cells].sum(axis=1) == dim][:, list(combinations(range(dim + 1), dim))]
        if len(facets := facets[is_on[facets].all(axis=2)]):
            groups[dim - 1, side + 1], called[dim - 1, side + 1] = facets, _SIDES[side]
    glued = np.unique(np.ravel_multi_index(points.T, shape, mode="wrap"), return_inverse=True)[1] if periodic else None
    return MeshData(dim, float(pixel) * points, cells, groups, called, glued)


def _largest_piece(is_solid: np.ndarray, periodic: bool) -> np.ndarray:
    """Pixels that share only a corner or an edge do not hold together."""
    pieces, count = ndimage.label(is_solid)
    if periodic:
        pairs = np.hstack([pieces.swapaxes(0, axis)[[0, -1]].reshape(2, -1) for axis in range(pieces.ndim)])
        pairs = pairs[:, pairs.all(axis=0)]
        links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count + 1, count + 1))
        pieces = connected_components(links, directed=False)[1][pieces]
    return is_solid & (pieces == np.bincount(pieces[is_solid]).argmax())


def _simplices(pixels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For each pixel, those around its diagonal, by the numbers of their corners in a grid of this shape.

    In the plane the diagonals alternate, so that the mesh favours neither.
    """
    dim = pixels.shape[1]
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    ways = np.array(
        [np.cumsum([0 * strides, *np.eye(dim, dtype=int)[list(axes)]], axis=0) for axes in permutations(range(dim))]
    )
    mirrored = abs(ways - np.eye(dim, dtype=int)[0] * (dim == 2))
    return (pixels @ strides)[:, None, None] + np.array([ways @ strides, mirrored @ strides])[pixels.sum(axis=1) % 2]
