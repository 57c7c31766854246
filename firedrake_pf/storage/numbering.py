"""A numbering of the nodes that does not depend on how the mesh is spread over ranks."""

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from ..backend.arrays import cell_nodes, new_vector, node_coordinates, owned_nodes, reduce_at_nodes
from ..backend.nearest import PointTree
from ..errors import InputError
from ..parallel import anywhere
from ..problem.geometry import cell_coordinates, may_be_periodic

_OBLIQUE = np.array([1, np.e, np.pi**2])  # no period is normal to this direction but by design


def node_keys(space: WithGeometry) -> np.ndarray:
    """For each owned node, its position and the mean centre of its cells, which tells the two faces of a slit apart."""
    corners = cell_coordinates(space)
    return _keys(space, _first_places(space, corners) if may_be_periodic(space) else node_coordinates(space), corners)


def _keys(space: WithGeometry, points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    cells, to_centre = cell_nodes(space), corners.mean(axis=1, keepdims=True) - corners
    sums = np.column_stack([reduce_at_nodes(space, cells, part, np.add) for part in np.moveaxis(to_centre, 2, 0)])
    counts, owned = reduce_at_nodes(space, cells, 1.0, np.add), slice(owned_nodes(space))
    return np.hstack([points[owned], points[owned] + sums[owned] / counts[owned, None]])


def _first_places(space: WithGeometry, corners: np.ndarray) -> np.ndarray:
    """The position of each node, and on a seam the one of its places that comes first in a fixed direction."""
    cells, height = cell_nodes(space), corners @ _OBLIQUE[: corners.shape[2]]
    first = height == reduce_at_nodes(space, cells, height, np.minimum)[cells]
    return np.column_stack([reduce_at_nodes(space, cells[first], part, np.minimum) for part in corners[first].T])


def _stored_nodes(space: WithGeometry, stored_keys: np.ndarray) -> np.ndarray:
    """For each owned node, the row of the stored keys that is its own."""
    candidates, count = [node_keys(space)], space.dim() // space.block_size
    if stored_keys.shape != (count, candidates[0].shape[1]):
        raise InputError(f"the mesh differs: it has {count} nodes, not {len(stored_keys)}")
    if may_be_periodic(space):  # the first release stored a node of a seam at whichever place Firedrake gave it
        points = node_coordinates(space)
        candidates.append(_keys(space, points, points[cell_nodes(space)]))
    size, tree = abs(stored_keys).max(), PointTree(stored_keys)
    for keys in candidates:
        distance, nodes = tree.nearest(keys)
        if not anywhere(space.comm, distance > 1e-10 * size):
            return nodes
    raise InputError("the mesh differs in the positions of its nodes or in its cells")


class Numbering:
    """Moves nodal values between a space and this rank's share of the stored order, which the keys define."""

    def __init__(self, space: WithGeometry, stored_keys: np.ndarray) -> None:
        nodes, block = _stored_nodes(space, stored_keys), space.block_size
        self._here = new_vector(space)
        self._stored = self._here.duplicate()
        self.size, self.share = self._stored.getSize(), slice(*self._stored.getOwnershipRange())
        targets = PETSc.IS().createBlock(block, nodes.astype(PETSc.IntType), comm=space.comm)
        own = PETSc.IS().createStride(self._here.getLocalSize(), self.share.start, 1, comm=space.comm)
        self._scatter = PETSc.Scatter().create(self._here, own, self._stored, targets)

    def to_stored(self, array: np.ndarray) -> np.ndarray:
        """This rank's share of the stored order, from its nodal values."""
        self._here.array[:] = array
        self._scatter.scatter(self._here, self._stored)
        return self._stored.array_r.copy()

    def from_stored(self, array: np.ndarray) -> np.ndarray:
        """The inverse of ``to_stored``."""
        self._stored.array[:] = array
        self._scatter.scatter(self._stored, self._here, mode=PETSc.ScatterMode.REVERSE)
        return self._here.array_r.copy()


class LocalNumbering:
    """Stands in for ``Numbering`` where each rank keeps its values in a file of its own."""

    def __init__(self, size: int) -> None:
        self.size, self.share = size, slice(0, size)

    def to_stored(self, array: np.ndarray) -> np.ndarray:
        return array

    def from_stored(self, array: np.ndarray) -> np.ndarray:
        return array
