"""How wide a row of broken cells is, in each direction."""

import numpy as np
from firedrake import Function, TensorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry

from ..backend.arrays import cell_nodes, set_values
from ..physics.cracks import Widths
from .geometry import cell_coordinates

# The width that a row of broken cells adds to a crack, over their edge. It is measured on cracks that grow steadily at
# many angles to the mesh, and is above 1 since such a row is jagged.
_FACTORS = {"interval": 1.0, "triangle": 1.15, "quadrilateral": 1.25, "tetrahedron": 1.3, "hexahedron": 1.25}


def crack_widths(space: WithGeometry) -> Widths:
    """The principal axes of each cell, and its widths along them. The nodes of the space are the vertices."""
    mesh, corners = space.mesh(), cell_coordinates(space)
    _, count, dim = corners.shape
    offsets = corners - corners.mean(axis=1, keepdims=True)
    # This multiple of the corners' second moment is the square of the edge in a regular simplex and in a cube.
    squares, axes = np.linalg.eigh((2 if count == dim + 1 else 4 / count) * offsets.mT @ offsets)
    widths = _FACTORS[mesh.ufl_cell().cellname] * np.sqrt(squares.clip(min=0))
    field = Function(TensorFunctionSpace(mesh, "DG", 0, shape=(dim, dim + 1)))
    by_node = np.empty((len(corners), dim, dim + 1))
    by_node[cell_nodes(field.function_space())[:, 0]] = np.concatenate([axes.mT, widths[..., None]], axis=2)
    set_values(field, by_node.ravel())
    return [(field[i, dim], [field[i, j] for j in range(dim)]) for i in range(dim)]
