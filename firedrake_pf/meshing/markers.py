"""Groups from markers, which give a number to each of some elements, as FEniCS's and VTK's files do."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cover import Blocks, Cover
from .data import RawMesh
from .names import COVERED

#: Converters write these beside the physical groups.
_NO_GROUPS = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:ghost", "vtkOriginal", "vtkGhost", "Global", "Pedigree")
_LARGEST_TAG = 2**31 - 1
_FEW = 100  # with more values than this, and nearly one for each element, an array numbers them


class Marker(NamedTuple):
    """A value for each element of some blocks.

    Attributes
    ----------
    distance
        How far from the mesh it was found: 0 in its file, 1 in a file named after it, and 2 in another beside it.
    """

    name: str
    dim: int
    blocks: Blocks
    values: list[np.ndarray]
    distance: int = 0


def marked(points: np.ndarray, cells: dict[int, Blocks], markers: Sequence[Marker], order: int) -> RawMesh:
    """The mesh of the cells of the highest dimension, with a group for each value of each marker.

    A group is called ``marker:value``, or as its marker if that has one value. Its tag is the value, if that says
    which group is meant: no other marker of its dimension may be nearer to the mesh, or as near and have that value.
    """
    if not (dim := max((dim for dim, blocks in cells.items() if any(map(len, blocks))), default=0)):
        raise InputError("it holds no cells. Save the mesh itself, and not only its markers or its points.")
    mesh = RawMesh(dim, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), cells[dim], {}, {}, order)
    for block in (*mesh.cells, *(block for marker in markers for block in marker.blocks)):
        if block.size and not 0 <= block.min() <= block.max() < len(points):
            raise InputError("an element has a node that the file lacks, so it is damaged or cut off. Save it again.")
    found = [(marker, list(_values(marker, mesh))) for marker in markers if not marker.name.startswith(_NO_GROUPS)]
    nearest = {marker.dim: marker.distance for marker, values in sorted(found, key=lambda x: -x[0].distance) if values}
    claims = Counter((m.dim, value) for m, values in found if m.distance == nearest.get(m.dim) for value in values)
    spare = max((value for _, values in found for value in values), default=0)
    for marker, values in found:
        for value in values:
            is_plain = value >= 0 and marker.distance == nearest[marker.dim] and claims[marker.dim, value] == 1
            key = marker.dim, value if is_plain else (spare := max(spare, 0) + 1)
            parts = (block[own == value] for block, own in zip(marker.blocks, marker.values, strict=True))
            mesh.groups[key] = [part for part in parts if len(part)]
            mesh.names[key] = marker.name if len(values) == 1 else f"{marker.name}:{value}"
    return with_covers(mesh)


def _values(marker: Marker, mesh: RawMesh) -> Iterator[int]:
    """Those that mark a group. Where there is one for each facet or node, 0 and DOLFIN's largest number mark none."""
    every = np.concatenate([np.empty(0), *marker.values])
    values = np.unique(every)
    if (values % 1 != 0).any() or len(values) > max(_FEW, len(every) / 2):
        return
    is_full = marker.dim < mesh.dim and len(every) >= (
        len(mesh.points) if marker.dim == 0 else sum(map(len, mesh.cells))
    )
    yield from (int(value) for value in values if abs(value) < _LARGEST_TAG and (value or not is_full))


def with_covers(mesh: RawMesh) -> RawMesh:
    """The mesh with its groups of points as node sets, which hold what lies between their nodes too, as a deck's do."""
    sets = [tag for dim, tag in mesh.groups if dim == 0]
    if not sets or mesh.dim == 1:
        return mesh
    cover, mesh.ignores_case = Cover(mesh.cells, mesh.dim, len(mesh.points)), True
    for tag in sets:
        name = mesh.names[0, tag] = mesh.names[0, tag] or f"nodes:{tag}"
        family = cover.of_nodes(np.concatenate(mesh.groups[0, tag]).ravel())
        mesh.groups[0, tag] = family.pop(0, mesh.groups[0, tag])
        if any((dim, tag) in mesh.groups for dim in family):
            tag, name = 1 + max(other for _, other in mesh.groups), name + COVERED
        mesh.groups |= {(dim, tag): blocks for dim, blocks in family.items()}
        mesh.names |= {(dim, tag): name for dim in family}
    return mesh
