"""Fields between nested meshes, by way of their values at the vertices."""

import numpy as np
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry

from ..meshing.bisection import prolonged
from ..problem.assembly import cell_nodes, owned_nodes, set_values, values


def vertices_of_nodes(space: WithGeometry, corners: np.ndarray) -> np.ndarray:
    """For each owned node, its vertex in the nested numbering, or -1. ``corners`` has those of the cells."""
    at_corners = [dofs[0] for dofs in space.finat_element.entity_dofs()[0].values()]
    cells = cell_nodes(space, halo=True)
    vertices = np.full(cells.max(initial=-1) + 1, -1, dtype=np.int32)
    vertices[cells[:, at_corners]] = corners
    return vertices[: owned_nodes(space)]


def transferred(
    array: np.ndarray, source: np.ndarray, space: WithGeometry, target: np.ndarray, shared: int, parents: np.ndarray
) -> np.ndarray:
    """Nodal values on another mesh of one family, as the linear field through the old values at the vertices.

    ``source`` and ``target`` are the vertices of the old nodes and of the new mesh's linear ones. On the first rank,
    ``shared`` counts the vertices that the meshes have in common, and ``parents`` are those of the others.
    """
    comm, block = space.comm, space.block_size
    pieces, wanted = comm.gather((source, array.reshape(-1, block))), comm.gather(target)
    if pieces is not None:
        common = np.empty((shared, block))
        for vertices, nodal in pieces:
            keep = (vertices >= 0) & (vertices < shared)
            common[vertices[keep]] = nodal[keep]
        whole = prolonged(common, parents)
        wanted = [whole[vertices] for vertices in wanted]
    linear = comm.scatter(wanted).ravel()
    if space.ufl_element().degree() == 1:
        return linear
    field = Function((VectorFunctionSpace if space.value_shape else FunctionSpace)(space.mesh(), "CG", 1))
    set_values(field, linear)
    return values(Function(space).interpolate(field)).copy()
