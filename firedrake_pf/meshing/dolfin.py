"""DOLFIN's XML, with the markers in the same file or in those that are named after it."""

import gzip
from collections.abc import Iterator
from glob import escape
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError
from .data import RawMesh
from .markers import Marker, marked
from .text import xml_root

_DIMS = {"interval": 1, "triangle": 2, "tetrahedron": 3}


def read_dolfin(path: Path) -> RawMesh:
    """For ``plate.xml``, markers are also in such files as ``plate_facet_region.xml``."""
    if (mesh := _root(path).find("mesh")) is None:
        raise InputError("it holds no mesh. If it has only markers, read the file of the mesh beside it.")
    if (kind := mesh.get("celltype", "")) not in _DIMS:
        raise InputError(f"it has cells of the type {kind}, which we cannot use from DOLFIN's XML. Save it as XDMF.")
    dim = _DIMS[kind]
    points = _by_index(mesh.findall("vertices/vertex"), list("xyz"[: int(mesh.attrib["dim"])]))
    # DOLFIN numbers the parts of a cell by its vertices in rising order.
    cells = np.sort(_by_index(mesh.findall(f"cells/{kind}"), [f"v{i}" for i in range(dim + 1)]).astype(int))
    markers = [_of_collection("domains", each, cells, 0) for each in mesh.findall("domains/mesh_value_collection")]
    for name, root in _beside(path):
        markers += [_of_collection(name, each, cells, 1) for each in root.iter("mesh_value_collection")]
        markers += [_of_function(name, each, cells) for each in root.iter("mesh_function") if each.get("dim")]
    return marked(points, {dim: [cells]}, markers, 1)


def _root(path: Path) -> Element:
    content = path.read_bytes()
    return xml_root(gzip.decompress(content) if path.suffix.lower() == ".gz" else content, "dolfin")


def _beside(path: Path) -> Iterator[tuple[str, Element]]:
    """The files of markers, by the rest of their names. Those of ``plate_fine.xml`` are not those of ``plate.xml``."""
    stem, others = path.name[: path.name.lower().rindex(".xml")], list[str]()
    files = {
        file.name[len(stem) + 1 : file.name.rindex(".xml")]: file
        for file in sorted(path.parent.glob(f"{escape(stem)}_*.xml*"), reverse=True)
        if file.name.endswith((".xml", ".xml.gz"))
    }
    for name, file in sorted(files.items()):
        if name.startswith(tuple(others)):
            continue
        try:
            root = _root(file)
        except InputError as error:
            raise InputError(f"{file.name} beside it may hold its markers, but {error}") from None
        if root.find("mesh") is None:
            yield name, root
        else:
            others.append(f"{name}_")


def _table(elements: list[Element], keys: list[str]) -> np.ndarray:
    return np.array([[element.attrib[key] for key in keys] for element in elements], dtype=float).reshape(-1, len(keys))


def _by_index(elements: list[Element], keys: list[str]) -> np.ndarray:
    table = _table(elements, ["index", *keys])
    if not np.array_equal(np.sort(table[:, 0]), np.arange(len(table))):
        raise InputError(f"a <{elements[0].tag}> is missing, or has the index of another. Save it again.")
    return table[np.argsort(table[:, 0]), 1:]


def _parts(cells: np.ndarray, dim: int) -> np.ndarray:
    """The vertices of each cell's parts of a dimension, in DOLFIN's order."""
    local = list(combinations(range(cells.shape[1]), dim + 1))
    return cells[:, local[::-1] if dim else local]


def _of_collection(name: str, collection: Element, cells: np.ndarray, distance: int) -> Marker:
    dim, table = (
        int(collection.attrib["dim"]),
        _table(_whole(collection, "value"), ["cell_index", "local_entity", "value"]),
    )
    rows, places = table[:, :2].T.astype(int)
    if rows.max(initial=0) >= len(cells):
        raise InputError(f"the markers called {name} are of a mesh with more cells. Write them again, or move them.")
    return Marker(name, dim, [_parts(cells, dim)[rows, places]], [table[:, 2]], distance)


def _of_function(name: str, function: Element, cells: np.ndarray) -> Marker:
    """A value for each part of a dimension, by its number in the whole mesh.

    DOLFIN has numbered edges and facets in two ways: by their vertices, and as the cells meet them. The file does not
    say which, but by the wrong one the marked parts lie scattered.
    """
    dim, values = int(function.attrib["dim"]), _by_index(_whole(function, "entity"), ["value"]).ravel()
    ordered, first = np.unique(_parts(cells, dim).reshape(-1, dim + 1), axis=0, return_index=True)
    if len(values) and len(values) != len(ordered):
        raise InputError(f"the markers called {name} are of a mesh of another size. Write them again, or move them.")
    if not len(values):
        return Marker(name, dim, [], [], 1)
    met = ordered[np.argsort(first)]
    numberings = [met] if dim == cells.shape[1] - 1 else [ordered] if dim == 0 else [ordered, met]
    return Marker(name, dim, [min(numberings, key=lambda parts: _scatter(parts[values != 0], cells))], [values], 1)


def _whole(holder: Element, tag: str) -> list[Element]:
    """Its entries, unless they are truth values."""
    return [] if holder.get("type") == "bool" else holder.findall(tag)


def _scatter(parts: np.ndarray, cells: np.ndarray) -> int:
    """How many cells meet the vertices of these parts: the fewer, the more they hang together and lie outside."""
    return int(np.bincount(cells.ravel())[np.unique(parts)].sum())
