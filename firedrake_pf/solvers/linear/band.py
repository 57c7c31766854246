"""Multigrid with exact solves in the band around a crack, where its aggregates and its smoother do badly."""

import numpy as np
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from ...backend.arrays import cell_nodes, on_any_rank, owned_nodes, values_with_halo
from ...parallel import Lent

_DAMAGED = 0.3
_LAYERS = 2  # of cells around the damaged ones
_LARGEST = 0.15  # of a rank's share of the unknowns, since every rank factorises the whole band


class BandCorrection:
    """Takes the place of a Krylov solver's preconditioner, and solves in the band before and after it.

    That keeps the preconditioner symmetric. It also lets it grow old, since the tangent changes little elsewhere.
    """

    def __init__(self, ksp: PETSc.KSP, tangent: PETSc.Mat, space: WithGeometry) -> None:
        self._inner, self._tangent, self._space = ksp.getPC(), tangent, space
        self._work, self._reach = tangent.createVecs()
        self._weights = 1 + np.random.default_rng(0).random(self._work.getLocalSize())  # so that no sum cancels
        owned = np.arange(*np.array(tangent.getOwnershipRange()) // tangent.getBlockSize(), dtype=PETSc.IntType)
        self._all = PETSc.IS().createBlock(tangent.getBlockSize(), owned, comm=tangent.comm)
        self._factor: PETSc.PC | None = None
        ksp.setPC(PETSc.PC().createPython(Lent(self), comm=tangent.comm))

    def update(self, beta: Function) -> None:
        """Find the band from the damage, and factorise its part of the tangent. Collective."""
        tangent, comm, block = self._tangent, self._tangent.comm, self._tangent.getBlockSize()
        damaged = (values_with_halo(beta) > _DAMAGED)[cell_nodes(beta.function_space())].any(axis=1)
        inside = on_any_rank(self._space, cell_nodes(self._space)[damaged])[: owned_nodes(self._space)]
        self._factor = None
        for _ in range(_LAYERS):
            self._work.array[:] = self._weights * inside.repeat(block)
            tangent.mult(self._work, self._reach)
            inside[np.flatnonzero(self._reach.array_r) // block] = True
        band = PETSc.IS().createBlock(block, self._all.getBlockIndices()[inside], comm=comm)
        if not 0 < band.getSize() <= _LARGEST * self._all.getSize() / comm.size:
            return
        self._dofs, self._rows = np.flatnonzero(inside.repeat(block)), tangent.createSubMatrix(band, self._all)
        self._force, self._step = self._rows.createVecLeft(), self._rows.createVecLeft()
        factor = PETSc.PC().create(comm=comm)
        factor.setType("redundant")
        factor.setOperators(tangent.createSubMatrix(band, band).convert("aij"))
        self._force.set(1.0)
        factor.apply(self._force, self._step)
        if np.isfinite(self._step.norm()):  # with no residual stiffness it may be singular
            self._factor = factor

    def setUp(self, pc: PETSc.PC) -> None:
        self._inner.setOperators(*pc.getOperators())

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._inner.view(viewer)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        if self._factor is None:
            self._inner.apply(residual, result)
            return
        force, step, in_band = self._force, self._step, residual.array_r[self._dofs]
        force.array[:] = -in_band
        self._factor.apply(force, step)
        self._rows.multTransposeAdd(step, residual, self._work)
        self._inner.apply(self._work, result)
        # The exact solve makes up for the first one's step too, so that need not be added.
        self._rows.mult(result, force)
        force.array[:] -= in_band
        self._factor.apply(force, step)
        result.array[self._dofs] -= step.array_r
