"""The check that linear displacements have not locked, because the material can hardly change its volume."""

from firedrake import Function, TestFunction
from ufl import tr

from ..backend.arrays import set_values
from ..backend.assemblers import scalar_assembler, vector_assembler
from ..physics.anisotropy import Anisotropic
from ..problem.checks import extremes, sample
from ..problem.problem import FractureProblem

_SAFE = 0.45  # Poisson's ratio
_ROUGH = 0.1  # the energy of a shear stress as large as the pressure's scatter, over the elastic energy


class LockingCheck:
    """Locked cells show in a pressure that swings from each to the next. A uniform strain does not lock."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem, self._scatter = problem, None
        model, dx = problem.model, problem.dx
        is_free = problem.dim == 1 or model.plane_stress or problem.u.ufl_element().degree() > 1
        if (
            is_free
            or "locking" in problem.allowed
            or problem.bulk.is_isochoric
            or isinstance(model.material, Anisotropic)
        ):
            return
        self._nu = extremes(problem.comm, sample(model.material.nu, problem.mesh, problem.quadrature_degree, "nu"))[1]
        if self._nu > _SAFE:
            self._smooth, test = Function(problem.beta), TestFunction(problem.beta.function_space())
            pressure = tr(problem.stress) / 3
            self._sums = vector_assembler(pressure * test * dx)
            self._scatter = scalar_assembler(problem.whole((pressure - self._smooth) ** 2 / (2 * model.material.mu)))

    def __call__(self, noise: float) -> None:
        """Look at the present state, given the energy that counts as zero."""
        if self._scatter is None:
            return
        set_values(self._smooth, self._sums() / self.problem.nodal_volumes)
        if self._scatter() > _ROUGH * self.problem.energies()["elastic"] + noise:
            self.problem.allowed.require(
                "locking",
                f"Linear displacements lock with nu = {self._nu:g}: the body is too stiff, and its pressure swings "
                'from cell to cell. Use VectorFunctionSpace(mesh, "CG", 2).',
            )
