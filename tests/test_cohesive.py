"""The cohesive model against its softening laws, its strength, and a sharp cohesive crack."""

import numpy as np
import pytest
from bodies import COHESIVE_LOADS, cohesive_bar, cohesive_beam, evolve, square, unknowns
from firedrake import (
    COMM_SELF,
    Constant,
    DirichletBC,
    IntervalMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    conditional,
    dot,
)
from scipy.stats import special_ortho_group

import firedrake_pf as pf

E, NU, STRENGTH, GC = 3e4, 0.2, 3.0, 0.1
SPLITS = [pf.NoTension(), pf.NoSplit(), pf.Spectral(), pf.VolumetricDeviatoric(), pf.StarConvex(1.5)]


def cornelissen(opening):
    r = np.minimum(opening / 5.1361, 1)
    return (1 + 27 * r**3) * np.exp(-6.93 * r) - 28 * r * np.exp(-6.93)


LAWS = {
    pf.LinearSoftening(): lambda opening: np.maximum(1 - opening / 2, 0),
    pf.ExponentialSoftening(): lambda opening: np.exp(-opening),
    pf.CornelissenSoftening(): cornelissen,
}


@pytest.mark.parametrize("ell", [10, 5])
@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
@pytest.mark.series
def test_a_bar_follows_its_softening_law_and_dissipates_gc(law, ell):
    length = 60
    history = evolve(cohesive_bar(length, ell, law), np.r_[np.linspace(0, 0.02, 21), np.linspace(0.025, 0.25, 46)])
    traction, cracked = history["force_end"], history["surface"] > 0
    opening = (history["t"] - traction * length / E) * STRENGTH / GC
    np.testing.assert_allclose(traction[cracked] / STRENGTH, LAWS[law](opening[cracked]), atol=0.03)
    assert [history["surface"][-1], np.trapezoid(traction, history["t"])] == pytest.approx([GC, GC], rel=0.03)


@pytest.mark.parametrize("split", SPLITS, ids=str)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.slow
def test_damage_starts_at_the_strength_under_uniaxial_stress_in_any_direction(dim, split):
    V, u, beta, t = unknowns([IntervalMesh(2, 1), UnitSquareMesh(2, 2), UnitCubeMesh(1, 1, 1)][dim - 1])
    axis = special_ortho_group.rvs(dim, random_state=1)[0] if dim > 1 else np.ones(1)
    strain = Constant(STRENGTH / E * ((1 + NU) * np.outer(axis, axis) - NU * np.eye(dim)))
    model = pf.CohesiveModel(pf.Material(E, NU, GC, 20), STRENGTH, split=split, plane_stress=dim == 2)
    held = DirichletBC(V, t * dot(strain, SpatialCoordinate(V.mesh())), "on_boundary")
    below, above = evolve(pf.FractureProblem(model, u, beta, t, held), [0.999, 1.001])["surface"]
    assert below == 0 < above


@pytest.mark.ranks(1, 2, slow=True)
def test_the_weakest_region_cracks_at_its_own_strength():
    problem = cohesive_bar(60, 5, pf.LinearSoftening(), weakening=0.8)
    history = evolve(problem, pf.FollowPath(until=0.5))
    assert history["force_end"][1] == pytest.approx(0.8 * STRENGTH, rel=1e-4) and history["surface"][1] == 0
    assert history["surface"][2] > 0 and history["force_end"].max() < 0.9 * STRENGTH


@pytest.mark.ranks(1, 2)
def test_a_length_too_large_is_refused_with_the_largest_that_would_do():
    with pytest.raises(pf.InputError, match="ell = 110 is too large.*would do is 109.1"):
        pf.CohesiveModel(pf.Material(E, NU, GC, 110), STRENGTH)
    mesh = UnitSquareMesh(4, 4)
    V, u, beta, t = unknowns(mesh)
    strength = conditional(sum(SpatialCoordinate(mesh)) < 0.3, 2 * STRENGTH, STRENGTH)
    model = pf.CohesiveModel(pf.Material(E, NU, GC, 60), strength, softening=pf.LinearSoftening())
    with pytest.raises(pf.InputError, match="ell = 60 is too large.*would do is 53.05"):
        pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1))


def test_cells_that_would_do_for_a_brittle_model_are_too_coarse():
    with pytest.warns(pf.FractureWarning, match="coarse cells.*ell / 4"):
        evolve(cohesive_bar(60, 5, pf.LinearSoftening(), cells_per_length=2), np.linspace(0, 0.1, 21))


def test_a_beam_peaks_as_the_sharp_cohesive_crack_does():
    """Hillerborg's sharp crack gives 1,174 N for this beam, 50 thick."""
    history = evolve(cohesive_beam(2.5), pf.FollowPath(until=0.97))
    assert -50 * history["force_load"].min() == pytest.approx(1174, rel=0.03)


@pytest.mark.ranks(2)
@pytest.mark.slow
def test_backtracking_meets_its_bounds_and_gives_the_serial_curve_on_two_ranks():
    serial, parallel = (
        evolve(cohesive_beam(8, **where), COHESIVE_LOADS, backtracking=pf.Backtracking())
        for where in ({"comm": COMM_SELF}, {})
    )
    assert parallel["bounds_met"].all() and parallel["force_load"][-1] > 0.6 * parallel["force_load"].min()
    for name in ("force_load", "mouth"):
        np.testing.assert_allclose(parallel[name], serial[name], atol=1e-3 * abs(serial[name]).max())


def test_a_penalty_gives_the_curve_of_the_bounds():
    exact, penalised = (
        evolve(cohesive_bar(60, 10, pf.LinearSoftening()), np.linspace(0, 0.05, 11), {"irreversibility": variant})
        for variant in (pf.Bounds(), pf.Penalty(1e-4))
    )
    np.testing.assert_allclose(penalised["force_end"], exact["force_end"], atol=1e-3)


def test_resuming_with_another_strength_or_law_is_refused(folder):
    evolve(cohesive_bar(60, 10, pf.LinearSoftening()), [0, 1e-3], output=folder)
    changes = {"strength": {"law": pf.LinearSoftening(), "weakening": 0.9}, "degradation": {"law": pf.Softening(2, 0)}}
    for name, change in changes.items():
        with pytest.raises(pf.InputError, match=f"Cannot resume.*{name}"):
            evolve(cohesive_bar(60, 10, **change), [0, 1e-3, 2e-3], output=folder, resume=True)


@pytest.mark.parametrize("split", SPLITS, ids=str)
@pytest.mark.series
def test_every_split_has_the_stiffness_of_a_sheet_in_plane_stress(split):
    model = {"split": split, "crack": pf.AT1(), "plane_stress": True, "residual_stiffness": 0}
    history = evolve(square(material=pf.Material(2, 0.3, 1e3, 1), model=model), [0.1, -0.1])
    np.testing.assert_allclose(history["force_end"], [0.2, -0.2], rtol=1e-4)
