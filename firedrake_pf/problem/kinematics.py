"""How a displacement strains a body, and how a density adds up over it."""

from typing import Any

from firedrake import Function
from ufl import Form, Identity, as_vector, cell_avg, derivative, dev, dx, grad, inner, tr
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
    displacement, dilation
        ``u`` as a vector, and its divergence.
    """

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
        self.displacement, self.dilation = u if u.ufl_shape else as_vector([u]), tr(self._gradient(u))
        self.strain = model.with_contraction(self._averaged(self._strain_of(u, eigenstrain)), self._dim)

    def whole(self, density: Expr, **rule: Any) -> Form:
        """The integral of a density over the whole body, perhaps by another quadrature rule."""
        return density * self.weight * (self.dx(**rule) if rule else self.dx)

    def virtual_work(self, beta: Function, test: Expr, trial: Expr) -> tuple[Form, Form]:
        """That of the model's stress, and its derivative in ``u``."""
        model = self._model

        def stiffness(increment: Expr, virtual: Expr) -> Expr:
            return inner(model.tangent(self.strain, increment, beta, self._dim), virtual)

        stress, increment, virtual = model.stress(self.strain, beta, self._dim), self._change(trial), self._change(test)
        if self.averages_volume:
            bulk = stiffness(Identity(3) / 3, Identity(3) / 3)
            volumetric = bulk * self._mean_dilation(increment) * self._mean_dilation(virtual)
            # The form compiler's optimisations would multiply the two means out, for 400 times the work.
            plain = {"mode": "vanilla", "quadrature_degree": self._degree}
            jacobian = self.whole(stiffness(dev(increment), dev(virtual))) + self.whole(volumetric, metadata=plain)
        else:
            jacobian = self.whole(stiffness(increment, virtual))
        if self._moving_eigenstrain is not None:
            jacobian += self.whole(inner(stress, derivative(self._averaged(virtual), self._u, trial)))
        return self.whole(inner(stress, self._averaged(virtual))), jacobian

    def _strain_of(self, w: Expr, eigenstrain: Expr | None) -> Expr:
        return self._model.strain(self._gradient(w), eigenstrain)

    def _gradient(self, w: Expr) -> Expr:
        return axis.gradient(w, self._mesh) if self._axisymmetric else grad(w if w.ufl_shape else as_vector([w]))

    def _change(self, w: Expr) -> Expr:
        """That of the strain, when ``u`` moves by ``w``."""
        if self._moving_eigenstrain is None:
            return self._strain_of(w, None)
        return self._strain_of(w, expand_derivatives(derivative(self._moving_eigenstrain, self._u, w)))

    def _averaged(self, strain: Expr) -> Expr:
        return dev(strain) + self._mean_dilation(strain) / 3 * Identity(3) if self.averages_volume else strain

    def _mean_dilation(self, strain: Expr) -> Expr:
        if isinstance(self.weight, Expr):
            return cell_avg(self.weight * tr(strain)) / cell_avg(self.weight)
        return cell_avg(tr(strain))
