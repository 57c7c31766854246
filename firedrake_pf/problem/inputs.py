"""The user's constants and fields inside expressions: whether they have changed, and what must follow them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from firedrake import Constant, Function, assemble
from mpi4py import MPI
from ufl import Form, Interpolate, replace
from ufl.classes import Expr, RealValue
from ufl.corealg.traversal import unique_pre_traversal

from ..backend.arrays import constant, values, writes
from ..errors import InputError
from ..parallel import anywhere


def parts_of(expression: Any, kinds: Any) -> list[Any]:
    """The subexpressions of some classes, outer ones first. A plain number has none."""
    if isinstance(expression, Form):
        return [part for integral in expression.integrals() for part in parts_of(integral.integrand(), kinds)]
    nodes = unique_pre_traversal(expression) if isinstance(expression, Expr) else ()
    return [node for node in nodes if isinstance(node, kinds)]


def listed(name: str, given: Any, kind: type) -> list[Any]:
    """An argument that is none, one or several objects of a class, as a list."""
    objects = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    for each in objects:
        if not isinstance(each, kind):
            raise InputError(f"Each of {name} must be a {kind.__name__}, not {each!r}.")
    return objects


def as_constant(value: Any) -> Any:
    """A ``Constant`` for a number, so that other values reuse the compiled kernels."""
    return constant(float(value)) if isinstance(value, Real) else value


def number_or_none(value: Any) -> float | None:
    """The value of a number or of an expression in constants, and None for anything else."""
    try:
        return float(value)
    except (TypeError, ValueError, NotImplementedError):
        return None


def numbers_in(expression: Any) -> list[float]:
    """The values of the constants in an expression, which stand for it on any mesh."""
    parts = parts_of(expression, Constant | RealValue)
    return sorted(float(x) for part in parts for x in (values(part) if isinstance(part, Constant) else [part]))


def mark(datum: Any) -> object:
    """Something that differs once a number, a constant or a field has been set anew."""
    if isinstance(datum, Function):
        return writes(datum)
    return values(datum).tobytes() if isinstance(datum, Constant) else datum


class Watch:
    """Sees whether anything in some expressions has been set anew, by ``update``, through ``t`` or by hand."""

    def __init__(self, comm: MPI.Comm, expressions: Iterable[Any], ignored: Iterable[Function] = ()) -> None:
        found = {id(part): part for expression in expressions for part in parts_of(expression, Constant | Function)}
        self._comm, self._inputs = comm, [part for part in found.values() if not any(part is f for f in ignored)]
        self.reset()

    def has_changed(self) -> bool:
        """Since the last ``reset``. Collective."""
        return anywhere(self._comm, self._read() != self._seen)

    def reset(self) -> None:
        """Take the present values as seen."""
        self._seen = self._read()

    def _read(self) -> list[object]:
        return [mark(part) for part in self._inputs]


class Interpolants:
    """UFL cannot differentiate a form with ``interpolate(expression, space)`` in it, so a ``Function`` stands in."""

    def __init__(self, u: Function, beta: Function) -> None:
        self._unknowns, self._kept = (u, beta), list[tuple[Interpolate, Function, Watch]]()

    def replaced(self, expression: Any) -> Any:
        """The expression with functions in place of its interpolations."""
        while outermost := parts_of(expression, Interpolate)[:1]:
            (source,) = outermost
            if any(part is field for part in parts_of(source, Function) for field in self._unknowns):
                raise InputError(
                    "The material and the eigenstrain cannot hold an interpolation of u or beta, whose derivative "
                    "would be missed. Use the expression itself, or freeze it by Function(space).interpolate(...)."
                )
            function = assemble(source)
            self._kept.append((source, function, Watch(function.comm, [source])))
            expression = function if expression is source else replace(expression, {source: function})
        return expression

    def holds(self, terminal: Expr) -> bool:
        """Whether any of them depends on this."""
        return any(part is terminal for part in self.sources(type(terminal)))

    def sources(self, kind: type) -> list[Any]:
        """The parts of this class in any of them."""
        return [part for source, *_ in self._kept for part in parts_of(source, kind)]

    def update(self) -> None:
        """Interpolate again whatever has changed. Collective."""
        for source, function, watch in self._kept:
            if watch.has_changed():
                function.assign(assemble(source))
                watch.reset()
