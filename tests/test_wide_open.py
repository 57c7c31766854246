"""Equilibrium of a cube that is bent about the ligament of a twisted, wide-open crack."""

import pytest
from bodies import unknowns
from firedrake import DirichletBC, SpatialCoordinate, UnitCubeMesh, as_vector, assemble, conditional, min_value

import firedrake_pf as pf
from firedrake_pf.backend.arrays import values


def hinge(split, **parameters):
    V, u, beta, t = unknowns(UnitCubeMesh(20, 16, 10))
    x, y, z = SpatialCoordinate(V.mesh())
    apart = abs(x - 0.5 - 0.3 * (z - 0.5) * (1 - y))
    beta.interpolate(conditional(y < 0.8, min_value(1.8 - min_value(apart / 0.12, 1.8), 1), 0))
    turned = as_vector([t * (0.9 - y), t / 2, 0])
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V, turned, 2)]
    model = pf.CohesiveModel(pf.Material(E=1, nu=0.2, Gc=1, ell=0.3), 1, split=split)
    t.assign(1)
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"end": bcs[1]})
    return pf.FractureSolver(problem, displacement_parameters=parameters)


@pytest.mark.parametrize("split", [pf.Frictional(), pf.NoTension(), pf.VolumetricDeviatoric()], ids=str)
@pytest.mark.slow
def test_it_is_found_with_no_option_set(split):
    solver = hinge(split)
    solver.equilibrate()
    forces, held = values(assemble(solver.problem.residual)), solver.problem.supports.dofs
    # By Clapeyron's theorem, the work of the supports is twice the energy.
    work = forces[held] @ values(solver.problem.u)[held]
    assert work == pytest.approx(2 * solver.problem.elastic_energy(), rel=1e-3)


def test_a_solve_that_is_out_of_steps_fails():
    with pytest.raises(pf.ConvergenceError, match="DIVERGED_MAX_IT"):
        hinge(pf.Frictional(), snes_max_it=3).equilibrate()
