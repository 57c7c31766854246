"""A numbering of the nodes that does not depend on how the mesh is spread over ranks."""

import numpy as np
from firedrake import Function, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from pyop2 import op2
from scipy.spatial import KDTree

from ..errors import InputError
from ..parallel import anywhere
from ..problem.assembly import node_coordinates, reduce_halo


def node_keys(space: WithGeometry) -> np.ndarray:
    """For each owned node, its position and the mean centre of its cells, which tells the two faces of a slit apart."""
    points, cells = node_coordinates(space), space.cell_node_map().values
    dim = points.shape[1]
    sums = Function(VectorFunctionSpace(space.mesh(), "CG", space.ufl_element().degree(), dim=dim + 1))
    centres = np.column_stack([points[cells].mean(axis=1), np.ones(len(cells))])
    np.add.at(sums.dat.data_wo_with_halos, cells, centres[:, None])
    reduce_halo(sums, op2.INC)
    total = sums.dat.data_ro
    return np.hstack([points[: len(total)], total[:, :dim] / total[:, dim:]])


class Numbering:
    """Moves nodal values between a space and this rank's share of the stored order, which the keys define."""

    def __init__(self, space: WithGeometry, stored_keys: np.ndarray) -> None:
        keys, block = node_keys(space), space.block_size
        if stored_keys.shape != (space.dim() // block, keys.shape[1]):
            raise InputError(f"the mesh differs: it has {space.dim() // block} nodes, not {len(stored_keys)}")
        # Firedrake's kernels switch off subnormal numbers, and KDTree then hangs on repeated zeros. So shift them.
        size = abs(stored_keys).max()
        distance, nodes = KDTree(stored_keys / size + 2).query(keys / size + 2)
        if anywhere(space.comm, distance > 1e-10):
            raise InputError("the mesh differs in the positions of its nodes or in its cells")
        self._here = space.dof_dset.layout_vec.duplicate()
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
