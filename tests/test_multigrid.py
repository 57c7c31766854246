"""Our multigrid cycle and its sweeps, against NumPy and against PETSc's own cycle."""

import numpy as np
import pytest
from bodies import plate, square
from firedrake import COMM_WORLD, UnitCubeMesh, UnitSquareMesh
from matrices import as_dense, blocked

import firedrake_pf as pf
from firedrake_pf.backend import fast, triangle
from firedrake_pf.backend.triangle import Smoother, Triangle
from firedrake_pf.solvers.linear import band, options

needs_our_cycle = pytest.mark.skipif(not fast.ENABLED, reason="The fast paths are switched off.")


@pytest.fixture
def always_multigrid(monkeypatch):
    monkeypatch.setattr(options, "_FACTOR_LIMIT", {2: 0, 3: 0})


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(("block", "in_turns"), [(2, True), (3, False), (3, True), (6, False)])
@pytest.mark.series
def test_products_and_sweeps_match_numpy(block, in_turns, monkeypatch):
    monkeypatch.setattr(triangle, "_PATIENCE", 9 * in_turns)
    random, nodes = np.random.default_rng(0), 12
    node = np.arange(nodes).repeat(block)
    factor = random.random((len(node),) * 2) * np.isin(node[:, None] - node, [0, 1, 4])
    dense = factor @ factor.T + 0.1 * np.eye(len(node))  # so far from diagonal that Jacobi's method diverges
    matrix = blocked(dense / 2, block)
    product, smoother, work = Triangle(matrix, COMM_WORLD), Smoother(matrix, COMM_WORLD), matrix.createVecLeft()
    matrix.scale(2)
    product.update()
    smoother.update()
    np.testing.assert_allclose(as_dense(matrix, lambda x, y: product.mult(None, x, y)), dense, rtol=1e-14)

    def both_ways(force, x):
        smoother.forward(force, x, work)
        smoother.backward(force, x, work)

    forward = as_dense(matrix, lambda force, x: smoother.forward(force, x, work))
    times_matrix = as_dense(matrix, lambda force, y: smoother.forward(force, work, y))
    np.testing.assert_allclose(times_matrix, dense @ forward, atol=1e-4)
    np.testing.assert_allclose(
        as_dense(matrix, both_ways), forward + forward.T - forward.T @ dense @ forward, atol=1e-3
    )
    assert np.linalg.eigvalsh(as_dense(matrix, both_ways)).min() > 0
    if COMM_WORLD.size == 1 or in_turns:
        np.testing.assert_allclose(forward, np.linalg.inv(dense * (node[:, None] >= node)), atol=1e-4)


def notched_cube():
    problem = square(UnitCubeMesh(8, 8, 4), material=pf.Material(E=1.0, nu=0.3, Gc=1.0, ell=0.25))
    pf.precrack(problem.beta, (0.5, 0), (0.5, 0.5))
    return problem


@pytest.mark.ranks(1, 2)
@pytest.mark.usefixtures("always_multigrid")
@pytest.mark.parametrize(("make", "loads"), [(plate, [4e-3, 5.4e-3]), (notched_cube, [0.5, 1])], ids=["2D", "3D"])
@needs_our_cycle
@pytest.mark.series
def test_our_cycle_saves_iterations_on_petscs_and_keeps_the_answer(make, loads):
    forces, iterations = [], []
    for theirs in ({}, {"mg_levels_ksp_max_it": 1}):
        solver = pf.FractureSolver(make(), displacement_parameters={"pc_gamg_coarse_eq_limit": 30} | theirs)
        history = pf.evolve(solver, loads, progress=False)
        assert solver.displacement.snes.ksp.pc.getType() == ("gamg" if theirs else "python")
        forces.append(history[history.forces[0]])
        iterations.append(solver.displacement.krylov_iterations / solver.displacement.steps)
    np.testing.assert_allclose(*forces, atol=1e-4)
    assert iterations[0] < iterations[1]


@pytest.mark.usefixtures("always_multigrid")
@pytest.mark.parametrize(
    ("option", "value", "kind"),
    [
        ("ksp_type", "cg", "python"),
        ("mat_type", "aij", "python"),
        ("ksp_rtol", 1e-8, "python"),
        ("mg_levels_pc_type", "sor", "gamg"),
        ("snes_type", "newtontr", "gamg"),
        ("pc_own_cycle", False, "gamg"),
        ("ksp_type", "preonly", "lu"),
        ("pc_factor_mat_solver_type", "petsc", "cholesky"),
    ],
)
@needs_our_cycle
def test_the_cycle_gives_way_only_to_options_that_it_cannot_honour(option, value, kind):
    solver = pf.FractureSolver(square(), displacement_parameters={option: value})
    assert solver.displacement.snes.ksp.pc.getType() == kind
    assert pf.evolve(solver, [0.5], progress=False)["force_end"][0] == pytest.approx(0.5 * 0.64, rel=1e-4)


def test_a_failure_of_multigrid_says_how_to_get_a_factor():
    parameters = {"pc_type": "gamg", "ksp_max_it": 1, "ksp_rtol": 1e-14}
    with pytest.raises(pf.ConvergenceError, match="DIVERGED_LINEAR_SOLVE.*It used multigrid.*cholesky"):
        pf.evolve(pf.FractureSolver(plate(), displacement_parameters=parameters), [1e-3], progress=False)


@pytest.mark.ranks(1, 2)
@pytest.mark.usefixtures("always_multigrid")
@pytest.mark.parametrize(("degree", "share"), [(1, 0.7), (2, 1.0)])
@pytest.mark.series
def test_solves_in_the_band_of_a_crack_save_iterations_and_keep_the_answer(degree, share, monkeypatch):
    monkeypatch.setattr(band, "_LARGEST", 2)
    solvers, forces, iterations = [], [], []
    mesh = pf.specimens.tension_plate(0.0125 * degree)
    for has_band in (False, True):
        solvers.append(
            pf.FractureSolver(plate(mesh, degree=degree), displacement_parameters={"pc_crack_band": has_band})
        )
        forces.append(pf.evolve(solvers[-1], [0, 5e-3, 7e-3], progress=False)["force_top"])
        iterations.append(solvers[-1].displacement.krylov_iterations)
    # A crack that jumps may end in any of several neighbouring minima, so each must accept the other's.
    solvers[1].rewind(solvers[0].fields().beta)
    solvers[1].restore(solvers[0].fields())
    forces[1][-1] = pf.evolve(solvers[1], [7e-3], progress=False)["force_top"][0]
    np.testing.assert_allclose(*forces, atol=1e-4)
    assert iterations[1] < share * iterations[0]


@pytest.mark.ranks(1, 2)
@pytest.mark.usefixtures("always_multigrid")
@pytest.mark.parametrize(("nu", "stalls"), [(0.3, False), (0.499999, True)])
def test_a_factor_takes_over_where_multigrid_stalls(nu, stalls):
    material = pf.Material(E=1.0, nu=nu, Gc=1e12, ell=1.0)
    solver = pf.FractureSolver(square(UnitSquareMesh(40, 40), material=material, model={"residual_stiffness": 0}))
    history = pf.evolve(solver, [0.1], progress=False)
    assert history["force_end"][0] == pytest.approx(0.1 / (1 - nu**2), rel=1e-4)
    assert (solver.displacement.snes.ksp.pc.getType() not in ("python", "gamg")) == stalls


@pytest.mark.ranks(1, 2)
@pytest.mark.usefixtures("always_multigrid")
@pytest.mark.parametrize("own_cycle", [True, False])
@pytest.mark.parametrize("mesh", [lambda: UnitSquareMesh(30, 30), lambda: UnitCubeMesh(7, 7, 7)], ids=["2D", "3D"])
def test_aggregates_of_one_node_are_smoothed(mesh, own_cycle):
    parameters = {"pc_gamg_aggressive_coarsening": 0, "pc_gamg_coarse_eq_limit": 30, "pc_reserve_factor": False}
    parameters |= {} if own_cycle else {"pc_own_cycle": False}
    problem = square(mesh(), model={"split": pf.NoSplit()})
    history = pf.evolve(pf.FractureSolver(problem, displacement_parameters=parameters), [0.5], progress=False)
    assert history["force_end"][0] == pytest.approx(0.5 * 0.64, rel=1e-4)
