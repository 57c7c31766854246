"""The conduction of heat, in time steps of its own between those of the body."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from firedrake import ConvergenceError as FiredrakeConvergenceError
from firedrake import Function, NonlinearVariationalProblem, NonlinearVariationalSolver, TestFunction
from ufl import H1, Measure, as_ufl, derivative, ds, grad, inner, replace
from ufl.classes import Expr, GeometricFacetQuantity

from ...backend.arrays import constant, set_values, values
from ...backend.assemblers import vector_assembler
from ...errors import ConvergenceError, InputError
from ...meshing.names import each_marker, tag
from ...parallel import largest
from ...physics.constants import Scalar, check_constants
from ..body import Conditions
from ..checks import check_positive, check_tags, extremes, is_linear_scalar
from ..conditions import Constraints, prescribed
from ..inputs import as_constant, numbers_in, parts_of
from ..system import System
from .base import Process

# Both are shares of the range of the temperature.
_ACCURACY = 2e-3  # by which one of its own steps may differ from two halves
_BEND = 0.01  # by which the temperature may stray from a straight line in a step of the body
_AHEAD = 1e-3  # of the range that a longer try has seen, which counts for a temperature that has hardly moved yet
_RUNAWAY = 1e9  # the factor by which a temperature that drives itself may grow within a step of the body
_NOTHING = 1e-200  # the range of a temperature that is 0 throughout
_SHORTEST = 2.0**-30  # of the body's step
_LOOKS = 128  # at the data, in a step of the body
_NODAL = {"scheme": "KMV", "degree": 1}
_OPTIONS = {
    **{"snes_linesearch_type": "bt", "snes_rtol": 1e-7, "snes_stol": 1e-9, "snes_max_it": 25},
    **{"ksp_type": "gmres", "ksp_rtol": 1e-8, "ksp_atol": 0, "pc_type": "bjacobi", "sub_pc_type": "ilu"},
    "sub_pc_factor_zeropivot": 0,  # which has the units of the equation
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
        self._longer = (np.inf, np.inf, 0.0)  # the start, the end and the range of a try that was too long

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
                rule = side(**_NODAL)
                if mesh.ufl_cell().cellname == "hexahedron":  # Firedrake has no nodal rule for their facets
                    rule = nodal if _is_nodal(q) else side(degree=2)
                area = _lumped(problem, side, rule) if problem.axisymmetric or rule is nodal else problem.weight
                form += q * test * area * rule
        data = [as_ufl(term) for term in self._terms()[1:] if term is not None]
        may_flicker = T in parts_of(self.capacity, Function) or any(problem.varies(term) for term in data)
        self._exchange = vector_assembler(form) if may_flicker else None
        drives_itself = any(T in parts_of(term, Function) for term in data[1:])
        self._feedback = vector_assembler(derivative(form, T, Function(T).assign(1))) if drives_itself else None
        form = replace(form, {self._rate: (T - self._old) / self._dt})
        form += problem.whole(self.conductivity * inner(grad(T), grad(test)), degree=2)
        heat = NonlinearVariationalProblem(form, T, self._held.bcs)
        self._solver = NonlinearVariationalSolver(heat, solver_parameters=_OPTIONS)

    def before(self, problem: System, last: float) -> None:
        now = problem.present_load
        course = self._course(problem, last, now)
        problem.set_load(now)
        set_values(self.T, course[max(course)])
        self._judge(problem, course, last, now)

    def depends_on_the_body(self, problem: System) -> bool:
        fields = [field for term in self._terms() for field in parts_of(term, Function)]
        return any(field is unknown for field in fields for unknown in (problem.u, problem.beta))

    def given(self) -> dict[str, Any]:
        terms = {"conductivity": self.conductivity, "capacity": self.capacity, "source": self.source}
        return terms | {f"flux on {key}": q for key, q in self.flux.items()} | {"bcs": self._held.bcs}

    def settings(self) -> dict[str, Any]:
        comm, held = self.T.comm, self._held.evaluate()
        limits = {"bcs": [float(x) for x in extremes(comm, held)] if self._held.bcs else None}
        return {name: numbers_in(term) for name, term in self.given().items()} | limits

    def _terms(self) -> list[Scalar]:
        return [self.conductivity, self.capacity, self.source, *self.flux.values()]

    def _course(self, problem: System, last: float, now: float) -> dict[float, np.ndarray]:
        """The temperature at shares of the body's step, by Euler's implicit method and Richardson's extrapolation."""
        course, done, share, seen, gain = {0.0: values(self.T).copy()}, 0.0, 1.0, 0.0, 1.0
        while done < 1 and now > last:
            start, share = course[done], min(share, 1 - done)
            times = [last + (now - last) * (done + part * share) for part in (0, 0.5, 1)]
            try:
                whole = self._step(problem, start, times[0], times[2])
                halves = self._step(problem, self._step(problem, start, *times[:2]), *times[1:])
                extent = self._range(problem, start, halves)
                unit = _ACCURACY * max(extent, _AHEAD * seen)
                if (miss := largest(problem.comm, abs(halves - whole))) <= unit:
                    miss = max(miss, self._overlooked(problem, start, halves, times, round(_LOOKS * share)))
                error = miss / unit if miss < 1e9 * unit else 1e9 if miss < np.inf else np.inf
                seen = max(seen, extent, miss if miss < np.inf else 0)
                if error <= 1 or (share <= _SHORTEST and error < np.inf):
                    course[done + share] = self._bounded(problem, 2 * halves - whole, start, halves, times)
                    gain *= self._gain(problem, extent / self._range(problem, start), times[2] - times[0])
                    done += share
            except FiredrakeConvergenceError:
                error = np.inf
            if gain > _RUNAWAY:
                raise ConvergenceError(
                    "the temperature runs away, as it drives its own growth. Check the sign of the source, and of the "
                    "flux, which is the heat that leaves."
                )
            if error == np.inf and share <= _SHORTEST:
                raise ConvergenceError("the temperature was not found. Check that its data are finite at this time.")
            share *= 2 if error < 0.25 else 1 if error <= 1 else 0.5 if error < 16 else 0.125
        return course

    def _bounded(
        self, problem: System, T: np.ndarray, start: np.ndarray, end: np.ndarray, times: list[float]
    ) -> np.ndarray:
        """No node passes what was there, or what the conditions bring in if they last a little longer."""
        later = self._step(problem, end, *times[1:]) if self.flux or self.source is not None else end
        return T.clip(*extremes(problem.comm, np.r_[start, end[self._is_driven], later[self._is_driven]]))

    def _gain(self, problem: System, growth: float, dt: float) -> float:
        """How much of a growth of the range can be due to a flux or a source that rises with the temperature."""
        if self._feedback is None or growth <= 1:
            return 1.0
        self._rate.zero()
        return float(np.exp(min(np.log(growth), dt * self._per_capacity(problem, -self._feedback()))))

    def _judge(self, problem: System, course: dict[float, np.ndarray], last: float, now: float) -> None:
        """A stress may come and go in a step, unless the temperature is nearly linear in it."""
        start, end, longer = self._longer
        is_part = start <= last and now <= end and (last, now) != (start, end)
        extent = max(self._range(problem, *course.values()), longer * is_part)

        def error(until: float) -> float:
            first, rise = course[0], (course[until] - course[0]) / (until or 1)
            bend = np.max([abs(T - first - at * rise) for at, T in course.items() if at <= until], axis=0)
            bend[self._held.dofs] = 0  # they may jump
            return largest(problem.comm, bend) / (_BEND * extent)

        self.step_error = error(max(course))
        if self.step_error > 1:
            self.step_share = next(share for share, later in pairwise(course) if error(later) > 1)
            self._longer = self._longer if is_part else (last, now, extent)

    def _step(self, problem: System, start: np.ndarray, begin: float, end: float) -> np.ndarray:
        if end == begin:  # half of a step between times that differ by rounding
            return start
        problem.set_load(end)
        self._dt.assign(end - begin)
        set_values(self._old, start)
        set_values(self.T, start)
        self._solver.solve()
        return values(self.T).copy()

    def _overlooked(self, problem: System, start: np.ndarray, end: np.ndarray, times: list[float], looks: int) -> float:
        """The temperature that a step has missed of a pulse in time, or of a peak of the capacity."""
        if looks < 4:
            return 0.0
        held = self._overlooked_at_nodes(problem, times, looks)
        if self._exchange is None:
            return held
        dt, gap = times[2] - times[0], np.zeros_like(start)
        set_values(self._rate, (end - start) / dt)
        for part, weight in [*(((i + 0.5) / looks, 1 / looks) for i in range(looks)), (0.5, -1)]:
            problem.set_load(times[0] + part * dt)
            set_values(self.T, start + part * (end - start))
            gap += weight * dt * self._exchange()
        return max(held, self._per_capacity(problem, abs(gap)))

    def _overlooked_at_nodes(self, problem: System, times: list[float], looks: int) -> float:
        """How far prescribed temperatures leave the range that they have at the step's three times."""
        if not any(problem.varies(prescribed(bc)) for bc in self._held.bcs):
            return 0.0
        found = []
        for time in (*times, *np.linspace(times[0], times[2], 2 * looks + 1)[1::2]):
            problem.set_load(time)
            found.append(self._held.evaluate())
        return largest(problem.comm, abs(found - np.clip(found, np.min(found[:3], 0), np.max(found[:3], 0))))

    def _per_capacity(self, problem: System, heat: np.ndarray) -> float:
        """The largest rise that this heat gives a free node."""
        capacities = self._capacities().copy()
        capacities[self._held.dofs] = 0
        return largest(problem.comm, heat[capacities > 0] / capacities[capacities > 0])

    def _range(self, problem: System, *temperatures: np.ndarray) -> float:
        """Of these and the first. A change in the last digits of a uniform temperature is none."""
        low, high = extremes(problem.comm, np.concatenate([self._first, *temperatures]))
        return float(max(high - low, 1e-4 * max(abs(low), abs(high)), _NOTHING))


def _is_nodal(flux: Expr) -> bool:
    """Whether it has one value at a node, from whichever cell or facet that is seen."""
    is_continuous = all(field.ufl_element() in H1 for field in parts_of(flux, Function))
    return is_continuous and not parts_of(flux, GeometricFacetQuantity)


def _lumped(problem: System, exact: Measure, nodal: Measure) -> Function:
    """The weight with which a nodal rule gives each node its share of a measure. On an axis, 2 pi x would give none."""
    weight, test = Function(problem.beta.function_space()), TestFunction(problem.beta.function_space())
    share, unweighted = vector_assembler(test * problem.weight * exact)(), vector_assembler(test * nodal)()
    set_values(weight, share / np.where(unweighted > 0, unweighted, np.inf))
    return weight
