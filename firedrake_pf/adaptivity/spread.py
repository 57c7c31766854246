"""From arrays of simplices on the first rank to a Firedrake mesh, with most of the work shared among the ranks.

Only cells and vertices are sent. Each rank then finds its own edges and facets, which is most of a mesh's cost.
"""

import numpy as np
from firedrake import Mesh
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..meshing.data import MeshData
from ..meshing.names import remember_names
from ..meshing.plex import TOPOLOGY, close_curves, label, plex_order


def spread(data: MeshData, comm: MPI.Comm) -> tuple[MeshGeometry, np.ndarray]:
    """The mesh, and for each corner of each cell of this rank the number of its vertex in the arrays. Collective."""
    parts = {group: elements for group, elements in data.groups.items() if group[0] < data.dim}
    dim, count, names, parts, *traits = comm.bcast(
        (data.dim, len(data.vertices), data.names, parts, data.ignores_case, data.kinematics)
    )
    cells, vertices = data.cells.reshape(-1, dim + 1), data.vertices.reshape(-1, dim).astype(float)
    cells = cells[ordered(vertices[cells], comm.size)]
    plex = PETSc.DMPlex().createFromCellList(dim, plex_order(cells, dim).astype(np.int32), vertices, False, comm)
    label(plex, names, {group: rows for group, rows in data.groups.items() if group not in parts}, cells)

    plex.getPartitioner().setType("simple")
    numbers = _sent(plex.distribute(), np.r_[np.full(len(cells), -1), np.arange(len(vertices))])
    plex.interpolate()
    here, own = np.full(count, -1), numbers[numbers >= 0]
    here[own] = np.arange(len(own))
    label(plex, names, {group: here[elements] for group, elements in parts.items()}, cells)
    close_curves(plex)
    numbers = np.pad(numbers, (0, plex.getChart()[1] - len(numbers)))

    plex.setName(TOPOLOGY)
    mesh = Mesh(plex, comm=comm, distribution_parameters={"partition": False})
    remember_names(mesh, [(*group, name) for group, name in names.items()], *traits)
    return mesh, _sent(mesh.topology.sfBC, numbers)[mesh.cell_closure[:, : dim + 1]]


def ordered(corners: np.ndarray, parts: int) -> np.ndarray:
    """An order of the cells in which so many equal runs are compact. It halves them where a plane cuts the fewest."""
    corners = corners.swapaxes(0, 1).copy()  # NumPy is slow along short axes
    centres, low, high = corners.mean(axis=0), corners.min(axis=0), corners.max(axis=0)

    def halved(cells: np.ndarray, parts: int) -> np.ndarray:
        if not len(cells):
            return cells
        first = len(cells) * (parts // 2) // parts
        planes = np.partition(centres[cells], first or len(cells) // 2, axis=0)[first or len(cells) // 2]
        axis = ((low[cells] <= planes) & (planes <= high[cells])).sum(axis=0).argmin()
        cells = cells[np.argsort(centres[cells, axis], kind="stable")]
        if parts <= 2:
            return cells
        return np.r_[halved(cells[:first], parts // 2), halved(cells[first:], parts - parts // 2)]

    return halved(np.arange(len(centres)), parts)


def _sent(move: PETSc.SF | None, numbers: np.ndarray) -> np.ndarray:
    """A number for each point of a plex, once the points have made this move."""
    if not move:
        return numbers
    sent = np.empty(len(move.getGraph()[2]), dtype=np.int64)
    move.bcastBegin(MPI.INT64_T, numbers := numbers.astype(np.int64), sent, MPI.REPLACE)
    move.bcastEnd(MPI.INT64_T, numbers, sent, MPI.REPLACE)
    return sent
