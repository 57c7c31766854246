"""The second-order test against dense algebra and closed forms, and the way down from a saddle."""

import numpy as np
import pytest
from bodies import cohesive_bar, cracked_square, evolve, metal, plate, quenched, struck, unknowns
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    DirichletBC,
    IntervalMesh,
    UnitSquareMesh,
    assemble,
    derivative,
    dx,
)
from matplotlib.figure import Figure
from scipy.linalg import eigh, null_space

import firedrake_pf as pf
from firedrake_pf.solvers import saddles
from firedrake_pf.solvers.linear import options

LEAVE, STAY = {"leave_saddles": True}, {"leave_saddles": False}


def uniform_bar(ell, mesh=None):
    """Of length 1. Its damage starts at t = 1, and a crack costs 8 ell / 3."""
    V, u, beta, t = unknowns(mesh or IntervalMesh(100, 1))
    model = pf.Model(pf.Material(1, 0, 8 * ell / 3, ell), crack=pf.AT1(), split=pf.NoSplit(), residual_stiffness=1e-6)
    end = DirichletBC(V.sub(0), t, 2)
    return pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})


def solved(problem, loads, **arguments):
    """The solver after the last load, which is not accepted."""
    solver = pf.FractureSolver(problem, tol=1e-8, **STAY | arguments)
    for step, load in enumerate(loads):
        if step:
            solver.accept()
        problem.t.assign(load)
        solver.solve()
    return solver


def dense_margin(solver, fixed_surface=False):
    """From central differences of the assembled forces, in the step's own energy."""
    problem, state = solver.problem, solver.fields()
    beta, floor = state.beta, solver.floor.dat.data_ro
    grown = np.flatnonzero((beta > floor + 1e-8) & (beta < 1 - 1e-8))
    free = np.setdiff1d(np.arange(len(state.u)), problem.supports.dofs)
    with solver._within_step():
        slope = derivative(problem.energy, problem.beta)
        K, D = (
            assemble(form, mat_type="aij").petscmat[:, :]
            for form in (problem.jacobian, derivative(slope, problem.beta))
        )
        B = np.zeros((len(state.u), len(beta)))
        for node in grown:
            for sign in (1, -1):
                problem.beta.dat.data[node] += sign * 1e-6
                B[:, node] += sign * problem.nodal_forces() / 2e-6
                problem.beta.dat.data[node] = beta[node]
    K, B, D = K[np.ix_(free, free)], B[np.ix_(free, grown)], D[np.ix_(grown, grown)]
    if fixed_surface:
        along = null_space(assemble(derivative(problem.surface, problem.beta)).dat.data_ro[None, grown])
        B, D = B @ along, along.T @ D @ along
    return 1 - eigh(B.T @ np.linalg.solve(K, B), D, eigvals_only=True)[-1]


def square(comm):
    return UnitSquareMesh(10, 10, comm=comm)


BODIES = {
    "AT1": (lambda comm: cracked_square(square(comm), "AT1", h=0.1), [0.5, 1.0]),
    "AT2": (lambda comm: cracked_square(square(comm), "AT2", h=0.1), [0.5, 1.0]),
    "cohesive": (lambda comm: cracked_square(square(comm), "cohesive", h=0.1), [0.5, 0.9]),
    "ductile": (lambda comm: metal(square(comm)), [0.6, 1.1]),
    "saddle": (lambda comm: uniform_bar(0.3, IntervalMesh(40, 1, comm=comm)), [1.3]),
    "heat": (lambda comm: quenched(square(comm)), [0, 0.02]),
    "inertia": (lambda comm: struck(square(comm)), [0, 1.2, 1.4]),
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", BODIES)
@pytest.mark.filterwarnings("ignore:The crack runs through coarse cells")
@pytest.mark.series
def test_the_margin_is_that_of_a_dense_solve_and_the_test_leaves_the_state_alone(name):
    make, loads = BODIES[name]
    solver = solved(make(COMM_WORLD), loads)
    before, margin = solver.fields(), solver.stability().margin
    assert margin == pytest.approx(dense_margin(solved(make(COMM_SELF), loads)), abs=1e-3) and margin < 0.95
    assert all(np.array_equal(array, before[field]) for field, array in solver.fields().items())
    solver.accept()
    assert solver.stability().margin == pytest.approx(margin, abs=1e-3)


@pytest.mark.ranks(1, 2, slow=True)
def test_multigrid_and_a_fixed_surface_energy_give_the_dense_margins(monkeypatch):
    def followed(comm):
        solver = solved(cracked_square(square(comm), "AT1", h=0.1), [1.0], displacement_parameters=coarse)
        solver.accept()
        solver.solve(surface=solver.problem.surface_energy() + 0.1)
        return solver

    monkeypatch.setattr(options, "_FACTOR_LIMIT", {2: 0})
    coarse = {"pc_gamg_coarse_eq_limit": 30}
    twin = followed(COMM_SELF)
    assert followed(COMM_WORLD).stability().margin == pytest.approx(dense_margin(twin, True), abs=1e-3)
    assert dense_margin(twin) < dense_margin(twin, True) - 0.05


@pytest.mark.parametrize("ell", [0.45, 0.6, 1.0])
def test_a_uniform_bar_loses_its_stability_where_theory_says(ell):
    before, after = (solved(uniform_bar(ell), [2.565 * ell * share]).stability() for share in (0.99, 1.01))
    assert before.margin > 0 > after.margin
    x = after.mode.function_space().mesh().coordinates.dat.data_ro
    assert abs(after.mode.dat.data_ro) == pytest.approx(abs(np.cos(np.pi * x)), abs=0.01)
    assert pf.plot_damage(after.mode, Figure().subplots()).get_ylim()[0] < -1
    # The quick test of each step sees it too.
    assert solved(uniform_bar(ell), [2.565 * ell * 1.01], **LEAVE).saddles_left == 1


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("irreversibility", [pf.Bounds(), pf.Penalty(1e-6)], ids=repr)
def test_a_long_bar_breaks_in_the_first_step_past_its_strength(irreversibility, capsys):
    loads, how = np.linspace(0.95, 1.25, 7), {"irreversibility": irreversibility}
    plain = evolve(uniform_bar(0.1), loads, how | STAY)
    problem, alone = uniform_bar(0.1), uniform_bar(0.1, IntervalMesh(100, 1, comm=COMM_SELF))
    freed = pf.evolve(pf.FractureSolver(problem, **how), loads)
    assert "stability" not in plain.keys() and plain["force_end"][-1] > 0.4
    assert freed["force_end"][1] > 0.99 and freed["force_end"][2] < 1e-2
    assert freed["total"][-1] == pytest.approx(4 * 0.1 / 3, rel=0.09)  # half a crack, at an end
    assert freed["stability"].min() >= 0 and np.all(freed["total"] <= plain["total"] + 1e-12)
    assert COMM_WORLD.rank or "1 unstable state to a stable one, first at t = 1.05." in capsys.readouterr().out
    evolve(alone, loads, how | LEAVE)
    centres = [assemble(each.beta * each.mesh.coordinates[0] * dx) for each in (problem, alone)]
    assert centres[0] == pytest.approx(centres[1], rel=1e-3)


@pytest.mark.parametrize("steps", [np.linspace(0, 0.06, 61), pf.FollowPath()], ids=["list", "FollowPath"])
def test_a_uniform_cohesive_bar_gives_its_softening_law(steps):
    problem = cohesive_bar(100, 10, pf.LinearSoftening(), weakening=1)
    history = evolve(problem, steps, LEAVE)
    stress = history["force_end"]
    opening = (history["t"] - stress * 100 / 3e4)[stress.argmax() + 1 :]
    cracks = 0.5 if problem.beta.dat.data_ro[[0, -1]].max() > 0.5 else 1
    law = (3 * (1 - opening / cracks * 3 / 0.2)).clip(min=0)
    assert stress.max() == pytest.approx(3, rel=0.01) and stress[-1] < 0.5 and history["stability"].min() >= 0
    assert stress[stress.argmax() + 1 :] == pytest.approx(law, abs=0.1)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("backtracking", [None, pf.Backtracking()], ids=["plain", "backtracking"])
@pytest.mark.series
def test_chosen_steps_on_an_adaptive_mesh_resume_with_their_count_of_saddles(backtracking, folder, capsys):
    def run(loads, **arguments):
        solver = pf.AdaptiveSolver(
            lambda mesh: pf.FractureSolver(uniform_bar(0.1, mesh), **arguments), IntervalMesh(10, 1), size=0.01
        )
        return pf.evolve(solver, pf.AutoSteps(loads), backtracking=backtracking, output=folder, resume=True)

    first = run([0, 1.5], **LEAVE)
    with pytest.raises(pf.InputError, match="leave_saddles was True"):
        run([0, 1.5, 2], **STAY)
    history = run([0, 1.5, 2], **LEAVE)
    top = first["t"][first["force_end"].argmax()]
    assert top == pytest.approx((8 * 0.1 / 3 * 1.05) ** 0.5 if backtracking else 1, rel=0.02)
    assert history["force_end"][-1] < 1e-2 and history["stability"].min() >= 0
    counts = [line.split()[5] for line in capsys.readouterr().out.splitlines() if line.startswith("The solver went")]
    assert COMM_WORLD.rank or counts[:1] == counts[1:] and (backtracking or counts)


def test_a_stable_path_stays_as_it_is():
    loads = np.linspace(0, 7e-3, 15)
    plain, tested = (evolve(plate(), loads, how) for how in (STAY, {}))
    assert tested["force_top"] == pytest.approx(plain["force_top"], abs=1e-3 * plain["force_top"].max())
    assert tested["stability"][0] == 1 and 0 < tested["stability"].min() and (tested["stability"] < 1).sum() < 5


def test_a_saddle_that_cannot_be_left_warns_and_stays(monkeypatch):
    monkeypatch.setattr(saddles, "_NUDGES", (0.0,))
    with pytest.warns(pf.FractureWarning, match="ends on a saddle"):
        history = evolve(uniform_bar(0.5), [1.5], LEAVE)
    assert history["stability"][0] < 0 and history["total"] == pytest.approx(
        evolve(uniform_bar(0.5), [1.5], STAY)["total"]
    )


def test_bad_arguments_are_refused():
    problem = uniform_bar(0.5)
    with pytest.raises(pf.InputError, match="leave_saddles"):
        pf.FractureSolver(problem, leave_saddles="no")


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", ["saddle", "heat", "AT1"])
@pytest.mark.filterwarnings("ignore:The crack runs through coarse cells")
@pytest.mark.series
def test_after_a_run_the_margin_is_that_of_its_last_step(name, folder):
    make, loads = BODIES[name]
    loads = [0, 0.02, 0.0201] if name == "heat" else loads
    margin = solved(make(COMM_WORLD), loads).stability().margin
    for _ in ("solved", "resumed"):
        pf.evolve(solver := pf.FractureSolver(make(COMM_WORLD), **STAY), loads, output=folder, resume=True)
        assert solver.stability().margin == pytest.approx(margin, abs=0.02) and margin < 0.95


def test_one_node_that_grew_has_its_margin_whatever_the_sign_of_its_noise():
    solver = solved(problem := uniform_bar(0.5, IntervalMesh(8, 1)), [1.1])
    for node in range(9):
        solver.rewind(problem.beta.dat.data_ro - 0.1 * (np.arange(9) == node))
        assert solver.stability().margin == pytest.approx(dense_margin(solver), abs=1e-3)


def test_a_margin_does_not_outlast_the_material_or_the_control_that_it_was_found_for():
    V, u, beta, t = unknowns(IntervalMesh(20, 1))
    model = pf.Model(pf.Material(E := Constant(1.0), 0, 16 / 3, 2), crack=pf.AT1(), split=pf.NoSplit())
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), DirichletBC(V.sub(0), t, 2)])
    solver, tests = solved(problem, [1.1], **LEAVE), []
    solver.saddles.hessian.test = lambda test=solver.saddles.hessian.test, **how: tests.append(how) or test(**how)
    solver.solve()
    assert solver.saddles.margin > 0.5 and not tests
    E.assign(1.0001)
    solver.solve()
    solver.solve(surface=problem.surface_energy())
    assert [how["at_fixed_surface"] for how in tests] == [False, True]
