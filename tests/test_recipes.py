"""Each recipe runs as printed, and does what it says."""

import numpy as np
import pytest
from test_manual import blocks


def cook(word):
    start, *recipes = blocks("docs/recipes.md", "python")
    (recipe,) = (text for text in recipes if word in text)
    exec(start + recipe, names := {})
    return names


@pytest.mark.slow
def test_pressure_opens_a_crack_by_about_sneddons_volume():
    history = cook("pf.CrackPressure")["history"]
    half_length = history["surface"][0] / (2 * (1 + 3 / 16))
    np.testing.assert_allclose(history["volume"], 2 * np.pi * history["t"] * half_length**2 * (1 - 0.3**2), rtol=0.3)


@pytest.mark.slow
def test_both_measures_of_a_cracks_length_grow_alike():
    names = cook("trace_crack")
    traced, length = names["history"]["traced"], names["length"]
    assert traced[0] == pytest.approx(0.3, abs=0.025) and traced[-1] > 0.5
    assert length[-1] - length[0] == pytest.approx(traced[-1] - traced[0], abs=0.1)


@pytest.mark.slow
def test_a_fit_finds_the_constants_that_made_the_curve():
    names = cook("least_squares")
    assert (names["Gc"], names["strength"]) == pytest.approx((0.1, 3), rel=0.02)


@pytest.mark.slow
def test_fatigue_weakens_a_body_under_a_load_that_it_bore_at_first():
    history = cook("pf.Fatigue")["history"]
    peaks = history["elastic"]
    assert np.all(np.diff(peaks) < 1e-4) and peaks[-1] < 0.7 * peaks[0] and 1e3 < history["cycle"][-1] < 1e6


@pytest.mark.slow
def test_corrosion_breaks_a_body_under_a_load_that_stays():
    force = cook("class Corrosion")["history"]["force_top"]
    assert force[1] > 0.9 * force[0] and force[-1] < 0.2 * force[0]


@pytest.mark.slow
def test_a_crack_turns_towards_the_weak_direction():
    problem = cook("class Layered")["problem"]
    x, y = problem.mesh.coordinates.dat.data_ro[problem.beta.dat.data_ro > 0.95].T
    assert 10 < np.degrees(np.arctan(np.polyfit(x[x > 0.3], y[x > 0.3], 1)[0])) < 35


@pytest.mark.slow
def test_a_periodic_cell_breaks_and_its_stress_is_conjugate_to_its_strain():
    history = cook("Periodic")["history"]
    np.testing.assert_allclose(history["stress_yy"] * history["t"] / 2, history["elastic"], rtol=1e-3, atol=1e-12)
    assert history["stress_yy"][-1] < 0.1 * history["stress_yy"].max()


@pytest.mark.ranks(2)
@pytest.mark.slow
def test_an_ensemble_finds_that_the_peak_goes_as_the_root_of_the_toughness(folder, monkeypatch):
    monkeypatch.chdir(folder)
    peaks = cook("Ensemble")["peaks"]
    assert [peaks[2], peaks[4]] == pytest.approx([2**0.5 * peaks[1], 2 * peaks[1]], rel=1e-3)
