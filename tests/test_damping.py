"""The stiffer tangent for cracks that are wide open, against the true one."""

import numpy as np
import pytest
from bodies import unknowns
from firedrake import DirichletBC, SpatialCoordinate, UnitCubeMesh, as_vector, assemble, conditional, min_value

import firedrake_pf as pf
from firedrake_pf.backend.arrays import values
from firedrake_pf.solvers import damping


def hinge(split, **parameters):
    """A cube that is bent about the ligament of a twisted crack."""
    V, u, beta, t = unknowns(UnitCubeMesh(20, 16, 10))
    x, y, z = SpatialCoordinate(V.mesh())
    apart = abs(x - 0.5 - 0.3 * (z - 0.5) * (1 - y))
    beta.interpolate(conditional(y < 0.8, min_value(1.8 - min_value(apart / 0.12, 1.8), 1), 0))
    turned = as_vector([t * (0.9 - y), t / 2, 0])
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V, turned, 2)]
    model = pf.CohesiveModel(pf.Material(E=1, nu=0.2, Gc=1, ell=0.3), 1, split=split)
    t.assign(1)
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"end": bcs[1]})
    return pf.FractureSolver(problem, displacement_parameters={"pc_reserve_factor": False} | parameters)


def test_damping_saves_iterations_and_changes_neither_the_answer_nor_the_damage(monkeypatch):
    damped, plain = hinge(pf.NoTension()), hinge(pf.NoTension())
    damped.equilibrate()
    monkeypatch.setattr(damping, "_DEAR", np.inf)
    plain.equilibrate()
    assert damped.displacement.krylov_iterations < plain.displacement.krylov_iterations / 2
    assert damped.problem.elastic_energy() == pytest.approx(plain.problem.elastic_energy(), rel=1e-5)
    assert damped.problem.forces() == pytest.approx(plain.problem.forces(), rel=1e-3)
    np.testing.assert_array_equal(values(damped.problem.beta), values(plain.problem.beta))


@pytest.mark.ranks(1, 2)
def test_a_linear_body_is_never_damped_and_a_damped_one_finds_its_way_back():
    solver = hinge(pf.NoSplit())
    solver.equilibrate()
    energy, newton = solver.problem.elastic_energy(), solver.displacement
    assert newton.damping.level == 0
    newton.damping.level = most = len(damping._CAPS) - 1
    newton.rescale()
    solver.problem.u.assign(0)
    solver.equilibrate()
    assert newton.damping.level < most and solver.problem.elastic_energy() == pytest.approx(energy, rel=1e-6)


@pytest.mark.ranks(1, 2)
def test_the_true_tangent_ends_a_solve_that_creeps_and_the_next_may_be_damped_again(monkeypatch):
    plain, creeping = hinge(pf.NoSplit()), hinge(pf.NoSplit(), snes_max_it=12)
    plain.equilibrate()
    monkeypatch.setattr(damping, "_FELL_SHORT", np.inf)
    monkeypatch.setattr(damping, "_OVERSHOT", np.inf)  # so every step raises the level
    monkeypatch.setattr(damping, "_DEAR", 0)
    for solves in (1, 2):
        creeping.problem.u.assign(0)
        creeping.equilibrate()
        assert creeping.displacement.steps > 12 * solves
        assert creeping.problem.elastic_energy() == pytest.approx(plain.problem.elastic_energy(), rel=1e-6)


def test_a_solve_that_is_out_of_steps_with_both_tangents_says_what_helps():
    solver = hinge(pf.NoTension(), snes_max_it=3)
    solver.displacement.damping.level = len(damping._CAPS) - 1
    with pytest.raises(pf.ConvergenceError, match=r"DIVERGED_MAX_IT.*snes_max_it"):
        solver.equilibrate()
    assert solver.displacement.steps == 6


@pytest.mark.slow
def test_a_band_that_shears_freely_under_pressure_comes_to_equilibrium():
    solver = hinge(pf.VolumetricDeviatoric(), pc_reserve_factor=True)
    solver.equilibrate()
    forces, held = values(assemble(solver.problem.residual)), solver.problem.supports.dofs
    assert np.linalg.norm(np.delete(forces, held)) < 1e-4 * np.linalg.norm(forces[held])


def test_the_test_of_stability_gets_the_true_tangent():
    solver = hinge(pf.NoTension())
    problem, newton = solver.problem, solver.displacement
    solver.equilibrate()
    newton.damping.level = len(damping._CAPS) - 1
    newton.linearise()
    matrix, is_free = assemble(problem.jacobian).petscmat, np.ones(len(values(problem.u)))
    is_free[problem.supports.dofs] = 0
    way, expected = matrix.createVecs()
    way.array[:] = is_free * np.random.default_rng(0).random(len(is_free))
    matrix.mult(way, expected)
    np.testing.assert_allclose(newton.product(way.array_r), is_free * expected.array_r, atol=1e-12)
