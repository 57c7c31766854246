"""Terms that a user adds, with no change to the package."""

import numpy as np
import pytest
from bodies import breaking_load, evolve, unknowns
from firedrake import Constant, DirichletBC, Function, FunctionSpace, IntervalMesh, inner, max_value, tr

import firedrake_pf as pf
from firedrake_pf.backend.arrays import values


class Foundation(pf.Term):
    """Springs that hold each point in its place, and weaken with the damage."""

    is_quadratic = True

    def __init__(self, stiffness):
        self.stiffness = Constant(stiffness)

    def potential(self, problem):
        return problem.whole(self.stiffness / 2 * (1 - problem.beta) ** 2 * inner(problem.u, problem.u))


class Chemical(pf.Term):
    def potential(self, problem):
        return problem.whole(-Constant(2.0) * problem.beta)


def rod(terms, Gc=1, ell=0.1):
    V, u, beta, t = unknowns(IntervalMesh(200, 1))
    end = DirichletBC(V.sub(0), t, 2)
    model = pf.Model(pf.Material(1, 0, Gc, ell))
    return pf.FractureProblem(model, u, beta, t, end, reactions={"end": end}, terms=terms)


@pytest.mark.ranks(1, 2)
def test_a_term_enters_the_equation_of_the_displacement_and_the_energy():
    history = evolve(rod(Foundation(9), Gc=1e9), [0, 1])
    assert history["force_end"][1] == pytest.approx(3 * np.tanh(3), rel=1e-3)
    assert history["total"][1] == pytest.approx(1.5 * np.tanh(3), rel=1e-3)


@pytest.mark.parametrize("stiffness", [5, 5000])
def test_a_term_enters_the_equation_of_the_damage(stiffness):
    V, u, beta, t = unknowns(IntervalMesh(20, 1))
    everywhere = pf.PointBC(V.sub(0), t, lambda x: x[:, 0] < 2)
    model = pf.Model(pf.Material(1, 0, 1, 0.1))
    evolve(pf.FractureProblem(model, u, beta, t, everywhere, terms=[Foundation(stiffness)]), [1])
    np.testing.assert_allclose(values(beta), stiffness / (stiffness + 10), rtol=1e-4)


def test_a_term_in_the_damage_alone_is_no_inertia():
    problem = rod([Chemical()])
    evolve(problem, pf.AutoSteps([0, 1e-3]))
    np.testing.assert_allclose(values(problem.beta), 0.2, rtol=1e-3)


def bedded(mesh, term=Foundation):
    V, u, beta, t = unknowns(mesh)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs, model = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), top], pf.Model(pf.Material(1, 0.3, 1, 0.06))
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, terms=term(0.05)))


@pytest.mark.ranks(1, 2, slow=True)
def test_a_term_works_with_backtracking_adaptivity_and_restart(folder):
    def run(loads, **options):
        solver = pf.AdaptiveSolver(bedded, pf.specimens.notched_square(0.12))
        return pf.evolve(solver, loads, progress=False, **options)

    loads, rewinds = np.r_[0, np.linspace(1, 1.8, 17)], pf.Backtracking()
    plain, whole = run(loads), run(loads, backtracking=rewinds)
    assert whole.rewinds and whole["bounds_met"].all() and breaking_load(whole) < breaking_load(plain)
    run(loads[:4], backtracking=rewinds, output=folder)
    resumed = run(loads, backtracking=rewinds, output=folder, resume=True)
    np.testing.assert_allclose(resumed["total"], whole["total"], rtol=5e-3)


def test_a_changed_term_is_not_resumed(folder):
    evolve(rod(Foundation(9)), [0, 0.1], output=folder)
    with pytest.raises(pf.InputError, match="Cannot resume"):
        evolve(rod(Foundation(8)), [0, 0.1, 0.2], output=folder, resume=True)


def test_only_a_term_that_says_it_is_quadratic_can_be_followed_and_the_energy_tests_agree():
    class Silent(Foundation):
        is_quadratic = False

    loads = np.linspace(0, 1, 5)
    free, solved = (evolve(rod(term(9)), loads) for term in (Foundation, Silent))
    np.testing.assert_allclose(free["lower"], solved["lower"], rtol=1e-4)
    with pytest.raises(pf.InputError, match="terms must be quadratic"):
        evolve(rod(Silent(9)), pf.FollowPath())
    assert evolve(rod(Foundation(9)), pf.FollowPath(until=0.9))["surface"][-1] > 0


def test_bad_terms_are_refused():
    class Density(pf.Term):
        def potential(self, problem):
            return problem.beta

    for terms, words in (
        (Density(), "must be a scalar form"),
        (pf.Term(), "has no potential"),
        ([1], "must be a Term"),
        (pf.Inertia(1), "in processes"),
    ):
        with pytest.raises(pf.InputError, match=words):
            rod(terms)


@pytest.mark.parametrize("method", ["before", "after"])
def test_a_process_that_reads_the_body_rules_out_backtracking(method):
    V, u, beta, t = unknowns(IntervalMesh(20, 1))
    rust = Function(FunctionSpace(V.mesh(), "DG", 0))

    def corrode(self, problem, last):
        rust.interpolate(rust + Constant(float(problem.t) - last) * max_value(tr(problem.stress), 0))

    process = type("Corrosion", (pf.Process,), {method: corrode, "fields": {"rust": rust}})()
    model, bcs = pf.Model(pf.Material(1, 0, 1 / (1 + rust), 0.1)), [DirichletBC(V, 0, 1), DirichletBC(V.sub(0), t, 2)]
    with pytest.raises(pf.InputError, match="Backtracking is refused when the path matters"):
        evolve(pf.FractureProblem(model, u, beta, t, bcs, processes=process), [0, 1], backtracking=pf.Backtracking())
    assert not values(rust).any() and not values(u).any()


def test_the_energy_of_a_term_is_not_taken_for_work_in_a_body_that_moves():
    V, u, beta, t = unknowns(IntervalMesh(4, 1))
    options = {"terms": Foundation(4), "processes": pf.Inertia(1, velocity=[1], damping=0)}
    history = evolve(
        pf.FractureProblem(pf.Model(pf.Material(1, 0, 1e9, 1)), u, beta, t, **options), np.linspace(0, 1, 101)
    )
    np.testing.assert_allclose(history["elastic"], np.sin(2 * history["t"]) ** 2 / 2, atol=1e-3)
    np.testing.assert_allclose([history["work"], history["lost"]], 0, atol=1e-5)
