"""The conduction of heat, in time steps of its own between those of the body."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake import ConvergenceError as FiredrakeConvergenceError
from firedrake import Function, NonlinearVariationalProblem, NonlinearVariationalSolver, TestFunction
from ufl import Measure, as_ufl, ds, grad, inner, replace

from ...backend.arrays import constant, set_values, values
from ...backend.assemblers import vector_assembler
from ...errors import ConvergenceError, InputError
from ...meshing.names import each_marker, tag
from ...parallel import largest
from ...physics.constants import Scalar, check_constants
from ..body import Conditions
from ..checks import check_positive, check_tags, extremes, is_linear_scalar
from ..conditions import Constraints
from ..inputs import as_constant, numbers_in, parts_of
from ..system import System
from .base import Process

# Both are shares of the range of the temperature.
_ACCURACY = 2e-3  # by which one of its own steps may differ from two halves
_BEND = 0.05  # by which the temperature may stray from a straight line in a step of AutoSteps
_SHORTEST = 2.0**-30  # of the body's step
_LOOKS = 128  # at the data, in a step of the body
_NODAL = {"scheme": "KMV", "degree": 1}
_OPTIONS = {
    **{"snes_linesearch_type": "bt", "snes_rtol": 1e-7, "snes_stol": 1e-9, "snes_max_it": 25},
    **{"ksp_type": "gmres", "ksp_rtol": 1e-8, "ksp_atol": 0, "pc_type": "bjacobi", "sub_pc_type": "ilu"},
}


class HeatConduction(Process):
    r"""Advances a temperature by :math:`c\,\dot T = \nabla \cdot (k \nabla T) + s`, with ``t`` as the time.

    Parameters
    ----------
    T
        A linear ``Function``, which holds the temperature at the first time. Put it into the eigenstrain.
    conductivity, capacity
        k, and c: the density times the specific heat. Both may be UFL, in ``T`` and ``beta`` too.
    bcs
        Dirichlet conditions on ``T``. They act from just after the first time.
    flux
        For the name or the tag of a boundary, the heat that leaves per area and time. Other boundaries are insulated.
    source
        The heat that is made per volume and time.
    """

    is_timed = True

    def __init__(
        self,
        T: Function,
        conductivity: Scalar,
        capacity: Scalar,
        bcs: Conditions = None,
        *,
        flux: Mapping[Any, Scalar] | None = None,
        source: Scalar = None,
    ) -> None:
        if not (isinstance(T, Function) and is_linear_scalar(T)):
            raise InputError('The temperature must be a Function in FunctionSpace(mesh, "CG", 1).')
        if getattr(conductivity, "ufl_shape", ()):
            raise InputError("The conductivity must be a scalar: it is the same in all directions.")
        if not isinstance(flux or {}, Mapping):
            raise InputError('flux must map boundaries to the heat that leaves, as in {"top": 8 * (T - 20)}.')
        check_constants(conductivity=conductivity, capacity=capacity)
        self.T, self.fields = T, {"temperature": T}
        self.conductivity, self.capacity = as_constant(conductivity), as_constant(capacity)
        self.flux, self.source = {key: as_ufl(as_constant(q)) for key, q in (flux or {}).items()}, as_constant(source)
        if any(term.ufl_shape for term in (*self.flux.values(), as_ufl(self.source if source is not None else 0))):
            raise InputError("Each flux, and the source, must be a scalar.")
        self._held = Constraints(bcs, T.function_space(), "the bcs of HeatConduction")
        self._error = 0.0
        self.claim(T)

    def attach(self, problem: System) -> None:
        T, mesh, test = self.T, problem.mesh, TestFunction(self.T.function_space())
        check_positive("capacity", self.capacity, mesh)
        check_positive("conductivity", self.conductivity, mesh, or_zero=True)  # as in a crack
        self._old, self._dt, self._first = Function(T), constant(1.0), extremes(problem.comm, values(T))
        # Heat is stored and exchanged at the nodes. Spread over the cells, it would undershoot after a sudden change.
        nodal = problem.dx(**_NODAL)
        volume = _lumped(problem, problem.dx, nodal) if problem.axisymmetric else problem.weight
        self._rate, self._capacities = Function(T), vector_assembler(self.capacity * test * volume * nodal)
        form = self.capacity * self._rate * test * volume * nodal
        self._is_driven = np.full(len(values(T)), self.source is not None)
        self._is_driven[self._held.dofs] = True
        if self.source is not None:
            form -= self.source * test * volume * nodal
        for key, q in self.flux.items():
            for marker in each_marker(key):
                where = tag(mesh, marker) if isinstance(marker, str) and marker != "on_boundary" else marker
                side = ds("everywhere" if where == "on_boundary" else where, domain=mesh)
                check_tags(test * side, "flux")
                self._is_driven |= vector_assembler(test * side)() > 0
                # Firedrake has no nodal rule for the facets of hexahedra.
                rule = nodal if mesh.ufl_cell().cellname == "hexahedron" else side(**_NODAL)
                area = _lumped(problem, side, rule) if problem.axisymmetric or rule is nodal else problem.weight
                form += q * test * area * rule
        data = [as_ufl(term) for term in self._terms()[1:] if term is not None]
        may_flicker = T in parts_of(self.capacity, Function) or any(problem.varies(term) for term in data)
        self._exchange = vector_assembler(form) if may_flicker else None
        form = replace(form, {self._rate: (T - self._old) / self._dt})
        form += problem.whole(self.conductivity * inner(grad(T), grad(test)), degree=2)
        heat = NonlinearVariationalProblem(form, T, self._held.bcs)
        self._solver = NonlinearVariationalSolver(heat, solver_parameters=_OPTIONS)

    def before(self, problem: System, last: float) -> None:
        """Go from the last time to the present one, by Euler's implicit method and Richardson's extrapolation."""
        now, comm = problem.present_load, problem.comm
        course, done, share = {0.0: values(self.T).copy()}, 0.0, 1.0
        while done < 1 and now > last:
            start, share = course[done], min(share, 1 - done)
            times = [last + (now - last) * (done + part * share) for part in (0, 0.5, 1)]
            try:
                whole = self._step(problem, start, times[0], times[2])
                halves = self._step(problem, self._step(problem, start, *times[:2]), *times[1:])
                error = largest(comm, abs(halves - whole)) / (unit := _ACCURACY * self._range(problem, start, halves))
                if error <= 1:
                    error = max(error, self._overlooked(problem, start, halves, times, round(_LOOKS * share)) / unit)
            except FiredrakeConvergenceError:
                error = np.inf
            if error <= 1 or (share <= _SHORTEST and error < np.inf):
                # No node passes what was there, or what the conditions bring in if they last a little longer.
                later = self._step(problem, halves, *times[1:]) if self.flux or self.source is not None else halves
                bounds = extremes(comm, np.r_[start, halves[self._is_driven], later[self._is_driven]])
                done += share
                course[done] = (2 * halves - whole).clip(*bounds)
            elif share <= _SHORTEST:
                raise ConvergenceError("the temperature was not found. Check that its data are finite at this time.")
            share *= 2 if error < 0.25 else 1 if error <= 1 else 0.5 if error < 16 else 0.125
        problem.set_load(now)
        set_values(self.T, course[done])
        bend = max(largest(comm, abs(T - (1 - at) * course[0] - at * course[done])) for at, T in course.items())
        self._error = bend / (_BEND * self._range(problem, *course.values()))

    def entries(self, problem: System) -> dict[str, float]:
        return {"_error": self._error}

    def depends_on_the_body(self, problem: System) -> bool:
        fields = [field for term in self._terms() for field in parts_of(term, Function)]
        return any(field is unknown for field in fields for unknown in (problem.u, problem.beta))

    def settings(self) -> dict[str, Any]:
        terms = {"conductivity": self.conductivity, "capacity": self.capacity, "source": self.source}
        terms |= {f"flux on {key}": q for key, q in self.flux.items()}
        comm, held = self.T.comm, self._held.evaluate()
        limits = {"bcs": [float(x) for x in extremes(comm, held)] if self._held.bcs else None}
        return {name: numbers_in(term) for name, term in terms.items()} | limits

    def _terms(self) -> list[Scalar]:
        return [self.conductivity, self.capacity, self.source, *self.flux.values()]

    def _step(self, problem: System, start: np.ndarray, begin: float, end: float) -> np.ndarray:
        problem.set_load(end)
        self._dt.assign(end - begin)
        set_values(self._old, start)
        set_values(self.T, start)
        self._solver.solve()
        return values(self.T).copy()

    def _overlooked(self, problem: System, start: np.ndarray, end: np.ndarray, times: list[float], looks: int) -> float:
        """The temperature that a step has missed of a pulse in time, or of a peak of the capacity."""
        if self._exchange is None or looks < 4:
            return 0.0
        dt, gap = times[2] - times[0], np.zeros_like(start)
        set_values(self._rate, (end - start) / dt)
        for part, weight in [*(((i + 0.5) / looks, 1 / looks) for i in range(looks)), (0.5, -1)]:
            problem.set_load(times[0] + part * dt)
            set_values(self.T, start + part * (end - start))
            gap += weight * dt * self._exchange()
        gap[self._held.dofs] = 0
        capacities = self._capacities()
        return largest(problem.comm, abs(gap[capacities > 0]) / capacities[capacities > 0])

    def _range(self, problem: System, *temperatures: np.ndarray) -> float:
        """Of these and the first. A change in the last digits of a uniform temperature, or of 0, is none."""
        low, high = extremes(problem.comm, np.concatenate([self._first, *temperatures]))
        return float(max(high - low, 1e-4 * max(abs(low), abs(high)), 1e-6))


def _lumped(problem: System, exact: Measure, nodal: Measure) -> Function:
    """The weight with which a nodal rule gives each node its share of a measure. On an axis, 2 pi x would give none."""
    weight, test = Function(problem.beta.function_space()), TestFunction(problem.beta.function_space())
    share, unweighted = vector_assembler(test * problem.weight * exact)(), vector_assembler(test * nodal)()
    set_values(weight, share / np.where(unweighted > 0, unweighted, np.inf))
    return weight
