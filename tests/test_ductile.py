"""Plasticity against closed forms, limit loads and finite differences, and the energy of its cracks."""

import numpy as np
import pytest
from bodies import evolve, metal, unknowns
from firedrake import (
    BoxMesh,
    DirichletBC,
    Function,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    action,
    as_vector,
    assemble,
    cos,
    dx,
    max_value,
    min_value,
    pi,
    sin,
    sqrt,
)
from scipy.optimize import brentq

import firedrake_pf as pf

E, NU, YIELD = 1000.0, 0.3, 2.0
PLATEAU = [(0, 2.0), (0.004, 2.0), (0.006, 2.6), (0.012, 2.9), (0.013, 3.3)]  # neither concave nor convex
CELLS = {
    "bar": (lambda: UnitIntervalMesh(1), 1),
    "hexahedron": (lambda: UnitCubeMesh(1, 1, 1, hexahedral=True), 1),
    "tetrahedra": (lambda: UnitCubeMesh(1, 1, 1), 2),
}


def pulled(cells, yield_stress=YIELD, Gc=1e9, allow=(), **options):
    """In uniaxial stress, with a length so large that the damage stays uniform."""
    V, u, beta, t = unknowns(mesh := CELLS[cells][0](), CELLS[cells][1])
    end = DirichletBC(V.sub(0), t, 2)
    bcs = [end, *(DirichletBC(V.sub(axis), 0, 2 * axis + 1) for axis in range(mesh.geometric_dimension))]
    model = pf.DuctileModel(pf.Material(E, NU, Gc, 10), yield_stress, **options)
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"end": end}, allow=allow)


def uniaxial(strains, law):
    """The stresses and the equivalent plastic strain, by a root at each step."""
    plastic, p, stresses = 0.0, 0.0, []
    for strain in strains:
        trial = E * (strain - plastic)
        if abs(trial) > law(p):
            growth = brentq(lambda x, p=p, trial=trial: abs(trial) - E * x - law(p + x), 0, 1, xtol=1e-15)
            plastic, p = plastic + np.sign(trial) * growth, p + growth
        stresses.append(E * (strain - plastic))
    return stresses, p


@pytest.mark.parametrize(
    ("cells", "table", "hardening"),
    [(cells, None, hardening) for cells in CELLS for hardening in (0, 50)]
    + [("bar", PLATEAU, 0), ("tetrahedra", PLATEAU, 9)],
)
@pytest.mark.series
def test_a_cell_hardens_unloads_and_reverses_as_the_closed_form_does(cells, table, hardening):
    strains = 1e-3 * np.array([0, 1, 3, 5, 7.5, 9, 8, 5, 2, 0, -3, -1, 4])
    history = evolve(problem := pulled(cells, table or YIELD, hardening=hardening), strains)
    xs, ys = np.transpose(table or [(0, YIELD)])
    stresses, p = uniaxial(strains, lambda p: np.interp(p, xs, ys) + hardening * max(p - xs[-1], 0))
    np.testing.assert_allclose(history["force_end"], stresses, atol=1e-3 * YIELD)
    np.testing.assert_allclose(problem.fields["equivalent_plastic_strain"].dat.data_ro, p, rtol=1e-3)
    np.testing.assert_allclose(history["elastic"], np.square(stresses) / (2 * E), atol=1e-3 * YIELD**2 / E)
    assert assemble(problem.stress[0, 0] * problem.dx) == pytest.approx(stresses[-1], rel=1e-3)
    plastic = (strains[-1] - stresses[-1] / E) * np.diag([1, -0.5, -0.5])
    assert abs(problem.fields["plastic_strain"].dat.data_ro - plastic).max() < 1e-3 * p


@pytest.mark.parametrize("cells", ["bar", "hexahedron"])
@pytest.mark.series
def test_a_cell_softens_as_the_closed_form_does(cells):
    strains, critical = np.linspace(0, 0.02, 21), 3 * YIELD**2
    history = evolve(pulled(cells, Gc=critical * 8 * 10 / (3 * E)), strains)
    intact = np.minimum(critical / (YIELD * (2 * E * strains - YIELD)).clip(min=1e-9), 1)
    np.testing.assert_allclose(history["force_end"], np.minimum(E * strains, YIELD) * intact**2, rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(
        history["plastic"], YIELD * (strains - YIELD / E).clip(min=0) * intact**2, rtol=1e-3, atol=1e-8
    )
    np.testing.assert_allclose(history["total"], history["elastic"] + history["plastic"] + history["surface"])


ELEMENTS = {
    "quadratic triangles": (lambda: RectangleMesh(5, 10, 1, 1), 2),
    "quadrilaterals": (lambda: RectangleMesh(8, 12, 1, 1, quadrilateral=True), 1),
    "quadratic quadrilaterals": (lambda: RectangleMesh(4, 10, 1, 1, quadrilateral=True), 2),
    "quadratic tetrahedra": (lambda: BoxMesh(4, 10, 1, 1, 1, 0.2), 2),
    "hexahedra": (lambda: BoxMesh(8, 12, 1, 1, 1, 0.2, hexahedral=True), 1),
}


def tube(element, **options):
    """A quarter of one in plane strain, with radii 1 and 2, whose bore is widened by t."""
    mesh, degree = ELEMENTS[element][0](), ELEMENTS[element][1]
    x = SpatialCoordinate(mesh)
    bent = [(1 + x[0]) * cos(pi / 2 * x[1]), (1 + x[0]) * sin(pi / 2 * x[1]), *list(x)[2:]]
    mesh.coordinates.assign(Function(mesh.coordinates).interpolate(as_vector(bent)))
    V, u, beta, t = unknowns(mesh, degree)
    bore = [DirichletBC(V.sub(i), t * x[i] / sqrt(x[0] ** 2 + x[1] ** 2), 1) for i in range(2)]
    bcs = [*bore, DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 4)]
    bcs += [DirichletBC(V.sub(2), 0, (5, 6))] if len(x) == 3 else []
    return pf.FractureProblem(pf.DuctileModel(pf.Material(E, NU, 1e9, 1), YIELD, **options), u, beta, t, bcs)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.slow
def test_a_thick_cylinder_collapses_at_its_limit_load(element):
    history = evolve(problem := tube(element), [0, 0.001, 0.004, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2])
    pressure = np.diff(history["total"])[-2:] / 0.05 / (np.pi / 2 * (0.2 if problem.dim == 3 else 1))
    np.testing.assert_allclose(pressure, 2 / 3**0.5 * YIELD * np.log(2), rtol=0.02)


@pytest.mark.parametrize("element", [name for name in ELEMENTS if name != "quadratic quadrilaterals"])
@pytest.mark.series
def test_the_residual_and_the_tangent_match_finite_differences(element):
    evolve(problem := tube(element, hardening=20), [0, 0.004])
    u, random = problem.u, np.random.default_rng(0)
    problem.beta.dat.data[:] = random.uniform(0, 0.8, problem.beta.dat.data.shape)
    u.dat.data[:] += 3e-4 * random.normal(size=u.dat.data.shape)
    way, start = Function(u.function_space(), val=1e-10 * random.normal(size=u.dat.data.shape)), Function(u)
    slope = problem.nodal_forces() @ way.dat.data_ro.ravel()
    bend, sides = assemble(action(problem.jacobian, way)).dat.data_ro.ravel(), []
    for step in (1, -1):
        u.dat.data[:] = start.dat.data_ro + step * way.dat.data_ro
        sides.append(np.r_[assemble(problem.mechanical), problem.nodal_forces()])
    difference = (sides[0] - sides[1]) / 2
    assert difference[0] == pytest.approx(slope, rel=1e-5, abs=0)
    np.testing.assert_allclose(difference[1:], bend, atol=1e-5 * abs(bend).max())


def test_linear_simplices_are_refused():
    with pytest.raises(pf.InputError, match="lock in plastic flow"):
        metal(UnitSquareMesh(2, 2), degree=1)


@pytest.mark.slow
def test_a_yield_stress_that_is_never_reached_gives_the_brittle_curve():
    ductile = metal(UnitSquareMesh(12, 12), yield_stress=1e6)
    V, u, beta, t = unknowns(ductile.mesh, 2)
    beta.assign(ductile.beta)
    model = pf.Model(ductile.model.material, crack=pf.AT1(), split=pf.VolumetricDeviatoric(), residual_stiffness=1e-6)
    brittle = pf.FractureProblem(model, u, beta, ductile.t, ductile.supports.bcs, quadrature_degree=2)
    ours, theirs = (evolve(problem, np.linspace(0, 2.5, 11)) for problem in (ductile, brittle))
    np.testing.assert_allclose([ours["elastic"], ours["surface"]], [theirs["elastic"], theirs["surface"]], atol=1e-3)
    assert ours["surface"][-1] > ours["surface"][0] + 0.5 and not ours["plastic"].any()


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.slow
def test_the_work_on_a_plate_that_tears_is_its_energy(adaptive):
    def build(mesh):
        return pf.FractureSolver(metal(mesh))

    solver = pf.AdaptiveSolver(build, UnitSquareMesh(6, 6)) if adaptive else build(UnitSquareMesh(12, 12))
    history = pf.evolve(solver, pf.AutoSteps(until=0.1), progress=False)
    force, gained = history["force_top"], history["total"][-1] - history["total"][0]
    assert np.trapezoid(force, history["t"]) == pytest.approx(gained, rel=0.01)
    assert history["plastic"][-1] > 0.2 * gained and force[-1] < 0.1 * force.max()


@pytest.mark.ranks(1, 2, slow=True)
def test_a_finer_mesh_neither_makes_nor_loses_energy(monkeypatch):
    ratios, move = [], pf.AdaptiveSolver._move_to

    def watched(self, *arguments):
        before = self.problem.energies()
        move(self, *arguments)
        ratios.append([self.problem.total_energy() / before["total"], before["plastic"] / before["total"]])

    monkeypatch.setattr(pf.AdaptiveSolver, "_move_to", watched)
    solver = pf.AdaptiveSolver(lambda mesh: pf.FractureSolver(metal(mesh, ell=0.08, Gc=2)), UnitSquareMesh(6, 6))
    pf.evolve(solver, np.linspace(0, 3, 13), progress=False)
    assert solver.problem.fields["equivalent_plastic_strain"].dat.data_ro.min() > -1e-12
    kept, plastic = np.transpose(ratios)
    assert abs(kept - 1).max() < 0.01 and plastic.max() > 0.1


@pytest.mark.slow
def test_after_backtracking_no_later_state_beats_a_step(folder):
    mesh = UnitSquareMesh(12, 12)
    history = evolve(
        metal(mesh, yield_stress=1.6, correct_toughness=False, triaxiality=lambda eta: 1),  # as the judge has it
        np.linspace(0, 1.5, 16),
        backtracking=pf.Backtracking(),
        output=folder,
    )
    assert history.rewinds and history["bounds_met"].all() and history["plastic"].max() > 0
    results = pf.Results(folder)

    # The judge knows nothing of the return map. It takes a later state's plastic fields as they are.
    V, u, beta, t = unknowns(results.mesh, 2)
    plastic, p = (results.field(0, name) for name in ("plastic_strain", "equivalent_plastic_strain"))
    model = pf.Model(
        pf.Material(1, 0.3, 1, 0.2), crack=pf.AT1(), split=pf.VolumetricDeviatoric(), correct_toughness=False
    )
    bcs = [DirichletBC(V, 0, 3), DirichletBC(V.sub(1), t, 4)]
    judge = pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, eigenstrain=plastic, quadrature_degree=2))

    def energy(state, step):
        beta.assign(results.fields(state)[1])
        plastic.assign(results.field(state, "plastic_strain"))
        p.assign(results.field(state, "equivalent_plastic_strain"))
        t.assign(history["t"][step])
        judge.equilibrate()
        return judge.problem.total_energy() + assemble(((1 - beta) ** 2 + 1e-6) * 1.6 * p * dx(degree=2))

    for step, total in enumerate(history["total"]):
        assert energy(step, step) == pytest.approx(total, rel=1e-5)
        assert all(energy(later, step) > total - 1e-4 * history["total"].max() for later in range(step, len(history)))


@pytest.mark.slow
def test_a_held_bar_that_is_heated_yields_and_keeps_a_stress_when_it_has_cooled():
    V, u, beta, t = unknowns(UnitIntervalMesh(4))
    T, wall = Function(beta), DirichletBC(V.sub(0), 0, 2)
    heat = pf.HeatConduction(T, 1, 1, source=pi * cos(pi * t))  # T = sin(pi t)
    model = pf.DuctileModel(pf.Material(E, NU, 1e9, 1), YIELD * (1 - T / 2))
    options = {"reactions": {"wall": wall}, "eigenstrain": 2.5e-3 * T, "processes": [heat]}
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), wall], **options)
    force = evolve(problem, np.linspace(0, 1, 11))["force_wall"]
    assert force[[5, 10]] == pytest.approx([-1, 1.5], rel=0.01)


BAD = {
    r"Row 1 .*\(350, 0\), must have a plastic strain of 0.*swap the columns": [(350, 0), (480, 0.05)],
    r"Row 1 .*\(0.01, 350\), must have a plastic strain of 0": [(0.01, 350)],
    r"Row 3 .*larger plastic strain": np.array([(0, 350), (0.2, 400), (0.1, 380)]),
    r"Row 2 .*positive stress": [(0, 350), (0.1, 0)],
    r"Row 2 .*must be \(plastic strain, stress\)": [(0, 350), 400],
    "no rows": [],
    "yield_stress must be positive": -1,
    "falls in row 3 .*more steeply": [(0, 3), (0.1, 3), (0.1001, 1)],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_yield_stress_is_named_by_its_row(message):
    with pytest.raises(pf.InputError, match=message):
        pulled("bar", BAD[message])


def test_an_upper_yield_point_is_followed_by_choice():
    table, strains = [(0, 2.2), (0.002, 2.0), (0.01, 2.5)], np.linspace(0, 0.01, 11)
    with pytest.raises(pf.InputError, match="falls in row 2"):
        pulled("bar", table)
    force = evolve(pulled("bar", table, allow="softening"), strains)["force_end"]
    np.testing.assert_allclose(force, uniaxial(strains, lambda p: np.interp(p, *np.transpose(table)))[0], atol=1e-3)


@pytest.mark.slow
def test_what_it_cannot_do_is_refused(folder):
    with pytest.raises(pf.InputError, match="no plane stress.*Mesh the sheet in 3D"):
        pulled("bar", plane_stress=True)
    with pytest.raises(pf.InputError, match="hardening must be 0 or more"):
        pulled("bar", hardening=-1)
    evolve(pulled("bar", PLATEAU), [0, 1e-3], output=folder)
    with pytest.raises(pf.InputError, match="Cannot resume.*table"):
        evolve(pulled("bar", PLATEAU[:-1]), [0, 1e-3, 2e-3], output=folder, resume=True)


def block(model, strain, cut=False, **options):
    """A square in plane strain that is pulled or pressed, and perhaps cut right across."""
    V, u, beta, t = unknowns(RectangleMesh(10, 10, 2, 2), 2)
    if cut:
        pf.precrack(beta, (-1, 1), (3, 1))
    top = DirichletBC(V.sub(1), 2 * t, 4)
    bcs = [DirichletBC(V.sub(1), 0, 3), pf.PointBC(V.sub(0), 0, [(0, 0), (0, 2)]), top]
    problem = pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, **options)
    return evolve(problem, strain), problem


STEEL = pf.Material(2e5, 0.3, 20, 0.4)


@pytest.mark.ranks(1, 2)
def test_steel_that_is_pressed_in_one_long_step_hardens_and_is_not_damaged():
    history, problem = block(pf.DuctileModel(STEEL, 450, hardening=1500), [0, -0.1])
    p = (2 / 3**0.5 * 0.1 - 450 * 4 / 3 * 0.91 / 2e5) / (1 + 1500 * 4 / 3 * 0.91 / 2e5)
    assert history["force_top"][-1] / 2 == pytest.approx(-2 / 3**0.5 * (450 + 1500 * p), rel=2e-3)
    assert history["plastic"][-1] / 4 == pytest.approx(450 * p + 750 * p**2, rel=0.01) and not history["surface"].any()


@pytest.mark.parametrize("share", [0.25, 3])
@pytest.mark.slow
def test_a_share_of_the_work_drives_the_damage_however_long_the_steps(share):
    history = evolve(problem := pulled("bar", Gc=8 * share, triaxiality=lambda eta: 3 * share * eta), [0, 0.05, 0.1])
    work, elastic = YIELD * (0.1 - YIELD / E), YIELD**2 / (2 * E)
    intact = 3 * 8 * share / 160 / (share * work + elastic)
    assert history["force_end"][-1] == pytest.approx(YIELD * intact**2, rel=1e-3)
    np.testing.assert_allclose(problem.fields["driving_work"].dat.data_ro, share * work, rtol=1e-3)


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_a_crack_bears_pressure_once_it_has_closed_and_nothing_while_it_is_open():
    strains = 1e-3 * np.array([0, -1, -1.5, 0, 5, 2, 0, -0.5, -1, -1.5, 1])
    force = block(pf.DuctileModel(STEEL, 350), strains, cut=True)[0]["force_top"] / 2
    whole = 2e5 / 0.91 * strains.clip(max=0)
    assert (force[[1, 2, 9]] < 0.8 * whole[[1, 2, 9]]).all() and (force > 1.01 * whole - 1).all()
    assert abs(force[strains >= 0]).max() < 1


def test_the_crack_of_a_bar_closes_where_it_opened():
    V, u, beta, t = unknowns(UnitIntervalMesh(20))
    beta.dat.data[9:11] = 1
    end, model = DirichletBC(V.sub(0), t, 2), pf.DuctileModel(pf.Material(E, NU, 1, 0.1), YIELD)
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})
    force = evolve(problem, [0, 0.01, 0.005, 0.001, 0, -0.001])["force_end"]
    assert abs(force[:4]).max() < 1e-3 and force[-1] == pytest.approx(-1, abs=0.15)


@pytest.mark.slow
def test_a_band_still_slides():
    def forces(**options):
        V, u, beta, t = unknowns(UnitSquareMesh(12, 12), 2)
        pf.precrack(beta, (0, 0.5), (0.4, 0.5))
        bcs = [top := DirichletBC(V.sub(0), t, 4), DirichletBC(V, 0, 3), DirichletBC(V.sub(1), 0, [1, 2, 4])]
        model = pf.DuctileModel(pf.Material(2e5, 0.3, 5, 0.17), 350, **options)
        return evolve(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}), np.linspace(0, 0.08, 9))

    ours, fluid = (forces(**options)["force_top"] for options in ({}, {"triaxiality": lambda eta: 1}))
    assert ours[-1] < 0.1 * ours.max() and abs(ours - fluid).max() < 0.1 * ours.max()


def test_the_work_that_was_done_hot_stays_when_the_yield_stress_rises():
    V, u, beta, t = unknowns(UnitIntervalMesh(1))
    model = pf.DuctileModel(pf.Material(E, NU, 2, 1), YIELD * (1 + 9 * max_value(t - 1, 0)))
    problem = pf.FractureProblem(
        model, u, beta, t, [DirichletBC(V, 0, 1), DirichletBC(V.sub(0), 0.1 * min_value(t, 1), 2)]
    )
    history = evolve(problem, [0, 1, 2])
    assert history["plastic"][1:] == pytest.approx(YIELD * (0.1 - YIELD / E), rel=1e-5) and not history["surface"].any()
