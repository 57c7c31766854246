"""Inertia, by Newmark's method. Its step is a minimisation, so the solver takes it as it takes a spring."""

from functools import partial
from math import factorial, isclose
from typing import Any

import numpy as np
from firedrake import Function, TestFunction
from ufl import CellVolume, Form, as_tensor, inner, sqrt

from ...backend.arrays import constant, set_values, values
from ...backend.assemblers import scalar_assembler, vector_assembler
from ...errors import InputError, require_number
from ...parallel import dot
from ...physics.constants import Scalar, check_constants
from ..body import Body
from ..checks import as_vector_of, check_positive, extremes, sample
from ..detours import detour
from ..inputs import as_constant, numbers_in
from ..system import System
from .base import Process

_INSTANT = 1e-2  # of the time in which a wave crosses a cell: a step so short only finds the acceleration
_CRACKED = 0.8
_CELLS = 6  # a step in which a wave crosses more of the smallest cells may be too long
_JOLT = 0.1  # it is, if the change of the acceleration in it is worth this share of the energy
_MISSED = 0.25  # or if the loads stray within it by this share


class Inertia(Process):
    """Makes ``t`` the time. The body starts from what ``u`` holds, and needs no supports.

    Parameters
    ----------
    density
        The mass per volume. It may vary in space as the material's constants do.
    velocity
        The initial one: a vector of numbers, or UFL.
    damping
        Newmark's gamma less 1/2. It takes out the shortest waves, which a running crack would feed until the run blew
        up. With 0 no energy is lost.

    Newmark's method gains energy where the grains of a crack hit its faces, and where a body hits a tool. So with any
    damping, those nodes take steps of backward Euler, which lose it.
    """

    is_timed = is_inertial = inherits = True
    columns, summed = ("kinetic", "work", "lost"), ("work", "lost")

    def __init__(self, density: Scalar, *, velocity: Any = None, damping: float = 0.1) -> None:
        check_constants(density=density)
        require_number("damping", damping, at_least=0)
        self.density, self.damping, self._initial = as_constant(density), float(damping), velocity

    def potential(self, problem: Body) -> Form:
        """Its derivative is the mass times the acceleration.

        During a step, that is Newmark's stiffness times the distance of ``u`` from its predictor, and the field of the
        acceleration is 0. Between steps the stiffness is 0, and the field holds the acceleration.
        """
        check_positive("density", self.density, problem.mesh)
        self.inherits = self._initial is None or hasattr(self, "_problem")  # a velocity that is given holds once
        self._problem, u, space = problem, problem.u, problem.u.function_space()
        self.fields = {name: Function(space, name=name) for name in ("velocity", "acceleration")}
        self._predicted, self._stiffness = Function(space), constant(0.0)
        #: The share of that stiffness which each place has: less at a crack, where it is that of backward Euler.
        self._share = Function(problem.beta.function_space()).assign(1)
        self._whole = partial(problem.whole, degree=2 * u.ufl_element().degree())
        lag = u - self._predicted
        return self._whole(
            self.density * (self._share * self._stiffness / 2 * inner(lag, lag) + inner(self.fields["acceleration"], u))
        )

    def attach(self, problem: System) -> None:
        velocity, acceleration = self.fields.values()
        if self._initial is not None:
            given = as_vector_of("The velocity", self._initial, problem.dim)
            velocity.interpolate(given if velocity.ufl_shape else given[0])
        shares = self._share if not velocity.ufl_shape else as_tensor([self._share] * velocity.ufl_shape[0])
        self._nodal_shares = partial(Function(velocity.function_space()).interpolate, shares)
        dim, simplex = problem.dim, problem.mesh.ufl_cell().is_simplex
        size = (factorial(dim) ** simplex * CellVolume(problem.mesh)) ** (1 / dim)
        crossings = sample(size * sqrt(self.density / problem.model.material.modulus), problem.mesh, 1, "density")
        self._crossing = extremes(problem.comm, crossings)[0]
        self._kinetic = scalar_assembler(self._whole(self.density / 2 * inner(velocity, velocity)))
        self._inertial = vector_assembler(
            self._whole(self.density * inner(acceleration, TestFunction(velocity.function_space())))
        )

    def before(self, problem: System, last: float) -> None:
        if problem is not self._problem:
            raise InputError("This Inertia has since been given to another problem. Make one for each.")
        now, held = problem.present_load, problem.supports.dofs
        problem.set_load(last)
        self._stiffness.assign(0)
        outer = self._external_forces(problem)
        self._is_long = now - last > _CELLS * self._crossing
        self._misses_loads = self._is_long and detour(problem, last, now)[0] > _MISSED
        problem.set_load(now)
        # The loss is that of a step with the new eigenstrain and material from its start on.
        self._start, self._energy = (values(problem.u).copy(), outer, self._forces(problem)), self._stored(problem)

        u, (v, a), dt = self._start[0], map(values, self.fields.values()), _time_step(last, now)
        newmark_beta = (1 + self.damping) ** 2 / 4
        if self.damping and (problem.model.split.has_grains or problem.tools):
            may_hit = (values(problem.beta) > _CRACKED) & problem.model.split.has_grains
            for tool in problem.tools:
                may_hit |= np.maximum(tool.depths(u), tool.depths(u + 2 * dt * v)) >= 0
            set_values(self._share, np.where(may_hit, newmark_beta, 1))
        share = values(self._nodal_shares())
        euler = (1 / share - 1) / (1 / newmark_beta - 1 or 1)  # from 0 to 1 between the two methods
        stiffness, gamma = 1 / (newmark_beta * (dt or _INSTANT * self._crossing) ** 2), 0.5 + self.damping
        self._gamma, self._nodal_stiffness = gamma + euler * (1 - gamma), share * stiffness
        predicted = u + dt * v + (1 - euler) * (0.5 - newmark_beta) * dt**2 * a
        self._velocity = v + (1 - self._gamma) * dt * a
        # Newmark's recursion would make the supports' velocity swing for ever after a sudden start.
        prescribed = problem.supports.evaluate()
        speed = (prescribed - u[held]) / dt if dt else v[held]
        gain = (speed - v[held]) / (dt or 1)
        predicted[held] = prescribed - gain / self._nodal_stiffness[held]
        self._velocity[held] = speed - self._gamma[held] * dt * gain
        set_values(self._predicted, predicted)
        self._acceleration = a.copy()
        self.fields["acceleration"].zero()
        self._stiffness.assign(stiffness)

    def after(self, problem: System, last: float) -> None:
        dt, u = _time_step(last, problem.present_load), values(problem.u)
        a = self._nodal_stiffness * (u - values(self._predicted))
        set_values(self.fields["acceleration"], a)
        set_values(self.fields["velocity"], dt * (a - self._acceleration))
        self._jolt = np.inf if self._misses_loads else self._kinetic() if self._is_long else 0.0
        set_values(self.fields["velocity"], self._velocity + self._gamma * dt * a)
        self._stiffness.assign(0)
        start, outer, inner_forces = self._start
        work = dot(problem.comm, outer + self._external_forces(problem), u - start) / 2
        # A new eigenstrain upsets the step's start, and so does work of its own. That of a new mesh is a loss.
        inner_work = dot(problem.comm, inner_forces + self._forces(problem), u - start) / 2
        lost = (work if problem.eigenstrain is None else inner_work) - (self._stored(problem) - self._energy)
        self._balance = {"work": work, "lost": lost} if dt else dict.fromkeys(self.summed, 0.0)

    def abandon(self) -> None:
        self._stiffness.assign(0)

    def entries(self, problem: System) -> dict[str, float]:
        return {"kinetic": self._kinetic(), "_jolt": self._jolt} | self._balance

    def misgiving(self, rows: Any) -> str | None:
        if not len(steps := np.flatnonzero(rows["_jolt"] > _JOLT * (rows["kinetic"] + rows["elastic"]).max())):
            return None
        return (
            f"The time steps are too long for the waves, first at t = {rows['t'][steps[0]]:.6g}, so peaks of the "
            f"stress are lost. Take steps of {2 * self._crossing:.3g}, in which a wave crosses two fine cells."
        )

    def given(self) -> dict[str, Any]:
        return {"density": self.density}

    def depends_on_the_body(self, problem: System) -> bool:
        return True

    def settings(self) -> dict[str, Any]:
        return {"density": numbers_in(self.density), "damping": self.damping}

    def _forces(self, problem: System) -> np.ndarray:
        """Those of the stress and the inertia on each node."""
        return problem.nodal_forces() + problem.applied_forces() + self._inertial()

    def _external_forces(self, problem: System) -> np.ndarray:
        """Those of the load, the tools and the supports."""
        forces, held = problem.applied_forces() + self._inertial(), problem.supports.dofs
        forces[held] += problem.nodal_forces()[held]
        return forces

    def _stored(self, problem: System) -> float:
        return problem.total_energy() + problem.work() - problem.contact_energy() + self._kinetic()


def _time_step(last: float, now: float) -> float:
    """There is none between times that differ by rounding, as the end of one run and the start of the next may."""
    return 0.0 if isclose(last, now, rel_tol=1e-12) else now - last
