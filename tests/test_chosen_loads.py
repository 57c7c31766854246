"""AutoSteps and FollowPath on cracking bodies."""

import numpy as np
import pytest
from bodies import bar, breaking_load, cohesive_bar, cracked_square, evolve, plate, square, unknowns
from firedrake import (
    COMM_SELF,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    ds,
    max_value,
    min_value,
    sin,
    zero,
)

import firedrake_pf as pf

AT2_STRENGTH = 3 / 16 * np.sqrt(3)


def imbalance(history, force):
    """The work less the energy at each step, as a share of the largest energy."""
    work = np.cumsum(np.r_[0, (force[1:] + force[:-1]) / 2 * np.diff(history["t"])])
    return abs(work - (history["total"] - history["total"][0])).max() / history["total"].max()


def pulled(**model):
    base = square(model=model)
    u, t = base.u, base.t
    return pf.FractureProblem(base.model, u, base.beta, t, base.supports.bcs[:2], load=t * u[0] * ds(2))


def test_auto_steps_find_where_a_long_bar_breaks_with_and_without_backtracking():
    length, ell = 1.0, 0.02
    plain, rewound = (
        evolve(bar(250, length, ell, held=True, crack=pf.AT1()), pf.AutoSteps([0, 5]), **how)
        for how in ({}, {"backtracking": pf.Backtracking()})
    )
    assert plain["force_end"].max() == pytest.approx(np.sqrt(3 / (8 * ell)), rel=3e-3)
    crack = rewound["surface"][-1]
    assert crack == pytest.approx(1, rel=0.01)
    assert breaking_load(rewound, "force_end") == pytest.approx(np.sqrt(2 * crack * length), rel=2e-3)
    assert rewound["bounds_met"].all() and max(len(plain), len(rewound)) < 60


def test_auto_steps_resolve_a_smooth_peak_and_unload_in_long_steps():
    history = evolve(square(), pf.AutoSteps([0, 1, -0.5, 1.2]))
    assert history["force_end"].max() == pytest.approx(AT2_STRENGTH, rel=3e-3)
    assert np.all((history["lower"] <= history["increment"])[1:]) and not history["healing"].any()
    assert {1, -0.5, 1.2} <= set(history["t"]) and (np.diff(history["t"]) < 0).sum() < 12


def test_auto_steps_bracket_the_limit_of_a_prescribed_force():
    with pytest.raises(pf.ConvergenceError, match="torn the body apart") as caught:
        evolve(pulled(), pf.AutoSteps([0, 0.4]))
    assert [caught.value.history["t"][-1], caught.value.load] == pytest.approx([AT2_STRENGTH] * 2, rel=1e-3)


@pytest.mark.slow
def test_auto_steps_take_loads_that_are_not_proportional():
    def problem():
        return square(options=lambda u, beta, t: {"eigenstrain": -0.2 * sin(3 * t)})

    chosen, fine = evolve(problem(), pf.AutoSteps([0, 0.6])), evolve(problem(), np.linspace(0, 0.6, 121))
    assert chosen["force_end"].max() == pytest.approx(fine["force_end"].max(), rel=3e-3) and len(chosen) < len(fine)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("kind", ["follow", "auto"])
@pytest.mark.slow
def test_two_ranks_take_the_serial_steps(kind):
    times, how = pf.FollowPath(until=0.3), {}
    if kind == "auto":
        times, how = pf.AutoSteps([0, 7e-3]), {"backtracking": pf.Backtracking()}
    serial, parallel = evolve(plate(comm=COMM_SELF), times, **how), evolve(plate(), times, **how)
    steps = slice(-1 if kind == "follow" else None)  # in the last, rounding decides which cell breaks
    np.testing.assert_allclose(parallel["t"][steps], serial["t"][steps], rtol=1e-3)
    np.testing.assert_allclose(parallel["force_top"][steps], serial["force_top"][steps], atol=1e-3)


@pytest.mark.parametrize("split", [pf.Spectral(), pf.NoSplit(), pf.VolumetricDeviatoric(), pf.NoTension()], ids=str)
@pytest.mark.series
def test_a_followed_plate_snaps_back_and_its_work_matches_its_energy(split):
    history = evolve(plate(model={"split": split}), pf.FollowPath(until=0.3))
    force = history["force_top"]
    assert imbalance(history, force) < 5e-3 and force[-1] < 0.3 * force.max() <= force[-2]
    assert np.diff(history["t"]).min() < 0 < np.diff(history["surface"]).min() and not history["healing"].any()


@pytest.mark.slow
def test_a_long_cohesive_bar_snaps_back_along_its_closed_form():
    length, E, strength, Gc = 2000, 3e4, 3.0, 0.1
    history = evolve(cohesive_bar(length, 40, pf.LinearSoftening()), pf.FollowPath())
    force, t = history["force_end"][1:], history["t"][1:]
    assert force[0] == pytest.approx(strength, rel=0.01) and history["surface"][1] == 0
    np.testing.assert_allclose(t, force * length / E + 2 * Gc / strength * (1 - force / strength), rtol=0.03)
    assert t[-1] < 0.4 * t[0] and imbalance(history, history["force_end"]) < 5e-3


def test_a_path_under_prescribed_forces_passes_its_limit_and_ends():
    history = evolve(pulled(), pf.FollowPath(until=0.5))
    t = history["t"][1:]
    strain = 2 * history["elastic"][1:] / t
    np.testing.assert_allclose(t, strain * (1 + strain**2) ** -2, rtol=1e-3)
    assert t.max() == pytest.approx(AT2_STRENGTH, rel=2e-3) and t[-1] < 0.5 * t.max() <= t[-2]


@pytest.mark.slow
def test_a_path_under_an_eigenstrain_is_followed():
    def shrinking(u, beta, t):
        return {"bcs": DirichletBC(u.function_space(), 0, "on_boundary"), "eigenstrain": -t, "reactions": {}}

    history = evolve(square(options=shrinking), pf.FollowPath(until=0.8))
    t = history["t"]
    np.testing.assert_allclose(history["surface"], (3 * t**2 / (1 + 3 * t**2)) ** 2 / 2, rtol=1e-3)


def test_a_force_that_never_falls_far_enough_ends_the_path_with_a_warning(folder):
    with pytest.warns(pf.FractureWarning, match="max_steps = 30"):
        evolve(square(), pf.FollowPath(until=1e-6, max_steps=30), output=folder, fields_every=0)
    assert len(pf.History.load(folder)) == 30
    with pytest.warns(pf.FractureWarning, match="nothing is left to break"):
        history = evolve(square(), pf.FollowPath(until=1e-6), output=folder, fields_every=0, resume=True)
    assert history["force_end"].max() == pytest.approx(AT2_STRENGTH, rel=3e-3) and history["surface"][-1] > 0.49


@pytest.mark.parametrize(
    ("first", "then"),
    [(pf.AutoSteps([0, 0.5]), pf.AutoSteps([0, 0.5, 0, 1])), (pf.FollowPath(until=0.9), pf.FollowPath(until=0.6))],
    ids=["auto", "follow"],
)
def test_a_finished_run_is_extended_and_its_first_stage_can_be_run_again(first, then, folder, capsys):
    short = evolve(square(), first, output=folder, fields_every=1000)
    long = pf.evolve(pf.FractureSolver(square()), then, output=folder, resume=True, fields_every=1000)
    assert f"which has {len(short)} steps" in capsys.readouterr().out
    np.testing.assert_array_equal(long["total"][: len(short)], short["total"])
    np.testing.assert_array_equal(evolve(square(), first, output=folder, resume=True)["t"], short["t"])
    assert len(pf.Results(folder).history) == len(long) > len(short)
    with pytest.raises(pf.InputError, match="cannot be joined"):
        evolve(square(), [0] if isinstance(first, pf.FollowPath) else pf.FollowPath(), output=folder, resume=True)


@pytest.mark.slow
def test_what_cannot_be_followed_is_refused_with_the_reason():
    cases = {
        "cannot go with backtracking": (square(), {"backtracking": pf.Backtracking()}),
        "proportional to t": (square(options=lambda *_: {"eigenstrain": 1e-3}), {}),
        "between t = 1 and": (square(options=lambda u, beta, t: {"eigenstrain": min_value(t, 0.5)}), {}),
        "drives no damage": (square(options=lambda u, *_: {"bcs": DirichletBC(u.function_space(), 0, (1, 2))}), {}),
    }
    for message, (problem, options) in cases.items():
        with pytest.raises(pf.InputError, match=message):
            evolve(problem, pf.FollowPath(), **options)


@pytest.mark.parametrize("start", ["precrack", "flaw"])
@pytest.mark.parametrize(("kind", "epsilon"), [("auto", 1e-6), ("follow", 1e-4), ("follow", 1e-8)])
@pytest.mark.series
def test_the_healing_of_a_penalty_is_not_taken_for_the_error_of_a_step(start, kind, epsilon):
    def run(irreversibility):
        problem = cracked_square(UnitSquareMesh(12, 12), "AT2", h=1 / 12)
        if start == "flaw":  # which the penalty lets heal at every load
            problem.beta.assign(0.8 * problem.beta)
        loads = pf.AutoSteps([0, 1, 0, 2]) if kind == "auto" else pf.FollowPath(until=0.9)
        return evolve(problem, loads, {"irreversibility": irreversibility})

    exact, penalised = run(pf.Bounds()), run(pf.Penalty(epsilon))
    assert len(penalised) < 1.5 * len(exact)
    assert penalised["force_top"].max() == pytest.approx(exact["force_top"].max(), rel=0.02)


@pytest.mark.parametrize("model", ["AT1", "AT2"])
@pytest.mark.series
def test_a_refinement_is_not_taken_for_a_snap_back(model):
    def followed(is_fine):
        solver = pf.AdaptiveSolver(
            lambda m: pf.FractureSolver(cracked_square(m, model, h=0.025)), UnitSquareMesh(10, 10)
        )
        if is_fine:
            solver.refine_everywhere()
        return pf.evolve(solver, pf.FollowPath(until=0.98), progress=False)

    adaptive = followed(False)
    force, is_new_mesh = adaptive["force_top"], np.diff(adaptive["cells"]) > 0
    assert force.max() == pytest.approx(followed(True)["force_top"].max(), rel=0.01)
    assert ((np.diff(force) > 0) | is_new_mesh)[: force.argmax()].all()


@pytest.mark.parametrize("threshold", [0, 0.1])
@pytest.mark.slow
def test_a_split_with_fields_of_its_own_is_followed_if_it_is_quadratic(threshold):
    mesh = UnitSquareMesh(4, 4)
    density = Function(FunctionSpace(mesh, "CG", 1)).assign(1)

    class Fibres(pf.Split):
        def energies(self, strain, lmbda, mu):
            stretch = max_value(strain[0, 0] - threshold * density, 0)
            stiffness = Constant(3.0) * density + density.dx(0) * SpatialCoordinate(mesh)[1] ** 2
            return pf.NoSplit().energies(strain, lmbda, mu)[0] + stiffness / 2 * stretch**2, zero()

    problem = square(mesh, model={"split": Fibres()})
    if threshold:
        with pytest.raises(pf.InputError, match="must be quadratic"):
            evolve(problem, pf.FollowPath())
    else:  # the modulus is 4, so the strength doubles
        assert evolve(problem, pf.FollowPath(until=0.9))["force_end"].max() == pytest.approx(2 * AT2_STRENGTH, rel=3e-3)


@pytest.mark.ranks(1, 2, slow=True)
def test_the_least_step_of_a_crack_in_a_solid_is_a_row_of_cells_along_its_front():
    h, Gc = 1 / 16, 3.0
    V, u, beta, t = unknowns(mesh := UnitCubeMesh(16, 16, 16))
    model = pf.Model(pf.Material(1, 0.3, Gc, 2 * h), split=pf.NoSplit())
    solver = pf.FractureSolver(pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1)))
    x, y, z = np.rint(mesh.coordinates.dat.data_ro / h).T
    for front in (4, 12):
        is_broken = (1 <= x) & (x <= 15) & (7 <= y) & (y <= 8) & (1 <= z) & (z <= front)
        cost = solver.resolution.cell_cost(0.0 * x, 1.0 * is_broken)
        assert cost == pytest.approx(Gc * h * front * h, rel=0.05)
