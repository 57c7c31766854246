"""What an accepted state is, and what happens when there is none."""

import numpy as np
import pytest
from bodies import PLATE_LOADS, bar, breaking_load, evolve, plate, square
from firedrake import (
    DirichletBC,
    Function,
    IntervalMesh,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    SpatialCoordinate,
    UnitSquareMesh,
    assemble,
    conditional,
    cos,
    derivative,
    ds,
    pi,
    solve,
)
from firedrake.petsc import PETSc

import firedrake_pf as pf
from firedrake_pf.solvers.linear import options

THERE_AND_BACK = np.r_[np.linspace(0, 5.5e-3, 12), np.linspace(5e-3, 0, 11)]


def plain_sweep(problem, floor):
    """One sweep of alternating minimisation by Firedrake's own solvers. Returns the largest change of the damage."""
    u, beta = problem.u, problem.beta
    before = beta.dat.data_ro.copy()
    solve(
        problem.residual == 0, u, bcs=problem.supports.bcs, J=problem.jacobian, solver_parameters={"snes_atol": 1e-12}
    )
    parameters = {"snes_type": "vinewtonrsls", "snes_atol": 1e-15}
    damage = NonlinearVariationalProblem(derivative(problem.energy, beta), beta)
    NonlinearVariationalSolver(damage, solver_parameters=parameters).solve(bounds=(floor, Function(beta).assign(1)))
    return abs(beta.dat.data_ro - before).max()


def test_accepted_states_are_converged_in_equilibrium_and_below_their_guess():
    problem = plate()
    solver = pf.FractureSolver(problem, tol=1e-5)
    for load in (2e-3, 4e-3, 5.6e-3, 5.8e-3, 7e-3):
        problem.t.assign(load)
        solver.equilibrate()
        guess_energy = assemble(problem.energy)
        solver.solve()
        assert assemble(problem.energy) <= guess_energy
        free = assemble(problem.residual, bcs=problem.supports.bcs).dat.data_ro
        assert np.linalg.norm(free) <= 1e-5 * np.linalg.norm(assemble(problem.residual).dat.data_ro)
        state = solver.fields()
        assert plain_sweep(problem, solver.floor) <= 1e-5
        solver.restore(state)
        solver.accept()
    assert problem.beta.dat.data_ro.max() > 0.99


def test_floor_and_guess_are_separate():
    problem = square()
    solver = pf.FractureSolver(problem)
    problem.t.assign(0.5)
    problem.beta.assign(0.9)
    solver.solve()
    np.testing.assert_allclose(problem.beta.dat.data_ro, 0.2, atol=1e-5)
    solver.accept()
    problem.t.assign(0.1)
    problem.beta.assign(0)
    solver.solve()
    np.testing.assert_array_equal(problem.beta.dat.data_ro, solver.floor.dat.data_ro)


def test_an_unbreakable_region_does_not_slow_the_damage_elsewhere():
    mesh = IntervalMesh(200, 1.0)
    Gc = conditional(SpatialCoordinate(mesh)[0] > 0.9, 1e12, 0.01)
    problem = square(mesh, material=pf.Material(E=1, nu=0, Gc=Gc, ell=0.01))
    force = evolve(problem, [0.3])["force_end"][0]
    beta = problem.beta.dat.data_ro[mesh.coordinates.dat.data_ro < 0.5]
    strain = force / (1 - beta) ** 2
    np.testing.assert_allclose(beta, strain**2 / (1 + strain**2), atol=2e-5)


def test_bounds_never_heal_on_unloading():
    history = evolve(plate(), THERE_AND_BACK)
    assert not history["healing"].any()
    np.testing.assert_allclose(history["surface"][11:], history["surface"][11], rtol=1e-4)
    np.testing.assert_allclose(
        history["force_top"][11:], history["force_top"][11] / 5.5e-3 * history["t"][11:], rtol=1e-4
    )


def test_penalty_heals_in_proportion_to_epsilon_and_tends_to_bounds():
    exact, epsilons = evolve(plate(), THERE_AND_BACK)["force_top"], np.array([1e-2, 1e-4, 1e-6, 1e-9])
    runs = [evolve(plate(), THERE_AND_BACK, {"irreversibility": pf.Penalty(epsilon)}) for epsilon in epsilons]
    healing = np.array([history["healing"].max() for history in runs]) / epsilons
    np.testing.assert_allclose(healing[1:], healing[1], rtol=0.05)
    assert healing[0] == pytest.approx(healing[1], rel=0.5)
    errors = [abs(history["force_top"] - exact).max() for history in runs]
    assert errors[0] > 10 * errors[1] and max(errors[2:]) < 2e-5


@pytest.mark.filterwarnings("ignore:Step .* is accepted although")
@pytest.mark.parametrize("epsilon", [1e-1, 1e-4, 1e-8])
@pytest.mark.parametrize("backtracking", [None, pf.Backtracking()], ids=["plain", "backtracking"])
@pytest.mark.series
def test_penalty_breaks_the_plate_with_damage_in_the_unit_interval(epsilon, backtracking):
    problem = plate()
    history = evolve(problem, PLATE_LOADS, {"irreversibility": pf.Penalty(epsilon)}, backtracking=backtracking)
    assert breaking_load(history) == pytest.approx(6e-3, abs=5e-4)
    assert 0 <= problem.beta.dat.data_ro.min() and 0.99 < problem.beta.dat.data_ro.max() <= 1


@pytest.mark.parametrize(("length", "force"), [(1e-3, 1e3), (1e-6, 1e-9)], ids=["N-m", "tiny"])
@pytest.mark.series
def test_result_does_not_depend_on_the_units(length, force):
    reference = evolve(plate(), PLATE_LOADS, backtracking=pf.Backtracking())
    other = evolve(plate(length=length, force=force), length * PLATE_LOADS, backtracking=pf.Backtracking())
    np.testing.assert_allclose(other["force_top"] * length / force, reference["force_top"], atol=2e-4)
    np.testing.assert_allclose(other["total"] / force, reference["total"], rtol=1e-4)
    assert other.rewinds == reference.rewinds


@pytest.mark.parametrize("ripple", [1e-2, 1e-4])
@pytest.mark.slow
def test_acceleration_leaves_a_saddle_that_plain_sweeps_leave(ripple):
    """Past its peak, the uniform state of a long bar is a saddle that sweeps leave slowly."""
    surfaces = []
    for accelerated in (False, True):
        problem, strain = bar(60, 1.0, 0.1), 2.2
        solver = pf.FractureSolver(problem)
        uniform = strain**2 / (10 + strain**2)
        problem.beta.interpolate(uniform + ripple * cos(pi * SpatialCoordinate(problem.mesh)[0]))
        problem.t.assign(strain)
        if accelerated:
            solver.solve()
        while not accelerated and plain_sweep(problem, solver.floor) > 1e-5:
            pass
        assert problem.beta.dat.data_ro.max() > 0.99
        surfaces.append(problem.energies()["surface"])
    assert surfaces[1] == pytest.approx(surfaces[0], rel=0.01)


@pytest.mark.parametrize("split", [pf.VolumetricDeviatoric(), pf.StarConvex(2.0), pf.NoSplit()], ids=str)
@pytest.mark.filterwarnings("ignore:The crack runs")
@pytest.mark.slow
def test_at1_plate_survives_compression_and_then_breaks(split):
    history = evolve(plate(model={"split": split, "crack": pf.AT1()}), 1e-3 * np.array([0, -2, -4, 0, 3, 5, 6, 9, -2]))
    assert history["force_top"][7] < 0.2 * history["force_top"].max()
    closed = history["force_top"][8] / history["force_top"][1]
    assert closed < 0.1 if split == pf.NoSplit() else closed > 0.5


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"max_iterations": 8}, "alternating minimisation ended with DIVERGED_MAX_IT"),
        ({"displacement_parameters": {"snes_max_it": 0}}, "displacement solve ended with DIVERGED_MAX_IT"),
        ({"damage_parameters": {"ksp_max_it": 1, "ksp_rtol": 1e-14}}, "damage solve ended with DIVERGED_LINEAR_SOLVE"),
    ],
    ids=["sweeps", "displacement", "damage"],
)
def test_failure_names_step_load_and_reason_and_keeps_the_accepted_steps(settings, reason, folder):
    problem = plate()
    with pytest.raises(pf.ConvergenceError, match=reason) as caught:
        evolve(problem, PLATE_LOADS, settings, output=folder)
    error = caught.value
    assert str(error).startswith(f"Step {error.step} at load t = {PLATE_LOADS[error.step]:.8g}")
    np.testing.assert_array_equal(error.history["t"], PLATE_LOADS[: error.step])
    np.testing.assert_array_equal(pf.History.load(folder)["total"], error.history["total"])
    assert problem.total_energy() == pytest.approx(error.history["total"][-1])


@pytest.mark.parametrize(
    "parameters",
    [{"ksp_type": "preonly", "pc_type": "lu"}, {"pc": {"type": "gamg"}, "ksp_rtol": 1e-3}],
    ids=["lu", "gamg"],
)
def test_users_petsc_options_merge_over_the_defaults(parameters):
    solver = pf.FractureSolver(plate(), displacement_parameters=parameters, damage_parameters=parameters)
    history = pf.evolve(solver, PLATE_LOADS, progress=False)
    assert solver.displacement.snes.ksp.pc.getType() == solver.damage.snes.ksp.pc.getType() in ("lu", "gamg")
    assert solver.damage.snes.getType() == "vinewtonrsls"
    np.testing.assert_allclose(history["force_top"], evolve(plate(), PLATE_LOADS)["force_top"], atol=1e-3)


@pytest.mark.ranks(1, 2, slow=True)
def test_the_factor_in_blocks_gives_way_to_a_scalar_one_with_the_same_curve():
    solvers = [pf.FractureSolver(plate(), displacement_parameters=p) for p in ({}, {"mat_cholmod_factor": "auto"})]
    assert [solver.displacement.snes.getJacobian()[1].getType()[3:] for solver in solvers] == ["baij", "aij"]
    forces = [pf.evolve(solver, PLATE_LOADS, progress=False)["force_top"] for solver in solvers]
    np.testing.assert_allclose(*forces, atol=1e-3)


def test_inexact_multigrid_keeps_the_boundary_values_exact():
    problem = plate()
    evolve(problem, [1e-3], {"displacement_parameters": {"pc_type": "gamg"}})
    np.testing.assert_array_equal(problem.u.dat.data_ro.ravel()[problem.supports.dofs], problem.supports.evaluate())


def test_command_line_options_reach_the_solvers_by_prefix():
    PETSc.Options()["mine_displacement_pc_type"] = "jacobi"
    try:
        solver = pf.FractureSolver(square(), options_prefix="mine")
    finally:
        del PETSc.Options()["mine_displacement_pc_type"]
    assert solver.displacement.snes.ksp.pc.getType() == "jacobi"


@pytest.mark.ranks(1, 2, slow=True)
def test_petsc_without_external_packages_gives_the_same_curve(monkeypatch):
    reference = evolve(plate(), PLATE_LOADS)
    monkeypatch.setattr(options, "has_package", lambda name: False)
    solver = pf.FractureSolver(plate())
    history = pf.evolve(solver, PLATE_LOADS, progress=False)
    assert not {"cholmod", "mumps"} & set(solver.displacement.options.parameters.values())
    np.testing.assert_allclose(history["force_top"], reference["force_top"], atol=1e-3)


def test_our_phases_are_petsc_log_events():
    PETSc.Log.begin()
    evolve(square(), [0.1, 0.2])
    for name in ("PFSolve", "PFDisplacement", "PFDamage", "PFTangent", "PFResidual", "PFEnergy", "PFBounds"):
        assert PETSc.Log.Event(name).getPerfInfo()["count"] > 0


@pytest.mark.parametrize("kind", ["ksponly", "newtontr", "vinewtonrsls"])
def test_other_types_of_snes_give_the_same_displacement(kind):
    loads, parameters = [2e-3, 5e-3], {"displacement_parameters": {"snes_type": kind}}
    np.testing.assert_allclose(evolve(plate(), loads, parameters)["total"], evolve(plate(), loads)["total"], rtol=1e-5)


@pytest.mark.parametrize(
    ("field", "kind"),
    [("damage", "vinewtonssls"), ("damage", "newtonls"), ("displacement", "anderson"), ("displacement", "qn")],
)
def test_types_of_snes_that_cannot_work_are_refused_at_once(field, kind):
    with pytest.raises(pf.InputError, match=f"snes_type {kind} is refused"):
        pf.FractureSolver(square(), **{f"{field}_parameters": {"snes_type": kind}})


@pytest.mark.parametrize("irreversibility", [pf.Bounds(), pf.Penalty(1e-4)], ids=str)
def test_a_tolerance_below_rounding_converges_to_rounding(irreversibility):
    runs = [
        evolve(plate(), [3e-3, 7e-3, 1e-3], {"tol": tol, "irreversibility": irreversibility}) for tol in (1e-12, 1e-20)
    ]
    assert runs[0]["force_top"][0] == pytest.approx(runs[1]["force_top"][0], rel=1e-10)


@pytest.mark.parametrize("source", ["load", "eigenstrain"])
@pytest.mark.series
def test_a_body_can_rest_at_zero_load(source):
    def loaded(u, beta, t):
        clamp = {"bcs": DirichletBC(u.function_space(), 0, 3), "reactions": {}}
        return clamp | ({"load": t * u[1] * ds(4)} if source == "load" else {"eigenstrain": t})

    history = evolve(square(UnitSquareMesh(16, 16), options=loaded), [0.1] + [0.0] * 40)
    assert history["elastic"][0] > 0 and not history["elastic"][1:].any()


def cubic(beta):
    return 3 * (1 - beta) ** 2 - 2 * (1 - beta) ** 3


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_degradation_that_starts_flat_leaves_the_intact_state_when_that_turns_unstable():
    strain = np.array([0.5, 0.57, 0.59, 0.7])
    history = evolve(square(model={"degradation": cubic}), strain)
    beta = np.maximum(1 - 1 / (3 * strain**2), 0)  # where 3 beta (1 - beta) strain^2 balances beta
    np.testing.assert_allclose(history["surface"], beta**2 / 2, rtol=2e-3, atol=1e-12)


def test_a_model_that_can_never_start_a_crack_is_refused():
    with pytest.raises(pf.InputError, match=r"g'\(0\) = 0.*no crack will start"):
        pf.FractureSolver(square(model={"degradation": cubic, "crack": pf.AT1()}))
