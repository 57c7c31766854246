"""The warning that a crack runs through cells too coarse for it."""

from math import factorial

import numpy as np
from firedrake import CellVolume, Function, FunctionSpace

from ..parallel import warn
from ..problem.assembly import values
from ..problem.problem import FractureProblem

_CRACKED = 0.9
_COARSE = 1.5  # times the size that the model needs
_SHARE = 0.1  # of the cracked cells, so that one stray cell raises no alarm


class ResolutionCheck:
    """Warns once. A cell's size is the side of the cube, or of the corner simplex, that has its volume."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem
        mesh, dim = problem.mesh, problem.dim
        cells = FunctionSpace(mesh, "DG", 0)
        simplex = mesh.ufl_cell().is_simplex
        volume = factorial(dim) * CellVolume(mesh) if simplex else CellVolume(mesh)
        ratio = Function(cells).interpolate(volume ** (1 / dim) / problem.model.material.ell)
        self._ratio = values(ratio)[cells.cell_node_map().values[:, 0]]
        self._warned = False

    def __call__(self) -> None:
        if self._warned:
            return
        beta, comm = self.problem.beta, self.problem.comm
        needed = self.problem.model.cells_per_length
        broken = beta.dat.data_ro_with_halos > _CRACKED
        ratio = self._ratio[broken[beta.cell_node_map().values].any(axis=1) if broken.any() else []]
        coarse = ratio[ratio > _COARSE / needed]
        cracked, count, total = comm.allreduce(np.array([len(ratio), len(coarse), coarse.sum()]))
        if count > _SHARE * cracked:
            self._warned = True
            warn(
                comm,
                f"The crack runs through coarse cells, of about {total / count:.2g} ell, which makes the material too "
                f"tough. Refine the mesh there to ell / {needed} or less, or raise ell.",
            )
