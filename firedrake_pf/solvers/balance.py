"""When a body counts as in equilibrium: its residual is small beside the forces that it bears, or is rounding."""

import numpy as np

from ..backend.arrays import set_values, values
from ..errors import InputError
from ..parallel import anywhere, dot, largest, norm
from ..problem.problem import FractureProblem

# Residuals below this share of the forces that the displacement could exert are rounding errors.
_ROUNDING = 1e-14
_LAST_DIGITS = 1e-15  # likewise for one unknown
_NO_STRAIN = 1e-30  # as in the tail of a pulse, where squares would soon underflow
_OF_PEAK = 0.01  # the share of its greatest elastic energy that stands in for that of a broken body


class Balance:
    """The scales of the displacement's residual. All methods are collective.

    Attributes
    ----------
    stiffness
        The largest entry on the tangent's diagonal.
    is_forced
        Whether forces act at the present load even on a body that does not move.
    """

    def __init__(self, problem: FractureProblem) -> None:
        self.problem, self.comm = problem, problem.comm
        self.is_forced, self._peak_energy, self._work_of_supports = False, 0.0, 0.0
        self._displacement = self._reactions = self._prestress_forces = self._prestress_energy = 0.0
        self._residual = self._weighted = np.inf
        self._negligible = _NO_STRAIN * largest(self.comm, abs(values(problem.mesh.coordinates)))

    def weigh(self, diagonal: np.ndarray) -> None:
        """Take the tangent's diagonal. The rounding errors of a stiff spring or platen excuse no other residual."""
        self.stiffness = largest(self.comm, abs(diagonal)) or 1.0
        logarithms = np.log(abs(diagonal).clip(min=1e-30 * self.stiffness))
        self._mean_stiffness = float(np.exp(self.comm.allreduce(logarithms.sum()) / self.comm.allreduce(len(diagonal))))
        self._diagonal = abs(diagonal)
        self._weights = self._mean_stiffness / abs(diagonal).clip(min=self._mean_stiffness)

    def prepare(self, prescribed: np.ndarray) -> None:
        """Read the data at the present load and damage."""
        problem, u = self.problem, values(self.problem.u).copy()
        at_rest = self._prestress_forces = self._prestress_energy = 0.0
        is_strained = problem.eigenstrain is not None or problem.bulk.inelastic_strain is not None
        if problem.is_loaded or is_strained:
            set_values(problem.u, 0 * u)
            at_rest = norm(self.comm, forces := problem.nodal_forces())
            if is_strained:
                self._prestress_forces = norm(self.comm, forces + problem.added_forces())
                self._prestress_energy = abs(problem.elastic_energy())
            set_values(problem.u, u)
        if anywhere(self.comm, ~np.isfinite(prescribed)) or not np.isfinite(at_rest):
            raise InputError(
                f"The loads are not finite at t = {problem.present_load:g}. Check bcs, load and eigenstrain."
            )
        # In a uniform periodic cell the forces of an eigenstrain cancel, but for rounding errors.
        self.is_forced, self._displacement = at_rest > 0, (2 * self._prestress_energy / self._mean_stiffness) ** 0.5
        self._displacement = max(self._displacement, self._negligible)
        self.allow_for(u)
        for contact in problem.tools:
            self.allow_for(contact.tool.displacement())

    def allow_for(self, u: np.ndarray) -> None:
        """Let the rounding errors be those of a displacement as large as this."""
        self._displacement = max(self._displacement, norm(self.comm, u))

    def residual(self) -> np.ndarray:
        """The forces on the free unknowns of the present state, which is the one that the tests below judge."""
        forces, held = self.problem.nodal_forces().copy(), self.problem.supports.dofs
        self._reactions = norm(self.comm, forces[held])
        self._work_of_supports = dot(self.comm, forces[held], values(self.problem.u)[held]) / 2
        forces[held] *= 0  # which keeps a NaN
        excess = abs(forces) - _LAST_DIGITS * self._diagonal * abs(values(self.problem.u))
        self._residual, self._weighted = norm(self.comm, excess.clip(min=0)), norm(self.comm, self._weights * forces)
        return forces

    def is_rounding(self) -> bool:
        """Whether the residual counts as zero, which matters when the body is broken or unloaded."""
        return self._weighted <= _ROUNDING * self._mean_stiffness * self._displacement

    def is_within(self, tol: float) -> bool:
        """Whether the residual is below a share of the reactions, the applied forces or the eigenstrain's."""
        problem, least = self.problem, self._residual / tol
        if self._reactions >= least or self.is_rounding():
            return True
        # Both are taken at the present displacement, which may have relieved all but a trace of them.
        if problem.is_loaded and norm(self.comm, problem.added_forces()) >= least:
            return True
        if not self._prestress_forces >= least:
            return False
        return self._prestress_forces**2 * problem.elastic_energy() >= least**2 * self._prestress_energy

    def note_equilibrium(self) -> None:
        """Take the present state as one."""
        stored = self.problem.elastic_energy() if self.problem.tools else self._work_of_supports
        self._peak_energy = max(self._peak_energy, stored)

    def is_negligible(self, fall: float, tol: float) -> bool:
        """Whether a fall of the energy is below a share of it, and so is the fall that the residual still promises."""
        scale = max(self.problem.elastic_energy(), _OF_PEAK * self._peak_energy)
        return max(fall, self._weighted**2 / self._mean_stiffness) <= tol * scale

    def energy_noise(self) -> float:
        """The elastic energy that counts as zero, which matters when the body is free of stress."""
        return _ROUNDING * self.stiffness * self._displacement**2
