"""The mean of an expression over each cell."""

import numpy as np
from firedrake import CellVolume, Function, FunctionSpace, TensorFunctionSpace, TestFunction
from ufl import Measure, inner
from ufl.core.expr import Expr

from ...backend.arrays import set_values
from ...backend.assemblers import vector_assembler


class CellMeans:
    """A field that is constant in each cell. A value at the centre would miss most of a broken cell's stiffness."""

    def __init__(self, expression: Expr, dx: Measure, name: str | None = None) -> None:
        mesh, shape = dx.ufl_domain(), expression.ufl_shape
        space = TensorFunctionSpace(mesh, "DG", 0, shape=shape) if shape else FunctionSpace(mesh, "DG", 0)
        self.function = Function(space, name=name)
        self._assemble = vector_assembler(inner(expression, TestFunction(space)) / CellVolume(mesh) * dx)

    def update(self) -> np.ndarray:
        """Evaluate it for the present values of its coefficients, and return this rank's values."""
        set_values(self.function, means := self._assemble())
        return means
