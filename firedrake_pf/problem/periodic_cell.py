"""A periodic cell under mean strains and mean stresses. Its ``u`` is the periodic part of the displacement."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from types import MappingProxyType
from typing import Any

import numpy as np
from firedrake import Function, SpatialCoordinate, TestFunction, VectorFunctionSpace, assemble, derivative
from ufl import Form, as_matrix, as_vector, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..backend.arrays import constant, node_coordinates, set_values, values
from ..backend.assemblers import vector_assembler
from ..errors import InputError
from ..parallel import reduced
from ..physics.constants import Scalar
from .body import Body
from .conditions import PointBC
from .geometry import periods, place_of_largest, seam
from .inputs import as_constant, parts_of
from .loads import Force
from .processes.base import Process
from .system import System


class MeanLoad(Force):
    """The load of a periodic cell. A component that is in neither dictionary has no mean stress.

    Parameters
    ----------
    strain, stress
        Mean values by component, such as ``{"yy": t}``. The strain ``"xy"`` is half the change of the angle.
    """

    def __init__(
        self, *, strain: Mapping[str, Scalar] | None = None, stress: Mapping[str, Scalar] | None = None
    ) -> None:
        self.strain, self.stress = _components("strain", strain), _components("stress", stress)
        if both := self.strain.keys() & self.stress.keys():
            raise InputError(f"MeanLoad has both a strain and a stress for {both.pop()!r}. Give one of them.")


class PeriodicCell(Process):
    """Takes the mean strain off as an eigenstrain. Those of its components that are not given are unknowns.

    They are kept as a uniform field, so that they are saved and rewound with the rest of a state.

    Attributes
    ----------
    names, free
        The components in the body's dimension, and the places among them of the unknown ones.
    volume
        That of the cell, with its voids.
    """

    is_minimised = inherits = True
    remembers, per_cycle = False, MappingProxyType({})

    def __init__(self, load: MeanLoad, beta: Function) -> None:
        space, dim = beta.function_space(), beta.function_space().mesh().topological_dimension
        self.load, self._comm, self._basis = load, space.comm, periods(space.comm, seam(space)[1])
        if len(self._basis) < dim:
            raise InputError(
                "MeanLoad needs a mesh that is periodic in every direction, as read_image(…, periodic=True) gives "
                "unless a void runs along a whole side."
            )
        self._pairs = [(i, i) for i in range(dim)] + list(combinations(range(dim), 2))
        self.names = ["xyz"[i] + "xyz"[j] for i, j in self._pairs]
        if unknown := (load.strain.keys() | load.stress.keys()) - set(self.names):
            raise InputError(f"A {dim}D cell has the components {', '.join(self.names)}, and not {unknown.pop()!r}.")
        self.free = [place for place, name in enumerate(self.names) if name not in load.strain]
        self._field = Function(VectorFunctionSpace(space.mesh(), "CG", 1, dim=len(self.names)), name="free_mean_strain")
        self.fields, self._weights = {"free_mean_strain": self._field}, np.array([1 + (i != j) for i, j in self._pairs])
        self._strains = [load.strain.get(name, self._field[place]) for place, name in enumerate(self.names)]
        entries = dict(zip(self._pairs, self._strains, strict=True))
        self.strain = as_matrix([[entries.get((min(i, j), max(i, j)), 0) for j in range(3)] for i in range(3)])

    def pin(self, u: Function) -> PointBC:
        """What keeps the cell from drifting."""
        points = node_coordinates(u.function_space())
        return PointBC(u.function_space(), 0, tuple(place_of_largest(self._comm, -points.sum(axis=1), points)))

    def loads(self) -> list[Force]:
        """The term of the mean stresses, if any is not zero."""
        return [MeanStress(self)] * any(not isinstance(x, float) for x in self.load.stress.values())

    def work(self, problem: Body) -> Form:
        """That of the mean stresses."""
        stress, fullness = self.load.stress, constant(abs(np.linalg.det(self._basis)) / assemble(1 * problem.dx))
        pairs = zip(self.names, self._weights.tolist(), self._strains, strict=True)
        return problem.whole(fullness * sum(weight * stress.get(name, 0) * strain for name, weight, strain in pairs))

    def attach(self, problem: System) -> None:
        test, stress = TestFunction(self._field.function_space()), as_vector([problem.stress[x] for x in self._pairs])
        self._stresses = vector_assembler(problem.whole(inner(stress, test)))
        added = (
            problem.added if problem.added.empty() else expand_derivatives(derivative(problem.added, self._field, test))
        )
        self._added = partial(np.zeros, len(self.names)) if added.empty() else vector_assembler(added)
        self.volume = (
            abs(np.linalg.det(self._basis)) * assemble(problem.whole(constant(1.0))) / assemble(1 * problem.dx)
        )

    def stresses(self) -> np.ndarray:
        """The mean of each component. Collective, like the other methods."""
        return self._summed(self._stresses()) / self.volume

    def strains(self) -> np.ndarray:
        """Likewise."""
        nodal = values(self._field).reshape(-1, len(self.names))
        found = self._summed(nodal[:1]) / self._comm.allreduce(len(nodal[:1]))
        return np.array([float(self.load.strain.get(name, x)) for name, x in zip(self.names, found, strict=True)])

    def mean_strain(self, name: str) -> float:
        """One of those."""
        return self.strains()[self.names.index(name)]

    def stretch(self, vector: np.ndarray) -> float:
        """The mean strain, taken twice along a vector."""
        return self._weights * [vector[i] * vector[j] for i, j in self._pairs] @ self.strains()

    def imbalance(self) -> np.ndarray:
        """The derivative of the energy in each unknown."""
        return (self._weights * self._summed(self._stresses()) + self._summed(self._added()))[self.free]

    def move_to(self, unknowns: np.ndarray) -> None:
        """Set the unknowns."""
        nodal = np.zeros_like(values(self._field)).reshape(-1, len(self.names))
        nodal[:, self.free] = unknowns
        set_values(self._field, nodal.ravel())

    def given(self) -> dict[str, Any]:
        return {f"{kind} {name}": x for kind, given in self.load.given().items() for name, x in given.items()}

    def _summed(self, nodal: np.ndarray) -> np.ndarray:
        return reduced(self._comm, nodal.reshape(-1, len(self.names)).sum(axis=0))


class MeanStress(Force):
    """Its potential is minus the work of a cell's mean stresses."""

    def __init__(self, cell: PeriodicCell) -> None:
        self._cell = cell

    def potential(self, problem: Body) -> Form:
        return -self._cell.work(problem)

    def given(self) -> dict[str, Any]:
        return {}


def _components(kind: str, given: Any) -> dict[str, Scalar]:
    """By names such as xy, never yx. A plain zero stays a number."""
    components: dict[str, Scalar] = {}
    if not isinstance(given, Mapping | None):
        raise InputError(f'The {kind} of a MeanLoad is a dictionary, such as {{"yy": t}}, and not {given!r}.')
    for key, value in (given or {}).items():
        value = as_constant(value) if isinstance(value, Expr) or value != 0 else 0.0
        if not isinstance(value, float) and not (isinstance(value, Expr) and _is_uniform(value)):
            raise InputError(f"The mean {kind} {key!r} must be a number, or a scalar in t and constants.")
        if (name := "".join(sorted(str(key)))) in components:
            raise InputError(f"The mean {kind} is symmetric, so give {name!r} only once.")
        components[name] = value
    return components


def _is_uniform(value: Expr) -> bool:
    fields = parts_of(value, Function | SpatialCoordinate)
    return not value.ufl_shape and all(isinstance(x, Function) and x.ufl_element().family() == "Real" for x in fields)
