"""Nodal arrays and kept assemblers: the one module that relies on the internals of PyOP2.

Assemblers are built once, because ``firedrake.assemble`` spends milliseconds in Python on each call.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.assemble import ParloopFormAssembler, get_assembler
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape
from pyop2.compilation import load
from pyop2.global_kernel import _generate_code_from_global_kernel, compile_global_kernel
from pyop2.types import Access
from ufl import Form

from ..errors import InputError
from .insertion import PREAMBLE, Cursor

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


class _Loops:
    """A form's compiled loops, called without the half millisecond that PyOP2 spends around each."""

    def __init__(self, form: Form, **options: Any) -> None:
        self.assembler = get_assembler(form, **options)
        self.is_plain = isinstance(self.assembler, ParloopFormAssembler)
        self.tensor: Any = self.assembler.allocate() if self.is_plain else None

    @cached_property
    def loops(self) -> list[tuple[Any, Any, tuple]]:
        """Each loop with its function and its arguments. They are compiled when they are first needed."""
        parloops = self.assembler.parloops(self.tensor)
        return [(loop, compile_global_kernel(loop.global_kernel, loop.comm), loop.arglist) for loop in parloops]

    @cached_property
    def _inputs(self) -> list[Any]:
        data = (loop.arguments[index].data for loop, *_ in self.loops for index in loop._g2l_idxs if index > 0)
        return list(dict.fromkeys(data)) if self.loops and self.loops[0][0].comm.size > 1 else []

    def update_halos(self) -> None:
        """Make the coefficients ready."""
        check_not_taping()
        for data in self._inputs:
            data.global_to_local_begin(Access.READ)
            data.global_to_local_end(Access.READ)

    def run(self) -> None:
        """Add this rank's part to the tensor."""
        self.update_halos()
        for loop, function, arguments in self.loops:
            function(0, loop.iterset.size, *arguments)


def scalar_assembler(form: Form) -> Callable[[], float]:
    """A function that evaluates a functional."""
    kept, comm = _Loops(form), form.ufl_domains()[0].comm
    if not kept.is_plain:
        return lambda: float(kept.assembler.assemble())

    def evaluate() -> float:
        sums = [loop.arguments[0].data._data for loop, *_ in kept.loops]
        for part in sums:
            part[...] = 0
        kept.run()
        return comm.allreduce(float(sum(part.item() for part in sums)))

    return evaluate


def vector_assembler(form: Form) -> Callable[[], np.ndarray]:
    """A function that assembles a linear form. Each call overwrites the array that the last one gave."""
    kept = _Loops(form)
    if not kept.is_plain:
        return lambda: values(kept.assembler.assemble())
    result, whole = values(kept.tensor), kept.tensor.dat.data_wo_with_halos
    is_spread = kept.tensor.function_space().comm.size > 1

    def evaluate() -> np.ndarray:
        whole[...] = 0
        kept.run()
        if is_spread:
            reduce_halo(kept.tensor, Access.INC)
        return result

    return evaluate


class MatrixAssembler:
    """A bilinear form and its PETSc matrix, without boundary conditions. On a vector space it must be ``baij``."""

    def __init__(self, form: Form, mat_type: str) -> None:
        self._kept, self._space = _Loops(form, mat_type=mat_type), form.arguments()[0].function_space()
        self._tensor = self._kept.tensor if self._kept.is_plain else self._kept.assembler.assemble()
        self.matrix: PETSc.Mat = self._tensor.petscmat

    def __call__(self) -> None:
        """Assemble the matrix anew."""
        if not self._kept.is_plain:
            self._kept.assembler.assemble(tensor=self._tensor)
            return
        self._kept.update_halos()
        self.matrix.zeroEntries()
        for (loop, function, arguments), direct in zip(self._kept.loops, self._direct, strict=True):
            first = loop.iterset.core_size if direct else 0
            if direct:
                direct[0](0, first, direct[1].rewound(), *arguments[1:])
            function(first, loop.iterset.size, *arguments)
        self.matrix.assemble()

    @cached_property
    def _direct(self) -> list[tuple[Any, Cursor] | None]:
        """For each loop over all cells, its version that inserts directly. That takes the cells without a halo node."""
        cells = self._space.mesh().cell_set
        return [self._compile_direct(loop) if loop.iterset is cells else None for loop, *_ in self._kept.loops]

    def _compile_direct(self, loop: Any) -> tuple[Any, Cursor]:
        kernel, space = loop.global_kernel, self._space
        code = f"#define BLOCK {space.block_size}{PREAMBLE}{_generate_code_from_global_kernel(kernel, loop.comm)}"
        library = load(code, "c", cppargs=kernel._cppargs, ldargs=kernel._ldargs, comm=loop.comm)
        function = getattr(library, kernel.name)
        function.argtypes = kernel.argtypes
        return function, Cursor(library, self.matrix, cell_nodes(space)[: loop.iterset.core_size])
