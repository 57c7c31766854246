"""Energy bounds and rewinds on cracking bodies."""

import numpy as np
import pytest
from bodies import PLATE_LOADS, bar, breaking_load, evolve, plate, square
from firedrake import COMM_SELF, Constant, assemble, conditional, max_value, sin, solve, tr

import firedrake_pf as pf
from firedrake_pf.evolution.loading import Loading
from firedrake_pf.storage import states


@pytest.fixture(scope="module")
def plain():
    return evolve(plate(), PLATE_LOADS)


def test_plain_run_violates_the_lower_bound_where_the_plate_breaks(plain):
    step = max(plain.violations, key=plain.violations.get)
    assert plain["t"][step] == breaking_load(plain)
    assert plain.violations[step] == pytest.approx(plain["lower"][step] - plain["increment"][step])
    assert list(plain.violations) == np.flatnonzero(~plain["bounds_met"]).tolist()
    assert np.all(plain["increment"][1:] <= plain["upper"][1:])
    assert np.isnan([plain[name][0] for name in ("lower", "increment", "upper")]).all()


@pytest.mark.parametrize("bounds", ["lifted", "equilibrated"])
def test_backtracking_breaks_the_plate_earlier_with_less_energy(plain, bounds):
    history = evolve(plate(), PLATE_LOADS, backtracking=pf.Backtracking(bounds=bounds))
    assert history["bounds_met"].all() and not history["healing"].any()
    assert breaking_load(history) < breaking_load(plain)
    first = min(end for _, end in history.rewinds)
    assert history["total"][first] < plain["total"][first]
    assert history.discarded["force_top"].max() == pytest.approx(plain["force_top"].max())
    np.testing.assert_array_equal(history["t"], PLATE_LOADS)


@pytest.mark.filterwarnings("ignore:Step .* is accepted although")
def test_equilibrated_bounds_lie_inside_the_lifted_ones(plain):
    sharp = evolve(plate(), PLATE_LOADS, backtracking=pf.Backtracking(max_depth=0))
    np.testing.assert_allclose(sharp["total"], plain["total"], rtol=1e-5)
    assert np.all(plain["lower"][1:] < sharp["lower"][1:]) and np.all(sharp["upper"][1:] < plain["upper"][1:])


def test_a_step_accepted_at_max_depth_is_flagged_and_warned_of():
    with pytest.warns(pf.FractureWarning, match="max_depth = 1") as caught:
        history = evolve(plate(), PLATE_LOADS, backtracking=pf.Backtracking(max_depth=1))
    assert {start - end for start, end in history.rewinds} == {1}
    first = min(history.violations)
    assert not history["bounds_met"][first] and f"Step {first} " in str(caught[0].message)


def test_long_bar_breaks_when_griffith_says_and_not_at_its_critical_stress():
    length, ell, h, step = 1.0, 0.02, 0.004, 0.02
    loads = step * np.arange(240)

    def run(backtracking):
        problem = bar(round(length / h), length, ell, held=True, crack=pf.AT1())
        return breaking_load(evolve(problem, loads, backtracking=backtracking), "force_end")

    assert run(None) == pytest.approx(length * np.sqrt(3 / (8 * ell)), abs=2 * step)
    assert run(pf.Backtracking()) == pytest.approx(np.sqrt(2 * length), abs=step)


@pytest.mark.filterwarnings("ignore:The crack runs")
@pytest.mark.slow
def test_a_path_that_is_not_proportional_is_rewound_correctly(folder):
    """Loaded almost to breaking, unloaded and reloaded while it sways. No state may beat any earlier one."""

    def sway(t):
        return 5e-4 * sin(t), 1e-3 * conditional(t < 6, t, abs(t - 10) + 2)

    loads = np.r_[0:5, 5:6.1:0.5, 7:13, 13:16:0.5]
    problem = plate(sway=sway)
    history = evolve(problem, loads, backtracking=pf.Backtracking(), output=folder)
    assert history["bounds_met"].all()
    assert any(loads[start] > 10 and loads[end] <= 6 for start, end in history.rewinds)

    results, eta = pf.Results(folder), 1e-4 * history["total"].max()
    for late in range(1, len(loads)):
        if history["surface"][late] == history["surface"][late - 1]:
            continue
        problem.beta.dat.data[:] = results.fields(late)[1].dat.data_ro
        for early in range(late):
            problem.t.assign(loads[early])
            problem.u.dat.data[:] = results.fields(early)[0].dat.data_ro
            parameters = {"snes_atol": 1e-9, "snes_linesearch_type": "cp", "snes_max_it": 200}
            solve(
                problem.residual == 0, problem.u, problem.supports.bcs, J=problem.jacobian, solver_parameters=parameters
            )
            assert assemble(problem.energy) >= history["total"][early] - eta
        assert history["lower"][late] == pytest.approx(history["total"][late] - assemble(problem.energy), abs=eta / 100)


def rays(problem, loads):
    places = Loading(problem).places(np.array(loads, float))
    return places["pattern"].tolist(), places["amplitude"].tolist()


def test_proportional_loads_share_a_ray_for_each_sign_and_zero_has_none():
    assert rays(square(), [0, 1, 2, -1, -3, 4]) == ([0, 1, 1, 3, 3, 1], [1, 1, 2, 1, 3, 4])
    assert rays(square(options=lambda u, beta, t: {"eigenstrain": 1e-3 * t}), [1, 2]) == ([0, 0], [1, 2])


def test_cycles_return_to_their_rays():
    assert rays(square(), [1, 0, -1, 0] * 3)[0][::2] == [0, 2] * 3


def test_only_a_homogeneous_split_is_scaled():
    class Threshold(pf.Split):
        def energies(self, strain, lmbda, mu):
            intact = pf.NoSplit().energies(strain, lmbda, mu)[0]
            return intact**2 / (1e-6 + intact), 1e-6 * intact / (1e-6 + intact)

    assert pf.NoSplit().is_homogeneous() and pf.StarConvex(1).is_homogeneous()
    assert rays(square(model={"split": Threshold()}), [1, 2])[0] == [0, 1]


@pytest.mark.parametrize("eigenstrain", [lambda t: 1e-7, lambda t: 1e-7 * t**2], ids=["constant", "quadratic"])
def test_an_eigenstrain_out_of_proportion_is_detected(eigenstrain):
    assert rays(square(options=lambda u, beta, t: {"eigenstrain": eigenstrain(t)}), [1, 2])[0] == [0, 1]


@pytest.mark.parametrize("name", ["E", "Gc"])
def test_a_material_that_update_changes_is_detected(name):
    value = Constant(1.0)
    material = pf.Material(**{"E": 1, "nu": 0, "Gc": 1, "ell": 1} | {name: value})
    problem = square(material=material, options=lambda *_: {"update": lambda t: value.assign(1 + (t > 2))})
    assert rays(problem, [1, 2, 3])[0] == [0, 0, 2]


@pytest.mark.ranks(1, 2, slow=True)
def test_rewinds_reach_states_that_have_left_memory(monkeypatch):
    loads, backtracking = PLATE_LOADS, pf.Backtracking()
    mesh = pf.specimens.tension_plate(0.025)  # one partition for both runs
    reference = evolve(plate(mesh), loads, backtracking=backtracking)
    monkeypatch.setattr(states, "MEMORY", 0)
    history = evolve(plate(mesh), loads, backtracking=backtracking)
    assert history.rewinds == reference.rewinds and max(start - end for start, end in history.rewinds) > 2
    np.testing.assert_allclose(history["total"], reference["total"], rtol=1e-8)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("bounds", ["lifted", "equilibrated"])
@pytest.mark.series
def test_two_ranks_give_the_serial_curve_and_the_same_rewinds(bounds):
    serial = evolve(plate(comm=COMM_SELF), PLATE_LOADS, backtracking=pf.Backtracking(bounds=bounds))
    problem = plate()
    history = evolve(problem, PLATE_LOADS, backtracking=pf.Backtracking(bounds=bounds))
    assert history.rewinds == serial.rewinds != []
    np.testing.assert_allclose(history["force_top"], serial["force_top"], atol=2e-4)
    assert problem.comm.allgather(history.to_csv()) == [history.to_csv()] * 2


@pytest.mark.parametrize("threshold", [1e-9, 0.1, 1e5, 1e14])
@pytest.mark.parametrize("base", [pf.Split, pf.Spectral])
def test_a_threshold_of_stress_is_not_homogeneous_in_any_units(base, threshold):
    class Threshold(base):
        def energies(self, strain, lmbda, mu):
            over = max_value(mu * tr(strain) - threshold, 0) ** 2 / mu
            return over, pf.NoSplit().energies(strain, lmbda, mu)[0] - over

    assert not Threshold().is_homogeneous()


def test_a_users_quadratic_split_is_homogeneous():
    class Dilation(pf.Split):
        def energies(self, strain, lmbda, mu):
            plus = lmbda / 2 * max_value(tr(strain), 0) ** 2
            return plus, pf.NoSplit().energies(strain, lmbda, mu)[0] - plus

    assert Dilation().is_homogeneous()
