"""XDMF as DOLFIN, DOLFINx and meshio write it, with the markers in the same file or in others beside it."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from ..backend.nearest import PointTree
from ..errors import InputError
from .bends import of_elements
from .cover import Blocks
from .data import RawMesh
from .markers import Marker, marked
from .shapes import row_keys
from .text import xml_root

#: The dimension and the corners of each type of cell, and the nodes that it may have by its number in a mixed topology.
_TYPES = {
    "polyvertex": (0, 1, {1: 1}),
    "polyline": (1, 2, {2: 2}),
    "edge": (1, 2, {34: 3}),
    "triangle": (2, 3, {4: 3, 36: 6}),
    "quadrilateral": (2, 4, {5: 4, 35: 9, 37: 8}),
    "tetrahedron": (3, 4, {6: 4, 38: 10}),
    "pyramid": (3, 5, {7: 5}),
    "wedge": (3, 6, {8: 6}),
    "hexahedron": (3, 8, {9: 8, 48: 20, 50: 27}),
}
_MIXED = {code: (dim, corners, n) for dim, corners, codes in _TYPES.values() for code, n in codes.items()}
_SAME_PLACE = 1e-6  # of the size of the body


class _Block(NamedTuple):
    dim: int
    corners: np.ndarray
    rows: np.ndarray | slice  # among the cells of its grid
    nodes: np.ndarray


def read_xdmf(path: Path) -> RawMesh:
    """The first grid is the mesh. Whole numbers on the cells or the nodes of any grid are markers."""
    grids = _grids(path)
    if not grids or (points := _points(path, grids[0])) is None:
        raise InputError("it holds no mesh. If it has only markers, read the file of the mesh beside it.")
    blocks, cells = _blocks(path, grids[0]), dict[int, Blocks]()
    for block in blocks:
        cells.setdefault(block.dim, []).append(block.corners)
    markers = [marker for grid in grids for marker in _markers(path, grid, points, cells, 0, "")]
    for other in sorted(set(path.parent.glob(f"*{path.suffix}")) - {path}):
        is_named = other.stem.startswith(path.stem)
        try:
            for grid in _grids(other):
                markers += _markers(other, grid, points, cells, 2 - is_named, f"{other.stem}/")
        except (InputError, OSError, ValueError, KeyError) as error:
            if is_named:
                raise InputError(f"{other.name} beside it may hold its markers, but cannot be read: {error}") from None
    raw = marked(points, cells, markers, 1 + any(block.nodes.size > block.corners.size for block in blocks))
    raw.bends = np.concatenate([of_elements(points, block.nodes, block.corners.shape[1]) for block in blocks])
    return raw


def _grids(path: Path) -> list[Element]:
    """Of a series in time, only the first."""
    root = xml_root(path.read_bytes(), "Xdmf")
    firsts = (
        next((g for g in top.iter("Grid") if g.find("Topology") is not None), None) for top in root.findall("*/Grid")
    )
    return [grid for grid in firsts if grid is not None]


def _array(path: Path, holder: Element) -> np.ndarray:
    """That of its DataItem."""
    if (item := holder.find("DataItem")) is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"its <{holder.tag}> holds no data as text or in HDF5. Save it with one of those.")
    shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, key = text.rpartition(":")
    if not (heavy := path.parent / name).exists():  # it may have been written from another folder
        heavy = path.parent / Path(name.replace("\\", "/")).name
    with heavy.open("rb") as stream:
        try:
            with h5py.File(stream) as file:
                return file[key][()].reshape(shape)
        except (OSError, KeyError) as error:
            raise InputError(f"its data in {heavy.name} are damaged or of another mesh ({error}).") from None


def _points(path: Path, grid: Element) -> np.ndarray | None:
    """None if the grid refers to those of another."""
    if (geometry := grid.find("Geometry")) is None or geometry.find("DataItem") is None:
        return None
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"its geometry is of the type {kind}. Save it as an unstructured grid.")
    points = _array(path, geometry).reshape(-1, len(kind)).astype(float)
    return np.pad(points, ((0, 0), (0, 3 - len(kind))))


def _blocks(path: Path, grid: Element) -> list[_Block]:
    (topology,) = grid.findall("Topology")
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind != "mixed" and kind.partition("_")[0] not in _TYPES:
        raise InputError(f"it has cells of the type {kind}, which we cannot use. Mesh it with plain shapes.")
    nodes = _array(path, topology).astype(np.int64)
    if kind != "mixed":
        dim, corners, _ = _TYPES[kind.partition("_")[0]]
        nodes = nodes if nodes.ndim == 2 else nodes.reshape(-1, int(kind.partition("_")[2] or corners))
        nodes = nodes - int(topology.get("BaseOffset", 0))
        return [_Block(dim, nodes[:, :corners], slice(None), nodes)]
    flat, codes, starts, at = nodes.ravel(), [], [], 0
    while at < len(flat):
        codes.append(code := int(flat[at]))
        starts.append(at + 1 + (code < 3))  # a vertex or a line gives its number of nodes
        at = starts[-1] + _MIXED[code][2]
    found = ((np.flatnonzero(np.equal(codes, code)), *_MIXED[code]) for code in sorted(set(codes)))
    return [
        _Block(dim, (nodes := flat[np.add.outer(np.take(starts, rows), range(count))])[:, :corners], rows, nodes)
        for rows, dim, corners, count in found
    ]


def _markers(
    path: Path, grid: Element, points: np.ndarray, cells: dict[int, Blocks], distance: int, prefix: str
) -> Iterator[Marker]:
    """Those of a grid, unless it is of another mesh."""
    attributes = [each for each in grid.findall("Attribute") if each.get("AttributeType", "Scalar") == "Scalar"]
    attributes = [each for each in attributes if each.get("Center") == "Cell" or _is_whole_at_nodes(each)]
    if not attributes or (numbers := _numbers(_points(path, grid), points, distance)) is None:
        return
    blocks = [block._replace(corners=numbers[block.corners]) for block in _blocks(path, grid)]
    body = [row_keys(block) for block in cells[max(cells)]]
    for block in (block for block in blocks if block.dim >= max(cells)):
        if not any(
            np.isin(row_keys(block.corners), keys).all() for keys in body if keys.itemsize == 4 * block.corners.shape[1]
        ):
            return
    for attribute in attributes:
        name, values = prefix + attribute.get("Name", ""), _array(path, attribute).ravel()
        if attribute.get("Center") != "Cell":
            yield Marker(name, 0, [numbers[:, None]], [values], distance)
            continue
        for dim in {block.dim for block in blocks}:
            own = [block for block in blocks if block.dim == dim]
            yield Marker(name, dim, [block.corners for block in own], [values[block.rows] for block in own], distance)


def _is_whole_at_nodes(attribute: Element) -> bool:
    types = (item.get("NumberType", item.get("DataType", "")) for item in attribute.findall("DataItem"))
    return attribute.get("Center", "Node") == "Node" and any(kind.endswith("Int") for kind in types)


def _numbers(theirs: np.ndarray | None, ours: np.ndarray, distance: int) -> np.ndarray | None:
    """Our number for each of a grid's points. One whose name does not tie it to our mesh must have just those."""
    if theirs is None:
        return np.arange(len(ours)) if distance < 2 else None
    reach = _SAME_PLACE * np.ptp(ours, axis=0).max()
    if theirs.shape == ours.shape and abs(theirs - ours).max() <= reach:
        return np.arange(len(ours))
    if distance == 2 and len(theirs) != len(ours):
        return None
    gaps, numbers = PointTree(ours).nearest(theirs, k=2)
    return numbers[:, 0] if (gaps[:, 0] <= reach).all() and (gaps[:, 1] > reach).all() else None
