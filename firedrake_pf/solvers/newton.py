"""What the displacement and damage solvers share: a PETSc SNES on the nodal values of a ``Function``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ..backend.arrays import set_values, values
from ..errors import ConvergenceError, InputError
from ..parallel import anywhere, largest, warn
from ..problem.problem import FractureProblem
from .linear.options import PRECONDITIONER_KEYS, MergedOptions

# A Jacobian serves until the damage has changed by this much, or the displacement by this share.
_DAMAGE_DRIFT, _DISPLACEMENT_DRIFT = 5e-3, 0.03


def _reason_name(reasons: type, code: int) -> str:
    names = (name for name, value in vars(reasons).items() if value == code and name.startswith("DIVERGED"))
    return next(names, str(code))


def _refusal(error: PETSc.Error) -> InputError:
    return InputError(f"PETSc refuses the solver's parameters: {str(error).splitlines()[-1]}")


class Newton(ABC):
    """A SNES whose callbacks work on arrays, with the field kept at the iterate."""

    #: The types of SNES that can do the job, and what the others lack.
    types: tuple[str, ...]
    others_lack: str

    def __init__(
        self, problem: FractureProblem, field: Function, matrices: Sequence[PETSc.Mat], options: MergedOptions
    ) -> None:
        self.problem, self.field, self.options, self.comm = problem, field, options, problem.comm
        self._assembled_at: tuple[np.ndarray, np.ndarray] | None = None
        #: Newton steps and Krylov iterations since the solver was made.
        self.steps = self.krylov_iterations = 0
        self._x = matrices[0].createVecRight()
        self._residual_at_field: np.ndarray | None = None
        self.snes = PETSc.SNES().create(comm=self.comm)
        self.snes.setFunction(self._form_function, self._x.duplicate())
        self.snes.setJacobian(self._form_jacobian, *matrices)
        try:
            options.set_from_options(self.snes)
        except PETSc.Error as error:
            raise _refusal(error) from error
        if (kind := self.snes.getType()) not in self.types:
            raise InputError(f"snes_type {kind} is refused, as it {self.others_lack}. Use {' or '.join(self.types)}.")

    @abstractmethod
    def _residual(self) -> np.ndarray:
        """The residual at the field's values."""

    @abstractmethod
    def _update_jacobian(self, outdated: bool) -> None:
        """Make the matrices ready for a step. The forms need assembling only if they are outdated."""

    def unused_options(self) -> set[str]:
        """The user's options that PETSc would have read by now. A preconditioner reads some only at its first step."""
        return {name for name in self.options.unread if self.steps or not name.startswith(PRECONDITIONER_KEYS)}

    def warn_of_unused_options(self, argument: str) -> None:
        """Once for each, if no rank has read it."""
        unused = sorted(set.intersection(*self.comm.allgather(self.unused_options())))
        if unused:
            self.options.unread -= set(unused)
            warn(
                self.comm,
                f"PETSc has not read {', '.join(unused)} in {argument}. Check the spelling, and with "
                '"snes_view": None which solver runs, since an option for another has no effect.',
            )

    def _run(self) -> bool:
        """Solve from the field's values, leave the last iterate there, and say whether it converged."""
        self._x.array[:] = values(self.field)
        self._residual_at_field = None
        try:
            self.snes.solve(None, self._x)
        except PETSc.Error as error:  # some options fail only when they meet a matrix
            if error.__cause__ is not None:
                raise error.__cause__ from None
            raise _refusal(error) from error
        self._move_to(self._x)
        self.steps += self.snes.getIterationNumber()
        self.krylov_iterations += self.snes.getLinearSolveIterations()
        if self.snes.getConvergedReason() < 0:
            self._assembled_at = None
        return self.snes.getConvergedReason() > 0

    def _failure(self, name: str, advice: str = "") -> ConvergenceError:
        reason = _reason_name(PETSc.SNES.ConvergedReason, self.snes.getConvergedReason())
        if reason == "DIVERGED_LINEAR_SOLVE":
            reason += f" ({_reason_name(PETSc.KSP.ConvergedReason, self.snes.ksp.getConvergedReason())})"
        elif "NAN" in reason:
            advice = " Check that the loads and the material are finite at this load."
        return ConvergenceError(f"the {name} solve ended with {reason}.{advice}")

    def _move_to(self, x: PETSc.Vec) -> None:
        if anywhere(self.comm, x.array_r != values(self.field)):
            set_values(self.field, x.array_r)
            self._residual_at_field = None

    def _form_function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._move_to(x)
        f.array[:] = self._present_residual()

    def _present_residual(self) -> np.ndarray:
        if self._residual_at_field is None:  # line searches ask twice for their last point
            self._residual_at_field = self._residual()
        return self._residual_at_field

    def _form_jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._move_to(x)
        self._refresh(anyway=snes.getIterationNumber() > 0)  # the old one may be why another step is needed

    def _refresh(self, anyway: bool = False) -> None:
        u, beta = values(self.problem.u), values(self.problem.beta)
        outdated = anyway or self._has_drifted(u, beta)
        if outdated:
            self._assembled_at = u.copy(), beta.copy()
        self._update_jacobian(outdated)

    def _has_drifted(self, u: np.ndarray, beta: np.ndarray) -> bool:
        if self._assembled_at is None:
            return True
        old_u, old_beta = self._assembled_at
        reach = _DISPLACEMENT_DRIFT * largest(self.comm, abs(u))
        return anywhere(self.comm, np.any(abs(u - old_u) > reach) or np.any(abs(beta - old_beta) > _DAMAGE_DRIFT))
