"""Every demo at its quick size."""

import csv
import re
import runpy
import shutil
import sys

import numpy as np
import pytest
from bodies import breaking_load
from firedrake import Constant, DirichletBC, assemble, dx, exp, tr
from processes import COMPILING, ROOT, run

import firedrake_pf as pf
from firedrake_pf.backend.arrays import node_coordinates

pytestmark = pytest.mark.filterwarnings("default::firedrake_pf.FractureWarning")  # as in a user's process


def command(name, folder):
    """It runs a copy, far from the other demos."""
    return [shutil.copy(ROOT / "demos" / f"{name}.py", folder), "--quick", "--output", str(folder)]


@pytest.fixture
def demo(folder, capfd, monkeypatch):
    """Runs a demo in this process, which has imported Firedrake already, and gives what it prints."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)

    def output(name, *flags):
        monkeypatch.setattr(sys, "argv", [*command(name, folder), *flags])
        runpy.run_path(sys.argv[0], run_name="__main__")
        return capfd.readouterr().out.replace(COMPILING, "")

    return output


def broken_nodes(folder, step=-1):
    beta = pf.Results(folder).fields(step)[1]
    return node_coordinates(beta.function_space()).squeeze()[beta.dat.data_ro > 0.9]


def test_tension_breaks_earlier_with_backtracking_and_resumes_on_other_ranks(demo, folder):
    run([sys.executable, *command("notched_tension", folder)], ranks=2, cwd=folder)
    plain, rewound = (pf.History.load(folder / name) for name in ("plain", "backtracking"))
    assert breaking_load(rewound) < breaking_load(plain) and rewound["bounds_met"].all()
    assert (folder / "curves.png").exists() and (folder / "damage.png").exists()
    assert demo("notched_tension").count("Resuming") == 2


def test_shear_crack_curves_to_the_lower_right_with_the_papers_settings(demo, folder):
    assert "lifted energy bounds" in demo("notched_shear", "--paper").split("backtracking")[1]
    x, y = broken_nodes(folder / "backtracking").T
    assert y.max() < 0.56 and y.min() < 0.05 and x[y < 0.1].min() > 0.6


@pytest.mark.slow
def test_l_panel_cracks_from_its_inner_corner(demo, folder):
    demo("l_panel")
    x, y, _ = broken_nodes(folder / "plain").T
    assert x.max() == pytest.approx(250, abs=30) and x.min() < 180 and abs(y - 270).max() < 60


@pytest.mark.slow
def test_beam_cracks_above_its_notch(demo, folder):
    assert "peak of 1.750 kN" in demo("notched_beam")
    x, y, _ = broken_nodes(folder / "plain").T
    assert abs(x - 420).max() < 25 and y.max() > 65


@pytest.mark.slow
def test_quench_starts_several_cracks(demo, folder):
    demo("thermal_shock")
    x, y = broken_nodes(folder / "quench").T
    mouths = sorted(x[y < 0.05])
    assert sum(b - a > 0.2 for a, b in zip(mouths, mouths[1:], strict=False)) >= 3


@pytest.mark.slow
def test_penalty_table_shows_healing_that_falls_with_epsilon(demo, folder):
    demo("penalty_vs_vi")
    with open(folder / "table.csv") as file:
        bounds, *penalties = (float(row["healing"]) for row in csv.DictReader(file))
    assert bounds == 0 < penalties[2] < penalties[1] < penalties[0]
    assert (folder / "comparison.png").exists()


@pytest.mark.slow
def test_cohesive_panel_peaks_where_the_experiments_do(demo, folder):
    assert "At 0.8 mm" in demo("cohesive_panel")
    history = pf.History.load(folder / "run")
    assert 6.7 < 100 * history["force_load"].max() < 7.6 and history["opening"][-1] > 0.1


@pytest.mark.slow
def test_beams_weaken_with_size_below_both_limits(demo):
    table = demo("size_effect").split("of fracture mechanics\n")[1].splitlines()[:2]
    small, large = ([float(word) for word in line.split()[1:]] for line in table)
    assert small[0] > large[0] and large[1] < small[1] < 1 and small[2] < large[2] < 1


@pytest.mark.slow
def test_the_plain_jump_starts_where_the_followed_path_turns(demo, folder):
    demo("snap_back")
    followed, plain, rewound = (pf.History.load(folder / name) for name in ("followed", "plain", "backtracking"))
    turn = followed["t"][(followed["t"][1:] < followed["t"][:-1]).argmax()]
    assert breaking_load(rewound) < breaking_load(plain) == pytest.approx(turn, rel=0.01)


@pytest.mark.slow
def test_the_adaptive_shear_crack_finds_its_way_to_the_lower_right(demo, folder):
    demo("adaptive_shear")
    x, y = broken_nodes(folder / "run").T
    assert y.max() < 0.56 and y.min() < 0.25 and x[y < 0.25].min() > 0.55


def test_a_hole_draws_the_crack_to_it(demo, folder):
    demo("holed_plate")
    x, y = broken_nodes(folder / "run").T
    is_on_rim = np.hypot(x - 0.45, y - 0.58) < 0.0701
    assert y[x < 0.22].mean() < 0.47 and (is_on_rim & (x < 0.48)).any() and x.max() > 0.99


@pytest.mark.slow
def test_a_slanted_crack_twists_to_face_the_pull(demo, folder):
    demo("twisting_crack")
    first, last = (broken_nodes(folder / "run", step) for step in (0, -1))
    notch, front = (np.polyfit(nodes[:, 2], nodes[:, 1], 1)[0] for nodes in (first, last[last[:, 0] > 0.45]))
    assert notch > 0.5 and abs(front) < notch / 2


def test_the_volume_of_a_pressurised_crack_nears_sneddons(demo):
    coarse, fine = (float(line.split()[-1]) for line in demo("pressurised_crack").splitlines()[1:3])
    assert abs(fine - 1) < 0.7 * abs(coarse - 1)


@pytest.mark.slow
def test_a_fatigue_crack_grows_by_a_power_law_over_a_million_cycles(demo, folder):
    exponent = float(demo("paris_law").split("Paris exponent is ")[1].split()[0])
    history = pf.History.load(folder / "run")
    assert history["cycle"][-1] > 1e6 and history["length"][-1] > 0.65 and 2 < exponent < 5


@pytest.mark.slow
def test_an_impact_sends_the_crack_off_at_a_steep_angle_and_gains_no_energy(demo, folder):
    assert 55 < float(demo("kalthoff").split("runs at ")[1].split()[0]) < 80
    assert np.diff(pf.History.load(folder / "run")["lost"][1:]).min() > 0


@pytest.mark.slow
def test_the_crack_of_the_first_notch_passes_the_lowest_of_three_holes(demo, folder):
    assert demo("three_holes").count("The measured one ended") == 2
    x, y = broken_nodes(folder / "notch_6").T
    assert x[abs(y - 2.75) < 0.25].max() < -4.5 and np.hypot(x + 4, y - 4.75).min() < 0.5


@pytest.mark.slow
def test_gypsum_that_is_fitted_to_one_notch_bears_more_with_a_turned_one(demo):
    assert 216 < float(demo("gypsum").split("turned: predicted ")[1].split()[0]) < 269 + 16


@pytest.mark.slow
def test_a_flat_crack_gives_way_to_a_slanted_band_as_the_yield_stress_falls(demo, folder):
    demo("shear_bands")
    brittle, ductile = (pf.Results(folder / f"yield_{share}").fields(-1)[1] for share in (2.0, 0.3))
    heights = [
        beta.function_space().mesh().coordinates.dat.data_ro[beta.dat.data_ro > 0.6, 1] for beta in (brittle, ductile)
    ]
    assert np.ptp(heights[0]) < 1.2 and np.ptp(heights[1]) > 2.5


@pytest.mark.slow
def test_a_film_with_no_flaw_cracks_at_equal_distances_and_then_halves_them(demo, folder):
    assert "unstable state" in demo("thin_film")
    for step, count in ((60, 7), (-1, 14)):
        x = np.sort(broken_nodes(folder / "run", step))
        gaps = np.diff([crack.mean() for crack in np.split(x, 1 + np.flatnonzero(np.diff(x) > 0.2))])
        assert len(gaps) + 1 == count and np.ptp(gaps) < 0.06 * gaps.mean()


@pytest.mark.slow
def test_a_ring_crack_flares_into_a_shallow_cone(demo):
    assert float(demo("hertz_cone").split("runs at ")[1].split()[0]) == pytest.approx(22, abs=4)


@pytest.mark.slow
def test_a_disc_splits_along_its_diameter_at_its_strength(demo, folder):
    assert float(demo("brazilian_disc").split("D t) is ")[1].split(",")[0]) == pytest.approx(4, rel=0.1)
    x, y = broken_nodes(folder / "run").T
    assert abs(x).max() < 3 and abs(x[abs(y) < 15]).max() < 1 and np.diff(np.sort(y)).max() < 0.5 and np.ptp(y) > 49


@pytest.mark.slow
def test_cracks_full_of_fluid_turn_towards_the_greatest_compression(demo):
    angles = [float(line.split()[-1]) for line in demo("fluid_cracks").splitlines() if line.startswith("From the end")]
    assert angles == pytest.approx([90, 90], abs=12)


@pytest.mark.slow
def test_a_pressed_flaw_grows_wings_along_the_load(demo, folder):
    demo("wing_cracks")
    x, y = broken_nodes(folder / "run").T
    assert y.max() > 63 and y.min() < 37 and abs(x[y > 60] - 47).max() < 3 and abs(x[y < 40] - 33).max() < 3


@pytest.mark.slow
def test_a_crack_in_wood_follows_the_grain(demo):
    assert float(demo("wood").split("runs at ")[1].split()[0]) == pytest.approx(35, abs=3)


@pytest.mark.slow
def test_a_round_bar_necks_cracks_on_its_axis_and_parts(demo, folder):
    demo("necking_bar")
    results = pf.Results(folder / "run")
    history, x = results.history, results.mesh.coordinates.dat.data_ro
    beta = results.fields(int(np.argmax(history["surface"] > 0.05 * history["surface"][-1])))[1].dat.data_ro
    assert np.hypot(*x[beta.argmax()]) < 0.3 and beta[x[:, 0] > 2.9].max() < beta.max() / 3
    u, beta = results.fields(-1)
    assert u.dat.data_ro[:, 0].min() < -0.75 and history["force_grip"][-1] < 0.05 * history["force_grip"].max()


@pytest.mark.slow
def test_a_strip_of_rubber_tears_when_its_energy_is_the_toughness(demo):
    stretch, share = (
        float(part.split()[0].rstrip(",")) for part in demo("rubber_strip").split("stretch of ")[1].split("is ")
    )
    assert stretch > 1.5 and share == pytest.approx(1, abs=0.08)


@pytest.mark.slow
def test_a_compact_specimen_tears_along_its_ligament_alone(demo, folder):
    first, last = map(float, re.search(r"J is (\d+) N/mm .* and (\d+) after", demo("compact_tension")).groups())
    results = pf.Results(folder / "run")
    x, y = results.mesh.coordinates.dat.data_ro[results.fields(-1)[1].dat.data_ro > 0.05].T
    assert abs(y).max() < 5 and 18 < x.min() < x.max() < 45 and first < last
    assert np.diff(results.history["length"]).min() >= 0 and results.history["length"][-1] > 32


@pytest.mark.slow
def test_a_picture_of_concrete_gives_a_curve_that_falls_and_a_crack_around_its_stones(demo, folder):
    demo("microstructure")
    history = pf.History.load(folder / "run")
    stress, (x, _) = history["stress_yy"], broken_nodes(folder / "run").T
    assert 1.8 < stress.max() < 3 and stress[-1] < 0.02 * stress.max() and np.ptp(x) > 25
    assert max(abs(history[name]).max() for name in ("stress_xx", "stress_xy")) < 1e-3 * stress.max()
    # A crack around the stones has about 22 mm of bond and 11 of mortar. One that interlocks costs far more.
    assert history["surface"][-1] < 22 * 0.02 + 11 * 0.06 and (folder / "concrete.png").exists()


@pytest.mark.slow
def test_hydrogen_comes_to_rest_where_the_stress_is_and_weakens_a_plate(demo, folder):
    demo("hydrogen")
    dry, _, wet = (pf.Results(folder / f"ppm_{outside}") for outside in (0, 0.1, 1))
    u, beta = wet.fields(10)
    model = pf.Model(pf.Material(2.1e5, 0.3, 1, 1), crack=pf.AT1())
    stress = pf.FractureProblem(model, u, beta, Constant(0), DirichletBC(u.function_space(), 0, 1)).stress
    at_rest, C = exp(2000 * tr(stress) / 3 / (8314 * 300)), wet.field(10, "hydrogen")
    assert assemble(abs(C - at_rest) * dx(degree=2)) < 0.1 * assemble(abs(at_rest - 1) * dx(degree=2))
    # With 1 ppm, nine tenths of the sites are covered.
    assert 0.35 < wet.history["force_top"].max() / dry.history["force_top"].max() < (1 - 0.89 * 0.9) ** 0.5 + 0.02
