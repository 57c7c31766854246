"""Tractions, pressures and weights, against closed forms."""

import numpy as np
import pytest
from bodies import evolve, square, unknowns
from firedrake import (
    DirichletBC,
    RectangleMesh,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    ds,
    dx,
)
from scipy.interpolate import PchipInterpolator

import firedrake_pf as pf

TOUGH = pf.Material(E=1.0, nu=0.3, Gc=1e6, ell=0.5)


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_a_pressed_tube_has_the_displacement_of_lame():
    V, u, beta, t = unknowns(RectangleMesh(32, 2, 2, 0.1, originX=1))
    ends, bore = DirichletBC(V.sub(1), 0, (3, 4)), pf.Gauge((2, 0.05), (1, 0.05))
    options = {"load": pf.Pressure(1, t), "axisymmetric": True, "measures": {"bore": u[0] * ds(1), "wall": bore}}
    history = evolve(pf.FractureProblem(pf.Model(TOUGH, crack=pf.AT1()), u, beta, t, ends, **options), [0, 1e-3])
    assert history["bore"][-1] / 0.1 == pytest.approx(1e-3 * 1.3 / 3 * (0.4 + 4), rel=2e-3)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_the_supports_bear_a_list_of_loads_with_the_thickness(dim):
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4) if dim == 2 else UnitCubeMesh(3, 3, 3))
    base, thickness, up = DirichletBC(V, 0, 3), 2.5 if dim == 2 else 1, np.eye(dim)[1]
    loads = [pf.Traction(4, t * as_vector(up)), pf.Pressure([1, 4], 10 * t), pf.BodyForce(-0.3 * up), t * u[0] * dx]
    model = pf.Model(TOUGH, crack=pf.AT1())
    history = evolve(
        pf.FractureProblem(model, u, beta, t, base, reactions={"base": base}, load=loads, thickness=thickness), [0, 0.1]
    )
    assert history["force_base_y"] == pytest.approx(thickness * np.array([0.3, 0.3 - 0.1 + 1]), rel=1e-4)
    assert history["force_base_x"][-1] == pytest.approx(-thickness - 0.1, rel=1e-4)


@pytest.mark.slow
def test_a_path_is_followed_under_a_traction_as_under_its_form():
    def followed(load):
        def options(u, beta, t):
            bcs = [DirichletBC(u.function_space().sub(axis), 0, 2 * axis + 1) for axis in (0, 1)]
            return {"bcs": bcs, "reactions": {"end": bcs[0]}, "load": load(u, t)}

        return evolve(square(options=options), pf.FollowPath(until=0.8))

    ours, theirs = followed(lambda u, t: pf.Traction(2, (t, 0))), followed(lambda u, t: t * u[0] * ds(2))
    assert ours["t"][:30] == pytest.approx(theirs["t"][:30], rel=1e-4)  # later, rounding may change a step's length
    between = PchipInterpolator(theirs["surface"][30:], theirs["t"][30:])(ours["surface"][31:])
    assert ours["t"][31:] == pytest.approx(between, rel=1e-4)
    assert ours["t"].max() == pytest.approx(9 / 16 / 3**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (lambda t: pf.Traction(2, t), "vector of 2 components"),
        (lambda t: pf.BodyForce((0, 0, t)), "vector of 2 components"),
        (lambda t: pf.Pressure(2, (t, 0)), "scalar"),
        (lambda t: pf.Pressure(7, t), "7"),
        (lambda t: pf.Pressure("lid", t), "lid"),
        (lambda t: pf.Pressure([], t), "name or the tag"),
        (lambda t: "weight", "load must be"),
    ],
)
def test_a_bad_load_is_refused(load, message):
    with pytest.raises(pf.InputError, match=message):
        square(options=lambda u, beta, t: {"load": load(t)})


@pytest.mark.slow
def test_fluid_opens_an_edge_crack_as_a_tension_does_and_does_not_blow_out_its_mouth():
    def opening(load):
        V, u, beta, t = unknowns(RectangleMesh(80, 80, 4, 4, quadrilateral=True))
        pf.precrack(beta, (0, 2.025), (1, 2.025))
        bcs = [DirichletBC(V.sub(0), 0, 2), DirichletBC(V.sub(1), 0, 3)]
        model, mouth = pf.Model(pf.Material(1, 0.2, 1, 0.1), crack=pf.AT1()), pf.Gauge((0, 1.8), (0, 2.25))
        problem = pf.FractureProblem(model, u, beta, t, bcs, load=load(t), measures={"mouth": mouth})
        return evolve(problem, [0, 0.05])["mouth"][-1]

    assert opening(pf.CrackPressure) == pytest.approx(opening(lambda t: pf.Pressure(4, -t)), rel=0.15)


@pytest.mark.slow
def test_a_crack_full_of_fluid_grows_with_a_constant_product_of_volume_and_cubed_pressure():
    def build(mesh):
        V, u, beta, t = unknowns(mesh)
        pf.precrack(beta, (-1, 0), (1, 0))
        rock, far = pf.Model(pf.Material(1, 0.2, 1, 0.08), crack=pf.AT1()), DirichletBC(V, 0, "on_boundary")
        return pf.FractureSolver(pf.FractureProblem(rock, u, beta, t, far, load=pf.CrackPressure(t)))

    solver = pf.AdaptiveSolver(build, RectangleMesh(36, 36, 23.04, 23.04, originX=-23.04, originY=-23.04))
    history = pf.evolve(solver, pf.FollowPath(until=0.7), progress=False)
    grown = np.arange(len(history)) >= history["t"].argmax()
    assert history["surface"][-1] > history["surface"][0] + 2
    assert history["t"][grown] == pytest.approx((2 / 0.96 / np.pi / history["volume"][grown]) ** (1 / 3), rel=0.05)
