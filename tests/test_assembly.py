"""Our own loops over cells and our reading of boundary values, against PyOP2's and Firedrake's."""

import itertools
import sys

import numpy as np
import pytest
from bodies import plate, square, unknowns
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
from processes import COMPILING, start

import firedrake_pf as pf
from firedrake_pf.backend import arrays, assemblers, fast
from firedrake_pf.problem.conditions import Constraints
from firedrake_pf.solvers.linear import options

MESHES = {
    "intervals": (lambda: UnitIntervalMesh(13), 1),
    "periodic": (lambda: PeriodicUnitSquareMesh(5, 3), 1),
    "quadratic": (lambda: UnitSquareMesh(3, 3), 2),
    "quadrilaterals": (lambda: UnitSquareMesh(3, 5, quadrilateral=True), 1),
    "tetrahedra": (lambda: UnitCubeMesh(3, 3, 1), 1),
}


@pytest.mark.ranks(1, 3, slow=True)
@pytest.mark.slow
def test_kept_assemblers_match_assemble_as_their_data_change():
    random = np.random.default_rng(0)
    for make, degree in MESHES.values():
        V, u, beta, t = unknowns(make(), degree)
        v, w, cellwise = TestFunction(V), TrialFunction(V), Function(FunctionSpace(V.mesh(), "DG", 0))
        weight, measure = t * cellwise + beta * u[0], dx(degree=2)
        scalar = weight * measure + avg(beta) * dS(degree=2)
        vector = inner(weight * grad(u), grad(v)) * measure
        matrix = weight * w[0].dx(0) * v[V.block_size - 1] * measure + inner(v, w) * ds(degree=2)  # not symmetric
        kept = assemblers.scalar_assembler(scalar), assemblers.vector_assembler(vector)
        kept_matrix = assemblers.MatrixAssembler(matrix, "baij")
        for _ in range(2):
            for field in (u, beta, cellwise, t):
                field.dat.data[:] = random.random(field.dat.data_ro.shape) if field is not t else _ + 0.5
            assert kept[0]() == pytest.approx(assemble(scalar), rel=1e-13)
            np.testing.assert_allclose(kept[1](), arrays.values(assemble(vector)), atol=1e-12)
            kept_matrix()
            difference = assemble(matrix, mat_type="baij").petscmat - kept_matrix.matrix
            assert difference.norm() < 1e-13 * kept_matrix.matrix.norm()


@pytest.mark.ranks(1, 2)
def test_a_matrix_whose_rows_have_more_places_than_a_byte_counts_matches_assemble():
    angles, rim = np.linspace(0, 2 * np.pi, 700, endpoint=False), np.arange(700)
    points, fan = np.c_[np.r_[np.cos(angles), 0], np.r_[np.sin(angles), 0]], np.c_[rim, np.roll(rim, 1), 0 * rim + 700]
    Q = FunctionSpace(Mesh(plex_from_cell_list(2, fan, points, COMM_WORLD)), "CG", 1)
    form = TrialFunction(Q).dx(0) * TestFunction(Q) * dx
    kept = assemblers.MatrixAssembler(form, "aij")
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
        np.testing.assert_allclose(supports.evaluate(), arrays.values(u)[supports.dofs], rtol=1e-15)


@pytest.mark.ranks(1, 3)
@pytest.mark.series
def test_sums_and_extremes_at_nodes_take_in_every_rank():
    V = unknowns(UnitSquareMesh(5, 5))[0]
    Q, cells = FunctionSpace(V.mesh(), "CG", 1), arrays.cell_nodes(V)
    thirds = arrays.reduce_at_nodes(V, cells, 1 / 150, np.add)[: arrays.owned_nodes(V)]
    np.testing.assert_allclose(thirds, arrays.values(assemble(TestFunction(Q) * dx)))
    x = arrays.node_coordinates(V)[:, 0]
    ahead = arrays.reduce_at_nodes(V, cells, x[cells].max(axis=1, keepdims=True), np.maximum)
    np.testing.assert_allclose(ahead, np.minimum(x + 0.2, 1))


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("trouble", ["switched off", "modules gone", "attributes gone"])
@pytest.mark.slow
def test_the_plain_twins_take_over_and_give_the_same_curve(trouble, monkeypatch, recwarn):
    def run():
        solver = pf.FractureSolver(plate())
        return pf.evolve(solver, [4e-3, 7e-3], progress=False)["force_top"], solver.displacement.snes.ksp.pc.getType()

    monkeypatch.setattr(fast, "ENABLED", True)
    monkeypatch.setattr(options, "_FACTOR_LIMIT", {2: 0})
    usual, _ = run()
    assert not [warning for warning in recwarn if "fast path" in str(warning.message)]
    if trouble == "switched off":
        monkeypatch.setattr(fast, "ENABLED", False)
    elif trouble == "modules gone":
        monkeypatch.setitem(sys.modules, "firedrake_pf.backend.loops", None)  # as when its imports fail
    else:
        monkeypatch.delattr("firedrake_pf.backend.loops.Loops._is_over_cells")
    forces, preconditioner = run()
    np.testing.assert_allclose(forces, usual, atol=1e-3)
    assert preconditioner == ("python" if trouble == "attributes gone" else "gamg")
    is_said = any("slower one takes over" in str(warning.message) for warning in recwarn)
    assert COMM_WORLD.bcast(is_said) == (trouble != "switched off")


def test_our_forms_do_not_depend_on_how_many_constants_a_rank_has_made(monkeypatch):
    """Firedrake's names for constants sort out of order where they gain a digit."""
    signatures, mesh, make = set(), UnitSquareMesh(2, 2), assemblers._loops
    for made in range(10**7 - 12, 10**7):
        forms = []
        monkeypatch.setattr(Constant, "_counter", itertools.count(made))
        monkeypatch.setattr(
            assemblers, "_loops", lambda form, forms=forms, **how: forms.append(form) or make(form, **how)
        )
        pf.FractureSolver(square(mesh, material=pf.Material(1, 0.3, 1, 1)))
        signatures.add(tuple(form.signature() for form in forms))
    assert len(signatures) == 1


def test_a_first_run_says_once_that_it_compiles_and_a_second_does_not(folder):
    script = "import bodies; problem = bodies.square(); problem.elastic_energy(), problem.surface_energy()"
    settings = {"PYOP2_CACHE_DIR": str(folder), "FIREDRAKE_PF_FAST": "1"}
    first, second = (start([sys.executable, "-c", script], **settings).communicate(timeout=300)[0] for _ in range(2))
    assert (first.count(COMPILING), second.count(COMPILING)) == (1, 0)
    assert first.count("\n") == second.count("\n") + 1  # an MPI may have warnings of its own
