"""The formats that VTK reads for us: its own VTU, and Exodus."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .bends import NO_BENDS, of_elements
from .cover import Blocks
from .data import RawMesh
from .markers import Marker, marked, with_covers

#: The dimension and the corners of VTK's types of cell, of any order, in the order of Gmsh.
_TYPES = {
    kind: (dim, corners)
    for dim, corners, kinds in [
        (0, [0], [1]),
        (1, [0, 1], [3, 21, 68]),
        (2, [0, 1, 2], [5, 22, 34, 69]),
        (2, [0, 1, 2, 3], [9, 23, 28, 70]),
        (2, [0, 1, 3, 2], [8]),
        (3, [0, 1, 2, 3], [10, 24, 71]),
        (3, [0, 1, 2, 3, 4], [14, 27]),
        (3, [0, 1, 2, 3, 4, 5], [13, 26, 32, 73]),
        (3, [0, 1, 2, 3, 4, 5, 6, 7], [12, 25, 29, 72]),
        (3, [0, 1, 3, 2, 4, 5, 7, 6], [11]),
    ]
    for kind in kinds
}


class _Grid:
    """An unstructured grid as arrays. ``rows`` has the places of each block's elements among all cells."""

    def __init__(self, grid: Any) -> None:
        self.blocks: dict[int, Blocks] = defaultdict(list)
        self.rows: dict[int, Blocks] = defaultdict(list)
        self.points, self.order, self.bends = np.empty((0, 3)), 1, NO_BENDS
        if grid is None or not grid.GetNumberOfCells():
            return
        self.points, kinds = _numpy(grid.GetPoints().GetData()).astype(float), _numpy(grid.GetCellTypes())
        nodes, offsets = _numpy(grid.GetCells().GetConnectivityArray()), _numpy(grid.GetCells().GetOffsetsArray())
        for kind in np.unique(kinds).tolist():
            if kind not in _TYPES:
                raise InputError(f"it has cells of VTK's type {kind}, which we cannot use. Mesh it with plain shapes.")
            (dim, corners), rows = _TYPES[kind], np.flatnonzero(kinds == kind)
            self.blocks[dim].append(nodes[offsets[rows, None] + corners].astype(np.int64))
            self.rows[dim].append(rows)
            if (count := np.diff(offsets)[rows].min()) > len(corners):
                found = of_elements(self.points, nodes[offsets[rows, None] + np.arange(count)], len(corners))
                self.order, self.bends = 2, np.concatenate([self.bends, found])


def read_vtu(path: Path) -> RawMesh:
    """Arrays of whole numbers on the cells or the points are markers."""
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    with _reading(reader := vtkXMLUnstructuredGridReader(), path):
        reader.Update()
    grid, markers = _Grid(output := reader.GetOutput()), []
    for name, values in _scalars(output.GetCellData()):
        markers += [
            Marker(name, dim, grid.blocks[dim], [values[each] for each in rows]) for dim, rows in grid.rows.items()
        ]
    for name, values in _scalars(output.GetPointData()):
        if values.dtype.kind != "f":
            markers.append(Marker(name, 0, [np.arange(len(values))[:, None]], [values]))
    return replace(marked(grid.points, grid.blocks, markers, grid.order), bends=grid.bends)


def read_exodus(path: Path) -> RawMesh:
    """Blocks, side sets and node sets are groups, with their numbers and names."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    kinds = {"block": (reader.ELEM_BLOCK, 0), "sideset": (reader.SIDE_SET, 4), "nodeset": (reader.NODE_SET, 7)}
    with _reading(reader, path):
        reader.SetSqueezePoints(False)  # so that all parts number the nodes alike
        reader.SetApplyDisplacements(False)
        reader.UpdateInformation()
        for kind, _ in kinds.values():
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.Update()
    parts = {
        (noun, reader.GetObjectId(kind, index), reader.GetObjectName(kind, index)): _Grid(output.GetBlock(index))
        for noun, (kind, place) in kinds.items()
        for index in range(reader.GetNumberOfObjects(kind))
        if (output := reader.GetOutput().GetBlock(place))
    }
    cells: dict[int, Blocks] = defaultdict(list)
    for grid in (grid for (noun, *_), grid in parts.items() if noun == "block"):
        for dim, blocks in grid.blocks.items():
            cells[dim] += blocks
    points = max((grid.points for grid in parts.values()), key=len, default=np.empty((0, 3)))
    unmarked = [Marker("", dim, blocks, []) for grid in parts.values() for dim, blocks in grid.blocks.items()]
    mesh = marked(points, cells, unmarked, max((grid.order for grid in parts.values()), default=1))
    for (noun, tag, name), grid in reversed(parts.items()):  # a side set keeps its number from a block of shells
        for dim, blocks in grid.blocks.items():
            key = (
                dim,
                tag
                if tag >= 0 and (dim, tag) not in mesh.groups
                else 1 + max(each[1] for each in parts) + len(mesh.groups),
            )
            mesh.groups[key], mesh.names[key] = blocks, f"{noun}:{tag}" if name.startswith("Unnamed ") else name
    mesh.bends = np.concatenate([grid.bends for grid in parts.values()])
    return with_covers(mesh)


@contextmanager
def _reading(reader: Any, path: Path) -> Iterator[None]:
    """Turn what VTK would print of the reader's errors into one of ours."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual, verbosity, window = (
        vtkOutputWindow.GetInstance(),
        vtkLogger.GetCurrentVerbosityCutoff(),
        vtkStringOutputWindow(),
    )
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader.SetFileName(str(path))
        yield
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
    if "ERROR" in (said := window.GetOutput()):
        cause = said[said.index("ERROR") :].partition("): ")[2].partition("\n")[0]
        raise InputError(f"it is damaged or cut off, or not what its suffix says (VTK says: {cause}). Save it again.")


def _scalars(data: Any) -> Iterator[tuple[str, np.ndarray]]:
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        if array.GetNumberOfComponents() == 1:
            yield array.GetName() or "", _numpy(array)


def _numpy(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array)
