"""C loops over all cells of a rank, around the kernels that Firedrake compiles from a form.

They differ from PyOP2's in two ways. Small kernels run on eight cells side by side, which lets the compiler use vector
instructions. And an element matrix is added at places that were found once, where ``MatSetValues`` would search for
every entry every time. Nothing here knows what a kernel computes. Wider vectors, or a kernel for half the element
matrix, leave the tangent as slow, since most of its time goes into adding the entries.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LANES = 8
_CHUNK = 2**20  # entries that are looked up at a time, to bound the memory


class Argument(NamedTuple):
    """An array of a kernel: so many nodes of each cell, with so many numbers each. With no nodes it is a constant."""

    nodes: int
    block: int


_LOOP = """
#define UNROLLED {unrolled}
void run(int end, int core, void **pointers)
{{
  {setup}
  for (int first = 0; first < end; first += {lanes}) {{
    double results[{size}][{lanes}]{inputs};
    for (int lane = 0; lane < {lanes}; lane++) {{
      const size_t cell = first + lane < end ? first + lane : end - 1;
      {gather}
      {fetch}
    }}
    _Pragma("GCC unroll 1") for (int lane = 0; lane < {lanes}; lane++) {{
      double A[{size}]{locals};
      UNROLLED for (int i = 0; i < {size}; i++) A[i] = 0;
      {unpack}
      {kernel}(A{arguments});
      UNROLLED for (int i = 0; i < {size}; i++) results[i][lane] = A[i];
    }}
    for (int lane = 0; lane < {lanes} && first + lane < end; lane++) {{
      const size_t cell = first + lane;
      {scatter}
    }}
  }}
  {finish}
}}
"""

# By the number of a form's arguments: what comes before the loop, what adds one cell, and what comes after.
_OUTPUTS = [
    ("double sum = 0;", "sum += results[0][lane];", "*(double *)pointers[0] += sum;"),
    (
        "double *restrict out = pointers[0]; const int *rows = pointers[1];",
        """for (int i = 0; i < N; i++)
        for (int a = 0; a < B; a++) out[(size_t)rows[cell * N + i] * B + a] += results[i * B + a][lane];""",
        "",
    ),
    (
        """Mat matrix = pointers[0], own; const int *rows = pointers[1]; void **table = pointers[2];
  const int *starts = table[0], *slots = table[2], *pairs = table[3], pair_count = *(int *)table[4];
  const Place *places = table[1]; double *spare = table[5], *out; PetscBool blocked;
  MatGetDiagonalBlock(matrix, &own);
  PetscObjectTypeCompare((PetscObject)own, MATSEQBAIJ, &blocked);
  (blocked ? MatSeqBAIJGetArray : MatSeqAIJGetArray)(own, &out);
#define BLOCK(i, j) (cell < core \\
    ? out + ((size_t)starts[rows[cell * N + i]] + places[(cell * N + i) * N + j]) * B * B \\
    : spare + (size_t)slots[((cell - core) * N + i) * N + j] * B * B)""",
        """for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
          double *block = BLOCK(i, j);
          for (int b = 0; b < B; b++)
            for (int a = 0; a < B; a++) block[b * B + a] += results[((i * B + a) * N + j) * B + b][lane];
        }""",
        """(blocked ? MatSeqBAIJRestoreArray : MatSeqAIJRestoreArray)(own, &out);
  for (size_t k = 0; k < pair_count; k++, spare += B * B) {
    double block[B * B];
    for (int i = 0; i < B * B; i++) block[i % B * B + i / B] = spare[i], spare[i] = 0;
    MatSetValuesBlockedLocal(matrix, 1, pairs + 2 * k, 1, pairs + 2 * k + 1, block, ADD_VALUES);
  }""",
    ),
]

# An element matrix goes to scattered places, which can be on their way from memory while the kernel runs.
_FETCH = """for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
          __builtin_prefetch(BLOCK(i, j), 1), __builtin_prefetch(BLOCK(i, j) + B * B - 1, 1);"""


def loop_code(
    kernel_code: str, kernel: str, rank: int, output: Argument, inputs: Sequence[Argument], small: bool
) -> str:
    """The source of ``run(cells, core_cells, pointers)``, for a form with ``rank`` arguments.

    The pointers are the result, its map, a matrix's table, and then the data and the map of each input.
    """
    setup, scatter, finish = _OUTPUTS[rank]
    parts = dict.fromkeys(["inputs", "gather", "locals", "unpack", "arguments"], "")
    parts["fetch"] = _FETCH if rank == 2 and output.block > 1 else ""
    for k, (nodes, block) in enumerate(inputs):
        setup += f"\n  const double *restrict data{k} = pointers[{3 + 2 * k}];"
        setup += f" const int *map{k} = pointers[{4 + 2 * k}];" * bool(nodes)
        parts["arguments"] += f", cell{k}" if nodes else f", data{k}"
        if nodes:
            each = f"\n      UNROLLED for (int i = 0; i < {nodes * block}; i++) "
            place = f"(size_t)map{k}[cell * {nodes} + i / {block}] * {block} + i % {block}"
            parts["inputs"] += f", lanes{k}[{nodes * block}][{_LANES}]"
            parts["locals"] += f", cell{k}[{nodes * block}]"
            parts["gather"] += f"{each}lanes{k}[i][lane] = data{k}[{place}];"
            parts["unpack"] += f"{each}cell{k}[i] = lanes{k}[i][lane];"
    inline = "inline __attribute__((always_inline)) " * small
    kernel_code = kernel_code.replace(f"void {kernel}(", f"static {inline}void {kernel}(")
    if small:  # only a loop with no call and no loop inside can be vectorised
        kernel_code = re.sub(r"(?m)^( *)for \(", r'\1_Pragma("GCC unroll 16") for (', kernel_code)
    header = "#include <petscmat.h>" if rank == 2 else "#include <stddef.h>"
    sizes = {"size": (output.nodes * output.block) ** rank, "lanes": _LANES if small else 1}
    unrolled = '_Pragma("GCC unroll 144")' if small else ""
    loop = _LOOP.format(setup=setup, scatter=scatter, finish=finish, kernel=kernel, unrolled=unrolled, **sizes, **parts)
    return f"{header}\n{kernel_code}\nenum {{ N = {output.nodes}, B = {output.block} }};{loop}"


class MatrixTable(NamedTuple):
    """Where each pair of nodes of each cell goes in a sparse matrix. The C reads the arrays in this order.

    Cells beyond the core touch nodes of other ranks. Their sums gather in spare blocks, and go to PETSc once.
    """

    starts: np.ndarray  # of this rank's rows
    places: np.ndarray  # within those rows, for the core cells
    slots: np.ndarray  # among the spare blocks, for the other cells
    pairs: np.ndarray  # the row and column of each spare block
    pair_count: np.ndarray
    spare: np.ndarray


def matrix_table(
    starts: np.ndarray, columns: np.ndarray, cells: np.ndarray, core: int, block: int, place_type: np.dtype
) -> MatrixTable:
    """The table for a matrix of blocks with these compressed rows, and cells whose first ``core`` are inner ones."""
    count, nodes = len(starts) - 1, cells.shape[1]
    keys = np.repeat(np.arange(count), np.diff(starts)) * count + columns
    places = np.empty((core, nodes, nodes), dtype=place_type)
    for first in range(0, core, step := _CHUNK // nodes**2):
        rows = cells[:core][first : first + step, :, None].astype(np.int64)
        places[first : first + step] = np.searchsorted(keys, rows * count + rows.swapaxes(1, 2)) - starts[rows]
    rows = cells[core:, :, None].astype(np.int64)
    keys, slots = np.unique(rows << 32 | rows.swapaxes(1, 2), return_inverse=True)
    pairs, size = np.c_[divmod(keys, 2**32)].astype(np.int32, order="C"), np.array([len(keys)], dtype=np.int32)
    return MatrixTable(starts, places, slots.astype(np.int32), pairs, size, np.zeros((len(keys), block, block)))
