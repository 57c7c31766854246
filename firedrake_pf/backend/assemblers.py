"""Kept assemblers and boundary values. Firedrake's assembly, their fallback, spends a millisecond on each call."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import firedrake
import numpy as np
from firedrake import DirichletBC, assemble
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape
from ufl import Form
from ufl.constantvalue import ConstantValue, Zero
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import InputError
from . import fast
from .arrays import values


def uniform_boundary_value(bc: DirichletBC) -> np.ndarray | float | None:
    """The value of a condition that is the same everywhere, which ``apply`` would interpolate over the whole mesh."""
    interpolator = getattr(getattr(getattr(bc, "_function_arg_update", None), "func", None), "__self__", None)
    value = getattr(bc, "_function_arg", None) if interpolator is None else getattr(interpolator, "operand", None)
    if not fast.ENABLED or type(bc).apply is not DirichletBC.apply or value is None:
        return None
    if isinstance(value, firedrake.Constant):
        return values(value)
    if isinstance(value, Zero):
        return 0.0
    is_plain = not value.ufl_shape and all(isinstance(v, ConstantValue) for v in traverse_unique_terminals(value))
    try:
        return float(value) if is_plain else None
    except (TypeError, ValueError, ArithmeticError, NotImplementedError):  # compiled code may make more of it
        return None


def check_not_taping() -> None:
    """Refuse to work under ``firedrake.adjoint``, whose tape would miss the solves."""
    if annotate_tape():
        raise InputError(
            "firedrake.adjoint is taping, but a fracture problem cannot be taped: its solves go straight to PETSc, so "
            "derivatives would be wrong. Call pause_annotation() first, or work inside `with stop_annotating():`."
        )


def _loops(form: Form, **options: Any) -> Any:
    """Our loops for a form, or None if it holds more than integrals or they cannot be had."""

    def prepare() -> Any:
        from .loops import Loops

        return Loops(form, **options)

    return None if form.base_form_operators() else fast.attempt(form.ufl_domains()[0].comm, prepare)


def _either(loops: Any, method: str, plain: Callable[[], Any]) -> Callable[[], Any]:
    """A method of the loops if its first call works, which compiles them, and else the fallback."""
    chosen = None if loops is not None else plain

    def evaluate() -> Any:
        nonlocal chosen
        check_not_taping()
        if chosen is None:
            first = fast.attempt(loops.form.ufl_domains()[0].comm, lambda: [getattr(loops, method)()])
            chosen = getattr(loops, method) if first else plain
            if first:
                return first[0]
        return chosen()

    return evaluate


def _plain(form: Form, **options: Any) -> Callable[..., Any]:
    """``assemble`` for one form. The assembler that Firedrake's own solvers keep saves it the symbolic work."""
    if form.base_form_operators():
        return partial(assemble, form, **options)
    kept = cache(partial(get_assembler, form, **options))
    return lambda **target: kept().assemble(**target)


def scalar_assembler(form: Form) -> Callable[[], float]:
    """A function that evaluates a functional."""
    plain = _plain(form)
    return _either(_loops(form), "scalar", lambda: float(plain()))


def vector_assembler(form: Form) -> Callable[[], np.ndarray]:
    """A function that assembles a linear form. Each call may overwrite the array that the last one gave."""
    plain = _plain(form)
    return _either(_loops(form), "vector", lambda: values(plain()))


class MatrixAssembler:
    """A bilinear form and its PETSc matrix, without boundary conditions. On a vector space it must be ``baij``."""

    def __init__(self, form: Form, mat_type: str) -> None:
        loops = _loops(form, mat_type=mat_type)
        tensor = assemble(form, mat_type=mat_type) if loops is None else loops.tensor
        self.matrix: PETSc.Mat = tensor.petscmat
        self._assemble = _either(loops, "matrix", partial(_plain(form, mat_type=mat_type), tensor=tensor))

    def __call__(self) -> None:
        """Assemble the matrix anew."""
        self._assemble()
