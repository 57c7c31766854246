"""Rigid motions: the modes that multigrid needs, and the check that the supports hold them all."""

import numpy as np
from firedrake import Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from pyop2 import op2
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..parallel import anywhere, largest
from .assembly import node_coordinates, reduce_halo

_MOTIONS = {
    1: ["translation along x"],
    2: ["translation along x", "translation along y", "rotation"],
    3: [f"{motion} {axis}" for motion in ("translation along", "rotation about") for axis in "xyz"],
}


def rigid_modes(space: WithGeometry) -> np.ndarray:
    """The owned nodal values of the translations and rotations, one row each, all of order one."""
    comm, x = space.comm, node_coordinates(space)[: space.node_set.size]
    dim = x.shape[1]
    x = x - comm.allreduce(x.sum(axis=0)) / comm.allreduce(len(x))
    x = np.pad(x / largest(comm, abs(x)), ((0, 0), (0, 3 - dim)))
    translations = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dim]]
    rotations = [np.cross(axis, x) for axis in np.eye(3)[{1: 3, 2: 2, 3: 0}[dim] :]]
    return np.array([mode[:, :dim].ravel() for mode in translations + rotations])


def check_supports(space: WithGeometry, held: np.ndarray) -> None:
    """Refuse supports that leave a rigid motion of some piece of the body free."""
    comm, modes = space.comm, rigid_modes(space)[:, held]
    piece_of_node = _pieces(space)
    pieces = sorted(set().union(*comm.allgather(set(np.unique(piece_of_node)))))
    for piece in pieces:
        on_piece = modes[:, piece_of_node[held // space.block_size] == piece]
        gram = comm.allreduce(on_piece @ on_piece.T)
        stiffness, motions = np.linalg.eigh(gram)
        free = motions[:, stiffness <= 1e-13 * stiffness.max()]
        if anywhere(comm, free.size > 0):
            names, dim = _MOTIONS[space.block_size], space.block_size
            # A rotation about a pin is a mix of modes, so name only the translations that nothing holds.
            involved = [gram[i, i] == 0 if i < dim else abs(free[i]).max() > 1e-6 for i in range(len(names))]
            where = "the body" if len(pieces) == 1 else f"one of the mesh's {len(pieces)} unconnected pieces"
            raise InputError(
                f"The supports leave a rigid motion of {where} free: {', '.join(np.array(names)[involved])}. "
                "Add a condition that holds it, such as a PointBC."
            )


def _pieces(space: WithGeometry) -> np.ndarray:
    """For each owned node, a number that it shares with exactly the nodes of its connected piece."""
    mesh = space.mesh()
    labels = Function(FunctionSpace(mesh, "CG", space.ufl_element().degree()))
    cells, count = space.cell_node_map().values_with_halo, space.node_set.total_size
    links = coo_array((np.ones(cells.size), (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())), (count, count))
    number, local = connected_components(links, directed=False)
    least = np.arange(number) + float(space.comm.exscan(number) or 0)
    while True:  # pieces that meet at a shared node take the lower of their labels
        labels.dat.data_wo_with_halos[:] = least[local]
        reduce_halo(labels, op2.MIN)
        before = least.copy()
        np.minimum.at(least, local, labels.dat.data_ro_with_halos)
        if not anywhere(space.comm, least != before):
            return least[local[: space.node_set.size]]
