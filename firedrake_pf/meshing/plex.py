"""From arrays on the first rank to a distributed Firedrake mesh that keeps its physical groups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from firedrake import Mesh
from firedrake.mesh import MeshGeometry, plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..allowances import Allowances
from ..errors import InputError
from ..parallel import shared_errors, warn
from .data import Key, MeshData
from .names import label_name, remember_names
from .periodic import WAY_OUT
from .shapes import row_keys

TOPOLOGY = "firedrake_default_topology"  # the name under which checkpoints hold a plex


def distribute(
    make: Callable[[], MeshData], comm: MPI.Comm, allow: str | Iterable[str] = (), **mesh_options: Any
) -> MeshGeometry:
    """Call ``make`` on the first rank, and build the mesh on all."""
    allowed = Allowances("read_mesh", allow)
    with shared_errors(comm):
        data = make() if comm.rank == 0 else None
        for name, fault in data.faults.items() if data else ():
            allowed.require(name, fault)
    facts = data and (data.dim, data.names, data.glued is not None, data.notices, data.ignores_case, data.kinematics)
    dim, names, periodic, notices, *traits = comm.bcast(facts)
    for notice in notices:
        warn(comm, notice)

    corners = np.empty((0, 0, dim))
    if data and data.glued is not None:
        corners, data = data.vertices[plex_order(data.cells, dim)], _joined(data, data.glued)
    cells, vertices = (plex_order(data.cells, dim), data.vertices) if data else (None, None)
    plex = plex_from_cell_list(dim, cells, vertices, comm, name=TOPOLOGY)
    if periodic:
        _place_cells(plex, corners, comm)
    with shared_errors(comm):
        loose = label(plex, names, data.groups, data.cells) if data else label(plex, names, {}, np.empty((0, 0)))
    close_curves(plex)
    if loose := comm.bcast(loose):
        listed = ", ".join(repr(names[group] or group[1]) for group in loose)
        allowed.require(
            "loose groups",
            f"Parts of the physical groups {listed} are not attached to the cells. Embed them in the body: with "
            "BooleanFragments, or with In Surface if they lie well inside it.",
        )

    mesh = Mesh(plex, comm=comm, **mesh_options)
    remember_names(mesh, [(*group, name) for group, name in names.items()], *traits)
    if data and len(data.bends):  # as shares of the body's box, which last if the user scales or shifts it
        low, size = data.vertices.min(axis=0), np.ptp(data.vertices, axis=0)
        mesh.topology.bends = (data.bends - [low, 0 * low]) / size
    return mesh


def _joined(data: MeshData, glued: np.ndarray) -> MeshData:
    """The mesh with one vertex for all places of a node of the seam."""
    groups = {group: np.where(elements >= 0, glued[elements], -1) for group, elements in data.groups.items()}
    vertices = data.vertices[np.unique(glued, return_index=True)[1]]
    return replace(data, vertices=vertices, cells=glued[data.cells], groups=groups)


def _place_cells(plex: PETSc.DMPlex, corners: np.ndarray, comm: MPI.Comm) -> None:
    """Give each cell coordinates of its own, which is how PETSc and Firedrake describe a periodic mesh."""
    with shared_errors(comm):
        if any(plex.getSupportSize(facet) > 2 for facet in range(*plex.getHeightStratum(1))):
            raise InputError(f"The mesh is periodic between parts that are not both on its boundary. {WAY_OUT}")
    cells, count, dim = corners.shape
    section = PETSc.Section().create(comm=plex.comm)
    section.setNumFields(1)
    section.setFieldComponents(0, dim)
    section.setChart(0, cells)
    for cell in range(cells):
        section.setDof(cell, count * dim)
        section.setFieldDof(cell, 0, count * dim)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(corners.size, bsize=dim, comm=PETSc.COMM_SELF)
    coordinates.array[:] = corners.ravel()
    plex.setCellCoordinateDM(plex.getCoordinateDM().clone())
    plex.setCellCoordinateSection(dim, section)
    plex.setCellCoordinatesLocal(coordinates)


def plex_order(cells: np.ndarray, dim: int) -> np.ndarray:
    """PETSc runs round the first face of a solid cell in the other direction than Gmsh."""
    if dim < 3:
        return cells
    return cells[:, [1, 0, 2, 3] if cells.shape[1] == 4 else [0, 3, 2, 1, 4, 5, 6, 7]]


def label(plex: PETSc.DMPlex, names: Iterable[Key], groups: Mapping[Key, np.ndarray], cells: np.ndarray) -> list[Key]:
    """Mark the groups' points in this rank's part of a plex. Returns the groups with elements that it does not have."""
    loose, mesh_dim = [], plex.getDimension()
    for dim in sorted({dim for dim, _ in names}):
        plex.createLabel(label_name(dim, mesh_dim))
    index = cache(lambda: np.unique(row_keys(cells), return_index=True))
    for (dim, tag), elements in groups.items():
        attached = elements[(elements >= 0).all(axis=1)]
        if dim == mesh_dim:
            keys, order = index()
            points = order[np.searchsorted(keys, row_keys(attached))]
        elif dim == 0:
            points = attached.ravel() + plex.getDepthStratum(0)[0]
        else:
            points = np.array([point for element in attached for point in _find(plex, element, dim)])
        if len(points) < len(elements):
            loose.append((dim, tag))
        members = PETSc.IS().createGeneral(np.unique(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        plex.getLabel(label_name(dim, mesh_dim)).setStratumIS(tag, members)
    return loose


def close_curves(plex: PETSc.DMPlex) -> None:
    """Mark the vertices of the curves in a solid, since a rank may hold one without any of its edges. Collective."""
    if plex.getDimension() == 3 and plex.hasLabel(name := label_name(1, 3)):
        plex.labelComplete(plex.getLabel(name))


def _find(plex: PETSc.DMPlex, element: np.ndarray, dim: int) -> list[int]:
    """The point of the plex that has the given vertices, if there is one."""
    vertices = (element + plex.getDepthStratum(0)[0]).astype(PETSc.IntType)
    start, end = plex.getDepthStratum(dim)
    return [point for point in plex.getFullJoin(vertices) if start <= point < end]
