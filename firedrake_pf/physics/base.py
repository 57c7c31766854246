"""What all models share: the strain, and the energy densities with their stress and tangent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial, reduce
from operator import add
from typing import ClassVar, Self

from ufl import as_matrix, as_ufl, diff, grad, max_value, variable
from ufl.core.expr import Expr

from ..errors import InputError, require_instance, require_number, require_switch
from .anisotropy import Anisotropic
from .constants import Scalar, uniform_value
from .cracks import CrackDensity, Widths
from .deformation import Deformation, Hencky
from .granular import Frictional
from .material import Material
from .splits import UNIT, NoSplit, Orthogonal, Pair, Split, isotropic_root

#: The share of its stiffness that broken material keeps, so that loose pieces have a position.
#: With less, the tangent of a broken metal is singular to rounding.
RESIDUAL_STIFFNESS = 1e-7
#: The damage at which half of the material has turned to grains. With 0.97, a load along a crack crushes its flanks at
#: twice the tensile strength. With 0.997, struts toughen a running crack, and the steps of a mesh lock a closed one.
CRUMBLING = 0.99


class BaseModel(ABC):
    """Each model is a frozen dataclass with these attributes, and says how damage lowers its stiffness."""

    material: Material
    crack: CrackDensity
    split: Split
    residual_stiffness: Scalar
    plane_stress: bool
    correct_toughness: bool

    #: How many cells a crack needs across the length ell.
    cells_per_length: ClassVar[int] = 2
    #: Whether the model itself needs one E and one nu.
    is_isotropic: ClassVar[bool] = True
    #: What it takes for its strain at finite strain, and whether it has a form for small ones.
    measure: ClassVar[type[Deformation]] = Hencky
    has_small_strains: ClassVar[bool] = True
    #: Where it is above the degradation at ``CRUMBLING``, the degradation at which the material turns to grains.
    crumbles_by: Scalar = None

    def __post_init__(self) -> None:
        if not isinstance(self.material, Anisotropic):
            require_instance("material", self.material, Material, "Material(E=210, nu=0.3, Gc=2.7e-3, ell=0.015)")
        require_instance("crack", self.crack, CrackDensity, "AT2()")
        if self.split is None:
            vars(self)["split"] = Orthogonal() if isinstance(self.material, Anisotropic) else Frictional()
        require_instance("split", self.split, Split, "Frictional()")
        require_switch("correct_toughness", self.correct_toughness)
        k = uniform_value(self.residual_stiffness)
        require_number("residual_stiffness", self.residual_stiffness if k is None else k, at_least=0)
        if isinstance(self.material, Anisotropic) and (
            self.is_isotropic or type(self.split) not in (NoSplit, Orthogonal)
        ):
            what = type(self).__name__ if self.is_isotropic else f"The {type(self.split).__name__} split"
            raise InputError(
                f"{what} needs Lamé constants, which an anisotropic material lacks. Use Model(material), whose "
                "split is then Orthogonal()."
            )
        self.check_poisson(uniform_value(self.constants().get("nu", 0)) or 0)
        if self.plane_stress and not self.split.supports_plane_stress:
            raise InputError(
                f"The {type(self.split).__name__} split does not say that it suits plane stress, where it gets the "
                "in-plane strain and the Lamé constants of the sheet. If so, give it supports_plane_stress = True."
            )

    @property
    def may_start_flat(self) -> bool:
        """Whether the stiffness may have no slope at no damage."""
        return False

    @property
    def is_corrected(self) -> bool:
        """Whether the cost of the broken cells is taken out of the crack density."""
        return bool(self.correct_toughness) and self.crack.toughness is not None

    def check_poisson(self, greatest: float) -> None:
        """Refuse a material that cannot change its volume, unless it is a sheet of rubber."""
        if greatest >= 0.5 and (self.has_small_strains or not self.plane_stress):
            raise InputError(
                "The material constant nu must lie strictly between -1 and 0.5, but it reaches 0.5. Only a RubberModel "
                'in plane stress takes that. Use 0.499, and VectorFunctionSpace(mesh, "CG", 2).'
            )

    def constants(self) -> dict[str, Scalar]:
        """The constants that may vary, by name. Any beyond the material's are attributes of the model."""
        return dict(vars(self.material))

    def mapped(self, change: Callable[[Scalar], Scalar]) -> Self:
        """A copy with a function applied to each constant, and to the residual stiffness."""
        model, own = copy(self), {name: x for name, x in self.constants().items() if name not in vars(self.material)}
        own["residual_stiffness"] = self.residual_stiffness
        vars(model).update({name: change(value) for name, value in own.items()}, material=self.material.mapped(change))
        return model

    def with_constants(self, Gc: Scalar = None, **own: Scalar) -> Self:
        """A copy with another toughness, or with other constants of its own."""
        model, material = copy(self), copy(self.material)
        vars(material).update({} if Gc is None else {"Gc": Gc})
        vars(model).update(own, material=material)
        return model

    def longest_length(self) -> Scalar:
        """The largest ell that the model can take, or None if it takes any."""
        return None

    @abstractmethod
    def g(self, beta: Expr, dim: int = 3) -> Expr:
        """The degradation function: the share of the tensile stiffness that the damage leaves."""

    def lame(self, dim: int) -> tuple[Scalar, Scalar]:
        """The Lamé constants that act on ``strain`` in a body of the given dimension."""
        material = self.material
        if dim == 1:
            return 0, material.E / 2
        if self.plane_stress:
            return material.E * material.nu / (1 - material.nu**2), material.mu
        return material.lmbda, material.mu

    def held_axes(self, dim: int) -> int:
        """The axes along which the body carries stress."""
        return dim if dim == 1 or self.plane_stress else 3

    def thinning(self, strain: Expr, dim: int) -> Scalar:
        """At finite strain, the logarithm of the factor on the section of a bar or the thickness of a sheet."""
        return sum(strain[i, i] for i in range(self.held_axes(dim), 3))

    def strain(self, gradient: Expr, eigenstrain: Expr | None = None) -> Expr:
        """The 3 x 3 elastic strain of a square displacement gradient, less a 3 x 3 eigenstrain."""
        dim = gradient.ufl_shape[0]
        # Bars and thin sheets expand freely sideways. In plane strain the expansion is held back, and counts.
        held = self.held_axes(dim)

        def entry(i: int, j: int) -> Expr:
            total = (gradient[i, j] + gradient[j, i]) / 2 if j < dim else 0
            if eigenstrain is None or j >= held:
                return total
            return total - (eigenstrain[i, j] + eigenstrain[j, i]) / 2

        return as_matrix([[entry(min(i, j), max(i, j)) for j in range(3)] for i in range(3)])

    def with_contraction(self, strain: Expr, dim: int) -> Expr:
        """The strain of a bar or a thin sheet, with the sideways contraction of Hooke's law filled in."""
        if (held := self.held_axes(dim)) == 3:
            return strain
        if isinstance(material := self.material, Anisotropic):
            sideways = material.hooke(dim, True).thinning(strain)
        else:
            sideways = -material.nu / (1 - (held - 1) * material.nu) * sum(strain[i, i] for i in range(held))
        return as_matrix([[sideways if i == j >= held else strain[i, j] for j in range(3)] for i in range(3)])

    def energies(self, strain: Expr, dim: int) -> Pair:
        r""":math:`\psi^+` and :math:`\psi^-`."""
        seen, lame = self._view(dim)
        return self.split.along(self.held_axes(dim)).energies(seen(strain), *lame)

    def elastic_density(self, strain: Expr, beta: Expr, dim: int) -> Expr:
        """The sum of the degraded parts of the energy."""
        return self._energy(strain, self.g(beta, dim), dim)

    def driving_energy(self, strain: Expr, g: Scalar, dim: int) -> Expr:
        r""":math:`\partial\psi / \partial g`, which times -g' is the force that drives the damage."""
        g = variable(as_ufl(g))
        return diff(self._energy(strain, g, dim), g)

    def stress(self, strain: Expr, beta: Expr, dim: int) -> Expr:
        """The 3 x 3 stress."""
        seen, lame = self._view(dim)
        return seen(self._degraded(lambda split: split.stresses(seen(strain), *lame), self.g(beta, dim), dim))

    def tangent(self, strain: Expr, increment: Expr, beta: Expr, dim: int) -> Expr:
        """The change of the stress under an increment of the strain."""
        seen, lame = self._view(dim)
        strain, increment = seen(strain), seen(increment)
        return seen(self._degraded(lambda split: split.tangents(strain, increment, *lame), self.g(beta, dim), dim))

    def local_density(self, beta: Expr) -> Expr:
        """The part of the surface energy density that has no derivatives."""
        return self.material.Gc * self.crack.local(beta, self.material.ell)

    def gradient_density(self, beta: Expr, widths: Widths = ()) -> Expr:
        """The gradient part of the surface energy density, less the cost of broken cells of these widths."""
        ell = self.material.ell
        return self.material.Gc * self.crack.gradient(self.crack.narrowed(grad(beta), ell, widths), ell)

    def _view(self, dim: int) -> tuple[Callable[[Expr], Expr], tuple[Scalar, Scalar]]:
        """What the split sees of a strain, and with which Lamé constants. The same map takes its stress back.

        Behind the root of its stiffness, any material is the isotropic one whose stress is its strain.
        """
        if isinstance(self.material, Anisotropic):
            hooke = self.material.hooke(dim, self.plane_stress)
            return partial(hooke.times, hooke.root()), UNIT
        if type(self.split) is Orthogonal and self.plane_stress:
            return lambda tensor: isotropic_root(self._held(tensor, dim), *self.lame(dim), 2), UNIT
        return partial(self._held, dim=dim), self.lame(dim)

    def _energy(self, strain: Expr, g: Expr, dim: int) -> Expr:
        seen, lame = self._view(dim)
        return self._degraded(lambda split: split.energies(seen(strain), *lame), g, dim)

    def _degraded(self, halves: Callable[[Split], Pair], g: Expr, dim: int) -> Expr:
        split, crumbled = self.split.along(self.held_axes(dim)), self.g(as_ufl(CRUMBLING), dim)
        crumbled = crumbled if self.crumbles_by is None else max_value(crumbled, self.crumbles_by)
        parts = split.parts(halves, g, self.residual_stiffness, crumbled)
        return reduce(add, (part.degradation * part.value for part in parts))

    def _held(self, tensor: Expr, dim: int) -> Expr:
        """The tensor without its entries along the other axes."""
        if (held := self.held_axes(dim)) == 3:
            return tensor
        return as_matrix([[tensor[i, j] if max(i, j) < held else 0 for j in range(3)] for i in range(3)])
