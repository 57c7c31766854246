"""C loops over all cells of a rank, around the kernels that Firedrake compiles from a form.

They differ from PyOP2's in two ways. Small kernels run on eight cells side by side, which lets the compiler use vector
instructions. And an element matrix is added at places that were found once, where ``MatSetValues`` would search for
every entry every time. Nothing here knows what a kernel computes.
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
        """Mat matrix = pointers[0], own; const int *rows = pointers[1];
  const PetscInt *starts = pointers[2]; const unsigned char *places = pointers[3];
  PetscScalar *out; PetscBool blocked;
  MatGetDiagonalBlock(matrix, &own);
  PetscObjectTypeCompare((PetscObject)own, MATSEQBAIJ, &blocked);
  (blocked ? MatSeqBAIJGetArray : MatSeqAIJGetArray)(own, &out);""",
        """if (cell < core && places) {
        for (int i = 0; i < N; i++)
          for (int j = 0; j < N; j++) {
            double *block = out + ((size_t)starts[rows[cell * N + i]] + places[(cell * N + i) * N + j]) * B * B;
            for (int b = 0; b < B; b++)
              for (int a = 0; a < B; a++) block[b * B + a] += results[((i * B + a) * N + j) * B + b][lane];
          }
      } else {  /* some of its nodes are another rank's, or the rows are long */
        double A[N * B * N * B];
        for (int i = 0; i < N * B * N * B; i++) A[i] = results[i][lane];
        MatSetValuesBlockedLocal(matrix, N, rows + cell * N, N, rows + cell * N, A, ADD_VALUES);
      }""",
        "(blocked ? MatSeqBAIJRestoreArray : MatSeqAIJRestoreArray)(own, &out);",
    ),
]


def loop_code(
    kernel_code: str, kernel: str, rank: int, output: Argument, inputs: Sequence[Argument], small: bool
) -> str:
    """The source of ``run(cells, core_cells, pointers)``, for a form with ``rank`` arguments.

    The pointers are the result, its map, a matrix's row starts and places, and then the data and the map of each input.
    """
    setup, scatter, finish = _OUTPUTS[rank]
    parts = dict.fromkeys(["inputs", "gather", "locals", "unpack", "arguments"], "")
    for k, (nodes, block) in enumerate(inputs):
        setup += f"\n  const double *restrict data{k} = pointers[{4 + 2 * k}];"
        setup += f" const int *map{k} = pointers[{5 + 2 * k}];" * bool(nodes)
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


def places_in_rows(starts: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> np.ndarray | None:
    """For each pair of nodes of each cell, the place of the second in the row of the first, in a sparse matrix.

    None if a place might not fit into a byte.
    """
    if np.diff(starts).max(initial=0) > 256:
        return None
    count, nodes = len(starts) - 1, cells.shape[1]
    keys = np.repeat(np.arange(count), np.diff(starts)) * count + columns
    places, step = np.empty((len(cells), nodes, nodes), dtype=np.uint8), _CHUNK // nodes**2
    for first in range(0, len(cells), step):
        rows = cells[first : first + step, :, None].astype(np.int64)
        places[first : first + step] = np.searchsorted(keys, rows * count + rows.swapaxes(1, 2)) - starts[rows]
    return places
