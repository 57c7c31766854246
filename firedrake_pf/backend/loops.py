"""Assembly by loops of our own: the one module that imports PyOP2's internals. Import it in an ``attempt``."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import loopy
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.utils import IntType
from mpi4py import MPI
from petsctools import get_petsc_dirs
from pyop2.caching import disk_only_cache, memory_cache
from pyop2.compilation import load
from pyop2.global_kernel import compile_global_kernel
from pyop2.types import Access, Constant, Dat, Global, Map
from ufl import Form

from .arrays import cell_nodes, values
from .cell_loops import Argument, loop_code, matrix_table

_USUAL_ARGUMENTS = ((Dat, Map), (Global, type(None)), (Constant, type(None)))


@cache
def _announce() -> None:
    print("Compiling kernels for this problem. Later runs reuse them.", file=sys.stderr, flush=True)


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
@disk_only_cache(hashkey=lambda kernel, _: kernel.cache_key, bcast=True)
def _cell_code(kernel: Any, comm: MPI.Comm) -> str:
    """The C source of a kernel for one cell. With PyOP2's loop around it, that would take twice as long to write."""
    if comm.rank == 0:
        _announce()
    unchecked = dict.fromkeys(["enforce_array_accesses_within_bounds", "enforce_variable_access_ordered"], "no_check")
    with loopy.CacheMode(False):
        return loopy.generate_code_v2(loopy.set_options(kernel.code, **unchecked)).device_code()


def compile_c(code: str, comm: MPI.Comm) -> ctypes.CDLL:
    """A library from C source that may call PETSc. It is cached with Firedrake's kernels. Collective."""
    includes = get_petsc_dirs(prefix="-I", subdir="include")
    libraries = [flag for prefix in ("-L", "-Wl,-rpath,") for flag in get_petsc_dirs(prefix=prefix, subdir="lib")]
    return load(code, "c", cppargs=tuple(includes), ldargs=(*libraries, "-lpetsc", "-lm"), comm=comm)


class Loops:
    """A form's compiled loops, called without the half millisecond that PyOP2 spends around each."""

    def __init__(self, form: Form, **options: Any) -> None:
        # The form holds only integrals, and the form compiler expands their derivatives if it has no kernel for them.
        self.form, self.assembler = form, get_assembler(form, is_base_form_preprocessed=True, **options)
        self.tensor: Any = self.assembler.allocate()

    @cached_property
    def parloops(self) -> tuple:
        """One for each integral."""
        return self.assembler.parloops(self.tensor)

    def run(self) -> None:
        """Add this rank's part to the tensor. The first call compiles the loops."""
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
        return is_usual and IntType == np.int32 and loop.iterset is self.form.ufl_domains()[0].cell_set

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

    def scalar(self) -> float:
        """The value of a functional."""
        sums = [loop.arguments[0].data._data for loop in self.parloops]
        for part in sums:
            part[...] = 0
        self.run()
        return self._comm.allreduce(float(sum(part.item() for part in sums)))

    def vector(self) -> np.ndarray:
        """The owned values of a linear form."""
        owned, whole = self._views
        whole[...] = 0
        self.run()
        if self._comm.size > 1:
            self.tensor.dat.local_to_global_begin(Access.INC)
            self.tensor.dat.local_to_global_end(Access.INC)
        return owned

    def matrix(self) -> None:
        """Assemble a bilinear form into the tensor."""
        self.tensor.petscmat.zeroEntries()
        self.run()
        self.tensor.petscmat.assemble()

    @cached_property
    def _comm(self) -> MPI.Comm:
        return self.form.ufl_domains()[0].comm

    @cached_property
    def _views(self) -> tuple[np.ndarray, np.ndarray]:
        return values(self.tensor), self.tensor.dat.data_wo_with_halos
