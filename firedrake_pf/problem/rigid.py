"""Rigid motions: the modes that multigrid needs, and the check that the supports hold them all."""

from collections.abc import Sequence

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..backend.arrays import cell_nodes, node_coordinates, owned_nodes, reduce_at_nodes
from ..backend.nearest import PointTree
from ..errors import InputError
from ..parallel import anywhere, largest
from .geometry import periods, seam


def rigid_modes(space: WithGeometry) -> np.ndarray:
    """The owned nodal values of the translations and rotations that the mesh allows, a row each, all of order one."""
    axes = _rotation_axes(periods(space.comm, seam(space)[1]))
    return _modes(_centred(space), list(axes.values()))


def _centred(space: WithGeometry, points: np.ndarray | None = None) -> np.ndarray:
    """The owned nodes, or other points, from the middle of the body and in units of its size."""
    comm, x = space.comm, node_coordinates(space)[: owned_nodes(space)]
    middle = comm.allreduce(x.sum(axis=0)) / comm.allreduce(len(x))
    return ((x if points is None else points) - middle) / largest(comm, abs(x - middle))


def _modes(x: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    dim = x.shape[1]
    x = np.pad(x, ((0, 0), (0, 3 - dim)))
    translations = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dim]]
    return np.array([mode[:, :dim].ravel() for mode in translations + [np.cross(axis, x) for axis in axes]])


def _rotation_axes(basis: np.ndarray) -> dict[str, np.ndarray]:
    """The rotations by name. A periodic body can turn only about an axis that all its periods lie along."""
    count, dim = basis.shape
    if (count, dim) == (0, 2):
        return {"rotation": np.eye(3)[2]}
    if (count, dim) == (0, 3):
        return {f"rotation about {name}": axis for name, axis in zip("xyz", np.eye(3), strict=True)}
    if (count, dim) == (1, 3):
        return {"rotation about the periodic direction": basis[0] / np.linalg.norm(basis[0])}
    return {}


def check_supports(
    space: WithGeometry, held: np.ndarray, axisymmetric: bool, touches: Sequence[tuple[np.ndarray, np.ndarray]]
) -> None:
    """Refuse supports that leave some piece of the body a rigid motion. A ring can only slide along its axis.

    Each of the ``touches`` is the points that a tool holds, and the directions in which it does.
    """
    comm, dim, x = space.comm, space.block_size, _centred(space)
    points, normals = (np.concatenate([x[:0], *(each[part] for each in touches)]) for part in (0, 1))
    nodes = node_coordinates(space)
    touched = PointTree(nodes).nearest(points)[1] if len(points) else held[:0]
    points = _centred(space, points)
    piece_of_node, (seam_nodes, jumps) = _pieces(space), seam(space)
    pieces = sorted(set().union(*comm.allgather(set(np.unique(piece_of_node)))))
    for piece in pieces:
        axes = _rotation_axes(periods(comm, jumps[piece_of_node[seam_nodes] == piece]))
        nodes, components = np.divmod(held[piece_of_node[held // dim] == piece], dim)
        on_piece = _modes(x[nodes], list(axes.values()))[:, dim * np.arange(len(nodes)) + components]
        by_tools = piece_of_node[touched] == piece
        along = (
            _modes(points[by_tools], list(axes.values())).reshape(len(on_piece), by_tools.sum(), dim)
            * normals[by_tools]
        )
        on_piece = np.hstack([on_piece, along.sum(axis=2)])
        gram = comm.allreduce(on_piece @ on_piece.T)
        if axisymmetric:
            gram = np.diag([gram[1, 1] if mode == 1 else 1 for mode in range(len(gram))])
        stiffness, motions = np.linalg.eigh(gram)
        free = motions[:, stiffness <= 1e-13 * stiffness.max()]
        if anywhere(comm, free.size > 0):
            names = [*(f"translation along {name}" for name in "xyz"[:dim]), *axes]
            # A rotation about a pin is a mix of modes, so name only the translations that nothing holds.
            involved = [
                gram[i, i] <= 1e-13 * stiffness.max() if i < dim else abs(free[i]).max() > 1e-6
                for i in range(len(names))
            ]
            where = "the body" if len(pieces) == 1 else f"one of the mesh's {len(pieces)} unconnected pieces"
            raise InputError(
                f"The supports{' and the smooth tools' * bool(touches)} leave a rigid motion of {where} "
                f"free: {', '.join(np.array(names)[involved])}. "
                "Add a condition that holds it, such as a PointBC."
            )


def _pieces(space: WithGeometry) -> np.ndarray:
    """For each node, the halo included, a number that it shares with exactly the nodes of its connected piece."""
    cells, count = cell_nodes(space, halo=True), len(node_coordinates(space))
    links = coo_array((np.ones(cells.size), (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())), (count, count))
    number, local = connected_components(links, directed=False)
    least = np.arange(number) + float(space.comm.exscan(number) or 0)
    while True:  # pieces that meet at a shared node take the lower of their labels
        labels = reduce_at_nodes(space, np.arange(count), least[local], np.minimum)
        before = least.copy()
        np.minimum.at(least, local, labels)
        if not anywhere(space.comm, least != before):
            return least[local]
