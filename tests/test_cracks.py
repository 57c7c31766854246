"""Initial cracks of any shape, and the energy that a crack releases."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    FacetNormal,
    Function,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    conditional,
    dot,
    ds,
    dx,
)
from test_meshes import ELASTIC

import firedrake_pf as pf
from firedrake_pf.parallel import on_root

STIFF = pf.Material(1, 0.3, 1e6, 0.3)


def carried(beta):
    """The force that holds a body whose top is lifted, as a share of what the intact body takes."""
    mesh = beta.function_space().mesh()
    V, u, _, t = unknowns(mesh)
    last = 2 * V.block_size
    top = DirichletBC(V.sub(V.block_size - 1), t, last)
    sides = [DirichletBC(V.sub(axis), 0, last) for axis in range(V.block_size - 1)]
    model = pf.Model(STIFF, **ELASTIC | {"residual_stiffness": 1e-9})
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, last - 1), *sides, top], reactions={"top": top})
    solver = pf.FractureSolver(problem)
    t.assign(1)
    solver.equilibrate()
    return problem.forces()["force_top"]


def broken_volume(beta):
    return assemble(conditional(beta > 1 - 1e-12, 1, 0) * dx(degree=0))


@pytest.mark.ranks(1, 2)
def test_a_polyline_and_flat_cracks_that_reach_through_a_body_part_it():
    zigzag = [(-0.2, 0.3), (-0.1, 0.3), (0.33, 0.71), (0.36, 0.4), (0.7, 0.5), (1, 0.28)]
    assert carried(pf.precrack(unknowns(UnitSquareMesh(20, 20))[2], *zigzag)) < 1e-6
    cube, slope = UnitCubeMesh(6, 6, 6), [(0, 0, 0.3), (1, 0, 0.6), (1, 1, 0.7), (0, 1, 0.4)]
    assert carried(pf.precrack_polygon(unknowns(cube)[2], slope)) < 1e-6
    assert carried(pf.precrack_disc(unknowns(cube)[2], (0.5, 0.5, 0.5), (0, 0, 1), 0.8)) < 1e-6
    assert 0.3 < carried(pf.precrack_disc(unknowns(cube)[2], (0.5, 0.5, 0.5), (0, 0, 1), 0.2)) < 1.1


def test_flat_cracks_have_their_areas():
    cells = 24
    mesh = UnitCubeMesh(cells, cells, cells)
    hook = np.array([(4, 4), (20, 4), (20, 10), (10, 10), (10, 20), (4, 20)]) / cells
    beta = pf.precrack_polygon(unknowns(mesh)[2], [(x, 0.5, z) for x, z in hook])
    x, y, z = mesh.coordinates.dat.data_ro[beta.dat.data_ro == 1].T * cells
    assert set(y.round(9)) == {12, 13} and np.isclose(y, 12).sum() == 17 * 7 + 7 * 10  # the nodes of the hook
    beta = pf.precrack_disc(unknowns(mesh)[2], (0.5, 0.5, 0.51), (0, 0, -2), 0.3)
    assert np.pi * 0.3**2 < broken_volume(beta) * cells < np.pi * (0.3 + 1 / cells) ** 2
    assert broken_volume(pf.precrack_disc(unknowns(mesh)[2], (0.51, 0.52, 0.53), (1, 2, 3), 1e-4)) > 0


def test_bad_shapes_are_named():
    beta = unknowns(UnitCubeMesh(2, 2, 2))[2]
    cases = {
        "in one plane": lambda: pf.precrack_polygon(beta, [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 1)]),
        "three corners": lambda: pf.precrack_polygon(beta, [(0, 0, 0), (1, 0, 0)]),
        "misses the mesh": lambda: pf.precrack_disc(beta, (5, 5, 0.5), (0, 0, 1), 1),
        "must not be zero": lambda: pf.precrack_disc(beta, (0, 0, 0), (0, 0, 0), 1),
        "use precrack_disc": lambda: pf.precrack(beta, (0, 0, 0), (1, 1, 1)),
        "in a 3D body": lambda: pf.precrack_disc(unknowns(UnitSquareMesh(2, 2))[2], (0, 0, 0), (0, 0, 1), 1),
    }
    for message, case in cases.items():
        with pytest.raises(pf.InputError, match=message):
            case()
    assert not beta.dat.data_ro.any()


STRIP = """
Point(1) = {0, -2, 0}; Point(2) = {1, -2, 0}; Point(3) = {1, 2, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 0, 0}; Point(6) = {0.3, 0, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Line(6) = {5, 6}; Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve{6} In Surface{1};
Physical Surface(1) = {1}; Physical Curve("bottom") = {1}; Physical Curve("top") = {3};
Physical Curve("slit", 10) = {6}; Physical Point(11) = {5};
Field[1] = MathEval; Field[1].F = "0.002 + 0.15 * ((x - 0.3)^2 + y^2)^0.5"; Background Field = 1;
Mesh 2;
Plugin(Crack).PhysicalGroup = 10; Plugin(Crack).OpenBoundaryPhysicalGroup = 11; Plugin(Crack).Run;
"""
RADII = [0.02, 0.1, 0.25, 0.6, 5]
#: Of Brown and Srawley's fit, for an edge crack through 0.3 of a strip under unit stress, in plane strain with E = 1.
HANDBOOK = np.polyval([30.39, -21.72, 10.55, -0.231, 1.12], 0.3) ** 2 * np.pi * 0.3 * (1 - 0.3**2)


def release_rates(folder, loading):
    on_root(COMM_WORLD, lambda: (folder / "strip.geo").write_text(STRIP))
    V, u, beta, t = unknowns(pf.read_mesh(folder / "strip.geo"), 2)
    pins = [pf.PointBC(V, 0, (1, -2)), pf.PointBC(V.sub(0), 0, (1, 2))]
    measures = {f"G {radius}": pf.EnergyReleaseRate((0.3, 0), (2, 0), radius) for radius in RADII}
    options = {"model": pf.Model(STIFF, **ELASTIC)} | loading(V.mesh(), u)
    history = evolve(pf.FractureProblem(u=u, beta=beta, t=t, bcs=pins, measures=measures, **options), [0])
    return np.array([history[name][0] for name in measures])


def pulled(mesh, u):
    return {"load": u[1] * ds(pf.tag(mesh, "top")) - u[1] * ds(pf.tag(mesh, "bottom"))}


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_an_edge_crack_releases_the_handbooks_energy_whatever_the_radius(folder):
    np.testing.assert_allclose(release_rates(folder, pulled), HANDBOOK, rtol=0.02)


def test_pressure_on_its_faces_releases_the_same(folder):
    def pressed(mesh, u):
        y = SpatialCoordinate(mesh)[1]
        return {"load": -conditional(abs(y) < 1e-9, 1, 0) * dot(u, FacetNormal(mesh)) * ds}

    np.testing.assert_allclose(release_rates(folder, pressed), HANDBOOK, rtol=0.02)


@pytest.mark.slow
def test_the_radius_does_not_matter_with_a_temperature_and_a_modulus_that_vary(folder):
    def graded(mesh, u):
        x, _ = SpatialCoordinate(mesh)
        temperature = Function(unknowns(mesh)[2]).interpolate(-((1 - x) ** 4))
        return pulled(mesh, u) | {
            "eigenstrain": Constant(3.0) * temperature,
            "model": pf.Model(pf.Material(1 + 2 * x, 0.3, 1e6, 0.3), **ELASTIC),
        }

    rates = release_rates(folder, graded)
    np.testing.assert_allclose(rates, rates[0], rtol=0.01)


def test_a_tip_that_is_none_is_refused():
    V, u, beta, t = unknowns(UnitSquareMesh(8, 8))
    for tip, message in {(3, 3): "outside the body", (0.25, 0): "at a support"}.items():
        measures = {"G": pf.EnergyReleaseRate(tip, (0.1, 1), 0.3)}
        with pytest.raises(pf.InputError, match=message):
            pf.FractureProblem(pf.Model(STIFF), u, beta, t, DirichletBC(V, as_vector([0, t]), 3), measures=measures)
