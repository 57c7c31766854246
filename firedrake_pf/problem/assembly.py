"""Nodal arrays and kept assemblers: the one module that relies on the internals of PyOP2.

Assemblers are built once, because ``firedrake.assemble`` spends milliseconds in Python on each call.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import Cofunction, Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape
from pyop2.types import Access
from ufl import Form

from ..errors import InputError

_REDUCTIONS: dict[np.ufunc, tuple[Access, float]] = {
    np.add: (Access.INC, 0.0),
    np.minimum: (Access.MIN, np.inf),
    np.maximum: (Access.MAX, -np.inf),
}


def values(function: Function) -> np.ndarray:
    """A flat, read-only view of the nodal values that this rank owns."""
    return function.dat.data_ro.reshape(-1)


def set_values(function: Function, array: np.ndarray) -> None:
    """Overwrite the nodal values that this rank owns. Collective."""
    function.dat.data_wo.reshape(-1)[:] = array


def values_with_halo(function: Function) -> np.ndarray:
    """Like ``values``, followed by those of the halo. Collective."""
    return function.dat.data_ro_with_halos.reshape(-1)


def new_vector(space: WithGeometry) -> PETSc.Vec:
    """A PETSc vector that is laid out like the ``values`` of a function."""
    return space.dof_dset.layout_vec.duplicate()


def owned_nodes(space: WithGeometry) -> int:
    """The number of nodes that this rank owns. They come before those of the halo."""
    return space.node_set.size


def global_nodes(space: WithGeometry) -> np.ndarray:
    """For each node of this rank, the halo included, its place among the owned nodes of all ranks in turn."""
    return space.dof_dset.lgmap.block_indices.astype(np.int64)


def cell_nodes(space: WithGeometry, *, halo: bool = False) -> np.ndarray:
    """The nodes of each owned cell, a row each, and with ``halo`` those of the other cells of this rank after them."""
    return space.cell_node_map().values_with_halo if halo else space.cell_node_map().values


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
    return mesh.measure_set(integral_type, tag).indices


def reduce_halo(function: Function, operation: Access) -> None:
    """Combine what each rank wrote on its halo with the owner's values."""
    function.dat.local_to_global_begin(operation)
    function.dat.local_to_global_end(operation)


def reduce_at_nodes(space: WithGeometry, nodes: np.ndarray, entries: np.ndarray | float, how: np.ufunc) -> np.ndarray:
    """For each node of this rank, the halo included, the sum, least or greatest of the entries that all ranks give it.

    ``how`` is ``np.add``, ``np.minimum`` or ``np.maximum``. The space's first component carries the numbers.
    """
    operation, neutral = _REDUCTIONS[how]
    carrier = Function(space)
    local = carrier.dat.data_wo_with_halos.reshape(-1)[:: space.block_size]
    local[:] = neutral
    how.at(local, nodes, entries)
    reduce_halo(carrier, operation)
    return values_with_halo(carrier)[:: space.block_size].copy()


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


def check_not_taping() -> None:
    """Refuse to work under ``firedrake.adjoint``, whose tape would miss the solves."""
    if annotate_tape():
        raise InputError(
            "firedrake.adjoint is taping, but a fracture problem cannot be taped: its solves go straight to PETSc, so "
            "derivatives would be wrong. Call pause_annotation() first, or work inside `with stop_annotating():`."
        )


def _assemble(assembler: Any, tensor: Any = None) -> Any:
    check_not_taping()
    return assembler.assemble(tensor=tensor)


def scalar_assembler(form: Form) -> Callable[[], float]:
    """A function that evaluates a functional."""
    assembler = get_assembler(form)
    return lambda: float(_assemble(assembler))


def vector_assembler(form: Form) -> Callable[[], np.ndarray]:
    """A function that assembles a linear form. Each call overwrites the array that the last one gave."""
    assembler = get_assembler(form)
    result = Cofunction(form.arguments()[0].function_space().dual())
    return lambda: values(_assemble(assembler, result))


class MatrixAssembler:
    """A bilinear form and its PETSc matrix, without boundary conditions."""

    def __init__(self, form: Form, mat_type: str) -> None:
        self._assembler = get_assembler(form, mat_type=mat_type)
        self._tensor = self._assembler.allocate()
        self.matrix: PETSc.Mat = self._tensor.petscmat

    def __call__(self) -> None:
        """Assemble the matrix anew."""
        _assemble(self._assembler, self._tensor)
