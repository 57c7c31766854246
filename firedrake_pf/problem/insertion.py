"""Adding element matrices straight into the values of a PETSc matrix.

``MatSetValues`` searches for every entry every time, which takes longer than computing it. So the place of each is
found once, and a cell loop is compiled a second time with this text ahead of it, to take a cursor for its matrix.
"""

import ctypes

import numpy as np
from firedrake.petsc import PETSc

PREAMBLE = """
#include <petscmat.h>

typedef struct { PetscScalar *values; const PetscInt *row_starts; const unsigned short *places; } Cursor;

static inline void add_directly(Mat matrix, PetscInt n, const PetscInt *rows, const PetscScalar *element)
{
  Cursor *cursor = (Cursor *)matrix;
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < n; j++) {
      size_t       place = (size_t)cursor->row_starts[rows[i]] + cursor->places[i * n + j];
      PetscScalar *block = cursor->values + place * BLOCK * BLOCK;
      for (int b = 0; b < BLOCK; b++)
        for (int a = 0; a < BLOCK; a++) block[b * BLOCK + a] += element[(i * BLOCK + a) * n * BLOCK + j * BLOCK + b];
    }
  }
  cursor->places += n * n;
}

void find_values(Mat matrix, Cursor *cursor)
{
  PetscBool    blocked;
  PetscScalar *values;
  PetscObjectTypeCompare((PetscObject)matrix, MATSEQBAIJ, &blocked);
  (blocked ? MatSeqBAIJGetArray : MatSeqAIJGetArray)(matrix, &values);
  cursor->values = values;
  (blocked ? MatSeqBAIJRestoreArray : MatSeqAIJRestoreArray)(matrix, &values);
}

#define MatSetValuesLocal(matrix, n, rows, m, columns, element, mode) add_directly(matrix, n, rows, element)
#define MatSetValuesBlockedLocal MatSetValuesLocal
"""
_CHUNK = 2**20  # entries that are looked up at a time, to bound the memory


class Cursor(ctypes.Structure):
    """Where the entries of some cells, all of whose nodes this rank owns, lie in a matrix."""

    _fields_ = [(name, ctypes.c_void_p) for name in ("values", "row_starts", "places")]

    def __init__(self, library: ctypes.CDLL, matrix: PETSc.Mat, cells: np.ndarray) -> None:
        super().__init__()
        self._find_values, self._own = library.find_values, matrix.getDiagonalBlock()
        self._starts, columns = self._own.getRowIJ(compressed=self._own.getType() == "seqbaij")
        count, nodes = len(self._starts) - 1, cells.shape[1]
        keys = np.repeat(np.arange(count), np.diff(self._starts)) * count + columns
        self._places = np.empty((len(cells), nodes, nodes), dtype=np.uint16)
        for first in range(0, len(cells), step := _CHUNK // nodes**2):
            rows = cells[first : first + step, :, None].astype(np.int64)
            self._places[first : first + step] = (
                np.searchsorted(keys, rows * count + rows.swapaxes(1, 2)) - self._starts[rows]
            )

    def rewound(self) -> int:
        """Its address, once it points to the first cell."""
        self._find_values(ctypes.c_void_p(self._own.handle), ctypes.byref(self))
        self.row_starts, self.places = self._starts.ctypes.data, self._places.ctypes.data
        return ctypes.addressof(self)
