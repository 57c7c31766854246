"""The test of a stationary point to second order, on the nodes whose damage has grown."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, action, adjoint, derivative
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from ..backend.arrays import node_coordinates, set_values, values
from ..backend.assemblers import MatrixAssembler, vector_assembler
from ..parallel import dot, largest
from .damage import DamageSolver
from .displacement import DisplacementSolver
from .linear.davidson import Indefinite, least_eigenpair

# The residual that is allowed: at least, and as a share of the margin.
_EXACT, _ROUGH = (1e-4, 0.0), (5e-3, 0.3)
_FEWEST, _MOST = 3, 20  # steps that a rough test must take


class Stability(NamedTuple):
    """The ``margin`` is negative on a saddle. The ``mode`` is its change of the damage, at most 1 in size."""

    margin: float
    mode: Function


class Hessian:
    """That of the energy, in blocks: K for ``u``, D for ``beta``, and B between them. All methods are collective.

    The margin is the least eigenvalue of D - B' K^-1 B against D. Where D is not positive, which is a saddle already,
    the positive matrix of the damage's solver takes its place as the metric.
    """

    def __init__(self, displacement: DisplacementSolver, damage: DamageSolver) -> None:
        self._displacement, self._damage, problem = displacement, damage, damage.problem
        self.comm, self._held, beta = problem.comm, problem.supports.dofs, problem.beta
        space = beta.function_space()
        self._u, self._v, test = Function(problem.u.function_space()), Function(space), TestFunction(space)
        coupling = expand_derivatives(derivative(problem.residual, beta, TrialFunction(space)))
        self._B, self._Bt = (
            vector_assembler(action(*pair)) for pair in ((coupling, self._v), (adjoint(coupling), self._u))
        )
        self._D = MatrixAssembler(derivative(derivative(problem.energy, beta, test), beta), "aij")
        self._noise = _noise(node_coordinates(space)[: len(values(beta))])
        self._mode = np.zeros_like(self._noise)
        self._ksp = PETSc.KSP().create(comm=self.comm)
        self._ksp.setOptionsPrefix(damage.options.options_prefix)
        with damage.options.inserted_options():
            self._ksp.setFromOptions()
        self._ksp.setTolerances(rtol=0.3)

    @PETSc.Log.EventDecorator("PFStability")
    def test(self, *, at_fixed_surface: bool, after_sweeps: int | None = None) -> tuple[float, np.ndarray]:
        """The margin of the present state, and this rank's part of the mode.

        Given the sweeps of the solve, the test is rough, and errs on the high side. Many sweeps mean that the modes are
        new or close to giving way, so it then takes more steps.
        """
        comm, growth = self.comm, self._damage.growth()
        self._grown, mode = np.flatnonzero(growth), np.zeros_like(growth)
        if comm.allreduce(len(self._grown)) <= at_fixed_surface:
            return 1.0, mode
        self._is_exact = exact = after_sweeps is None
        effort = _EXACT if after_sweeps is None else (*_ROUGH, min(max(after_sweeps // 2, _FEWEST), _MOST))
        self._displacement.linearise()
        self._D()
        nodes = (self._grown + self._D.matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        chosen = PETSc.IS().createGeneral(nodes, comm=comm)
        self._own = self._D.matrix.createSubMatrix(chosen, chosen)
        unitless, self._unit = self._damage.hessian_on(chosen)  # PETSc's threshold for a pivot is absolute
        positive = unitless * self._unit
        self._x_grown, self._y_grown = positive.createVecs()
        self._ksp.reset()
        self._ksp.setOperators(unitless)

        # The surface energy stays fixed along all that is orthogonal to its gradient.
        resistance, self._normal = self._damage.resistance()[self._grown], None
        if at_fixed_surface:
            solved = self.solve_M(resistance)
            self._normal = resistance / dot(comm, resistance, solved), solved
        # The growth is close to a mode that is about to give way, and the noise holds those that break a symmetry. A
        # rough test goes on from the last mode. An exact one does not, so that it is the same after a restart.
        self._metric, noise = positive, self.solve_M(resistance * self._noise[self._grown])
        weights = (1.0, 0.9, 0.0 if exact else 2.0)  # unequal, so that none cancel
        parts = zip(weights, (growth[self._grown], noise, self._mode[self._grown]), strict=True)
        start = sum(weight * part / (dot(comm, part, self.M(part)) or 1) ** 0.5 for weight, part in parts)
        start = self._within(np.asarray(start))
        try:
            self._metric = self._own
            margin, vector = least_eigenpair(comm, self, start, *effort)
        except Indefinite:
            self._metric = positive
            margin, vector = least_eigenpair(comm, self, start, *_EXACT)
        mode[self._grown] = vector * (1 if dot(comm, vector, start) > 0 else -1)
        self._mode = mode
        return margin, mode / largest(comm, abs(mode))

    def K(self, u: np.ndarray) -> np.ndarray:
        return self._displacement.product(u)

    def B(self, v: np.ndarray) -> np.ndarray:
        whole = np.zeros_like(self._noise)
        whole[self._grown] = v
        set_values(self._v, whole)
        forces = self._B().copy()
        forces[self._held] = 0
        return forces

    def Bt(self, u: np.ndarray) -> np.ndarray:
        set_values(self._u, u)
        return self._Bt()[self._grown]

    def D(self, v: np.ndarray) -> np.ndarray:
        return self._applied(self._own.mult, v)

    def M(self, v: np.ndarray) -> np.ndarray:
        return self._applied(self._metric.mult, v)

    def solve_K(self, force: np.ndarray) -> np.ndarray:
        return self._displacement.response(force, at_once=not self._is_exact)

    def solve_M(self, force: np.ndarray) -> np.ndarray:
        if self._normal is not None:
            force = force - dot(self.comm, self._normal[1], force) * self._normal[0]
        return self._within(self._applied(self._ksp.solve, force / self._unit))

    def _within(self, v: np.ndarray) -> np.ndarray:
        return v if self._normal is None else v - dot(self.comm, self._normal[0], v) * self._normal[1]

    def _applied(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], v: np.ndarray) -> np.ndarray:
        self._x_grown.array[:] = v
        operation(self._x_grown, self._y_grown)
        return self._y_grown.array_r.copy()


def _noise(points: np.ndarray) -> np.ndarray:
    """Numbers between -1 and 1 that depend on a node's place alone, and so not on the ranks."""
    bits = np.zeros(len(points), dtype=np.uint64)
    for coordinate in points.T:
        bits = (bits ^ (coordinate + 0.0).astype(np.float32).view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits >> np.uint64(11)) / 2.0**52 - 1
