"""Assemblers that are built once, because ``firedrake.assemble`` spends milliseconds in Python on each call."""

from collections.abc import Callable

import numpy as np
from firedrake import Cofunction, Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from pyop2.types import Access
from ufl import Form


def values(function: Function) -> np.ndarray:
    """A flat, read-only view of the nodal values that this rank owns."""
    return function.dat.data_ro.reshape(-1)


def set_values(function: Function, array: np.ndarray) -> None:
    """Overwrite the nodal values that this rank owns. Collective."""
    function.dat.data_wo.reshape(-1)[:] = array


def reduce_halo(function: Function, operation: Access) -> None:
    """Combine what each rank wrote on its halo with the owner's values."""
    function.dat.local_to_global_begin(operation)
    function.dat.local_to_global_end(operation)


def on_any_rank(space: WithGeometry, nodes: np.ndarray) -> np.ndarray:
    """For each node of this rank, the halo included, whether any rank has listed it."""
    marks = Function(space)
    marks.dat.data_wo_with_halos[nodes] = 1
    reduce_halo(marks, Access.MAX)
    return marks.dat.data_ro_with_halos.reshape(-1, space.block_size)[:, 0] > 0


def node_coordinates(space: WithGeometry) -> np.ndarray:
    """The position of each node of a Lagrange space, one row each, the owned nodes first and then the halo."""
    mesh = space.mesh()
    element = space.ufl_element()
    vector_space = VectorFunctionSpace(mesh, element.sub_elements[0] if element.sub_elements else element)
    if vector_space == mesh.coordinates.function_space():
        positions = mesh.coordinates
    else:
        positions = Function(vector_space).interpolate(SpatialCoordinate(mesh))
    return positions.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)


def scalar_assembler(form: Form) -> Callable[[], float]:
    """A function that evaluates a functional."""
    assembler = get_assembler(form)
    return lambda: float(assembler.assemble())


def vector_assembler(form: Form) -> Callable[[], np.ndarray]:
    """A function that assembles a linear form. Each call overwrites the array that the last one gave."""
    assembler = get_assembler(form)
    result = Cofunction(form.arguments()[0].function_space().dual())
    return lambda: values(assembler.assemble(tensor=result))


class MatrixAssembler:
    """A bilinear form and its PETSc matrix, without boundary conditions."""

    def __init__(self, form: Form, mat_type: str) -> None:
        self._assembler = get_assembler(form, mat_type=mat_type)
        self._tensor = self._assembler.allocate()
        self.matrix: PETSc.Mat = self._tensor.petscmat

    def __call__(self) -> None:
        """Assemble the matrix anew."""
        self._assembler.assemble(tensor=self._tensor)
