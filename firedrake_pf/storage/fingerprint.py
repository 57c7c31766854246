"""A number for each of a problem's data, which changes when they do, and only by rounding with the ranks."""

from collections.abc import Mapping
from math import log, pi, sin
from numbers import Real
from typing import Any
from zlib import crc32

import numpy as np
from firedrake import Constant, DirichletBC, Function, SpatialCoordinate, assemble
from ufl import Form, dx
from ufl.classes import Expr, FixedIndex, MultiIndex, Product, ScalarValue, Sum
from ufl.corealg.traversal import unique_post_traversal

from ..backend.arrays import constant, set_values, values
from ..meshing.names import each_marker
from ..parallel import dot
from ..problem.conditions import owned_dofs, prescribed
from ..problem.geometry import bounding_box, cell_coordinates
from ..problem.inputs import parts_of
from ..problem.problem import FractureProblem

_OBLIQUE = (2.0, 2.0**1.5, pi)  # no symmetry of a body keeps this direction as it is
_ROUNDING = 1e-9


def data_of(problem: FractureProblem) -> dict[str, Any]:
    """All that the user has given it and that determines a run, by name. Collective."""
    data = {"bcs": problem.supports.bcs, "damage_bcs": problem.damage_supports.bcs, **problem.given}
    data |= {f"the measure {name!r}": form for name, form in problem.measures.items() if isinstance(form, Form)}
    for number, term in enumerate([*problem.terms, *problem.memory.processes]):
        given = term.given()
        for name in sorted(set.intersection(*problem.comm.allgather(set(given)))):
            key = f"{name} of {type(term).__name__}"
            if data.setdefault(key, given[name]) is not given[name]:
                data[f"{key} {number}"] = given[name]
    return data


def fingerprint(problem: FractureProblem) -> dict[str, float]:
    """That of each datum at the present load. Collective."""
    return problem.comm.bcast({name: _Prints(problem).of(datum) for name, datum in data_of(problem).items()})


def of_constants(problem: FractureProblem) -> float:
    """One for the present values of all constants in the data, which is the same on any mesh. Collective."""
    data = [each for datum in data_of(problem).values() for each in (datum if isinstance(datum, list) else [datum])]
    found = {id(part): part for each in data for part in parts_of(_expression(each), Constant)}
    given = [part for part in found.values() if not part.name.startswith("pf_") and part is not problem.t]
    return problem.comm.bcast(sum(_bent(_of_numbers(values(part))) for part in given))


def changed(stored: Mapping[str, float], present: Mapping[str, float]) -> list[str]:
    """The names of the data that both have, and that differ."""
    return [name for name in present if name in stored and differ(stored[name], present[name])]


def differ(stored: float, present: float) -> bool:
    """Whether two fingerprints do by more than rounding. One that is not known differs from none."""
    return abs(stored - present) > _ROUNDING + 1e-3 * _ROUNDING * abs(stored)


class _Prints:
    """An expression's is made from those of its operands, and a field's from integrals over it."""

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem
        self._names = {id(field): name for name, field in {**problem.fields, "t": problem.t}.items()}

    def of(self, datum: Any) -> float:
        if isinstance(datum, list | tuple | np.ndarray):
            return _mixed("list", [self.of(each) for each in datum])
        if isinstance(datum, Form):
            return sum(
                _mixed(f"{each.integral_type()} {_tags(each.subdomain_id())}", [self.of(each.integrand())])
                for each in datum.integrals()
            )
        if isinstance(datum, DirichletBC):
            held = Function(datum.parent_function_space)
            dofs = owned_dofs(datum, held.function_space(), "bcs")
            set_values(held, np.isin(np.arange(len(values(held))), dofs))
            return _mixed("condition", [self._of_field(held), self.of(prescribed(datum))])
        if isinstance(datum, Expr):
            known: dict[Expr, float] = {}
            for node in unique_post_traversal(datum):
                known[node] = self._of_node(node, [known[operand] for operand in node.ufl_operands])
            return known[datum]
        return _of_numbers([datum]) if isinstance(datum, Real) else _label(datum) if isinstance(datum, str) else 0.0

    def _of_node(self, node: Expr, operands: list[float]) -> float:
        if id(node) in self._names:
            return _label(self._names[id(node)])
        if isinstance(node, Function):
            return self._of_field(node)
        if isinstance(node, Constant | ScalarValue):
            return _of_numbers(values(node) if isinstance(node, Constant) else [float(node)])
        if isinstance(node, MultiIndex):
            return _label(str([int(index) if isinstance(index, FixedIndex) else None for index in node]))
        if isinstance(node, Sum | Product):  # whose operands UFL sorts as it likes
            return sum(_mixed(type(node).__name__, [operand]) for operand in operands)
        return _mixed(type(node).__name__, operands)

    def _of_field(self, field: Function) -> float:
        mesh, family = self.problem.mesh, field.ufl_element().family()
        size = dot(field.comm, values(field), values(field)) ** 0.5
        if family == "Real" or size == 0:
            return _of_numbers(values(field) if size else [0.0])
        if field.function_space().mesh() is not mesh or family not in ("Lagrange", "Q", "Discontinuous Lagrange", "DQ"):
            return _of_numbers([size])
        box = bounding_box(mesh.comm, cell_coordinates(self.problem.beta.function_space()))
        x = (SpatialCoordinate(mesh) - constant(box[0])) / constant(np.ptp(box, axis=0).max())
        # A polynomial is integrated exactly, and so whatever the order of each cell's vertices.
        weight = 1 + (sum(x[i] * _OBLIQUE[i] for i in range(len(x))) - 0.3) ** 2
        entries = [field[index] for index in np.ndindex(field.ufl_shape)] if field.ufl_shape else [field]
        entry = sum(part * _label(str(number)) for number, part in enumerate(entries))
        # With the shift the integral tells the field's sign, and cannot vanish.
        shift = constant(3 * size / field.function_space().dim() ** 0.5)
        return _of_numbers([size]) + _of_numbers(
            [assemble((entry + shift) ** 2 * weight * dx(degree=2 + 2 * _degree(field)))]
        )


def _degree(field: Function) -> int:
    return int(np.max(field.ufl_element().degree()))


def _expression(datum: Any) -> Any:
    return prescribed(datum) if isinstance(datum, DirichletBC) else datum


def _tags(markers: Any) -> list[int | str]:
    return [marker if isinstance(marker, str) else int(marker) for marker in each_marker(markers)]


def _of_numbers(numbers: Any) -> float:
    """By their logarithms, so that no unit hides a change."""
    return _mixed("numbers", [log(abs(x)) + pi * (x < 0) if 0 < abs(x) < np.inf else 0.5 for x in numbers])


def _mixed(kind: str, parts: list[float]) -> float:
    return _label(kind) + sum(_label(f"{kind} {place}") * _bent(part) for place, part in enumerate(parts))


def _bent(x: float) -> float:
    """Keeps changes of two parts from cancelling."""
    return x + sin(x) / 3


def _label(text: str) -> float:
    return 0.75 + crc32(text.encode()) / 2**33
