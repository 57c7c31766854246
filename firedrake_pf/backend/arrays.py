"""The nodal values of functions, and the nodes of spaces, as NumPy arrays."""

import ctypes
from itertools import count
from typing import Any

import numpy as np
from firedrake import Constant, Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

_NEUTRAL: dict[np.ufunc, float] = {np.add: 0.0, np.minimum: np.inf, np.maximum: -np.inf}
_CALLS = count(1)


def constant(value: Any) -> Constant:
    """A ``Constant`` whose name sorts in the order of making.

    UFL sorts equal constants by their names, where Firedrake's own "constant_99" comes after "constant_100". Ranks that
    have made different numbers of them would then build different kernels, and hang in PyOP2's caches.
    """
    return Constant(value, name=f"pf_{next(_CALLS):015d}")


def values(function: Function) -> np.ndarray:
    """A flat, read-only view of the nodal values that this rank owns."""
    return function.dat.data_ro.reshape(-1)


def set_values(function: Function, array: np.ndarray) -> None:
    """Overwrite the nodal values that this rank owns. Collective."""
    function.dat.data_wo.reshape(-1)[:] = array


def writes(function: Function) -> int:
    """A count that is 0 for a new function, and rises whenever its values may have been set."""
    return function.dat.dat_version


def is_misread(constant: Function) -> bool:
    """Firedrake's kernels take a ``Constant`` of an array in Fortran's order for its transpose."""
    data = constant.dat.data_ro
    return not np.array_equal(data.ravel("K"), data.ravel())


def values_with_halo(function: Function) -> np.ndarray:
    """Like ``values``, followed by those of the halo. Collective."""
    return function.dat.data_ro_with_halos.reshape(-1)


def pointers(*items: np.ndarray | PETSc.Object) -> list[ctypes.c_void_p]:
    """The addresses of arrays and of PETSc's objects, as arguments for C."""
    return [ctypes.c_void_p(item.ctypes.data if isinstance(item, np.ndarray) else item.handle) for item in items]


def new_vector(space: WithGeometry) -> PETSc.Vec:
    """A PETSc vector that is laid out like the ``values`` of a function."""
    return PETSc.Vec().createMPI((owned_nodes(space) * space.block_size, None), space.block_size, comm=space.comm)


def owned_nodes(space: WithGeometry) -> int:
    """The number of nodes that this rank owns. They come before those of the halo."""
    return space.node_set.size


def global_nodes(space: WithGeometry) -> np.ndarray:
    """For each node of this rank, the halo included, its place among the owned nodes of all ranks in turn."""
    first = space.comm.exscan(owned_nodes(space)) or 0
    return with_halo(space, first + np.arange(owned_nodes(space))).astype(np.int64)


def with_halo(space: WithGeometry, owned: np.ndarray) -> np.ndarray:
    """One number for each owned node, followed by those that the owners have for the halo."""
    if space.comm.size == 1:
        return owned
    carrier = Function(space)
    set_values(carrier, owned.repeat(space.block_size))
    return values_with_halo(carrier)[:: space.block_size].copy()


def cell_nodes(space: WithGeometry, *, halo: bool = False) -> np.ndarray:
    """The nodes of each owned cell, a row each, and with ``halo`` those of the other cells of this rank after them."""
    return space.cell_node_map().values_with_halo if halo else space.cell_node_map().values


def corner_nodes(space: WithGeometry, *, halo: bool = False) -> np.ndarray:
    """Like ``cell_nodes``, but only those at the vertices."""
    return cell_nodes(space, halo=halo)[:, [dofs[0] for dofs in space.finat_element.entity_dofs()[0].values()]]


def boundary_facets(space: WithGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The facets of the owned cells that lie on the boundary, as an index into ``cell_nodes``. Collective."""
    mesh = space.mesh()
    of_facet = space.finat_element.entity_closure_dofs()[mesh.topological_dimension - 1]
    cells = mesh.exterior_facets.facet_cell.reshape(-1)
    facets = mesh.exterior_facets.local_facet_dat.data_ro_with_halos.reshape(-1)
    owned = cells < mesh.cell_set.size
    return cells[owned, None], np.array([sorted(of_facet[facet]) for facet in sorted(of_facet)])[facets[owned]]


def tagged(mesh: MeshGeometry, integral_type: str, tag: int) -> np.ndarray:
    """The cells or facets of this rank, the halo included, that an integral with this tag runs over."""
    try:
        return mesh.measure_set(integral_type, tag).indices
    except ValueError:  # no rank has that tag
        return np.empty(0, dtype=int)


def reduce_at_nodes(space: WithGeometry, nodes: np.ndarray, entries: np.ndarray | float, how: np.ufunc) -> np.ndarray:
    """For each node of this rank, the halo included, the sum, least or greatest of the entries that all ranks give it.

    ``how`` is ``np.add``, ``np.minimum`` or ``np.maximum``.
    """
    comm, numbers, owned = space.comm, global_nodes(space), owned_nodes(space)
    local = np.full(len(numbers), _NEUTRAL[how])
    how.at(local, nodes, entries)
    ends, halo = np.cumsum(comm.allgather(owned)), owned + np.argsort(numbers[owned:])
    by_owner = np.split(halo, np.searchsorted(numbers[halo], ends[:-1]))
    for theirs, given in comm.alltoall([(numbers[part], local[part]) for part in by_owner]):
        how.at(local, theirs - (ends[comm.rank] - owned), given)
    return with_halo(space, local[:owned])


def on_any_rank(space: WithGeometry, nodes: np.ndarray) -> np.ndarray:
    """For each node of this rank, the halo included, whether any rank has listed it."""
    return reduce_at_nodes(space, nodes, 1.0, np.maximum) > 0


def node_coordinates(space: WithGeometry) -> np.ndarray:
    """The position of each node of a Lagrange space, one row each, the owned nodes first and then the halo.

    A node on the seam of a periodic mesh gets any one of its places.
    """
    mesh = space.mesh()
    element = space.ufl_element()
    vector_space = VectorFunctionSpace(mesh, element.sub_elements[0] if element.sub_elements else element)
    if vector_space == mesh.coordinates.function_space():
        positions = mesh.coordinates
    else:
        positions = Function(vector_space).interpolate(SpatialCoordinate(mesh))
    return positions.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
