"""Finite strain against SciPy's logarithm, finite differences, closed forms and the small-strain models."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_matrix,
    assemble,
    cos,
    ds,
    sin,
)
from matplotlib.figure import Figure
from scipy.linalg import logm
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import firedrake_pf as pf
from firedrake_pf.storage import states

E, NU = 1000.0, 0.3
MODELS = {
    "brittle": lambda Gc, **more: pf.Model(pf.Material(E, NU, Gc, 0.25), crack=pf.AT1(), **more),
    "cohesive": lambda Gc, **more: pf.CohesiveModel(pf.Material(E, NU, Gc, 0.25), (E * Gc) ** 0.5 / 1.5, **more),
    "ductile": lambda Gc: pf.DuctileModel(pf.Material(E, NU, Gc, 0.25), 0.6 * (E * Gc) ** 0.5, hardening=0.1 * E),
    "rubber": lambda Gc, **more: pf.RubberModel(pf.Material(E, NU, Gc, 0.25), **more),
}
SHAPES = {
    "triangles": lambda n: UnitSquareMesh(n, n),
    "sheet": lambda n: UnitSquareMesh(n, n),
    "ring": lambda n: UnitSquareMesh(n, n),
    "quadrilaterals": lambda n: UnitSquareMesh(n, n, quadrilateral=True),
    "tetrahedra": lambda n: UnitCubeMesh(n, n, n),
    "hexahedra": lambda n: UnitCubeMesh(n, n, n, hexahedral=True),
}


def body(model, shape, n=2, Gc=1.0, finite_strain=True):
    """A unit square or cube that is pulled up."""
    mesh = SHAPES[shape](n)
    V, u, beta, t = unknowns(mesh, 2 if model == "ductile" and mesh.ufl_cell().is_simplex else 1)
    top, material = DirichletBC(V.sub(1), t, 4), MODELS[model](Gc, **{"plane_stress": True} if shape == "sheet" else {})
    options = {"reactions": {"top": top}, "axisymmetric": shape == "ring", "finite_strain": finite_strain}
    return pf.FractureProblem(material, u, beta, t, [DirichletBC(V, 0, 3), top], **options)


def deform(problem, F):
    dim = problem.dim
    problem.u.interpolate(Constant(np.ascontiguousarray((F - np.eye(3))[:dim, :dim])) * SpatialCoordinate(problem.mesh))


def mean(tensor, problem):
    return pf.problem.measures.means.CellMeans(tensor, problem.dx).update().reshape(-1, 3, 3).mean(axis=0)


TURN = Rotation.from_rotvec(np.radians(120) * np.array([1, 2, 2]) / 3).as_matrix()


@pytest.mark.parametrize("stretches", [(1 + 1e-9, 1, 1 - 2e-9), (1.3, 1.3, 0.7), (2.7, 0.6, 0.65), (1.1, 1.1, 1.1)])
def test_the_strain_is_henckys_and_the_stress_cauchys(stretches):
    V, u, beta, t = unknowns(UnitCubeMesh(1, 1, 1))
    model = pf.Model(pf.Material(E, NU, 1, 1), split=pf.NoSplit())
    problem = pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1), finite_strain=True)
    U = TURN @ np.diag(stretches) @ TURN.T
    deform(problem, TURN @ U)
    strain, material = logm(U), model.material
    stress = TURN @ (material.lmbda * np.trace(strain) * np.eye(3) + 2 * material.mu * strain) @ TURN.T
    np.testing.assert_allclose(mean(problem.strain, problem), strain, atol=2e-5 * abs(strain).max())
    np.testing.assert_allclose(
        mean(problem.stress, problem) * np.prod(stretches), stress, atol=2e-4 * abs(stress).max()
    )


CASES = [("brittle", "triangles"), ("rubber", "sheet"), ("ductile", "ring"), ("ductile", "quadrilaterals")]
CASES += [("cohesive", "sheet"), ("rubber", "ring"), ("rubber", "tetrahedra"), ("brittle", "tetrahedra")]
CASES += [("ductile", "tetrahedra"), ("ductile", "hexahedra")]


@pytest.mark.parametrize(
    ("model", "shape"), [pytest.param(*case, marks=[pytest.mark.slow] * (i > 2)) for i, case in enumerate(CASES)]
)
@pytest.mark.series
def test_the_residual_and_the_tangent_match_finite_differences(model, shape):
    problem, random = body(model, shape, n=1 + (shape[-3:] != "dra")), np.random.default_rng(0)
    u, forces = problem.u, problem.nodal_forces
    problem.beta.dat.data[:] = random.uniform(0, 1, problem.beta.dat.data.shape)
    tangent = pf.backend.assemblers.MatrixAssembler(problem.jacobian, "baij")
    for stretches, noise in (((1.4, 0.8, 1.1), 0.03), ((1.2, 1.2, 1.2), 0), ((0.9, 1.5, 0.9), 0), ((-0.5, 1, 1), 0.03)):
        deform(problem, np.diag(stretches))
        start = u.dat.data_ro + noise * random.normal(size=u.dat.data.shape)
        way, sides = 1e-7 * random.normal(size=start.shape), []
        for step in (1, -1, 0):
            u.dat.data[:] = start + step * way
            sides.append(np.r_[problem.total_energy(), forces()])
        tangent()
        x, bend = tangent.matrix.createVecs()
        x.array[:] = way.ravel()
        tangent.matrix.mult(x, bend)
        difference = (sides[0] - sides[1]) / 2
        assert difference[0] == pytest.approx(sides[2][1:] @ way.ravel(), rel=1e-5, abs=0)
        np.testing.assert_allclose(difference[1:], bend.array, atol=1e-5 * abs(bend.array).max())


def turned(model, shape, **options):
    """A cracked cube whose base alone is turned by t about an oblique axis, or a square about z."""
    V, u, beta, t = unknowns(mesh := SHAPES[shape](2), 2 if model == "ductile" else 1)
    x, axis = SpatialCoordinate(mesh), np.array([1, 2, 2]) / 3 if shape == "tetrahedra" else np.eye(3)[2]
    cross = as_matrix(np.cross(np.eye(3), axis)[: len(x), : len(x)].tolist())
    grip = DirichletBC(V, (sin(t) * cross + (1 - cos(t)) * cross * cross) * x, 3)
    beta.interpolate(0.9 * x[1])
    return pf.FractureProblem(MODELS[model](1e-3), u, beta, t, [grip], **options)


@pytest.mark.series
@pytest.mark.filterwarnings("ignore:The mesh has only coarse")
@pytest.mark.parametrize(("model", "shape"), [("brittle", "triangles"), *((name, "tetrahedra") for name in MODELS)])
def test_a_body_that_is_turned_by_120_degrees_in_one_step_has_no_stress(model, shape):
    evolve(problem := turned(model, shape, finite_strain=True), [0])
    damage = problem.beta.dat.data_ro.copy()
    history = evolve(problem, [0, np.radians(120)])
    x = Function(problem.u).interpolate(SpatialCoordinate(problem.mesh)).dat.data_ro
    turn = TURN if problem.dim == 3 else Rotation.from_euler("z", 120, degrees=True).as_matrix()[:2, :2]
    np.testing.assert_allclose(problem.u.dat.data_ro + x, x @ turn.T, atol=1e-7)
    assert abs(mean(problem.stress, problem)).max() < 1e-8 * E and history["elastic"][-1] < 1e-14 * E
    np.testing.assert_allclose(problem.beta.dat.data_ro, damage, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The mesh has only coarse")
def test_small_strains_warn_of_a_turn_and_not_of_a_beam_that_bends(recwarn, monkeypatch):
    monkeypatch.setattr(states, "MEMORY", 0)  # so that the step to look at is long forgotten
    with pytest.warns(pf.FractureWarning, match="finite_strain=True"):
        evolve(turned("brittle", "triangles"), np.radians([0, 3]))
    V, u, beta, t = unknowns(RectangleMesh(80, 4, 20, 1))
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V.sub(1), t, 2)]
    recwarn.clear()
    evolve(beam := pf.FractureProblem(MODELS["brittle"](1e3), u, beta, t, bcs), [0, 1])
    assert not recwarn
    with pytest.warns(pf.FractureWarning, match="rotations or strains of about"):
        evolve(beam, [1, 6, 1, 0.5, 0])


@pytest.mark.filterwarnings("ignore:The cracks have widened")
@pytest.mark.parametrize(
    ("model", "shape"),
    [("brittle", "triangles"), ("ductile", "ring"), ("cohesive", "sheet"), ("ductile", "quadrilaterals")],
)
@pytest.mark.slow
def test_at_small_strains_a_model_breaks_as_its_small_strain_self_does(model, shape):
    forces = []
    for finite_strain in (False, True):
        problem = body(model, shape, n=16 if model == "cohesive" else 8, Gc=1e-10 * E, finite_strain=finite_strain)
        pf.precrack(problem.beta, (0.7, 0.5), (1, 0.5))
        forces.append(evolve(problem, np.linspace(0, 3e-5, 9))["force_top"])
    np.testing.assert_allclose(*forces, atol=2e-3 * forces[0].max())
    assert forces[0][-1] < 0.5 * forces[0].max()


@pytest.mark.series
@pytest.mark.filterwarnings("ignore:The mesh has only coarse")
@pytest.mark.parametrize("shape", ["sheet", "ring"])
def test_at_small_strains_rubber_follows_hookes_law(shape):
    rubber, plain = (
        evolve(body(model, shape, finite_strain=False), [0, 1e-9, 1e-5])["force_top"] for model in ("rubber", "brittle")
    )
    np.testing.assert_allclose(rubber, plain, rtol=1e-4)


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_a_bars_force_peaks_at_consideres_strain():
    """With the flow stress K p^n, it does so at the strain n."""
    V, u, beta, t = unknowns(RectangleMesh(2, 6, 1, 3), 2)
    table = [(0, 2.0), *((p, 6 * p**0.2) for p in np.r_[0.02, 0.08, np.arange(0.14, 0.27, 0.008)])]
    model = pf.DuctileModel(pf.Material(5 * E, NU, 1e9, 1), table)
    bcs = [top := DirichletBC(V.sub(1), t, 4), DirichletBC(V.sub(1), 0, 3)]
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, axisymmetric=True, finite_strain=True)
    strains = np.r_[0, 0.1, np.arange(0.17, 0.22, 0.002)]
    force = evolve(problem, 3 * np.expm1(strains))["force_top"]
    assert strains[force.argmax()] == pytest.approx(0.2, rel=0.03)
    assert force.max() == pytest.approx(np.pi * 6 * 0.2**0.2 * np.exp(-0.2), rel=2e-3)


@pytest.mark.slow
def test_a_bar_thins_under_a_force():
    V, u, beta, t = unknowns(UnitIntervalMesh(4))
    model = pf.DuctileModel(pf.Material(10 * E, NU, 1e9, 1), 2.0, hardening=3.0)
    problem = pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1), load=pf.Traction(2, [t]), finite_strain=True)
    evolve(problem, [0, 2, 2.6 * np.exp(-0.2)])
    assert u.dat.data_ro.max() == pytest.approx(np.expm1(0.2), rel=0.02)
    assert mean(problem.strain, problem)[0, 0] == pytest.approx(np.log1p(u.dat.data_ro.max()), rel=1e-4)


def test_a_sheet_of_rubber_has_the_neo_hookean_force_and_stress():
    V, u, beta, t = unknowns(UnitSquareMesh(2, 2))
    bcs = [top := DirichletBC(V.sub(1), t, 4), DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 1)]
    rubber = pf.RubberModel(pf.Material(3, 0.5, 1e9, 1), plane_stress=True)
    problem, stretch = pf.FractureProblem(rubber, u, beta, t, bcs, reactions={"top": top}), np.array([1, 0.8, 2, 6])
    np.testing.assert_allclose(evolve(problem, stretch - 1)["force_top"], stretch - stretch**-2, rtol=1e-4)
    assert mean(problem.stress, problem)[1, 1] == pytest.approx(36 - 1 / 6, rel=1e-4)


def tube(degree, nu, cells=8):
    """Of rubber in plane strain, with radii 1 and 2, and with the pressure t in it."""
    V, u, beta, t = unknowns(RectangleMesh(cells, 2, 2, 0.25, originX=1), degree)
    rubber, ends = pf.RubberModel(pf.Material(2 * (1 + nu), nu, 1e9, 1)), DirichletBC(V.sub(1), 0, (3, 4))
    return pf.FractureProblem(rubber, u, beta, t, ends, load=pf.Pressure(1, t), axisymmetric=True)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("nu", [0.499, 0.49999])
@pytest.mark.slow
def test_a_pressure_follows_a_tube_of_rubber_as_it_swells_and_nothing_locks(nu):
    def pressure(bore):
        return np.log(bore / (rim := (3 + bore**2) ** 0.5 / 2)) + (rim**-2 - bore**-2) / 2

    evolve(problem := tube(2, nu), [0, 0.3, 0.5])
    bore = 1 + assemble(problem.u[0] * ds(1)) / 0.25
    assert bore - 1 == pytest.approx(brentq(lambda x: pressure(x) - 0.5, 1, 9) - 1, rel=0.02)


@pytest.mark.slow
def test_linear_cells_of_rubber_are_refused_when_they_lock():
    with pytest.raises(pf.InputError, match='lock with nu = 0.499.*"CG", 2'):
        evolve(tube(1, 0.499), [0, 0.3])


@pytest.mark.slow
def test_a_pressure_on_a_face_with_a_free_rim_is_the_true_stress():
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    bcs, model = [DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 1)], MODELS["rubber"](1e9, plane_stress=True)
    evolve(problem := pf.FractureProblem(model, u, beta, t, bcs, load=pf.Pressure(4, t)), [0, 0.1 * E, 0.2 * E])
    np.testing.assert_allclose(mean(problem.stress, problem), np.diag([0, -0.2 * E, 0]), atol=1e-4 * E)


@pytest.mark.slow
def test_the_figures_draw_the_deformed_body_and_the_tool_where_it_is(folder):
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    bcs = [pf.Platen((0, 1), (0, -1), move=(0, -t)), DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 1)]
    rubber = pf.RubberModel(pf.Material(3, 0.5, 1e9, 1), plane_stress=True)
    evolve(pf.FractureProblem(rubber, u, beta, t, bcs), np.linspace(0, 0.2, 3), output=folder)
    live, saved = (pf.plot_damage(field, Figure().subplots()) for field in (beta, pf.Results(folder).fields(-1)[1]))
    np.testing.assert_allclose(saved.dataLim.size, [0.8**-0.5, 0.8], rtol=1e-3)
    assert live.collections[-1].get_paths()[0].vertices[:, 1].min() == pytest.approx(0.8)


def test_what_rubber_cannot_be_is_refused():
    for model in (pf.RubberModel, pf.Model):
        with pytest.raises(pf.InputError, match="Only a RubberModel in plane stress"):
            model(pf.Material(1, 0.5, 1, 1))
