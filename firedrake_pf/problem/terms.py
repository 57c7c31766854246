"""The terms whose sum each step minimises, and what they declare to the solvers and the steppers."""

from collections.abc import Mapping
from functools import cached_property
from math import inf
from numbers import Real
from typing import Any

from firedrake import Constant, Function
from ufl import Form, derivative
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..errors import InputError
from ..physics.base import BaseModel
from .body import Body
from .inputs import mark


class Term:
    """A part of the energy. One of your own needs only ``potential``, and counts in the column ``elastic``.

    Attributes
    ----------
    is_quadratic
        Whether it is never negative, and goes as the square of ``u`` and ``t`` together at fixed damage. The energy
        tests are then free of solves, and ``FollowPath`` can be used. For an external force only the square matters.
    is_external
        Whether it does unbounded work on a broken body, which rules out backtracking.
    is_tool
        Whether it holds the body off a tool. It is never negative, and its forces come from outside.
    is_inertial
        Whether it stands for the motion within a step. It is then minimised, but is no part of the total energy.
    follows_body
        Whether its forces turn with the body at finite strain. They then hold nothing, and may have no exact energy.
    """

    is_quadratic = False
    is_external = False
    is_tool = False
    is_inertial = False
    follows_body = False

    def potential(self, problem: Body) -> Form:
        """Its energy, as a form in ``problem.u`` and ``problem.beta``. It is asked for once."""
        raise InputError(f"{type(self).__name__} has no potential. Give it a method potential(self, problem).")

    def given(self) -> Mapping[str, Any]:
        """The data that it was made with, by name, which must be the same when a run is resumed.

        By default those are the public numbers, constants and fields that have not changed since the first call.
        """
        data = {name: value for name, value in vars(self).items() if isinstance(value, Real | Constant | Function)}
        marks = {name: mark(value) for name, value in data.items() if not name.startswith("_")}
        first = vars(self).setdefault("_first_marks", marks)
        return {name: data[name] for name in marks if first.get(name) == marks[name]}

    def derivatives(self, problem: Body, potential: Form, test: Expr, trial: Expr) -> tuple[Form, Form]:
        """The first two of the potential in ``u``. A term may know them better than UFL does."""
        residual = expand_derivatives(derivative(potential, problem.u, test))
        return residual, residual if residual.empty() else expand_derivatives(derivative(residual, problem.u, trial))


class Elasticity(Term):
    """The energy of the strained material. Every problem has this term, or one that derives from it.

    Attributes
    ----------
    model, quadrature_degree, averages_volume
        What the body is to be made with.
    is_isochoric
        Whether the material can deform far at constant volume, which stalls multigrid and locks linear cells.
    is_lagged
        Whether its energy has data that follow from the equilibrium, which ``revise`` then sets.
    inelastic_strain
        A scalar field that is not zero where the material has a lasting strain, or None if it can have none.
    """

    averages_volume = False
    is_isochoric = False
    is_lagged = False
    inelastic_strain: Function | None = None

    def __init__(self, model: BaseModel, u: Function, quadrature_degree: int | None) -> None:
        self.model = model
        self.quadrature_degree = 2 * u.ufl_element().degree() if quadrature_degree is None else quadrature_degree

    @cached_property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return self.model.split.is_homogeneous()

    def potential(self, problem: Body) -> Form:
        return problem.whole(self.density(problem))

    def density(self, problem: Body) -> Expr:
        """That of the potential."""
        return problem.model.elastic_density(problem.strain, problem.beta, problem.dim) + problem.kinematics.filling

    def parts(self, problem: Body) -> dict[str, Form]:
        """The potential, divided among the names of the energies that are reported."""
        return {"elastic": self.potential(problem)}

    def derivatives(self, problem: Body, potential: Form, test: Expr, trial: Expr) -> tuple[Form, Form]:
        return problem.kinematics.virtual_work(problem.beta, test, trial)

    def least_energy(self, problem: Body, energies: Mapping[str, float]) -> float:
        """A lower bound on this term at any load, for a state that has these energies at one."""
        return 0.0

    def elastic_limit(self) -> float:
        """The factor on the present strain at which the material would yield. Collective."""
        return inf

    def revise(self) -> None:
        """Set the lagged data from the present state."""

    def foresee(self) -> None:
        """Runs in a step once they have settled, before the damage grows."""


class Crack(Term):
    """The surface energy."""

    def potential(self, problem: Body) -> Form:
        return sum(self.parts(problem).values())

    def parts(self, problem: Body) -> dict[str, Form]:
        """The potential's two parts."""
        densities = {"local": problem.model.local_density(problem.beta), "gradient": problem.gradient_density}
        return {name: problem.whole(density) for name, density in densities.items()}
