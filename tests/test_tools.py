"""Platens and rollers, against closed forms and against bodies on points."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    BoxMesh,
    DirichletBC,
    MeshHierarchy,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    ds,
)
from matplotlib.figure import Figure

import firedrake_pf as pf

# The bodies here do not crack, whatever their cells.
pytestmark = pytest.mark.filterwarnings("ignore:The mesh has only coarse")


def elastic(nu=0.3):
    return pf.Model(pf.Material(E=1.0, nu=nu, Gc=1e6, ell=0.1), crack=pf.AT1())


def graded(mesh, power=3):
    """Fine at the origin."""
    x = mesh.coordinates.dat.data_with_halos
    x *= abs(x).max(axis=1, keepdims=True) ** (power - 1)
    return mesh


def block(tools, mesh=None, model=None, **options):
    """A unit square that is held sideways on its left, with the first tool's force as a reaction."""
    V, u, beta, t = unknowns(mesh or UnitSquareMesh(8, 8), options.pop("degree", 1))
    tools = tools(t)
    bcs = [*tools, DirichletBC(V.sub(0), 0, 1)]
    options = {"reactions": {"jaw": tools[0]}, "measures": {"top": u[1] * ds(4)}} | options
    return pf.FractureProblem(model or elastic(), u, beta, t, bcs, **options)


def jaws(t, gap=0.0):
    return [pf.Platen((0, 1 + gap), (0, -1), move=(0, -t)), pf.Platen((0, 0), (0, 1))]


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_a_ball_presses_with_the_force_of_hertz_and_with_none_once_it_is_lifted():
    V, u, beta, t = unknowns(graded(RectangleMesh(60, 60, 1, 0, originY=-1)), 2)
    ball = pf.Roller((0, 0.5), 0.5, move=(0, -t))
    bcs = [ball, DirichletBC(V, 0, (2, 3))]
    problem = pf.FractureProblem(elastic(), u, beta, t, bcs, reactions={"ball": ball}, axisymmetric=True)
    history = evolve(problem, [0, 1e-4, 2e-4, -1e-5])
    hertz = 4 / 3 / 0.91 * 0.5**0.5 * np.array([1e-4, 2e-4]) ** 1.5
    assert -history["force_ball_y"][1:3] == pytest.approx(hertz, rel=0.03)
    assert history["force_ball_y"][-1] == 0 and history["bounds_met"].all()


@pytest.mark.slow
def test_a_ball_in_3d_has_it_too():
    V, u, beta, t = unknowns(graded(BoxMesh(12, 12, 12, 1, 1, 1), 3.5), 2)
    ball = pf.Roller((0, 0, -0.5), 0.5, move=(0, 0, t))
    bcs = [ball, DirichletBC(V, 0, (2, 4, 6)), DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(1), 0, 3)]
    history = evolve(pf.FractureProblem(elastic(), u, beta, t, bcs, reactions={"ball": ball}), [0, 2e-4])
    assert 4 * history["force_ball_z"][-1] == pytest.approx(4 / 3 / 0.91 * 0.5**0.5 * 2e-4**1.5, rel=0.1)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("gap", [0, 0.004, -0.004])
@pytest.mark.series
def test_a_block_that_only_platens_hold_is_squeezed_once_the_gap_has_closed(gap):
    history = evolve(block(lambda t: jaws(t, gap), thickness=3), loads := np.array([0, 0.002, 0.01, 0.001]))
    travel = (loads - max(gap, 0)).clip(min=0)
    assert -history["force_jaw_y"] == pytest.approx(3 * travel / 0.91, rel=0.005, abs=1e-9)
    assert -history["top"][2] == pytest.approx(travel[2], rel=0.005)
    assert history["force_jaw_x"] == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_cylinder_in_3d_presses_as_a_circle_does_in_the_plane():
    def force(mesh, roller):
        V, u, beta, t = unknowns(mesh)
        bcs = [
            tool := roller(t),
            DirichletBC(V, 0, 3),
            *(DirichletBC(V.sub(2), 0, (5, 6)) for _ in u.ufl_shape if len(u) > 2),
        ]
        return evolve(pf.FractureProblem(elastic(), u, beta, t, bcs, reactions={"it": tool}), [0, 0.01])["force_it_y"][
            -1
        ]

    flat = force(UnitSquareMesh(16, 16), lambda t: pf.Roller((0.5, 3), 2, move=(0, -t)))
    solid = force(UnitCubeMesh(16, 16, 2), lambda t: pf.Roller((0.5, 3, 9), 2, axis=(0, 0, 2), move=(0, -t, 0)))
    assert solid == pytest.approx(flat, rel=0.03)


@pytest.mark.slow
def test_a_metal_between_platens_flows_at_its_yield_stress():
    metal = pf.DuctileModel(pf.Material(1, 0.3, 1e6, 0.25), 1e-3)
    history = evolve(block(jaws, model=metal, degree=2), np.linspace(0, 0.02, 6))
    assert -history["force_jaw_y"][-1] == pytest.approx(2e-3 / 3**0.5, rel=0.005)


@pytest.mark.slow
def test_a_block_rebounds_from_a_platen_after_a_wave_has_crossed_it_twice():
    inertia = pf.Inertia(1.0, velocity=(0, -0.01))
    problem = block(lambda t: jaws(t)[1:], UnitSquareMesh(2, 40), elastic(0), processes=[inertia])
    history = evolve(problem, np.linspace(0, 3, 121))
    t, force = history["t"], history["force_jaw_y"]
    assert force[(t > 0.5) & (t < 1.6)].mean() == pytest.approx(0.01, rel=0.03)
    assert not force[t > 2.4].any()
    assert 0.9 < history["kinetic"][-1] / history["kinetic"][0] <= 1


@pytest.mark.slow
def test_a_pin_is_at_rest_in_a_hole_whose_straight_sides_are_refined():
    coarse = pf.specimens.holed_plate(0.1)
    V, u, beta, t = unknowns(mesh := MeshHierarchy(coarse, 1)[1])
    pin, grip = pf.Roller((0.45, 0.58), 0.07, move=(0, t)), DirichletBC(V, 0, pf.tag(mesh, "bottom"))
    history = evolve(pf.FractureProblem(elastic(), u, beta, t, [pin, grip], reactions={"pin": pin}), [0, 1e-4])
    assert history["elastic"][0] < 1e-12 * history["elastic"][1]


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("radius", [0.07, 0.066])
@pytest.mark.slow
def test_two_pins_hold_a_plate_and_pull_along_their_line(radius):
    V, u, beta, t = unknowns(pf.specimens.holed_plate(0.04))
    way = np.array([0.3, -0.16]) / 0.34
    pins = [pf.Roller((0.75, 0.42), radius, move=t * as_vector(way)), pf.Roller((0.45, 0.58), radius)]
    problem = pf.FractureProblem(elastic(), u, beta, t, pins, reactions={"pin": pins[0]})
    history = evolve(problem, 2 * (0.07 - radius) + np.array([0, 1e-3, 2e-3]))
    force = np.c_[history["force_pin_x"], history["force_pin_y"]][1:]
    assert force / np.linalg.norm(force, axis=1, keepdims=True) == pytest.approx(np.array([way, way]), abs=0.02)
    assert abs(u.dat.data_ro).max() < 0.03


@pytest.mark.slow
def test_a_beam_falls_onto_rollers_that_start_below_it():
    def forces(gap):
        V, u, beta, t = unknowns(RectangleMesh(40, 8, 5, 1))
        load, under = pf.Roller((2.5, 1.2), 0.2, move=(0, -t)), [pf.Roller((x, -0.2 - gap), 0.2) for x in (0.5, 4.5)]
        bcs = [load, *under, pf.PointBC(V.sub(0), 0, (2.5, 1))]
        problem = pf.FractureProblem(elastic(), u, beta, t, bcs, reactions={"load": load})
        return evolve(problem, [0, gap / 2 + 1e-9, gap + 0.01])["force_load_y"]

    assert forces(0.05) == pytest.approx(forces(0), rel=1e-3, abs=1e-9)


@pytest.mark.slow
def test_a_roller_that_jumps_into_the_body_is_an_error():
    with pytest.raises(pf.ConvergenceError, match="passed through the boundary"):
        evolve(block(lambda t: [pf.Roller((0.5, 1.1), 0.1, move=(0, -t)), *jaws(0 * t)[1:]]), [0, 0.6])


def test_a_pin_in_a_hole_pulls_with_the_force_that_the_grip_bears():
    V, u, beta, t = unknowns(mesh := pf.specimens.holed_plate(0.04))
    pin, grip = pf.Roller((0.45, 0.58), 0.07, move=(0, t)), DirichletBC(V, 0, pf.tag(mesh, "bottom"))
    problem = pf.FractureProblem(elastic(), u, beta, t, [pin, grip], reactions={"pin": pin, "grip": grip})
    history = evolve(problem, [0, 1e-4])
    assert history["force_pin_y"][0] == pytest.approx(0, abs=1e-10) and history["force_pin_y"][1] > 1e-5
    assert history["force_pin_y"][1] == pytest.approx(-history["force_grip_y"][1], rel=1e-3)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("tools", "message"),
    [
        (lambda t: [pf.Platen((0, 0.8), (0, -1)), jaws(t)[1]], "deep inside"),
        (lambda t: [pf.Platen((0, 1), (0, 1)), jaws(t)[1]], "normal points towards"),
        (lambda t: [pf.Roller((0.51, 0.52), 0.001), *jaws(t)], "deep inside"),
        (lambda t: [pf.Platen((0, 0), (1, 0))], "free: translation along y"),
        (lambda t: [pf.Platen((0, 1, 0), (0, -1, 0))], "is 3D, and the mesh is 2D"),
        (lambda t: [pf.Platen((0, 1), (0, 0))], "must not be zero"),
        (lambda t: [pf.Platen((0, 1), (0, -1), move=-t)], "vector of 2 components"),
        (lambda t: [pf.Roller((0, 2), -1)], "radius"),
        (lambda t: [pf.Roller((0, 2), 1, axis=(0, 0, 1))], "only in 3D"),
        (lambda t: jaws(-t), r"Platen at \(0, 1\) has not pressed"),
        (lambda t: jaws(t, 0.5), r"Platen at \(0, 1.5\) has not pressed"),
    ],
)
def test_a_bad_tool_is_refused(tools, message):
    with pytest.raises(pf.InputError, match=message):
        evolve(block(tools), [0, 0.01])


def test_tools_that_are_misused_are_refused():
    mesh = UnitSquareMesh(4, 4)
    with pytest.raises(pf.InputError, match="is rigid"):
        block(lambda t: [pf.Platen((0, 0), (0, 1), move=t * SpatialCoordinate(mesh))], mesh)
    with pytest.raises(pf.InputError, match="not in bcs"):
        block(jaws, reactions={"other": pf.Platen((0, 0), (0, 1))})
    with pytest.raises(pf.InputError, match="any tool moves towards it"):
        evolve(block(lambda t: jaws(-t, 0.1)), pf.AutoSteps(until=0.5))


@pytest.mark.slow
def test_a_body_that_a_force_pulls_off_its_tool_gets_an_error():
    with pytest.raises(pf.ConvergenceError, match=r"slides away along \+y"):
        evolve(block(lambda t: jaws(t)[1:], load=pf.BodyForce(as_vector([0, 1e-3]))), [0, 1])


def test_a_saved_run_draws_its_tools_and_is_not_resumed_with_others(folder):
    evolve(block(jaws), [0, 0.01], output=folder)
    ax = pf.plot_damage(pf.Results(folder).fields(-1)[1], Figure().subplots())
    assert ax.get_ylim()[0] < -0.02 and ax.get_ylim()[1] > 1.02
    with pytest.raises((pf.InputError, pf.OutputError), match="differ|another"):
        evolve(block(lambda t: jaws(t, 0.001)), [0, 0.01, 0.02], output=folder, resume=True)


def beam(on_rollers, ell=2.5):
    V, u, beta, t = unknowns(pf.specimens.bend_bar(50, ell / 4))
    concrete, options = pf.CohesiveModel(pf.Material(37e3, 0.2, 0.1432, ell), 3.9, plane_stress=True), {}
    if on_rollers:
        load = pf.Roller((0, 55), 5, move=(0, -t))
        bcs = [load, pf.Roller((-62.5, -5), 5), pf.Roller((62.5, -5), 5), pf.PointBC(V.sub(0), 0, "load")]
    else:
        bcs = [load := pf.PointBC(V.sub(1), -t, "load"), pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right")]
        options["damage_bcs"] = pf.PointBC(beta.function_space(), 0, lambda x: abs(x[:, 0]) > 50)
    return pf.FractureProblem(concrete, u, beta, t, bcs, reactions={"load": load}, **options)


@pytest.mark.slow
def test_a_beam_on_rollers_has_the_peak_of_one_on_points():
    rollers, points = (evolve(beam(on_rollers), pf.AutoSteps(until=0.8)) for on_rollers in (True, False))
    assert rollers["force_load_y"].min() == pytest.approx(points["force_load"].min(), rel=0.03)
