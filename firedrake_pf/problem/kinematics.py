"""How a displacement strains a body, and how a density adds up over it."""

from functools import cached_property
from typing import Any

from firedrake import Function
from ufl import FacetNormal, Form, Identity, as_vector, cell_avg, derivative, dev, dot, dx, grad, inner, tr
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..physics.base import BaseModel
from ..physics.constants import Scalar
from . import axis
from .inputs import parts_of


class Kinematics:
    """Small strains of a bar, a plane body, a body of revolution or a solid.

    Parameters
    ----------
    weight
        What turns an integral over the mesh into one over the whole body: the thickness, or 2 pi x.
    averages_volume
        Whether the change of volume is the mean of each cell, so that the cells do not lock.

    Attributes
    ----------
    strain
        The 3 x 3 strain less the eigenstrain, with the sideways contraction of a bar or a sheet.
    displacement
        ``u`` as a vector.
    """

    is_finite = False

    def __init__(
        self,
        model: BaseModel,
        u: Function,
        eigenstrain: Expr | None,
        weight: Scalar,
        *,
        quadrature_degree: int,
        axisymmetric: bool,
        averages_volume: bool,
    ) -> None:
        self._model, self._u, self._mesh = model, u, u.function_space().mesh()
        self._dim, self._degree = self._mesh.topological_dimension, quadrature_degree
        self._axisymmetric, self.averages_volume = axisymmetric, averages_volume
        self._moving_eigenstrain = eigenstrain if any(part is u for part in parts_of(eigenstrain, Function)) else None
        self.weight, self.dx = weight, dx(domain=self._mesh, degree=quadrature_degree)
        self.displacement, self._eigenstrain = u if u.ufl_shape else as_vector([u]), eigenstrain
        self.strain = model.with_contraction(self._averaged(self._strain(eigenstrain)), self._dim)

    @cached_property
    def dilation(self) -> Expr:
        """The growth of the volume, as a share of it."""
        return tr(self._gradient(self._u))

    @cached_property
    def filling(self) -> Scalar:
        """An energy density that the model's does not hold, and that ``virtual_work`` does."""
        return 0

    def piola(self, stress: Expr) -> Expr:
        """From the model's stress, the one that does work on the gradient of ``u``."""
        return stress

    def cauchy(self, stress: Expr) -> Expr:
        """From the model's stress, the force on an area of the deformed body."""
        return stress

    def swept(self) -> Expr:
        """The volume that the boundary has moved through on its way out, for each area of it."""
        return dot(FacetNormal(self._mesh), self.displacement)

    def whole(self, density: Expr, **rule: Any) -> Form:
        """The integral of a density over the whole body, perhaps by another quadrature rule."""
        return density * self.weight * (self.dx(**rule) if rule else self.dx)

    def virtual_work(self, beta: Function, test: Expr, trial: Expr) -> tuple[Form, Form]:
        """That of the model's stress, and its derivative in ``u``."""

        def tangent(increment: Expr) -> Expr:
            return self._model.tangent(self.strain, increment, beta, self._dim)

        stress, increment = self._model.stress(self.strain, beta, self._dim), self._change(trial)
        if self.averages_volume:
            work = self._work(dev(stress), test) + tr(stress) / 3 * self._mean_change(test)
            volumetric = self._volumetric(tr(stress) / 3, tr(tangent(Identity(3))) / 9, test, trial)
            # The form compiler's optimisations would multiply the two means out, for 400 times the work.
            jacobian = self.whole(volumetric, metadata={"mode": "vanilla", "quadrature_degree": self._degree})
            jacobian += self.whole(self._work(dev(tangent(dev(increment))), test))
        else:
            work, jacobian = self._work(stress, test), self.whole(self._work(tangent(increment), test))
        return self.whole(work), jacobian + self._geometric(stress, test, trial)

    def _strain(self, eigenstrain: Expr | None) -> Expr:
        return self._model.strain(self._gradient(self._u), eigenstrain)

    def _gradient(self, w: Expr) -> Expr:
        return axis.gradient(w, self._mesh) if self._axisymmetric else grad(w if w.ufl_shape else as_vector([w]))

    def _change(self, w: Expr) -> Expr:
        """That of the strain, when ``u`` moves by ``w``."""
        if self._moving_eigenstrain is None:
            return self._model.strain(self._gradient(w))
        return self._model.strain(self._gradient(w), expand_derivatives(derivative(self._eigenstrain, self._u, w)))

    def _work(self, stress: Expr, test: Expr) -> Expr:
        return inner(stress, self._change(test))

    def _geometric(self, stress: Expr, test: Expr, trial: Expr) -> Form:
        """The part of the tangent that comes from the curvature of the strain."""
        if self._moving_eigenstrain is None:
            return Form([])
        return self.whole(inner(stress, derivative(self._averaged(self._change(test)), self._u, trial)))

    def _mean_change(self, w: Expr) -> Expr:
        """That of the cell's volumetric strain."""
        return self._mean(tr(self._change(w)))

    def _volumetric(self, mean_stress: Expr, bulk: Expr, test: Expr, trial: Expr) -> Expr:
        return bulk * self._mean_change(trial) * self._mean_change(test)

    def _averaged(self, strain: Expr) -> Expr:
        return dev(strain) + self._mean_trace(strain) / 3 * Identity(3) if self.averages_volume else strain

    def _mean_trace(self, strain: Expr) -> Expr:
        return self._mean(tr(strain))

    def _mean(self, scalar: Expr) -> Expr:
        if isinstance(self.weight, Expr):
            return cell_avg(self.weight * scalar) / cell_avg(self.weight)
        return cell_avg(scalar)
