"""The linear systems of the displacement: the tangent, and a preconditioner that is kept for as long as it pays."""

from math import log10

import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from ...backend.assemblers import MatrixAssembler
from ...problem.problem import FractureProblem
from ...problem.rigid import rigid_modes
from .band import BandCorrection
from .cycle import Cycle
from .options import MergedOptions, Switches, reserve_factor

# A new preconditioner costs about as much as this many CG iterations. The second is for a factor in 2D.
_SETUP_COST, _CHEAP_SETUP = 25, 4
_HOPELESS = 100  # CG iterations for each digit with a new multigrid, beyond which a factor does better


class Tangent:
    """PETSc builds its preconditioner from a copy of the tangent, and only when that copy changes.

    Attributes
    ----------
    matrices
        The tangent and that copy.
    is_due
        Whether the next step gets a new preconditioner.
    """

    def __init__(self, problem: FractureProblem, options: MergedOptions, damping: Form) -> None:
        self.problem = problem
        with options.inserted_options():
            chosen = PETSc.Options(options.options_prefix)
            self._switches, self._is_smoothed = Switches.read(chosen), chosen.getInt("pc_gamg_agg_nsmooths", 1) > 0
            self.is_multigrid = chosen.getString("pc_type", "") == "gamg"
        self._assemble = MatrixAssembler(problem.jacobian + damping, "baij")
        self._assemble()
        self._matrix = self._assemble.matrix
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        # Blocks make assembly and products faster, but most factorisations and multigrid need a scalar matrix.
        self._copy_type = "baij" if self._switches.in_blocks else "aij"
        self._copy = self._matrix.convert(self._copy_type, out=PETSc.Mat())
        self._copy.setNearNullSpace(self._rigid_motions())
        self.matrices = self._matrix, self._copy
        self._held_rows = (problem.supports.dofs + self._copy.getOwnershipRange()[0]).astype(PETSc.IntType)
        self._has_reserve = self._switches.reserve_factor
        self.is_due, self._is_new = True, False
        self._count_when_new = self._wasted = 0

    def attach(self, snes: PETSc.SNES) -> None:
        """Put our cycle and band into a SNES that has its options."""
        self._snes, self.named_pc, space = snes, snes.ksp.getPC(), self.problem.u.function_space()
        self._cycle = Cycle(snes, space.comm, self._is_smoothed) if self._switches.own_cycle else None
        self._band = BandCorrection(snes.ksp, self._matrix, space) if self._switches.crack_band else None

    def diagonal(self, *, anew: bool) -> np.ndarray:
        """That of the tangent without the supports: as it was made, or of the present state."""
        if anew:
            self._assemble()
        return self._matrix.getDiagonal().array_r

    def assemble(self, stiffness: float) -> None:
        """Take the tangent of the present state, with this stiffness in the rows of the supports."""
        self._assemble()
        self._matrix.zeroRowsColumns(self._held_rows, diag=stiffness)
        if self._cycle is not None:
            self._cycle.update()
        if self._band is not None:
            self._band.update(self.problem.beta)

    def renew_if_due(self) -> None:
        """Call it before each linear solve."""
        self._is_new = self.is_due
        if self.is_due:
            self._matrix.convert(self._copy_type, out=self._copy)
            self._copy.setOption(PETSc.Mat.Option.SPD, True)

    def account(self) -> None:
        """After a linear solve: a new preconditioner is due once the old one has wasted as much as a new one costs."""
        iterations = self._snes.ksp.getIterationNumber()
        if self._is_new:
            self._count_when_new, self._wasted = iterations, 0
        self._wasted += max(iterations - self._count_when_new, 0)
        cost = _CHEAP_SETUP if self._switches.renew_soon else _SETUP_COST
        self.is_due = self._wasted >= cost or self._snes.ksp.getType() == "preonly"

    def fall_back(self, has_failed: bool) -> bool:
        """Go to a factor if even a new multigrid stalls. Returns whether a failed solve is worth another try."""
        digits = max(-log10(self._snes.ksp.rtol or 1e-16), 1)
        if self._has_reserve and (self._count_when_new > _HOPELESS * digits or (has_failed and self._is_new)):
            self._snes.setJacobian(None, *self.matrices)
            self._snes.ksp.setPC(reserve_factor(self.problem.comm, not self.problem.kinematics.is_finite))
            self._cycle = self._band = None
            self._has_reserve = self.is_multigrid = self._is_new = False
            self.is_due = True
        return has_failed and not self._is_new

    def _rigid_motions(self) -> PETSc.NullSpace:
        basis: list[PETSc.Vec] = []
        for mode in rigid_modes(self.problem.u.function_space()):
            vector = self._copy.createVecRight()
            vector.array[:] = mode
            for other in basis:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            basis.append(vector)
        return PETSc.NullSpace().create(vectors=basis, comm=self.problem.comm)
