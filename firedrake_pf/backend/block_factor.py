"""The factor L D L' of a symmetric matrix of 2 x 2 blocks, for the displacement of plane bodies.

The method is the up-looking factorisation on an elimination tree, known from the work of Liu and of Davis.

Its fallback is PETSc's LU on the same blocks, which takes three to four times as long to make, and as long to apply.
PETSc's Cholesky factor in blocks, and CHOLMOD's without them, take twice as long to apply. None of them pivots.
"""

import ctypes

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from . import fast
from .arrays import pointers

# Nodes are numbered by their turn to be eliminated. Column j of L has its rows and blocks from starts[j] on.
_CODE = """
#include <stddef.h>
typedef double Block __attribute__((vector_size(32), aligned(8)));  /* by columns, as in PETSc */
typedef double Pair __attribute__((vector_size(16), aligned(8)));
typedef struct { const int *starts, *columns, *order, *turn; } Matrix;
typedef struct { const int *starts; int *ends, *rows; Block *blocks, *inverses; } Factor;
int MatSeqBAIJGetArray(void *, Block **), MatSeqBAIJRestoreArray(void *, Block **);

static inline Block transposed(Block a) { return (Block){a[0], a[2], a[1], a[3]}; }
static inline Block times(Block a, Block b)
{
  return (Block){a[0], a[1], a[0], a[1]} * (Block){b[0], b[0], b[2], b[2]}
       + (Block){a[2], a[3], a[2], a[3]} * (Block){b[1], b[1], b[3], b[3]};
}

/* The columns of row i of L, each before those that it changes, as the end of a list of n. They lie on the ways up the
   elimination tree from the matrix's entries. The tree grows as the rows come in turn. */
static int pattern(Matrix a, int n, int i, int *parent, int *seen, int *list)
{
  int first = n;
  seen[i] = i, parent[i] = n;
  for (int k = a.starts[a.order[i]]; k < a.starts[a.order[i] + 1]; k++) {
    int way = 0;
    for (int j = a.turn[a.columns[k]]; j < i && seen[j] != i; j = parent[j]) {
      list[way++] = j, seen[j] = i;
      if (parent[j] == n) parent[j] = i;
    }
    while (way) list[--first] = list[--way];
  }
  return first;
}

void count(int n, const Matrix *a, int *work, int *lengths)
{
  for (int i = 0; i < n; i++)
    for (int k = pattern(*a, n, i, work + n, work + 2 * n, work); k < n; k++) lengths[work[k]]++;
}

/* Each row of L comes from a solve with the rows above it. Its right side is zero before and after. */
int factorise(int n, const Matrix *matrix, const Factor *factor, int *work, Block *restrict side, void *mat)
{
  const Matrix a = *matrix; const Factor f = *factor; Block *entries;
  const int error = MatSeqBAIJGetArray(mat, &entries);
  if (error) return error;
  for (int i = 0; i < n; i++) {
    for (int k = a.starts[a.order[i]]; k < a.starts[a.order[i] + 1]; k++)
      if (a.turn[a.columns[k]] <= i) side[a.turn[a.columns[k]]] = transposed(entries[k]);
    Block pivot = side[i];
    side[i] = (Block){0}, f.ends[i] = f.starts[i];
    for (int k = pattern(a, n, i, work + n, work + 2 * n, work); k < n; k++) {
      const int j = work[k], end = f.ends[j]++;
      const Block known = side[j], entry = transposed(times(f.inverses[j], known));
      for (int m = f.starts[j]; m < end; m++) side[f.rows[m]] -= times(f.blocks[m], known);
      side[j] = (Block){0}, f.rows[end] = i, f.blocks[end] = entry, pivot -= times(entry, known);
    }
    const double lower = pivot[1] / pivot[0], last = 1 / (pivot[3] - lower * pivot[1]);
    f.inverses[i] = (Block){1 / pivot[0] + lower * lower * last, -lower * last, -lower * last, last};
  }
  return MatSeqBAIJRestoreArray(mat, &entries);
}

void solve(int n, const Matrix *a, const Factor *factor, Pair *restrict x, const Pair *force, Pair *result)
{
  const Factor f = *factor;
  for (int j = 0; j < n; j++) x[j] = force[a->order[j]];
  for (int j = 0; j < n; j++) {
    const Block own = {x[j][0], x[j][0], x[j][1], x[j][1]}, scaled = f.inverses[j] * own;
    for (int m = f.starts[j]; m < f.starts[j + 1]; m++) {
      const Block terms = f.blocks[m] * own;
      x[f.rows[m]] -= (Pair){terms[0], terms[1]} + (Pair){terms[2], terms[3]};
    }
    x[j] = (Pair){scaled[0] + scaled[2], scaled[1] + scaled[3]};
  }
  for (int j = n; j--;) {
    Block sum = {0};
    for (int m = f.starts[j + 1]; m-- > f.starts[j];) {
      const Pair other = x[f.rows[m]];
      sum += f.blocks[m] * (Block){other[0], other[1], other[0], other[1]};
    }
    result[a->order[j]] = x[j] -= (Pair){sum[0] + sum[1], sum[2] + sum[3]};
  }
}
"""


def _compiled(comm: MPI.Comm) -> ctypes.CDLL:
    from .loops import compile_c

    return compile_c(_CODE, comm)


def is_available(comm: MPI.Comm) -> bool:
    """Whether the factor can be had. Collective."""
    return PETSc.IntType == np.int32 and fast.attempt(comm, lambda: _compiled(comm)) is not None


class BlockFactor:
    """The context of a preconditioner of type ``python``, for a serial BAIJ matrix whose pattern stays."""

    def __init__(self) -> None:
        self._c, self._nodes = _compiled(MPI.COMM_SELF), 0

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1].copy()  # to lend its entries counts as a change, which would call for a set-up
        if not self._nodes:
            self._lay_out(matrix)
        side = np.zeros((self._nodes, 4))
        if error := self._c.factorise(self._nodes, self._matrix, self._factor, *pointers(self._work, side, matrix)):
            raise PETSc.Error(error)

    def apply(self, _: PETSc.PC, force: PETSc.Vec, step: PETSc.Vec) -> None:
        self._c.solve(self._nodes, self._matrix, self._factor, *pointers(self._x, force.array_r, step.array))

    def _lay_out(self, matrix: PETSc.Mat) -> None:
        order = matrix.getOrdering("metisnd")[0].indices  # of the blocks
        self._nodes = nodes = len(order)
        self._work, self._x, starts = np.empty((3, nodes), np.int32), np.empty(2 * nodes), np.zeros(nodes + 1, np.int32)
        pattern = *matrix.getRowIJ(compressed=True), order, np.argsort(order).astype(np.int32)
        self._matrix = (ctypes.c_void_p * 4)(*pointers(*pattern))
        self._c.count(nodes, self._matrix, *pointers(self._work, starts[1:]))
        size = starts.cumsum(out=starts)[-1]
        factor = starts, starts.copy(), np.empty(size, np.int32), np.empty((size, 4)), np.empty((nodes, 4))
        self._factor, self._kept = (ctypes.c_void_p * 5)(*pointers(*factor)), (pattern, factor)
