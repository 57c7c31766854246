"""Bodies of revolution against closed forms, and against the same body in 3D."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    FacetNormal,
    Function,
    PeriodicRectangleMesh,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    dot,
    ds,
    dx,
    ln,
)
from scipy.special import j1, jn_zeros

import firedrake_pf as pf

E, NU = 200.0, 0.3
TOUGH = pf.Material(E, NU, 1e9, 1)
ROUND = {"axisymmetric": True}


def circumference(mesh):
    return 2 * np.pi * SpatialCoordinate(mesh)[0]


def tube(cells=40):
    """A slice between the radii 1 and 2, whose faces cannot move along the axis."""
    V, u, beta, t = unknowns(RectangleMesh(cells, 2, 2, 0.1, originX=1), 2)
    return u, beta, t, [DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(1), 0, 4)]


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("split", [pf.Spectral(), pf.NoTension(), pf.VolumetricDeviatoric(), pf.Orthogonal()], ids=repr)
@pytest.mark.series
def test_a_tube_under_pressure_is_lames(split):
    u, beta, t, bcs = tube()
    mesh = u.function_space().mesh()
    model, load = (
        pf.Model(TOUGH, crack=pf.AT1(), split=split, residual_stiffness=0),
        t * u[0] * circumference(mesh) * ds(1),
    )
    problem = pf.FractureProblem(model, u, beta, t, bcs, load=load, reactions={"end": bcs[1]}, **ROUND)
    history, r = evolve(problem, [1]), SpatialCoordinate(mesh)[0]
    exact = (1 + NU) / (3 * E) * ((1 - 2 * NU) * r + 4 / r)
    assert assemble((u[0] / exact - 1) ** 2 * dx(degree=4)) < 0.1 * 1e-3**2
    assert assemble((problem.stress[2, 2] / ((1 + 4 / r**2) / 3) - 1) ** 2 * dx(degree=4)) < 0.1 * 1e-3**2
    assert history["force_end"][0] == pytest.approx(2 * NU * np.pi, rel=1e-3)
    assert history["elastic"][0] == pytest.approx(np.pi * 0.1 * (1 + NU) / (3 * E) * (5 - 2 * NU), rel=1e-3)


@pytest.mark.slow
def test_a_heated_tube_has_the_logarithmic_temperature_and_its_hoop_stress():
    u, beta, t, bcs = tube(100)
    T, r, alpha = Function(beta), SpatialCoordinate(beta.function_space().mesh())[0], 1e-3
    heat = pf.HeatConduction(T, 1, 1, [DirichletBC(T.function_space(), 1, 1), DirichletBC(T.function_space(), 0, 2)])
    model = pf.Model(TOUGH, crack=pf.AT1(), residual_stiffness=0)
    evolve(
        problem := pf.FractureProblem(model, u, beta, t, bcs, eigenstrain=alpha * T, processes=[heat], **ROUND),
        [0, 5, 20],
    )
    assert assemble((T - ln(2 / r) / np.log(2)) ** 2 * dx(degree=4)) < 0.1 * 1e-3**2
    hoop = E * alpha / (2 * (1 - NU) * np.log(2)) * (1 - ln(2 / r) - (1 + 4 / r**2) / 3 * np.log(2))
    assert assemble((problem.stress[2, 2] - hoop) ** 2 * dx(degree=4)) < 1e-3**2 * assemble(hoop**2 * dx(degree=4))


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_a_rod_cools_by_its_bessel_series_and_keeps_the_heat_that_enters_at_its_end():
    def heated(**conditions):
        V, u, beta, t = unknowns(RectangleMesh(40, 2, 1, 0.05))
        T = Function(beta).assign(1)
        heat = pf.HeatConduction(T, 1, 1, **{name: make(T) for name, make in conditions.items()})
        end = DirichletBC(V.sub(1), 0, 3)
        evolve(pf.FractureProblem(pf.Model(TOUGH), u, beta, t, end, processes=[heat], **ROUND), [0, 0.1])
        return T, assemble(T * circumference(V.mesh()) * dx) / (0.05 * np.pi)

    T, mean = heated(bcs=lambda T: DirichletBC(T.function_space(), 0, 2))
    roots = jn_zeros(0, 20)
    assert mean == pytest.approx((4 / roots**2 * np.exp(-0.1 * roots**2)).sum(), rel=0.01)
    assert max(T.comm.allgather(T.dat.data_ro.max())) == pytest.approx(
        (2 / (roots * j1(roots)) * np.exp(-0.1 * roots**2)).sum(), rel=0.01
    )
    assert heated(flux=lambda T: {4: -1})[1] == pytest.approx(1 + 0.1 / 0.05, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:ell = 1 is far larger")
def test_a_thin_ring_breathes_at_its_natural_frequency():
    V, u, beta, t = unknowns(RectangleMesh(1, 1, 1.01, 0.02, originX=0.99), 2)
    inertia, gauge = pf.Inertia(E, velocity=(1, 0), damping=0), {"swell": u[0] / 4e-4 * dx}
    problem = pf.FractureProblem(
        pf.Model(TOUGH, crack=pf.AT1()), u, beta, t, processes=[inertia], measures=gauge, **ROUND
    )
    history = evolve(problem, times := np.linspace(0, 6, 121))
    assert history["swell"] == pytest.approx(np.sin(times), abs=0.01)
    assert history["kinetic"][0] == pytest.approx(E * np.pi * 4e-4)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_a_penny_crack_releases_what_sneddon_says():
    """Half of the body, with the crack of radius 1 as the free part of its plane of symmetry."""
    mesh = RectangleMesh(64, 48, 1, 1)
    x = mesh.coordinates.dat.data_with_halos
    away = abs(4 * x[:, 0] - 1)
    x[:] = np.c_[1 + np.sign(4 * x[:, 0] - 1) * away**2.2, 12 * x[:, 1] ** 3]
    V, u, beta, t = unknowns(mesh, 2)
    ligament, load = (
        pf.PointBC(V.sub(1), 0, lambda x: (x[:, 0] > 1 - 1e-9) & (x[:, 1] < 1e-12)),
        t * u[1] * circumference(mesh) * ds(4),
    )
    measures = {str(radius): pf.EnergyReleaseRate((1, 0), (1, 0), radius) for radius in (0.3, 0.9)}
    model = pf.Model(TOUGH, crack=pf.AT1(), split=pf.NoSplit())
    history = evolve(pf.FractureProblem(model, u, beta, t, ligament, load=load, measures=measures, **ROUND), [1])
    assert [2 * history[name][0] for name in measures] == pytest.approx([4 * (1 - NU**2) / (np.pi * E)] * 2, rel=0.03)


def notched(points):
    """The unit square or cube, with a round notch in the side x = 1 at y = 0."""
    points[:, 0] *= 1 - 0.3 * np.exp(-((points[:, 1] / 0.25) ** 2))
    return points


@pytest.mark.slow
def test_a_notched_round_bar_peaks_as_a_quarter_of_it_does_in_3d(folder):
    model, peaks = pf.Model(pf.Material(1, NU, 1, 0.2), crack=pf.AT1()), []
    flat, solid = UnitSquareMesh(12, 12), UnitCubeMesh(10, 12, 10)
    notched(flat.coordinates.dat.data)
    x, y, z = solid.coordinates.dat.data_ro.T
    # The square section of the cube becomes a quarter of a disc.
    shrink = notched(np.c_[np.maximum(x, z) / np.hypot(x, z).clip(min=1e-12), y])[:, 0]
    solid.coordinates.dat.data[:, ::2] *= shrink[:, None]
    for mesh, share in ((flat, 1), (solid, 4)):
        V, u, beta, t = unknowns(mesh)
        bcs = [DirichletBC(V.sub(1), 0, 3), top := DirichletBC(V.sub(1), t, 4)]
        bcs += [] if mesh is flat else [DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(2), 0, 5)]
        problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, axisymmetric=mesh is flat)
        peaks.append(share * evolve(problem, pf.FollowPath(until=0.95))["force_top"].max())
    assert peaks[0] == pytest.approx(peaks[1], rel=0.03)


@pytest.mark.parametrize(("degree", "quadrilateral", "cells"), [(2, False, 6), (1, True, 12), (2, True, 5)])
@pytest.mark.slow
def test_a_ductile_sphere_collapses_at_its_limit_load(degree, quadrilateral, cells):
    mesh = RectangleMesh(cells, 3 * cells, 2, np.pi / 2, originX=1, quadrilateral=quadrilateral)
    radius, angle = mesh.coordinates.dat.data_ro.T.copy()
    mesh.coordinates.dat.data[:] = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
    V, u, beta, t = unknowns(mesh, degree)
    x = SpatialCoordinate(mesh)
    bcs = [DirichletBC(V, t * x / dot(x, x) ** 0.5, 1), DirichletBC(V.sub(1), 0, 3)]
    swept = {"swept": -dot(u, FacetNormal(mesh)) * circumference(mesh) * ds(1)}
    problem = pf.FractureProblem(pf.DuctileModel(TOUGH, 1.0), u, beta, t, bcs, measures=swept, **ROUND)
    history = evolve(problem, [0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2])
    assert (np.diff(history["total"]) / np.diff(history["swept"]))[-2:] == pytest.approx([2 * np.log(2)] * 2, rel=0.02)


def test_the_axis_is_held_whatever_the_supports_say_and_a_plane_run_does_not_resume_it(folder):
    def pulled(**options):
        V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
        bcs = [DirichletBC(V.sub(1), 0, 3), DirichletBC(V, as_vector([Constant(0.01), t]), 4)]
        evolve(
            pf.FractureProblem(pf.Model(TOUGH), u, beta, t, bcs, **options),
            [0.1],
            output=folder,
            resume=True,
            write_stress=True,
        )
        return u.dat.data_ro[V.mesh().coordinates.dat.data_ro[:, 0] == 0, 0]

    assert not pulled(**ROUND).any()
    with pytest.raises(pf.InputError, match="axisymmetric was True"):
        pulled()


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("mesh", "options", "words"),
    [
        (lambda: RectangleMesh(4, 4, 1, 1, originX=-0.1), {}, "reaches x = -0.1"),
        (lambda: UnitSquareMesh(4, 4), {"thickness": 2}, "cannot go with thickness"),
        (lambda: UnitSquareMesh(4, 4), {"plane_stress": True}, "cannot go with plane_stress"),
        (lambda: UnitSquareMesh(4, 4), {"axis": 0}, "free: translation along y"),
        (lambda: UnitCubeMesh(2, 2, 2), {}, "is for 2D meshes"),
        (lambda: PeriodicRectangleMesh(4, 4, 1, 1, direction="x"), {}, "not along its radius"),
    ],
)
def test_what_is_no_body_of_revolution_is_refused(mesh, options, words):
    V, u, beta, t = unknowns(mesh())
    model, held = (
        pf.Model(TOUGH, plane_stress="plane_stress" in options),
        DirichletBC(V.sub(options.get("axis", 1)), 0, 3),
    )
    with pytest.raises(pf.InputError, match=words):
        pf.FractureProblem(model, u, beta, t, held, thickness=options.get("thickness", 1), **ROUND)


def test_a_load_without_the_radius_is_refused_unless_it_is_the_force_on_the_ring():
    u, beta, t, bcs = tube(2)
    with pytest.raises(pf.InputError, match="does not hold the radius"):
        pf.FractureProblem(pf.Model(TOUGH), u, beta, t, bcs, load=t * u[0] * ds(1), **ROUND)
    assert pf.FractureProblem(
        pf.Model(TOUGH), u, beta, t, bcs, load=t * u[0] * ds(1), allow="no radius", **ROUND
    ).is_loaded
