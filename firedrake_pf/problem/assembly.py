"""Nodal arrays and kept assemblers: the one module that relies on the internals of PyOP2.

Assemblers are built once, because ``firedrake.assemble`` spends milliseconds in Python on each call.
"""

import ctypes
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import firedrake
import loopy
import numpy as np
from firedrake import DirichletBC, Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.assemble import ParloopFormAssembler, get_assembler
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from firedrake.utils import IntType
from mpi4py import MPI
from petsctools import get_petsc_dirs
from pyadjoint import annotate_tape
from pyop2.caching import disk_only_cache, memory_cache
from pyop2.compilation import load
from pyop2.global_kernel import compile_global_kernel
from pyop2.types import Access, Constant, Dat, Global, Map
from ufl import Form
from ufl.constantvalue import ConstantValue, Zero
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import InputError
from .cell_loops import Argument, loop_code, matrix_table

#: Whether loops over cells are our own. Without it they are PyOP2's, which is for tests to compare with.
FAST = True
_USUAL_ARGUMENTS = ((Dat, Map), (Global, type(None)), (Constant, type(None)))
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


def writes(function: Function) -> int:
    """A count that is 0 for a new function, and rises whenever its values may have been set."""
    return function.dat.dat_version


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


def uniform_boundary_value(bc: DirichletBC) -> np.ndarray | float | None:
    """The value of a condition that is the same everywhere, which ``apply`` would interpolate over the whole mesh."""
    interpolator = getattr(getattr(getattr(bc, "_function_arg_update", None), "func", None), "__self__", None)
    value = bc._function_arg if interpolator is None else getattr(interpolator, "operand", None)
    if not FAST or type(bc).apply is not DirichletBC.apply or value is None:
        return None
    if isinstance(value, firedrake.Constant):
        return values(value)
    if isinstance(value, Zero):
        return 0.0
    is_plain = not value.ufl_shape and all(isinstance(v, ConstantValue) for v in traverse_unique_terminals(value))
    try:
        return float(value) if is_plain else None
    except (TypeError, ValueError, ArithmeticError, NotImplementedError):  # compiled code may make more of it
        return None


def check_not_taping() -> None:
    """Refuse to work under ``firedrake.adjoint``, whose tape would miss the solves."""
    if annotate_tape():
        raise InputError(
            "firedrake.adjoint is taping, but a fracture problem cannot be taped: its solves go straight to PETSc, so "
            "derivatives would be wrong. Call pause_annotation() first, or work inside `with stop_annotating():`."
        )


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
@disk_only_cache(hashkey=lambda kernel, _: kernel.cache_key, bcast=True)
def _cell_code(kernel: Any, comm: MPI.Comm) -> str:
    """The C source of a kernel for one cell. With PyOP2's loop around it, that would take twice as long to write."""
    unchecked = dict.fromkeys(["enforce_array_accesses_within_bounds", "enforce_variable_access_ordered"], "no_check")
    with loopy.CacheMode(False):
        return loopy.generate_code_v2(loopy.set_options(kernel.code, **unchecked)).device_code()


def compile_c(code: str, comm: MPI.Comm) -> ctypes.CDLL:
    """A library from C source that may call PETSc. It is cached with Firedrake's kernels. Collective."""
    includes = get_petsc_dirs(prefix="-I", subdir="include")
    libraries = [flag for prefix in ("-L", "-Wl,-rpath,") for flag in get_petsc_dirs(prefix=prefix, subdir="lib")]
    return load(code, "c", cppargs=tuple(includes), ldargs=(*libraries, "-lpetsc", "-lm"), comm=comm)


class _Loops:
    """A form's compiled loops, called without the half millisecond that PyOP2 spends around each."""

    def __init__(self, form: Form, **options: Any) -> None:
        self.form, self.assembler = form, get_assembler(form, **options)
        #: Whether the form is made of integrals alone. If not, only the assembler can be used.
        self.is_plain = isinstance(self.assembler, ParloopFormAssembler)
        self.tensor: Any = self.assembler.allocate() if self.is_plain else None

    @cached_property
    def parloops(self) -> tuple:
        """One for each integral."""
        return self.assembler.parloops(self.tensor)

    def run(self) -> None:
        """Add this rank's part to the tensor. The first call compiles the loops."""
        check_not_taping()
        for data in self._inputs:
            data.global_to_local_begin(Access.READ)
            data.global_to_local_end(Access.READ)
        for call in self._calls:
            call()

    @cached_property
    def _inputs(self) -> list[Any]:
        spread = (loop for loop in self.parloops if loop.comm.size > 1)
        return list(dict.fromkeys(loop.arguments[i].data for loop in spread for i in loop._g2l_idxs if i > 0))

    @cached_property
    def _calls(self) -> list[Callable[[], object]]:
        return [
            self._over_cells(loop)
            if self._is_over_cells(loop)
            else partial(compile_global_kernel(loop.global_kernel, loop.comm), 0, loop.iterset.size, *loop.arglist)
            for loop in self.parloops
        ]

    def _is_over_cells(self, loop: Any) -> bool:
        """Whether a loop runs over all cells, and reads only constants and whole real fields."""
        kinds = ((type(arg.data), type(getattr(arg, "map_", None)), arg.data.dtype) for arg in loop.arguments[1:])
        is_usual = all(dtype == np.float64 and (data, map_) in _USUAL_ARGUMENTS for data, map_, dtype in kinds)
        return FAST and is_usual and IntType == np.int32 and loop.iterset is self.form.ufl_domains()[0].cell_set

    def _over_cells(self, loop: Any) -> Callable[[], object]:
        kernel, spaces = loop.global_kernel, [argument.function_space() for argument in self.form.arguments()]
        rows = cell_nodes(spaces[0]) if spaces else np.empty((0, 1), dtype=IntType)
        shapes = [Argument(rows.shape[1], spaces[0].block_size if spaces else 1)]
        table, header = [], ""
        if len(spaces) == 2:
            own = self.tensor.petscmat.getDiagonalBlock()
            starts, columns = own.getRowIJ(compressed=own.getType() == "seqbaij")
            # All ranks must compile the same code.
            place_type = np.min_scalar_type(loop.comm.allreduce(np.diff(starts).max(initial=0), op=MPI.MAX))
            table = list(matrix_table(starts, columns, rows, int(loop.iterset.core_size), shapes[0].block, place_type))
            header = f"#include <stdint.h>\ntypedef {place_type}_t Place;\n"
        arrays = [None, rows, np.array([array.ctypes.data for array in table], dtype=np.uintp)]
        for argument in loop.arguments[1:]:
            nodes = argument.map_.values_with_halo if hasattr(argument, "map_") else None
            arrays += [argument.data._data, nodes]
            shapes.append(Argument(0 if nodes is None else nodes.shape[1], argument.data.cdim))

        is_small = self.form.ufl_domains()[0].ufl_cell().is_simplex and max(shape.nodes for shape in shapes) <= 4
        kernel_code = _cell_code(kernel.local_kernel, loop.comm)
        code = loop_code(kernel_code, kernel.local_kernel.name, len(spaces), shapes[0], shapes[1:], is_small)
        library = load(header + code, "c", cppargs=kernel._cppargs, ldargs=kernel._ldargs, comm=loop.comm)
        pointers = (ctypes.c_void_p * len(arrays))(*(None if array is None else array.ctypes.data for array in arrays))
        pointers[0] = loop.arguments[0]._kernel_args_[0]
        # The function takes no notice of the last argument, which keeps the arrays alive.
        return partial(
            library.run, int(loop.iterset.size), int(loop.iterset.core_size), pointers, ctypes.py_object(arrays + table)
        )


def scalar_assembler(form: Form) -> Callable[[], float]:
    """A function that evaluates a functional."""
    kept, comm = _Loops(form), form.ufl_domains()[0].comm
    if not kept.is_plain:
        return lambda: float(kept.assembler.assemble())

    def evaluate() -> float:
        sums = [loop.arguments[0].data._data for loop in kept.parloops]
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
        self._kept = _Loops(form, mat_type=mat_type)
        self._tensor = self._kept.tensor if self._kept.is_plain else self._kept.assembler.assemble()
        self.matrix: PETSc.Mat = self._tensor.petscmat

    def __call__(self) -> None:
        """Assemble the matrix anew."""
        if self._kept.is_plain:
            self.matrix.zeroEntries()
            self._kept.run()
            self.matrix.assemble()
        else:
            self._kept.assembler.assemble(tensor=self._tensor)
