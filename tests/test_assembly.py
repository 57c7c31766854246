"""Our own loops over cells and our reading of boundary values, against PyOP2's and Firedrake's."""

import numpy as np
import pytest
from bodies import PLATE_LOADS, evolve, plate, unknowns
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    avg,
    dS,
    ds,
    dx,
    exp,
    grad,
    inner,
)
from firedrake.mesh import plex_from_cell_list

from firedrake_pf.problem import assembly
from firedrake_pf.problem.conditions import Constraints

MESHES = {
    "intervals": (lambda: UnitIntervalMesh(13), 1),
    "periodic": (lambda: PeriodicUnitSquareMesh(5, 3), 1),
    "quadratic": (lambda: UnitSquareMesh(3, 3), 2),
    "quadrilaterals": (lambda: UnitSquareMesh(3, 5, quadrilateral=True), 1),
    "tetrahedra": (lambda: UnitCubeMesh(3, 3, 1), 1),
}


@pytest.mark.ranks(1, 3)
def test_kept_assemblers_match_assemble_as_their_data_change():
    random = np.random.default_rng(0)
    for make, degree in MESHES.values():
        V, u, beta, t = unknowns(make(), degree)
        v, w, cellwise = TestFunction(V), TrialFunction(V), Function(FunctionSpace(V.mesh(), "DG", 0))
        weight, measure = t * cellwise + beta * u[0], dx(degree=2)
        scalar = weight * measure + avg(beta) * dS(degree=2)
        vector = inner(weight * grad(u), grad(v)) * measure
        matrix = weight * w[0].dx(0) * v[V.block_size - 1] * measure + inner(v, w) * ds(degree=2)  # not symmetric
        kept = assembly.scalar_assembler(scalar), assembly.vector_assembler(vector)
        kept_matrix = assembly.MatrixAssembler(matrix, "baij")
        for _ in range(2):
            for field in (u, beta, cellwise, t):
                field.dat.data[:] = random.random(field.dat.data_ro.shape) if field is not t else _ + 0.5
            assert kept[0]() == pytest.approx(assemble(scalar), rel=1e-13)
            np.testing.assert_allclose(kept[1](), assembly.values(assemble(vector)), atol=1e-12)
            kept_matrix()
            difference = assemble(matrix, mat_type="baij").petscmat - kept_matrix.matrix
            assert difference.norm() < 1e-13 * kept_matrix.matrix.norm()


@pytest.mark.ranks(1, 2)
def test_a_matrix_whose_rows_have_more_places_than_a_byte_counts_matches_assemble():
    angles, rim = np.linspace(0, 2 * np.pi, 700, endpoint=False), np.arange(700)
    points, fan = np.c_[np.r_[np.cos(angles), 0], np.r_[np.sin(angles), 0]], np.c_[rim, np.roll(rim, 1), 0 * rim + 700]
    Q = FunctionSpace(Mesh(plex_from_cell_list(2, fan, points, COMM_WORLD)), "CG", 1)
    form = TrialFunction(Q).dx(0) * TestFunction(Q) * dx
    kept = assembly.MatrixAssembler(form, "aij")
    kept()
    assert (assemble(form).petscmat - kept.matrix).norm() < 1e-13 * kept.matrix.norm()


def test_boundary_values_are_those_that_firedrake_applies():
    V, u, _, t = unknowns(UnitSquareMesh(3, 3))
    x, y = SpatialCoordinate(V.mesh())
    changed = DirichletBC(V.sub(1), t, 2)
    changed.set_value(Constant(7))
    bcs = [DirichletBC(V, Constant((1, 2)), 1), DirichletBC(V, as_vector([t, x]), 3), DirichletBC(V, 0, 4)]
    bcs += [DirichletBC(V.sub(0), -exp(t), 4), DirichletBC(V.sub(0), t * y, 2), DirichletBC(V.sub(1), 3.0, 1), changed]
    supports = Constraints(bcs, V, "bcs")
    for load in (0.5, 2):
        t.assign(load)
        for bc in bcs:
            bc.apply(u)
        np.testing.assert_allclose(supports.evaluate(), assembly.values(u)[supports.dofs], rtol=1e-15)


def test_the_general_path_gives_the_same_curve(monkeypatch):
    fast = evolve(plate(), PLATE_LOADS)
    monkeypatch.setattr(assembly, "FAST", False)
    np.testing.assert_allclose(evolve(plate(), PLATE_LOADS)["force_top"], fast["force_top"], atol=1e-4)
