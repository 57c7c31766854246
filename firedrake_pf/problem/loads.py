"""Prescribed forces. Each is a term whose potential is minus its work on the whole body."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from ufl import Form, Measure, adjoint, as_ufl, as_vector, derivative, dot, ds
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..errors import InputError
from ..meshing.names import each_marker, tag
from ..physics.constants import Scalar
from . import axis, checks
from .body import Body
from .finite import FiniteKinematics
from .inputs import as_constant
from .terms import Term


class Force(Term):
    """Whether its work is proportional to ``t`` is found by trial."""

    is_quadratic = is_external = True

    def given(self) -> Mapping[str, Any]:
        return dict(vars(self))

    def measures(self, problem: Body) -> dict[str, Form]:
        """The columns that it adds to the history."""
        return {}


class Traction(Force):
    """A force per area, as a vector, on the boundaries with these names or tags."""

    def __init__(self, where: Any, vector: Any) -> None:
        self.where, self.vector = where, vector

    def potential(self, problem: Body) -> Form:
        force = checks.as_vector_of("A traction", self.vector, problem.dim)
        return -dot(force, problem.kinematics.displacement) * problem.weight * _sides(problem, self.where)


class Pressure(Force):
    """A pressure on the boundaries with these names or tags. A positive one pushes on the body.

    At finite strain it follows the surface. It then has an energy only if the rim of that surface is held, or slides
    in a plane of symmetry. Elsewhere its forces are still exact, and the potential is their work on straight ways.
    """

    follows_body = True

    def __init__(self, where: Any, p: Scalar) -> None:
        self.where, self.p = where, _scalar(p)

    def potential(self, problem: Body) -> Form:
        return self.p * problem.kinematics.swept() * problem.weight * _sides(problem, self.where)

    def derivatives(self, problem: Body, potential: Form, test: Expr, trial: Expr) -> tuple[Form, Form]:
        """Newton's method gets the symmetric part of the second."""
        if not isinstance(kinematics := problem.kinematics, FiniteKinematics):
            return super().derivatives(problem, potential, test, trial)
        outwards = dot(kinematics.area(), test if test.ufl_shape else as_vector([test]))
        residual = self.p * outwards * problem.weight * _sides(problem, self.where)
        jacobian = expand_derivatives(derivative(0.5 * residual, problem.u, trial))
        return residual, jacobian if jacobian.empty() else jacobian + adjoint(jacobian)


class BodyForce(Force):
    """A force per volume, as a vector, such as the weight."""

    def __init__(self, vector: Any) -> None:
        self.vector = vector

    def potential(self, problem: Body) -> Form:
        force = checks.as_vector_of("A body force", self.vector, problem.dim)
        return -problem.whole(dot(force, problem.kinematics.displacement))


class CrackPressure(Force):
    r"""A fluid of this pressure in all cracks. It adds their ``volume``, the opening of the broken cells.

    That is :math:`-\int u \cdot \nabla w`, with :math:`w = 3 \beta^2 - 2 \beta^3`. This w is flat at 0, so that intact
    material feels nothing of the fluid, and concave where cells open, so that the problem of the damage stays convex.
    """

    follows_body = True

    def __init__(self, p: Scalar) -> None:
        self.p = _scalar(p)

    def potential(self, problem: Body) -> Form:
        return -self._work(problem, self.p)

    def measures(self, problem: Body) -> dict[str, Form]:
        return {"volume": self._work(problem, 1)}

    @staticmethod
    def _work(problem: Body, p: Scalar) -> Form:
        """By parts, so that the quadrature gives no force on a crack as a whole."""
        fluid, kinematics = p * problem.beta**2 * (3 - 2 * problem.beta), problem.kinematics
        outwards = kinematics.swept() * problem.weight
        return problem.whole(fluid * kinematics.dilation) - fluid * outwards * _sides(problem, "on_boundary")


class Load(Force):
    """The user's own form."""

    def __init__(self, work: Form) -> None:
        self.work = work

    def potential(self, problem: Body) -> Form:
        checks.check_load(self.work, problem.u)
        if problem.axisymmetric and axis.lacks_radius(self.work, (problem.u, problem.beta)):
            problem.allowed.require(
                "no radius",
                "The load of an axisymmetric body is the work on all of it, but this one does not hold the radius. "
                "Use Traction, Pressure or BodyForce, or multiply the form by 2 * pi * SpatialCoordinate(mesh)[0].",
            )
        return -self.work


def as_loads(load: Any) -> list[Force]:
    """From none, one or several, each a load or a form."""
    given = [] if load is None else load if isinstance(load, list | tuple) else [load]
    return [each if isinstance(each, Force) else Load(each) for each in given]


def _scalar(p: Scalar) -> Expr:
    try:
        if not (value := as_ufl(as_constant(p))).ufl_shape:
            return value
    except (ValueError, AttributeError):
        pass
    raise InputError(f"A pressure must be a number or a scalar expression, not {p!r}.")


def _sides(problem: Body, where: Any) -> Measure:
    mesh, markers = problem.mesh, each_marker(where)
    if "on_boundary" in markers:
        return ds(domain=mesh, degree=problem.quadrature_degree)
    if not markers or not all(isinstance(marker, str | Integral) for marker in markers):
        raise InputError(f"A load acts on the name or the tag of a boundary, or a list of them, and not on {where!r}.")
    tags = (tag(mesh, marker, dim=problem.dim - 1) if isinstance(marker, str) else marker for marker in markers)
    return ds(tuple(dict.fromkeys(tags)), domain=mesh, degree=problem.quadrature_degree)
