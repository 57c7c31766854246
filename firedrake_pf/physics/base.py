"""What all models share: the strain, and the energy densities with their stress and tangent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import ClassVar, Self

from ufl import as_matrix, grad
from ufl.core.expr import Expr

from ..errors import InputError, require_instance, require_number
from .cracks import CrackDensity
from .material import Material, Scalar, uniform_value
from .splits import Parts, Split


class BaseModel(ABC):
    """Each model is a frozen dataclass with these attributes, and says how damage lowers its stiffness."""

    material: Material
    crack: CrackDensity
    split: Split
    residual_stiffness: Scalar
    plane_stress: bool

    #: How many cells a crack needs across the length ell.
    cells_per_length: ClassVar[int] = 2

    def __post_init__(self) -> None:
        require_instance("material", self.material, Material, "Material(E=210, nu=0.3, Gc=2.7e-3, ell=0.015)")
        require_instance("crack", self.crack, CrackDensity, "AT2()")
        require_instance("split", self.split, Split, "Spectral()")
        k = uniform_value(self.residual_stiffness)
        require_number("residual_stiffness", self.residual_stiffness if k is None else k, at_least=0)
        if self.plane_stress and not self.split.supports_plane_stress:
            raise InputError(
                f"The {type(self.split).__name__} split does not say that it suits plane stress, where it gets the "
                "in-plane strain and the Lamé constants of the sheet. If so, give it supports_plane_stress = True."
            )

    @property
    def may_start_flat(self) -> bool:
        """Whether the stiffness may have no slope at no damage."""
        return False

    def constants(self) -> dict[str, Scalar]:
        """The constants that may vary, by name. Any beyond the material's are attributes of the model."""
        return dict(vars(self.material))

    def mapped(self, change: Callable[[Scalar], Scalar]) -> Self:
        """A copy with a function applied to each constant, and to the residual stiffness."""
        changed = {name: change(value) for name, value in self.constants().items()}
        model, material = copy(self), Material(**{name: changed.pop(name) for name in vars(self.material)})
        vars(model).update(changed, material=material, residual_stiffness=change(self.residual_stiffness))
        return model

    def longest_length(self) -> Scalar:
        """The largest ell that the model can take, or None if it takes any."""
        return None

    @abstractmethod
    def stiffness(self, beta: Expr, dim: int = 3) -> Expr:
        """The share of the tensile stiffness that is left, :math:`R = g + k`."""

    def lame(self, dim: int) -> tuple[Scalar, Scalar]:
        """The Lamé constants that act on ``strain`` in a body of the given dimension."""
        material = self.material
        if dim == 1:
            return 0, material.E / 2
        if self.plane_stress:
            return material.E * material.nu / (1 - material.nu**2), material.mu
        return material.lmbda, material.mu

    def strain(self, gradient: Expr, eigenstrain: Expr | None = None) -> Expr:
        """The 3 x 3 elastic strain of a square displacement gradient, less a 3 x 3 eigenstrain."""
        dim = gradient.ufl_shape[0]
        # Bars and thin sheets expand freely sideways. In plane strain the expansion is held back, and counts.
        held = self._held_axes(dim)

        def entry(i: int, j: int) -> Expr:
            total = (gradient[i, j] + gradient[j, i]) / 2 if j < dim else 0
            if eigenstrain is None or j >= held:
                return total
            return total - (eigenstrain[i, j] + eigenstrain[j, i]) / 2

        return as_matrix([[entry(min(i, j), max(i, j)) for j in range(3)] for i in range(3)])

    def with_contraction(self, strain: Expr, dim: int) -> Expr:
        """The strain of a bar or a thin sheet, with the sideways contraction of Hooke's law filled in."""
        held, nu = self._held_axes(dim), self.material.nu
        if held == 3:
            return strain
        sideways = -nu / (1 - (held - 1) * nu) * sum(strain[i, i] for i in range(held))
        return as_matrix([[sideways if i == j >= held else strain[i, j] for j in range(3)] for i in range(3)])

    def energies(self, strain: Expr, dim: int) -> Parts:
        r""":math:`\psi^+` and :math:`\psi^-`."""
        return self.split.energies(self._held(strain, dim), *self.lame(dim))

    def elastic_density(self, strain: Expr, beta: Expr, dim: int) -> Expr:
        r""":math:`R\,\psi^+ + \psi^-`."""
        return self._degrade(self.energies(strain, dim), beta, dim)

    def stress(self, strain: Expr, beta: Expr, dim: int) -> Expr:
        """The 3 x 3 stress."""
        parts = self.split.stresses(self._held(strain, dim), *self.lame(dim))
        return self._held(self._degrade(parts, beta, dim), dim)

    def tangent(self, strain: Expr, increment: Expr, beta: Expr, dim: int) -> Expr:
        """The change of the stress under an increment of the strain."""
        parts = self.split.tangents(self._held(strain, dim), self._held(increment, dim), *self.lame(dim))
        return self._held(self._degrade(parts, beta, dim), dim)

    def local_density(self, beta: Expr) -> Expr:
        """The part of the surface energy density that has no derivatives."""
        return self.material.Gc * self.crack.local(beta, self.material.ell)

    def gradient_density(self, beta: Expr) -> Expr:
        """The gradient part of the surface energy density."""
        return self.material.Gc * self.crack.gradient(grad(beta), self.material.ell)

    def _degrade(self, parts: Parts, beta: Expr, dim: int) -> Expr:
        return self.stiffness(beta, dim) * parts[0] + parts[1]

    def _held_axes(self, dim: int) -> int:
        """The axes along which the body carries stress."""
        return dim if dim == 1 or self.plane_stress else 3

    def _held(self, tensor: Expr, dim: int) -> Expr:
        """The tensor without its entries along the other axes."""
        if (held := self._held_axes(dim)) == 3:
            return tensor
        return as_matrix([[tensor[i, j] if max(i, j) < held else 0 for j in range(3)] for i in range(3)])
