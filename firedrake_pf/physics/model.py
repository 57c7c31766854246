"""The phase-field model of brittle cracks."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ufl.core.expr import Expr

from ..errors import InputError
from .base import RESIDUAL_STIFFNESS, BaseModel
from .constants import Scalar
from .cracks import AT2, CrackDensity
from .material import Material
from .splits import Split


def quadratic(beta: Expr) -> Expr:
    r"""The usual degradation function, :math:`g = (1 - \beta)^2`."""
    return (1 - beta) ** 2


@dataclass(frozen=True, eq=False)
class Model(BaseModel):
    r"""A material with the choices that turn it into an energy.

    .. math:: (g(\beta) + k)\,\psi^+(\varepsilon) + \psi^-(\varepsilon) + G_c\,\gamma(\beta, \nabla\beta)

    Parameters
    ----------
    material
        The elastic constants, the toughness and the length.
    crack
        The crack density :math:`\gamma`.
    split
        The split of the elastic energy: by default ``Frictional()``, and ``Orthogonal()`` for an anisotropic material.
    residual_stiffness
        The share :math:`k` of the stiffness that broken material keeps.
    degradation
        The function :math:`g`, from UFL to UFL, with g(0) = 1 and g(1) = 0.
    plane_stress
        Whether a 2D body is a thin sheet, not in plane strain. The split then acts on the energy of the sheet.
    correct_toughness
        Whether to take the cost of a crack's fully broken cells out of :math:`\gamma`, so that it costs Gc on the mesh.
    """

    material: Material
    _: KW_ONLY
    crack: CrackDensity = AT2()
    split: Split = None  # type: ignore[assignment]
    residual_stiffness: Scalar = RESIDUAL_STIFFNESS
    degradation: Callable[[Expr], Expr] = quadratic
    plane_stress: bool = False
    correct_toughness: bool = True

    is_isotropic = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.degradation):
            raise InputError("degradation must be a function of beta, such as lambda beta: (1 - beta)**2.")

    @property
    def may_start_flat(self) -> bool:
        return self.degradation is not quadratic

    def g(self, beta: Expr, dim: int = 3) -> Expr:
        return self.degradation(beta)
