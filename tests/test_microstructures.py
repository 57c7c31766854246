"""Interfaces and the mean load of a periodic cell, against closed forms."""

import runpy

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    PeriodicUnitIntervalMesh,
    PeriodicUnitSquareMesh,
    RectangleMesh,
    RelabeledMesh,
    SpatialCoordinate,
    assemble,
    conditional,
    dx,
)
from matplotlib.figure import Figure
from processes import ROOT

import firedrake_pf as pf
from firedrake_pf.solvers.scales import thin_layer

LAYERS = {0: "soft", 1: "stiff"}


def laminate(dim, load, **options):
    """Layers across y, of which a third are five times as stiff."""
    picture = (np.arange(6) < 2)[:, None] * np.ones([3] * (dim - 2) + [6, 5], int)
    _, u, beta, t = unknowns(mesh := pf.read_image(picture, 0.5, names=LAYERS, periodic=True))
    material = pf.Material(pf.by_region(mesh, {"soft": 1, "stiff": 5}), 0, 1e3, 1)
    return pf.FractureProblem(pf.Model(material, crack=pf.AT1()), u, beta, t, load=load(t), **options)


VOIGT, REUSS = 7 / 3, 15 / 11


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_a_laminate_has_the_moduli_of_voigt_and_reuss(dim):
    options = {"thickness": 3} if dim == 2 else {}
    for kind, name, modulus in [("strain", "yy", REUSS), ("stress", "xx", VOIGT), ("stress", "xy", REUSS)][
        : 7 - 2 * dim
    ]:
        problem = laminate(dim, lambda t: pf.MeanLoad(**{kind: {name[::-1]: t}}), **options)  # noqa: B023
        history = evolve(problem, [0, 0.01])
        assert history[f"{kind}_{name}"][1] == pytest.approx(0.01, rel=1e-4)
        assert history[f"stress_{name}"][1] / history[f"strain_{name}"][1] == pytest.approx(modulus, rel=1e-4)


@pytest.mark.slow
def test_a_mix_of_strains_and_stresses_follows_hookes_law():
    _, u, beta, t = unknowns(PeriodicUnitSquareMesh(3, 3, quadrilateral=True))
    model = pf.Model(pf.Material(2, 0.3, 1e3, 1), crack=pf.AT1(), plane_stress=True)
    options = {"load": pf.MeanLoad(strain={"yy": t}, stress={"xx": -0.02}), "eigenstrain": 0.1 * t}
    gauge = {"gap": pf.Gauge((0.1, 0.2), (0.6, 0.2))}
    history = evolve(pf.FractureProblem(model, u, beta, t, measures=gauge, **options), [0, 0.05])
    stress = 2 * 0.045 - 0.3 * 0.02
    assert (history["stress_yy"][1], history["stress_xx"][1]) == pytest.approx((stress, -0.02), rel=1e-4)
    assert [2 * history["gap"][1], history["strain_xx"][1]] == pytest.approx(
        [0.005 - 0.01 - 0.15 * stress] * 2, rel=1e-4
    )


def pierced():
    """A cell with a slanted pore."""
    picture = np.ones((24, 24), int)
    picture[10:12, 8:13] = picture[12:14, 11:16] = 0
    _, u, beta, t = unknowns(pf.read_image(picture, 1 / 24, names={0: None, 1: "solid"}, periodic=True))
    model = pf.Model(pf.Material(1, 0.3, 1e-4, 1 / 12), crack=pf.AT1())
    return pf.FractureProblem(model, u, beta, t, load=pf.MeanLoad(strain={"yy": t}))


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("stepper", ["AutoSteps", "Backtracking", "FollowPath"])
@pytest.mark.series
def test_a_cell_breaks_in_uniaxial_stress(stepper, folder):
    steps = pf.FollowPath(until=0.5) if stepper == "FollowPath" else pf.AutoSteps(until=0.02)
    backtracking = pf.Backtracking() if stepper == "Backtracking" else None
    history = evolve(pierced(), steps, backtracking=backtracking, output=folder)
    peak = history["stress_yy"].max()
    assert max(abs(history[name]).max() for name in ("stress_xx", "stress_xy")) < 1e-3 * peak
    assert history["stress_yy"][-1] < steps.until * peak and history["strain_xx"][2] < -0.3 * history["t"][2]
    np.testing.assert_allclose(
        history["stress_yy"] * history["t"] / 2, history["elastic"], atol=1e-3 * history["elastic"].max()
    )
    assert bool(history.rewinds) == bool(backtracking) and pf.History.load(folder).forces == history.forces


def test_what_is_no_mean_load_is_refused():
    refused = {
        "both a strain and a stress": {"strain": {"xy": 1}, "stress": {"yx": 1}},
        "not 'zz'": {"strain": {"zz": 1}},
    }
    for message, given in refused.items():
        with pytest.raises(pf.InputError, match=message):
            laminate(2, lambda t: pf.MeanLoad(**given))  # noqa: B023
    model = pf.Model(pf.Material(1, 0.3, 1, 1))
    with pytest.raises(pf.InputError, match="periodic in every direction"):
        pf.FractureProblem(model, *unknowns(PeriodicUnitSquareMesh(3, 3, direction="x"))[1:], load=pf.MeanLoad())
    with pytest.raises(pf.InputError, match="a scalar in t and constants"):
        pf.MeanLoad(strain={"xx": SpatialCoordinate(PeriodicUnitIntervalMesh(3))[0]})


def test_a_cell_that_a_void_cuts_in_two_has_no_strength():
    picture = np.tile([[1], [1], [0], [1]], 4)
    mesh = pf.read_image(picture, 1, names={0: None, 1: "solid"}, periodic=True)
    _, u, beta, t = unknowns(mesh)
    model = pf.Model(pf.Material(1, 0.3, 1, 2), crack=pf.AT1())
    with pytest.raises(pf.InputError, match="holds together"):
        evolve(pf.FractureProblem(model, u, beta, t, load=pf.MeanLoad(strain={"yy": t})), pf.AutoSteps())


def test_a_weak_layer_across_the_seam_counts_with_its_whole_width():
    def finding(rows):
        picture = np.isin(np.arange(40), rows)[:, None] * np.ones(3)
        mesh = pf.read_image(picture, 0.25, names={0: "strong", 1: "weak"}, periodic=True)
        material = pf.Material(1, 0.3, pf.by_region(mesh, {"strong": 2, "weak": 1}), 1)
        return thin_layer(pf.FractureProblem(pf.Model(material), *unknowns(mesh)[1:], load=pf.MeanLoad()))

    assert finding(np.arange(-5, 5) % 40) is None
    assert float(finding([38, 39, 0, 1]).split("about ")[1].split()[0]) == pytest.approx(1, abs=0.25)  # a pixel


def strip(mesh, model, interface):
    V, u, beta, t = unknowns(mesh)
    bcs = [end := DirichletBC(V.sub(0), t, 2), DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(1), 0, (3, 4))]
    bcs += [DirichletBC(V.sub(2), 0, (5, 6))] if len(u) == 3 else []
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"end": end}, interfaces=[interface])


def halves(ell, cells, dim=2):
    """A strip 12 long, with an interface across its middle."""
    picture = np.ones([1] * (dim - 2) + [2, 1], int) * (np.arange(count := round(12 / ell * cells)) < count / 2)
    return pf.read_image(picture, ell / cells, names=LAYERS), 2 * (ell / cells) ** (dim - 1)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(("ell", "contrast", "dim"), [(1, 1, 2), (0.5, 1, 2), (1, 3, 2), (0.5, 3, 2), (1, 3, 3)])
@pytest.mark.series
def test_a_strip_breaks_with_the_strength_and_the_toughness_of_its_interface(ell, contrast, dim):
    mesh, section = halves(ell, 4, dim)
    E = pf.by_region(mesh, {"soft": 2.5e4, "stiff": 2.5e4 * contrast})
    problem = strip(
        mesh, pf.CohesiveModel(pf.Material(E, 0, 0.06, ell), 4), pf.Interface(("soft", "stiff"), Gc=0.02, strength=2)
    )
    history = evolve(problem, pf.AutoSteps(until=0.01))
    assert history["force_end"].max() / section == pytest.approx(2, rel=0.05)
    assert history["surface"][-1] / section == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("crack", [pf.AT1(), pf.AT2()])
@pytest.mark.parametrize("quadrilateral", [False, True])
@pytest.mark.slow
def test_a_brittle_crack_on_named_facets_costs_their_toughness(crack, quadrilateral):
    mesh = RectangleMesh(48, 2, 12, 0.5, quadrilateral=quadrilateral)
    marker = Function(FunctionSpace(mesh, "HDiv Trace", 0)).interpolate(
        conditional(abs(SpatialCoordinate(mesh)[0] - 6) < 0.01, 1, 0)
    )
    model = pf.Model(pf.Material(1, 0, 30, 0.5), crack=crack)
    history = evolve(strip(RelabeledMesh(mesh, [marker], [9]), model, pf.Interface(9, Gc=1)), pf.AutoSteps(until=0.01))
    assert history["force_end"].max() / 0.5 < 1.2 * (3 / 4) ** 0.5
    # The damage of AT2 that the bulk takes before the peak is not the crack's.
    assert history["surface"][-1] / 0.5 == pytest.approx(1, rel=0.15 if isinstance(crack, pf.AT2) else 0.1)


@pytest.mark.slow
def test_an_adaptive_mesh_finds_an_interface_in_coarse_cells():
    def build(mesh):
        model = pf.CohesiveModel(pf.Material(2.5e4, 0, 0.06, 0.5), 4)
        return pf.FractureSolver(strip(mesh, model, pf.Interface(("soft", "stiff"), Gc=0.02, strength=2)))

    solver = pf.AdaptiveSolver(build, pf.read_image([[1, 1, 1, 0, 0, 0]], 2, names=LAYERS))
    history = pf.evolve(solver, pf.AutoSteps(until=0.8), progress=False)
    assert history["force_end"].max() / 2 == pytest.approx(2, rel=0.05)


@pytest.mark.ranks(1, 2)
def test_the_band_of_an_interface_goes_across_a_seam():
    picture = np.ones((3, 1), int) * (abs(np.arange(40) - 10) < 10)
    _, u, beta, t = unknowns(pf.read_image(picture, 0.2, names=LAYERS, periodic=True))
    options = {"load": pf.MeanLoad(), "interfaces": [pf.Interface(("soft", "stiff"), Gc=1)]}
    problem = pf.FractureProblem(pf.Model(pf.Material(1, 0, 2, 0.5)), u, beta, t, **options)
    assert assemble(problem.model.material.Gc * dx) == pytest.approx(0.6 * (4 * 1 + 4 * 2), rel=0.02)


def test_what_is_no_interface_is_refused():
    mesh, model = pf.read_image([[0, 1, 2]], 1, names={0: "0", 1: "1", 2: "2"}), pf.Model(pf.Material(1, 0, 1, 1))
    refused = {
        "do not touch": {"where": ("0", "2")},
        "no inner facet": {"where": "left"},
        "A curve is needed": {"where": "0"},
    }
    for message, given in (refused | {"Only in a CohesiveModel": {"where": ("0", "1"), "strength": 1}}).items():
        with pytest.raises(pf.InputError, match=message):
            strip(mesh, model, pf.Interface(Gc=1, **given))


def test_the_picture_of_the_damage_shows_the_regions_under_it():
    beta = unknowns(mesh := pf.read_image([[0, 0, 1, 1, 1]] * 2, 1, names={0: "_$a", 1: "b$"}))[2]
    beta.interpolate(conditional(SpatialCoordinate(mesh)[0] > 3.5, 1, 0))
    ax = pf.plot_damage(beta, Figure().subplots())
    colours = np.unique(ax.collections[0].get_facecolor().round(3), axis=0)
    assert len(colours) == 3 and [text.get_text() for text in ax.get_legend().get_texts()] == ["_$a", "b$"]


@pytest.mark.slow
def test_a_crack_turns_into_a_weak_interface_and_crosses_a_stronger_one(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    deflection = runpy.run_path(ROOT / "benchmarks" / "microstructures.py")["deflection"]
    assert deflection(0.1, ell=0.04) > 10 and deflection(0.5, ell=0.04) < 4
