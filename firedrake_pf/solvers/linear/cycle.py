"""A multigrid cycle on GAMG's coarse spaces, with Gauss-Seidel sweeps of our own."""

from typing import NamedTuple

from firedrake.petsc import PETSc
from mpi4py import MPI

from ...backend.triangle import Smoother, Triangle
from ...parallel import Lent

# Plain aggregates move as rigid pieces, which makes a coarse level too stiff. Its step is lengthened to make up.
_STRETCH = 1.5


class _Level(NamedTuple):
    smoother: Smoother
    interpolation: PETSc.Mat  # from the next coarser level
    coarse_force: PETSc.Vec
    work: PETSc.Vec
    coarse_step: PETSc.Vec


class Cycle:
    """Takes the place of a SNES's tangent and of its GAMG, which then only builds the levels and solves the coarsest.

    The sweep after a coarse step mirrors the one before it, so the cycle is symmetric and positive, as CG needs.
    """

    def __init__(self, snes: PETSc.SNES, comm: MPI.Comm, is_smoothed: bool) -> None:
        tangent, lagged, _ = snes.getJacobian()
        self._gamg, self._comm, self._stretch = snes.ksp.getPC(), comm, 1.0 if is_smoothed else _STRETCH
        self._product, self._finest = Triangle(tangent, comm), Smoother(tangent, comm)
        self._levels: list[_Level] = []
        snes.setJacobian(None, PETSc.Mat().createPython(tangent.getSizes(), Lent(self._product), comm=comm), lagged)
        snes.ksp.setPC(PETSc.PC().createPython(Lent(self), comm=comm))

    def update(self) -> None:
        """Read the tangent again. The coarse levels stay as they are."""
        self._product.update()
        self._finest.update()

    def setUp(self, pc: PETSc.PC) -> None:
        gamg, lagged, self._levels = self._gamg, pc.getOperators()[1], []
        gamg.setOperators(lagged, lagged)
        gamg.setUp()
        for level in range(gamg.getMGLevels() - 1, 0, -1):
            matrix, interpolation = gamg.getMGSmoother(level).getOperators()[1], gamg.getMGInterpolation(level)
            smoother = self._finest
            if self._levels:
                smoother = Smoother(_in_blocks(matrix), self._comm)
                smoother.update()
            force, work = interpolation.createVecs()
            self._levels.append(_Level(smoother, interpolation, force, work, force.duplicate()))

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII("Block Gauss-Seidel sweeps take the place of the smoothers below.\n")
        self._gamg.view(viewer)

    def apply(self, _: PETSc.PC, force: PETSc.Vec, step: PETSc.Vec) -> None:
        self._descend(0, force, step)

    def _descend(self, depth: int, force: PETSc.Vec, step: PETSc.Vec) -> None:
        if depth == len(self._levels):
            self._gamg.getMGCoarseSolve().solve(force, step)
            return
        smoother, interpolation, coarse_force, work, coarse_step = self._levels[depth]
        smoother.forward(force, step, work)
        work.aypx(-1, force)
        interpolation.multTranspose(work, coarse_force)
        self._descend(depth + 1, coarse_force, coarse_step)
        coarse_step.scale(self._stretch)
        interpolation.multAdd(coarse_step, step, step)
        smoother.backward(force, step, work)


def _in_blocks(coarse: PETSc.Mat) -> PETSc.Mat:
    """An aggregate of one node has fewer unknowns than rigid motions. The rows of the spare ones are empty."""
    matrix = coarse.convert("baij", out=PETSc.Mat())
    diagonal = matrix.getDiagonal()
    diagonal.array[diagonal.array_r == 0] = diagonal.max()[1]
    matrix.setDiagonal(diagonal)
    return matrix
