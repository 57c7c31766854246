"""From dense matrices to PETSc's, and back from what PETSc's objects do."""

import numpy as np
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc


def blocked(dense, block):
    """A dense matrix as a BAIJ one without its zero blocks. Of three or more ranks, the last has no rows."""
    ranks = min(COMM_WORLD.size, 2)
    rows = len(dense) // ranks * (COMM_WORLD.rank < ranks)
    matrix = PETSc.Mat().createBAIJ([(rows, len(dense))] * 2, block, nnz=len(dense) // block)
    for i in range(*matrix.getOwnershipRange()):
        columns = np.flatnonzero(dense[i]).astype(PETSc.IntType)
        matrix.setValues(i, columns, dense[i, columns])
    matrix.assemble()
    return matrix


def as_dense(matrix, action):
    """The linear map that an action on two vectors is."""
    (x, y), size = matrix.createVecs(), matrix.getSize()[0]
    columns = []
    for column in np.eye(size):
        x.array[:] = column[slice(*x.getOwnershipRange())]
        action(x, y)
        columns.append(np.concatenate(COMM_WORLD.allgather(y.array_r)))
    return np.transpose(columns)
