"""Our factor for plane bodies, against NumPy and against PETSc's LU."""

import numpy as np
import pytest
from bodies import PLATE_LOADS, plate, square
from firedrake import COMM_WORLD
from firedrake.petsc import PETSc
from matrices import as_dense, blocked
from scipy.linalg import block_diag

import firedrake_pf as pf
from firedrake_pf.backend import fast
from firedrake_pf.backend.block_factor import BlockFactor

pytestmark = pytest.mark.skipif(not fast.ENABLED, reason="The fast paths are switched off.")


def sparse_and_symmetric(nodes, seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(2 * nodes,) * 2) * np.kron(random.random((nodes, nodes)) < 2 / nodes, np.ones((2, 2)))
    return root @ root.T + np.kron(np.eye(nodes), [[1, 0.3], [0.3, 1]])


def kind(solver):
    pc = solver.displacement.snes.ksp.pc
    return pc.getType() if COMM_WORLD.size == 1 else solver.displacement.options.parameters["redundant_pc_type"]


@pytest.mark.parametrize("pieces", [[2], [60], [25, 1, 30]], ids=str)
def test_the_factor_inverts_its_matrix_and_follows_its_changes(pieces, monkeypatch):
    dense = block_diag(*(sparse_and_symmetric(nodes, seed) for seed, nodes in enumerate(pieces)))
    matrix, made, set_up = blocked(dense, 2), [], BlockFactor.setUp
    monkeypatch.setattr(BlockFactor, "setUp", lambda *both: made.append(set_up(*both)))
    pc = PETSc.PC().createPython(BlockFactor())
    pc.setOperators(matrix)
    np.testing.assert_allclose(as_dense(matrix, pc.apply), np.linalg.inv(dense), atol=1e-13)
    scales = matrix.createVecLeft()
    scales.array[:] = 10.0 ** np.random.default_rng(0).uniform(-6, 6, len(dense))
    matrix.diagonalScale(scales, scales)
    inverse = as_dense(matrix, pc.apply) * np.outer(scales.array, scales.array)
    np.testing.assert_allclose(inverse, np.linalg.inv(dense), atol=1e-13)
    assert len(made) == 2


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_the_twin_takes_over_and_gives_the_same_curve(degree, monkeypatch):
    ours = pf.FractureSolver(plate(degree=degree))
    with monkeypatch.context() as patch:
        patch.setattr(fast, "ENABLED", False)
        twin = pf.FractureSolver(plate(degree=degree))
    assert (kind(ours), kind(twin)) == ("python", "lu")
    forces = [pf.evolve(solver, PLATE_LOADS[:4], progress=False)["force_top"] for solver in (ours, twin)]
    np.testing.assert_allclose(*forces, rtol=1e-4)


@pytest.mark.parametrize(
    ("option", "value", "expected"),
    [
        ("ksp_rtol", 1e-3, "python"),
        ("ksp_type", "bicg", "lu"),
        ("snes_type", "vinewtonrsls", "lu"),
        ("pc_in_blocks", False, "lu"),
    ],
)
def test_the_factor_gives_way_only_to_options_that_it_cannot_honour(option, value, expected):
    solver = pf.FractureSolver(square(), displacement_parameters={option: value})
    assert kind(solver) == expected
    assert pf.evolve(solver, [0.5], progress=False)["force_end"][0] == pytest.approx(0.5 * 0.64, rel=1e-4)
