"""A symmetric matrix of small blocks, kept as its lower triangle.

Products and Gauss-Seidel sweeps wait for memory. PETSc's read the whole matrix, and once more for the residual. These
read half of it once, and the sweeps do so in single precision. Ranks take turns on the rows that they share, if those
are few. To read the triangle in place, from the whole matrix, would save 5% of the memory and take two to three times
as long.
"""

import ctypes
import warnings
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from . import fast
from .arrays import pointers

_PATIENCE = 0.08  # the share of a sweep that a rank may spend waiting for the turns of the others

# Blocks are B x B, by columns, and a row ends with its diagonal one. Each row serves as a column too.
_CODE = """
#include <petscmat.h>
#define EACH(a) _Pragma("GCC unroll 6") for (int a = 0; a < B; a++)
#define CHECK(call) PetscCallAbort(PETSC_COMM_SELF, call)
#define HELPER static inline __attribute__((always_inline)) void
/* A block's column as one vector. Its spare lanes read on into the next column, and are never used. */
enum { WIDTH = B > 4 ? 8 : B > 2 ? 4 : 2 };
typedef double Lanes __attribute__((vector_size(WIDTH * sizeof(double))));
typedef real Stored __attribute__((vector_size(WIDTH * sizeof(real)), aligned(sizeof(real))));
#define COLUMN(block, b) __builtin_convertvector(*(const Stored *)((block) + (b) * B), Lanes)
typedef struct { const PetscInt *starts, *columns; real *blocks, *inverses; } Triangle;

HELPER add(const real *block, const double *x, double *restrict y) { EACH(b) EACH(a) y[a] += block[b * B + a] * x[b]; }

HELPER add_row(Triangle m, size_t i, size_t end, const double *x, double *restrict sum)
{
  Lanes terms[B] = {0};
  for (size_t k = m.starts[i]; k < end; k++)
    EACH(b) terms[b] += COLUMN(m.blocks + k * B * B, b) * x[(size_t)m.columns[k] * B + b];
  EACH(b) if (b) terms[0] += terms[b];
  EACH(a) sum[a] += terms[0][a];
}

HELPER add_column(Triangle m, size_t i, const double *restrict x, double *restrict y)
{
  for (size_t k = m.starts[i]; k < m.starts[i + 1] - 1; k++)
    EACH(b) {
      double term = 0;
      EACH(a) term += m.blocks[(k * B + b) * B + a] * x[a];
      y[(size_t)m.columns[k] * B + b] += term;
    }
}

/* y = A x. Given a force, x is first found by a forward sweep from zero. */
void forward(const Triangle *triangle, int first, int end, const double *force, double *x, double *y)
{
  const Triangle m = *triangle;
  for (size_t i = first; i < end; i++) {
    const size_t diagonal = m.starts[i + 1] - 1;
    double sum[B] = {0}, own[B] = {0}, rest[B];
    add_row(m, i, diagonal, x, sum);
    if (force) {
      EACH(a) rest[a] = force[i * B + a] - sum[a];
      add(m.inverses + i * B * B, rest, own);
      EACH(a) x[i * B + a] = own[a];
    } else EACH(a) own[a] = x[i * B + a];
    add(m.blocks + diagonal * B * B, own, sum);
    EACH(a) y[i * B + a] = sum[a];
    add_column(m, i, own, y);
  }
}

/* A backward sweep from x. The upper triangle's product gathers in y, which starts at zero. */
void backward(const Triangle *triangle, int first, int end, const double *force, double *x, double *y)
{
  const Triangle m = *triangle;
  for (size_t i = end; i-- > first;) {
    double sum[B] = {0}, own[B], rest[B];
    /* The processor does not foresee a path that goes forwards within rows and backwards between them. */
    for (size_t n = (size_t)m.starts[i] * B * B; n < (size_t)m.starts[i + 1] * B * B; n += 64 / sizeof(real))
      __builtin_prefetch(m.blocks + n - 1024);
    add_row(m, i, m.starts[i + 1], x, sum);
    EACH(a) rest[a] = force[i * B + a] - sum[a] - y[i * B + a], own[a] = x[i * B + a];
    add(m.inverses + i * B * B, rest, own);
    EACH(a) x[i * B + a] = own[a];
    add_column(m, i, own, y);
  }
}

void copy(const Triangle *m, int rows, Mat own, const PetscInt *starts)
{
  PetscScalar *whole;
  CHECK(MatSeqBAIJGetArray(own, &whole));
  for (size_t i = 0; i < rows; i++)
    for (size_t k = 0; k < (m->starts[i + 1] - m->starts[i]) * B * B; k++)
      m->blocks[(size_t)m->starts[i] * B * B + k] = whole[(size_t)starts[i] * B * B + k];
  CHECK(MatSeqBAIJRestoreArray(own, &whole));
}

/* The columns of other ranks: count the rows before the first that has any, add their product with x to y, or give
   the sums of their sizes. */
int inner_rows(Mat matrix)
{
  Mat outside; PetscInt rows, inner = 0; const PetscInt *starts, *columns; PetscBool done;
  CHECK(MatMPIBAIJGetSeqBAIJ(matrix, NULL, &outside, NULL));
  CHECK(MatGetRowIJ(outside, 0, PETSC_FALSE, PETSC_TRUE, &rows, &starts, &columns, &done));
  while (inner < rows && starts[inner + 1] == 0) inner++;
  CHECK(MatRestoreRowIJ(outside, 0, PETSC_FALSE, PETSC_TRUE, &rows, &starts, &columns, &done));
  return inner;
}

void add_outside(Mat matrix, Vec x, Vec y)
{
  Mat outside; PetscSF halo; Vec ghosts;
  CHECK(MatMPIBAIJGetSeqBAIJ(matrix, NULL, &outside, NULL));
  CHECK(MatGetMultPetscSF(matrix, &halo));
  CHECK(MatCreateVecs(outside, &ghosts, NULL));
  CHECK(VecScatterBegin(halo, x, ghosts, INSERT_VALUES, SCATTER_FORWARD));
  CHECK(VecScatterEnd(halo, x, ghosts, INSERT_VALUES, SCATTER_FORWARD));
  CHECK(MatMultAdd(outside, ghosts, y, y));
  CHECK(VecDestroy(&ghosts));
}

void sum_outside(Mat matrix, Vec sums)
{
  Mat outside;
  CHECK(MatMPIBAIJGetSeqBAIJ(matrix, NULL, &outside, NULL));
  CHECK(MatGetRowSumAbs(outside, sums));
}
"""


def _compiled(block: int, precision: type, comm: MPI.Comm) -> ctypes.CDLL:
    from .loops import compile_c

    real = "double" if precision is np.float64 else "float"
    return compile_c(f"enum {{ B = {block} }}; typedef {real} real;{_CODE}", comm)


def is_available(block: int, comm: MPI.Comm) -> bool:
    """Whether these loops can be had. Their fallback is PETSc's own multigrid cycle. Collective."""
    return fast.attempt(comm, lambda: _compiled(block, np.float64, comm)) is not None


class Triangle:
    """A copy of a symmetric BAIJ matrix, which can be the context of a PETSc matrix of type ``python``. Collective."""

    precision: type = np.float64

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm) -> None:
        self.matrix, self._own, block = matrix, matrix.getDiagonalBlock(), matrix.getBlockSize()
        self._c = _compiled(block, self.precision, comm)
        self._whole_starts, columns = self._own.getRowIJ(compressed=True)
        self._rows, self._is_spread = len(self._whole_starts) - 1, comm.size > 1
        is_lower = columns <= np.arange(self._rows).repeat(np.diff(self._whole_starts))
        self._starts = np.r_[0, is_lower.cumsum()][self._whole_starts].astype(PETSc.IntType)
        self._columns = columns[is_lower]
        self._blocks = np.zeros((len(self._columns) + 1, block, block), self.precision)  # one more, for spare lanes
        self._inverses = np.empty((self._rows, block, block), self.precision)
        self._struct = (ctypes.c_void_p * 4)(*pointers(self._starts, self._columns, self._blocks, self._inverses))

    def update(self) -> None:
        """Read the matrix's entries. That must come before the first use."""
        self._c.copy(self._struct, self._rows, *pointers(self._own, self._whole_starts))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._c.forward(self._struct, 0, self._rows, None, *pointers(x.array_r, y.array))
        self._add_outside(x, y)

    def _add_outside(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._is_spread:
            self._c.add_outside(*pointers(self.matrix, x, y))


class Smoother(Triangle):
    """Block Gauss-Seidel.

    The ranks sweep their inner rows together. They take turns on their last ones, which touch other ranks, if the
    wait is short. Otherwise they sweep those together too, with shorter steps, and CG takes more iterations.
    """

    precision = np.float32

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm) -> None:
        super().__init__(matrix, comm)
        self._rest, block = matrix.createVecLeft(), matrix.getBlockSize()
        self._inner, self._turn, self._turns = self._rows, 0, 0
        if self._is_spread:
            self._inner = self._c.inner_rows(*pointers(matrix))
            wait = comm.allreduce(self._rows - self._inner) * (comm.size - 1)
            is_short = wait <= _PATIENCE * matrix.getSize()[0] / block
            self._turn, self._turns = (comm.rank, comm.size) if is_short else (0, 1)
        self._last = slice(self._inner * block, None)

    def update(self) -> None:
        super().update()
        with warnings.catch_warnings():  # petsc4py shapes the result in a way that NumPy 2.5 deprecates
            warnings.filterwarnings("ignore", "Setting the shape", DeprecationWarning)
            self._inverses[:] = self._own.invertBlockDiagonal()
        if self._turns == 1:
            # The other ranks weigh on a row by at most this share of its diagonal block. Sweeps converge if its step
            # is shortened by half of that share's excess over 1, and the excess over 1/2 leaves a margin.
            sums, inverses = self._own.createVecLeft(), self._inverses[self._inner :]
            self._c.sum_outside(*pointers(self.matrix, sums))
            outside = sums.array_r[self._last].reshape(*inverses.shape[:2], 1)
            share = (abs(inverses) @ outside).max(axis=1, keepdims=True)
            inverses /= 1 + np.maximum(share - 0.5, 0) / 2

    def forward(self, force: PETSc.Vec, x: PETSc.Vec, product: PETSc.Vec) -> None:
        """Sweep from zero, and multiply the result by the matrix."""
        self._sweep(self._c.forward, 0, self._inner, force, x, product)
        x.array[self._last] = 0
        for turn in range(self._turns):
            rest = self._less_outside(force, x) if turn else force
            if turn == self._turn:
                self._sweep(self._c.forward, self._inner, self._rows, rest, x, product)
        self._add_outside(x, product)

    def backward(self, force: PETSc.Vec, x: PETSc.Vec, work: PETSc.Vec) -> None:
        """Sweep from ``x``, in the opposite order."""
        work.zeroEntries()
        for turn in reversed(range(self._turns)):
            rest = self._less_outside(force, x)
            if turn == self._turn:
                self._sweep(self._c.backward, self._inner, self._rows, rest, x, work)
        self._sweep(self._c.backward, 0, self._inner, force, x, work)

    def _sweep(self, sweep: Callable, first: int, end: int, force: PETSc.Vec, x: PETSc.Vec, y: PETSc.Vec) -> None:
        sweep(self._struct, first, end, *pointers(force.array_r, x.array, y.array))

    def _less_outside(self, force: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        """On the last rows, the force less that of the other ranks' ``x``."""
        self._rest.array[self._last] = -force.array_r[self._last]
        self._add_outside(x, self._rest)
        self._rest.array[self._last] *= -1
        return self._rest
