"""With the default model, open cracks carry nothing, and closed ones bear pressure and slide by Coulomb's law."""

import numpy as np
import pytest
from bodies import breaking_load, evolve, unknowns
from firedrake import (
    BoxMesh,
    DirichletBC,
    RectangleMesh,
    UnitDiskMesh,
    UnitSquareMesh,
    as_vector,
)

import firedrake_pf as pf
from firedrake_pf.backend.arrays import values

crushes = pytest.mark.filterwarnings("ignore:The cracks have widened")


@pytest.mark.series
@pytest.mark.parametrize("nu", [0.3, 0.1, 0.45])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["brittle", "cohesive"])
def test_a_broken_body_carries_nothing_and_is_stiff_when_pressed_shut(kind, dim, nu):
    mesh = pf.specimens.slab(1, 1, 0.04) if dim == 2 else BoxMesh(16, 16, 8, 1, 1, 0.5)
    h, sides = (0.04, [pf.tag(mesh, side) for side in ("bottom", "top")]) if dim == 2 else (1 / 16, [3, 4])
    if kind == "brittle":
        model = pf.Model(pf.Material(1, nu, 1, 2 * h), crack=pf.AT1())
    else:
        model = pf.CohesiveModel(pf.Material(1, nu, 1, 4 * h), 1)

    def run(loads, is_notched):
        V, u, beta, t = unknowns(mesh)
        if is_notched:
            pf.precrack(beta, (0, 0.47), (0.4, 0.52))
        top = DirichletBC(V.sub(1), t, sides[1])
        bcs = [DirichletBC(V, 0, sides[0]), top, *(DirichletBC(V.sub(i), 0, sides[1]) for i in range(0, dim, 2))]
        return evolve(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}), loads)

    rising = np.linspace(0, 2.4, 13)
    far = np.linspace(2.4, 10 * breaking_load(run(rising, True)), 5)[1:]
    *pulled, pressed = run([*rising, *far, -0.1], True)["force_top"]
    assert abs(pulled[-1]) < 0.005 * max(pulled)
    assert pressed / run([-0.1], False)["force_top"][0] > 0.9


def cut_block(is_cut=True, **model):
    V, u, beta, t = unknowns(UnitSquareMesh(20, 20, quadrilateral=True))
    if is_cut:
        pf.precrack(beta, (-1, 0.5), (2, 0.5))
    return V, (pf.Model(pf.Material(1, 0.3, 1, 0.1), **model), u, beta, t)


@pytest.mark.ranks(1, 2)
def test_an_open_crack_carries_no_shear():
    def shear(is_cut):
        V, (model, u, beta, t) = cut_block(is_cut)
        top = DirichletBC(V, as_vector([t, 0.8 * t]), 4)
        problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 3), top], reactions={"top": top})
        return evolve(problem, [0, 1e-3])["force_top_x"][-1]

    assert abs(shear(True)) < 1e-4 * shear(False)


@pytest.mark.series
@pytest.mark.parametrize(("friction", "plane_stress"), [(0.6, False), (0.3, False), (0.6, True)])
def test_a_closed_crack_slides_by_coulombs_law_and_opens_as_it_does(friction, plane_stress):
    V, (model, u, beta, t) = cut_block(split=pf.Frictional(friction), plane_stress=plane_stress)
    top = DirichletBC(V.sub(0), t, 4)
    bcs = [DirichletBC(V, 0, 3), top, level := DirichletBC(V.sub(1), friction * t - 1e-5, 4)]
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"shear": top, "normal": level})
    history = evolve(problem, [1e-4, 2e-4])
    assert -history["force_shear"] / history["force_normal"] == pytest.approx(friction, rel=0.02)
    assert history["force_normal"][1] == pytest.approx(history["force_normal"][0], rel=0.02)


@crushes
@pytest.mark.slow
def test_a_brazilian_disc_splits_by_one_crack_at_its_strength():
    mesh = UnitDiskMesh(5)
    mesh.coordinates.dat.data[:] *= 25
    V, u, beta, t = unknowns(mesh)

    def rim(side):
        return lambda x: (np.hypot(*x.T) > 24.99) & (abs(x[:, 0]) < 3.3) & (side * x[:, 1] > 0)

    jaw = pf.PointBC(V.sub(1), -t, rim(1))
    bcs = [jaw, pf.PointBC(V.sub(1), 0, rim(-1)), pf.PointBC(V.sub(0), 0, [(0, 25), (0, -25)])]
    rock = pf.CohesiveModel(pf.Material(20e3, 0.2, 0.03, 2.5), 4, plane_stress=True)
    problem = pf.FractureProblem(rock, u, beta, t, bcs, reactions={"jaw": jaw})
    history = evolve(problem, [0, 0.045, 0.048, 0.051, 0.054, 0.06])
    assert 2 * abs(history["force_jaw"]).max() / (np.pi * 50) == pytest.approx(4, rel=0.1)
    assert history["surface"][-1] == pytest.approx(0.03 * 50, rel=0.3)
    x, y = mesh.coordinates.dat.data_ro[values(beta) > 0.9].T
    assert abs(x[abs(y) < 12]).max() < 2.5


@crushes
@pytest.mark.slow
def test_a_pressed_plate_fails_from_its_closed_flaw_with_no_option_set():
    V, u, beta, t = unknowns(RectangleMesh(48, 64, 15, 20, originX=-15, originY=-20, quadrilateral=True))
    pf.precrack(beta, (-5.3, -5.3), (5.3, 5.3))
    rock, jaw = pf.CohesiveModel(pf.Material(20e3, 0.2, 0.03, 2.5), 4, plane_stress=True), DirichletBC(V.sub(1), -t, 4)
    bcs = [jaw, DirichletBC(V.sub(1), 0, 3), pf.PointBC(V.sub(0), 0, (-15, -20))]
    history = evolve(pf.FractureProblem(rock, u, beta, t, bcs, reactions={"jaw": jaw}), np.linspace(0, 0.12, 6))
    stress = -history["force_jaw"] / 30
    assert 2 * 4 < stress.max() < 15 * 4 and stress[-1] < 0.01 * stress.max()
    assert history["surface"][-1] > 2 * history["surface"][1]


BEAM = """SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.5;
Rectangle(1) = {0, 0, 0, 20, 8}; Rectangle(2) = {3.975, 0, 0, 0.05, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Point(101) = {1, 0, 0}; Point(102) = {19, 0, 0}; Point(103) = {10, 8, 0};
BooleanFragments{Surface{3}; Delete;}{Point{101:103}; Delete;}
"""


@pytest.mark.slow
def test_a_crack_that_jumps_stays_thin(folder):
    def build(mesh):
        V, u, beta, t = unknowns(mesh)
        left, right, top = rollers = [(1, 0), (19, 0), (10, 8)]
        bcs = [pf.PointBC(V, 0, left), pf.PointBC(V.sub(1), 0, right), pf.PointBC(V.sub(1), -t, top)]
        model = pf.Model(pf.Material(20.8, 0.3, 1e-3, 0.15), crack=pf.AT1())
        options = {"damage_bcs": pf.intact(beta, rollers, 1.5), "reactions": {"load": bcs[-1]}}
        return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, **options))

    (folder / "beam.geo").write_text(BEAM)
    solver = pf.AdaptiveSolver(build, pf.read_mesh(folder / "beam.geo"))
    history = pf.evolve(solver, pf.AutoSteps([0, 0.2], min_step=2e-3), progress=False)
    force = abs(history["force_load"])
    assert history["surface"][-1] == pytest.approx(1e-3 * pf.trace_crack(solver.problem.beta).length, rel=0.15)
    assert force[-1] < 0.005 * force.max()
