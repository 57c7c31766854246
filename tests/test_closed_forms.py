"""The solver against solutions that are known exactly."""

import numpy as np
import pytest
from bodies import bar, evolve, square, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_matrix,
    as_vector,
    assemble,
    atan2,
    conditional,
    cos,
    ds,
    dx,
    inner,
    pi,
    sin,
    sqrt,
    tr,
)

import firedrake_pf as pf

MESHES = {
    "triangles": lambda: UnitSquareMesh(4, 4),
    "quadrilaterals": lambda: UnitSquareMesh(4, 4, quadrilateral=True),
    "tetrahedra": lambda: UnitCubeMesh(2, 2, 2),
    "hexahedra": lambda: UnitCubeMesh(2, 2, 2, hexahedral=True),
}
TOUGH = pf.Material(E=2.0, nu=0.25, Gc=1e3, ell=1.0)  # with AT1 it stays elastic
ELASTIC = {"crack": pf.AT1(), "split": pf.NoSplit(), "residual_stiffness": 0}


@pytest.mark.parametrize(("cells", "degree"), [*((name, 1) for name in MESHES), ("triangles", 2)])
@pytest.mark.series
def test_homogeneous_at2_response(cells, degree):
    strain = np.linspace(0, 0.9, 10)
    model = {"split": pf.NoSplit()} if cells == "hexahedra" else None  # the spectral one compiles for a minute there
    history = evolve(square(MESHES[cells](), degree=degree, model=model), strain)
    beta = strain**2 / (1 + strain**2)
    np.testing.assert_allclose(history["force_end"], (1 - beta) ** 2 * strain, atol=2e-5)
    np.testing.assert_allclose(history["dissipated"], beta**2 / 2, atol=1e-5)
    np.testing.assert_allclose(history["total"], history["force_end"] * strain / 2 + beta**2 / 2, atol=1e-5)


def test_compression_leaves_no_damage_with_the_spectral_split():
    history = evolve(square(model={"split": pf.Spectral()}), [-0.5, -2.0])
    np.testing.assert_allclose(history["force_end"], [-0.5, -2.0], rtol=1e-5)
    assert history["surface"].max() < 1e-12


@pytest.mark.filterwarnings("ignore:The crack runs")
@pytest.mark.parametrize(
    ("crack", "factor"),
    [(pf.AT1(), np.sqrt(3 / 8)), (pf.AT2(), 3 / 16 * np.sqrt(3)), (pf.AT1(kappa=0.2), np.sqrt(0.2))],
    ids=str,
)
@pytest.mark.series
def test_critical_stress_of_a_bar(crack, factor):
    E, ell = 3.0, 0.1
    history = evolve(bar(100, 1.0, ell, E=E, crack=crack), np.linspace(0, 1.3, 326))
    assert history["force_end"].max() == pytest.approx(factor * np.sqrt(E / ell), rel=0.01)


@pytest.mark.parametrize(("crack", "excess"), [(pf.AT1(), 3 / 8), (pf.AT2(), 1 / 2), (pf.AT1(9 / 32), 9 / 32)], ids=str)
@pytest.mark.slow
def test_energy_of_a_crack_converges_to_gc_at_first_order(crack, excess):
    ell, errors, sizes = 0.05, [], 1 / np.array([100, 200, 400, 800])
    for h in sizes:
        problem = bar(round(1 / h), 1.0, ell, crack=crack, correct_toughness=False)
        pf.precrack(problem.beta, 0.5, 0.5)
        errors.append(evolve(problem, [0.0])["surface"][0] - 1)
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(1, abs=0.05)
    assert errors[-1] == pytest.approx(excess * sizes[-1] / ell, rel=0.05)


@pytest.mark.slow
def test_surfing_crack_has_the_toughness_of_the_mesh():
    ell, h, E, nu = 0.1, 0.04, 1.0, 0.3
    mesh = RectangleMesh(75, 25, 3.0, 1.0, quadrilateral=True)
    V, u, beta, t = unknowns(mesh)
    x, y = SpatialCoordinate(mesh)
    toughness = 1 + 3 * h / (8 * ell)
    r, angle, kappa, mu = sqrt((x - t) ** 2 + (y - 0.5) ** 2), atan2(y - 0.5, x - t), (3 - nu) / (1 + nu), E / 2.6
    amplitude = np.sqrt(E * toughness) / (2 * mu) * sqrt(r / (2 * pi)) * (kappa - cos(angle))
    field = DirichletBC(V, amplitude * as_vector([cos(angle / 2), sin(angle / 2)]), "on_boundary")
    model = pf.Model(pf.Material(E, nu, 1.0, ell), **ELASTIC | {"correct_toughness": False}, plane_stress=True)
    problem = pf.FractureProblem(model, u, pf.precrack(beta, (0, 0.5), (0.5, 0.5)), t, bcs=field)

    # The J-integral, in its domain form with a weight that falls to 0 on the boundary.
    weight = Function(beta.function_space()).assign(1)
    DirichletBC(beta.function_space(), 0, "on_boundary").apply(weight)
    stress, density = problem.stress, model.elastic_density(problem.strain, beta, 2)
    flux = sum(stress[i, j] * u[i].dx(0) * weight.dx(j) for i in range(2) for j in range(2)) - density * weight.dx(0)

    solver, release_rates = pf.FractureSolver(problem), []
    for tip in np.linspace(0.5, 2, 31):
        t.assign(tip)
        solver.solve()
        solver.accept()
        release_rates.append(assemble(flux * problem.dx))
    assert np.mean(release_rates[15:]) == pytest.approx(toughness, rel=0.05)
    assert assemble(conditional(beta > 0.98, 1, 0) * dx) / h > 1.5


@pytest.mark.parametrize(("plane_stress", "modulus"), [(True, 2.0), (False, 2.0 / (1 - 0.25**2))])
def test_plane_stress_and_plane_strain_moduli(plane_stress, modulus):
    history = evolve(square(material=TOUGH, model=ELASTIC | {"plane_stress": plane_stress}), [0.1])
    assert history["force_end"][0] == pytest.approx(0.1 * modulus, rel=1e-5)


@pytest.mark.parametrize(("plane_stress", "free_expansion"), [(True, 1.0), (False, 1.25)])
def test_out_of_plane_eigenstrain_counts_in_plane_strain_only(plane_stress, free_expansion):
    model = ELASTIC | {"plane_stress": plane_stress}
    problem = square(material=TOUGH, model=model, options=lambda u, beta, t: {"eigenstrain": t / free_expansion})
    history = evolve(problem, [0.1, 0.0])
    np.testing.assert_allclose(history["force_end"], 0, atol=1e-6)
    np.testing.assert_allclose(history["elastic"], [0 if plane_stress else (0.1 / 1.25) ** 2, 0], atol=1e-9)


def test_eigenstrain_may_be_a_tensor():
    stretch = as_matrix([[1, 0, 0], [0, 0, 0], [0, 0, 0]])
    problem = square(material=TOUGH, model=ELASTIC, options=lambda u, beta, t: {"eigenstrain": t * stretch})
    assert evolve(problem, [0.1])["elastic"][0] == pytest.approx(0, abs=1e-12)


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_reactions_balance_tractions_and_body_forces():
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    clamp, load = DirichletBC(V, 0, 1), t * (0.3 * u[0] * ds(2) - 0.1 * u[1] * dx)
    problem = pf.FractureProblem(
        pf.Model(TOUGH, **ELASTIC), u, beta, t, bcs=[clamp], reactions={"wall": clamp}, load=load
    )
    history = evolve(problem, [0, 1, 2])
    np.testing.assert_allclose(
        [history["force_wall_x"], history["force_wall_y"]], [[0, -0.3, -0.6], [0, 0.1, 0.2]], atol=1e-5
    )
    np.testing.assert_allclose(history["total"], -history["elastic"], rtol=1e-5)  # Clapeyron's theorem


def test_moduli_that_vary_in_space_act_as_springs_in_series():
    mesh = IntervalMesh(200, 1.0)
    u, beta, t = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)
    end = DirichletBC(u.function_space(), t, 2)
    model = pf.Model(pf.Material(1 + SpatialCoordinate(mesh)[0], 0.3, 1e3, 1.0), **ELASTIC)
    bcs = [DirichletBC(u.function_space(), 0, 1), end]
    history = evolve(pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"end": end}), [0.1])
    assert history["force_end"][0] == pytest.approx(0.1 / np.log(2), rel=1e-4)


def test_damage_held_at_one_end_decays_exponentially():
    V, u, beta, t = unknowns(IntervalMesh(400, 2.0))
    model = pf.Model(pf.Material(1, 0, 1, 0.1), correct_toughness=False)
    held = DirichletBC(beta.function_space(), 0.8, 1)
    evolve(pf.FractureProblem(model, u, beta, t, bcs=DirichletBC(V, 0, 1), damage_bcs=[held]), [0.0])
    np.testing.assert_allclose(beta.dat.data_ro, 0.8 * np.exp(-V.mesh().coordinates.dat.data_ro / 0.1), atol=1e-4)


def test_users_split_crack_density_and_degradation_plug_in():
    class ShearOnly(pf.Split):
        def energies(self, strain, lmbda, mu):
            return mu * inner(strain, strain), lmbda / 2 * tr(strain) ** 2

    class Quartic(pf.CrackDensity):
        def local(self, beta, ell):
            return (beta**2 + beta**4) / ell

    model = {"split": ShearOnly(), "crack": Quartic(), "degradation": lambda beta: (1 - beta) ** 3}
    problem = square(model=model | {"residual_stiffness": 0})
    history = evolve(problem, [0.4, 0.8])
    # Uniform damage balances 3 (1 - beta)^2 strain^2 / 2 against 2 beta + 4 beta^3.
    roots = np.roots([4, -0.96, 2 + 1.92, -0.96])
    beta = roots[np.isreal(roots)].real.item()
    np.testing.assert_allclose(problem.beta.dat.data_ro, beta, atol=2e-5)
    assert history["force_end"][-1] == pytest.approx(0.8 * (1 - beta) ** 3, rel=1e-4)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("expansion", [0, 0.04])
@pytest.mark.slow
def test_a_bar_and_a_sheet_in_tension_contract_sideways_and_carry_no_other_stress(dim, expansion):
    mesh, model = [IntervalMesh(4, 1.0), UnitSquareMesh(4, 4)][dim - 1], ELASTIC | {"plane_stress": dim == 2}
    problem = square(mesh, material=TOUGH, model=model, options=lambda *_: {"eigenstrain": Constant(expansion)})
    evolve(problem, [0.1])
    strain, stress = ([assemble(a[i, i] * problem.dx) for i in range(3)] for a in (problem.strain, problem.stress))
    np.testing.assert_allclose(strain, (0.1 - expansion) * np.array([1, -0.25, -0.25]), atol=1e-6)
    np.testing.assert_allclose(stress, [2 * (0.1 - expansion), 0, 0], atol=1e-6)
    assert assemble(inner(problem.stress, problem.strain) / 2 * problem.dx) == pytest.approx(problem.total_energy())
