"""The mean of an expression over each cell."""

import numpy as np
from firedrake import Function, FunctionSpace, TensorFunctionSpace, TestFunction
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
        self._sums = vector_assembler(inner(expression, TestFunction(space)) * dx)
        # By the same rule, which may miss the volume of a distorted cell.
        self._volumes = vector_assembler(TestFunction(FunctionSpace(mesh, "DG", 0)) * dx)().repeat(space.block_size)

    def update(self) -> np.ndarray:
        """Evaluate it for the present values of its coefficients, and return this rank's values."""
        set_values(self.function, means := self._sums() / self._volumes)
        return means
