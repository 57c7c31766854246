"""Materials whose stiffness depends on the direction."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement, product
from numbers import Real
from typing import Any, Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..errors import InputError
from .constants import Scalar, check_constants, check_range
from .hooke import SCALES, Hooke, objects

_SLACK = 1e-6  # what passes for zero among entries of size one
_NAMES = {"E": ("E1", "E2", "E3"), "nu": ("nu12", "nu13", "nu23"), "G": ("G12", "G13", "G23")}
_TURNED = [f"axes{i + 1}{j + 1}" for i, j in product(range(3), repeat=2)]


class Anisotropic:
    """What ``Material.orthotropic`` and ``Material.from_stiffness`` give. It is a set of scalars by name."""

    def __init__(self, constants: Mapping[str, Scalar]) -> None:
        check_constants(**constants)
        vars(self).update(constants)
        for complaint, excess in self.faults().items():
            if isinstance(excess, Real) and not excess < 0:
                raise InputError(complaint)

    def __repr__(self) -> str:
        return f"Anisotropic({vars(self)})"

    def mapped(self, change: Callable[[Scalar], Scalar]) -> Self:
        """Elastic constants that are numbers stay so, which lets NumPy do their algebra."""
        is_kept = {name: isinstance(value, Real) and name not in ("Gc", "ell") for name, value in vars(self).items()}
        return type(self)({name: value if is_kept[name] else change(value) for name, value in vars(self).items()})

    @property
    def modulus(self) -> Scalar:
        """A typical one."""
        return self._stiffness()[:3, :3].trace() / 3

    def hooke(self, dim: int, plane_stress: bool) -> Hooke:
        """Its law in a body."""
        if dim == 1:
            raise InputError("A bar has one modulus, that along it. Use Material(E, nu, Gc, ell).")
        return Hooke(self._stiffness(), self._axes(), dim, plane_stress)

    def faults(self, dim: int = 3) -> dict[str, Scalar]:
        """What may be wrong with it in a body, each with a quantity that must be negative everywhere."""
        axes, faults = self._axes(), {}
        if "E1" in vars(self):
            (a, ab, ac), (_, b, bc), (_, _, c) = self._compliance()
            first, second, third = ab**2 / (a * b), ac**2 / (a * c), bc**2 / (b * c)
            advice = "The stiffness is not positive definite. Check that nu is (nu12, nu13, nu23), where nu12 is the "
            advice += "contraction along 2 under a pull along 1, and that "
            faults[advice + "nu12^2 < E1 / E2."] = first - 1
            faults[advice + "they are not too large together."] = (
                first + second + third - 2 * ab * ac * bc / (a * b * c) - 1
            )
        if "angle" not in vars(self):
            skew = sum(entry**2 for entry in (axes.T @ axes - np.eye(3, dtype=int)).flat)
            faults["axes must be a rotation: its columns must be of length 1, and at right angles, to five digits."] = (
                skew - 1e4 * _SLACK**2
            )
        if dim == 2:
            complaint = (
                "The stiffness ties strains in the plane to shears out of it, which a 2D body cannot have. Turn the "
                "axes so that one is normal to the mesh, or use a 3D mesh."
            )
            faults[complaint] = self.hooke(2, False).coupling - _SLACK**2
        return faults

    def _compliance(self) -> list[list[Scalar]]:
        """Among the normal components."""
        E1, E2, E3, nu12, nu13, nu23 = (vars(self)[name] for name in _NAMES["E"] + _NAMES["nu"])
        return [[1 / E1, -nu12 / E1, -nu13 / E1], [-nu12 / E1, 1 / E2, -nu23 / E2], [-nu13 / E1, -nu23 / E2, 1 / E3]]

    def _stiffness(self) -> np.ndarray:
        """In its own axes, and in Mandel's notation."""
        given, stiffness = vars(self), np.full((6, 6), 0, dtype=object)
        if "C11" in given:
            for i, j in combinations_with_replacement(range(6), 2):
                stiffness[i, j] = stiffness[j, i] = float(given[f"C{i + 1}{j + 1}"] * SCALES[i] * SCALES[j])
            return stiffness
        S = self._compliance()
        minors = [
            [S[i - 1][j - 1] * S[i - 2][j - 2] - S[i - 1][j - 2] * S[i - 2][j - 1] for j in range(3)] for i in range(3)
        ]
        determinant = sum(entry * minor for entry, minor in zip(S[0], minors[0], strict=True))
        for i, j in product(range(3), repeat=2):
            stiffness[i, j] = minors[min(i, j)][max(i, j)] / determinant
        for place, name in zip((5, 4, 3), _NAMES["G"], strict=True):
            stiffness[place, place] = 2 * given[name]
        return stiffness

    def _axes(self) -> np.ndarray:
        if (angle := vars(self).get("angle")) is None:
            return objects([[vars(self)[name] for name in _TURNED[row : row + 3]] for row in (0, 3, 6)])
        c, s = ufl.cos(angle), ufl.sin(angle)
        return objects([[c, -s, 0], [s, c, 0], [0, 0, 1]])


def orthotropic(moduli: Mapping[str, Sequence[Scalar]], Gc: Scalar, ell: Scalar, axes: Any) -> Anisotropic:
    """From ``E``, ``nu`` and ``G``."""
    constants: dict[str, Scalar] = {}
    for key, given in moduli.items():
        if _shape(given) != (3,):
            raise InputError(f"{key} must be three values, ({', '.join(_NAMES[key])}), not {given!r}.")
        constants |= {name: _plain(given[i]) for i, name in enumerate(_NAMES[key])}
    return Anisotropic(constants | {"Gc": Gc, "ell": ell} | _named(axes))


def from_stiffness(C: Any, Gc: Scalar, ell: Scalar, axes: Any) -> Anisotropic:
    """From a matrix in Voigt's notation."""
    if _shape(C) != (6, 6) or not all(isinstance(C[i][j], Real) for i, j in np.ndindex(6, 6)):
        raise InputError("C must be a 6 x 6 matrix of numbers. For moduli that vary, use Material.orthotropic.")
    matrix = np.array(C, dtype=float)
    check_range("C11", matrix.min(), matrix.max())
    if (gaps := abs(matrix - matrix.T)).max() > _SLACK * abs(matrix).max():
        i, j = np.add(divmod(gaps.argmax(), 6), 1)
        raise InputError(f"The stiffness is not symmetric: C{i}{j} differs from C{j}{i}.")
    if np.linalg.eigvalsh(matrix)[0] <= 1e-14 * abs(matrix).max():
        raise InputError("The stiffness is not positive definite: some strain would cost no energy. Check its entries.")
    constants = {f"C{i + 1}{j + 1}": float(matrix[i, j]) for i, j in combinations_with_replacement(range(6), 2)}
    return Anisotropic(constants | {"Gc": Gc, "ell": ell} | _named(axes))


def _named(axes: Any) -> dict[str, Scalar]:
    """An angle, or the entries of a rotation."""
    if (shape := _shape(axes)) == ():
        return {"angle": 0.0 if axes is None else _plain(axes)}
    if shape not in ((2, 2), (3, 3)):
        raise InputError("axes must be an angle in radians, or a rotation whose columns are the axes: 3 x 3, or 2 x 2.")
    matrix = axes if isinstance(axes, Expr) else objects(axes)
    entries = (_plain(matrix[i, j]) if max(i, j) < shape[0] else float(i == j) for i, j in product(range(3), repeat=2))
    return dict(zip(_TURNED, entries, strict=True))


def _shape(value: Any) -> tuple[int, ...]:
    """That of UFL, of an array, or of nested lists."""
    if isinstance(value, Expr):
        return value.ufl_shape
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return ()
    inner = {_shape(part) for part in value}
    return (len(value), *(inner.pop() if len(inner) == 1 else (0,)))


def _plain(value: Scalar) -> Scalar:
    return float(value) if isinstance(value, Real | ufl.classes.RealValue | ufl.classes.Zero) else value
