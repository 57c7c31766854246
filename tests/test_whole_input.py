"""What is accepted counts in full, or draws a warning."""

import numpy as np
import pytest
from bodies import evolve, plate, square, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_matrix,
    as_vector,
    assemble,
    conditional,
    derivative,
    ds,
    dx,
    homogenize,
    interpolate,
)

import firedrake_pf as pf

TOUGH, UNSPLIT = pf.Material(1, 0.3, 1e9, 1), {"split": pf.NoSplit()}


@pytest.mark.parametrize(
    "strain", [lambda u, beta: -u[0] / 2, lambda u, beta: u[1] * u[0] + beta / 5], ids=["u", "both"]
)
@pytest.mark.slow
def test_an_eigenstrain_of_the_unknowns_gives_a_stationary_energy(strain):
    def options(u, beta, t):
        return {"eigenstrain": as_matrix([[0, 0, 0], [0, strain(u, beta), 0], [0, 0, strain(u, beta)]])}

    problem = square(material=pf.Material(1, 0.3, 2, 2), model=UNSPLIT, options=options)
    evolve(problem, [0.3], {"tol": 1e-9})
    in_u = assemble(derivative(problem.energy, problem.u), bcs=homogenize(problem.supports.bcs))
    in_beta = assemble(derivative(problem.energy, problem.beta))
    assert max(abs(in_u.dat.data_ro).max(), abs(in_beta.dat.data_ro).max()) < 1e-9
    exact = assemble(derivative(problem.residual, problem.u)).petscmat
    assert (assemble(problem.jacobian).petscmat - exact).norm() < 1e-12 * exact.norm()


def test_a_model_that_reads_u_behind_the_strains_back_is_refused():
    V, u, beta, t = unknowns(UnitSquareMesh(2, 2))
    models = [
        pf.Model(pf.Material(1 + u[0] ** 2, 0, 1, 1)),
        pf.Model(TOUGH, degradation=lambda b: (1 - b) ** 2 + b * u[0]),
    ]
    for model in models:
        with pytest.raises(pf.InputError, match="depends on u"):
            pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1))
    cells = FunctionSpace(V.mesh(), "DG", 0)
    with pytest.raises(pf.InputError, match="interpolation of u or beta"):
        pf.FractureProblem(pf.Model(TOUGH), u, beta, t, DirichletBC(V, 0, 1), eigenstrain=interpolate(u[0], cells))


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_symbolic_interpolations_serve_as_data_and_follow_the_load():
    V, u, beta, t = unknowns(UnitSquareMesh(4, 4))
    cells, zero = FunctionSpace(V.mesh(), "DG", 0), 0 * SpatialCoordinate(V.mesh())[0]
    material = pf.Material(E=interpolate(1 + t + zero, cells), nu=0, Gc=1e9 * interpolate(1 + t**2, cells), ell=2)
    end, shrinking = DirichletBC(V.sub(0), 0, 2), -interpolate(t + zero, cells)
    bcs = [DirichletBC(V.sub(0), 0, 1), DirichletBC(V.sub(1), 0, 3), end]
    problem = pf.FractureProblem(
        pf.Model(material, **UNSPLIT), u, beta, t, bcs, reactions={"end": end}, eigenstrain=shrinking
    )
    np.testing.assert_allclose(evolve(problem, [1, 2])["force_end"], [2, 6], rtol=2e-4)


def release_rate(data, radius=0.6):
    """Of a slit along half a body's lower side. ``data`` gives the modulus and further options."""
    V, u, beta, t = unknowns(RectangleMesh(40, 40, 2, 2))
    E, options = data(u, *SpatialCoordinate(V.mesh()))
    ligament = pf.PointBC(V.sub(1), 0, lambda x: (x[:, 1] < 1e-9) & (x[:, 0] > 0.8 - 1e-9))
    bcs = [ligament, DirichletBC(V.sub(1), 0 if options else t, 4), DirichletBC(V.sub(0), 0, 2)]
    model, measures = (
        pf.Model(pf.Material(E, 0.3, 1e9, 0.2), **UNSPLIT),
        {"G": pf.EnergyReleaseRate((0.8, 0), (1, 0), radius)},
    )
    return evolve(pf.FractureProblem(model, u, beta, t, bcs, measures=measures, **options), [1])["G"][0]


def in_space(u, expression, *element):
    return Function(FunctionSpace(u.function_space().mesh(), *element)).interpolate(expression)


FIELDS = {
    "eigenstrain": lambda u, field: (1, {"eigenstrain": -field}),
    "modulus": lambda u, field: (2 + field, {}),
    "body force": lambda u, field: (1, {"load": field * u[1] * dx}),
    "face pressure": lambda u, field: (1, {"load": field * u[1] * ds(3)}),
}


@pytest.mark.parametrize("use", FIELDS)
@pytest.mark.slow
def test_the_release_rate_is_the_same_for_a_field_that_is_given_by_cells(use):
    smooth, by_cells = (
        release_rate(lambda u, x, y, element=element: FIELDS[use](u, in_space(u, 1 - x, *element)))
        for element in (("CG", 1), ("DG", 0))
    )
    assert by_cells == pytest.approx(smooth, rel=0.05)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_the_release_rate_does_not_depend_on_whether_its_radius_takes_in_an_interface():
    def data(u, x, y):
        return conditional(x > 1.2, 4, 1), {}

    assert release_rate(data, 0.7) == pytest.approx(release_rate(data, 0.35), rel=0.01)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.parametrize("start", ["crack", "flaw", "held"])
def test_initial_damage_between_the_coarse_nodes_is_found(start):
    def build(mesh):
        V, u, beta, t = unknowns(mesh)
        x, y = SpatialCoordinate(mesh)
        top, held = DirichletBC(V.sub(1), t, 4), []
        if start == "held":  # the coarse mesh sees one node of it
            held = pf.PointBC(
                beta.function_space(), 1, lambda x: (abs(x[:, 1] - 0.4 - x[:, 0] / 4) < 0.04) & (x[:, 0] < 0.5)
            )
        else:
            beta.interpolate(
                conditional(abs(y - 0.5) < 0.06, 1 if start == "crack" else 0.6, 0) * conditional(x < 0.5, 1, 0)
            )
        model = pf.Model(pf.Material(1, 0.3, 1, 0.1), crack=pf.AT1(), **UNSPLIT)
        bcs = [DirichletBC(V, 0, 3), top]
        return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, damage_bcs=held))

    adaptive, fine = (pf.AdaptiveSolver(build, UnitSquareMesh(5, 5)) for _ in range(2))
    fine.refine_everywhere()
    forces = [pf.evolve(solver, [0.3], progress=False)["force_top"][0] for solver in (adaptive, fine)]
    assert forces[0] == pytest.approx(forces[1], rel=0.01) and forces[0] < 0.95 * 0.3 / (1 - 0.3**2)


def test_a_body_too_large_to_search_for_initial_damage_is_warned_of():
    def build(mesh):
        problem = square(mesh, material=pf.Material(1, 0, 1, 0.01))
        problem.beta.assign(0.01)
        return pf.FractureSolver(problem)

    with pytest.warns(pf.FractureWarning, match="Initial damage was looked for on cells of size 0.1"):
        assert pf.AdaptiveSolver(build, UnitSquareMesh(4, 4), max_cells=1600).cells == 32


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("field", "parameters", "name"),
    [
        ("displacement", {"ksp_rtoll": 1e-9}, "ksp_rtoll"),
        ("displacement", {"pc": {"type": "gamg", "gamg_treshold": 0.1}}, "pc_gamg_treshold"),
        ("displacement", {"pc_own_cyle": False}, "pc_own_cyle"),
        ("damage", {"snes_rtol": 0.01, "snes_maxit": 3}, "snes_maxit"),
    ],
    ids=["krylov", "nested", "ours", "damage"],
)
def test_a_mistyped_option_is_named_once(field, parameters, name, recwarn):
    problem = plate()
    evolve(problem, [1e-3, 2e-3], {f"{field}_parameters": parameters})
    said = [str(warning.message).partition(". ")[0] for warning in recwarn if warning.category is pf.FractureWarning]
    assert problem.comm.bcast(said) == [f"PETSc has not read {name} in {field}_parameters"]


@pytest.mark.ranks(1, 2)
def test_a_factors_options_reach_it_on_any_number_of_ranks():
    solver = pf.FractureSolver(square(), displacement_parameters={"pc_factor_mat_solver_type": "nonesuch"})
    with pytest.raises(pf.InputError, match="PETSc refuses"):
        pf.evolve(solver, [0.1], progress=False)


def clamped(mesh, nu, degree=1, allow=(), **model):
    V, u, beta, t = unknowns(mesh, degree)
    top = DirichletBC(V, as_vector([0, t, 0][: V.block_size]), 4)
    model = pf.Model(pf.Material(1, nu, 1e9, 1), **UNSPLIT, **model)
    problem = pf.FractureProblem(model, u, beta, t, [top, DirichletBC(V, 0, 3)], reactions={"top": top}, allow=allow)
    return evolve(problem, [0, 0.01])["force_top_y"][1]


@pytest.mark.parametrize(
    "mesh",
    [lambda: UnitSquareMesh(12, 12), lambda: UnitSquareMesh(12, 12, quadrilateral=True), lambda: UnitCubeMesh(4, 4, 4)],
    ids=["triangles", "quadrilaterals", "tetrahedra"],
)
@pytest.mark.slow
def test_locking_is_refused_and_the_cure_works(mesh):
    with pytest.raises(pf.InputError, match='lock with nu = 0.499.*"CG", 2'):
        clamped(mesh(), Constant(0.499))
    assert clamped(mesh(), 0.499, allow="locking") > 1.03 * clamped(mesh(), 0.499, degree=2)


def test_a_thin_sheet_does_not_lock():
    forces = [clamped(UnitSquareMesh(12, 12), 0.499, degree, plane_stress=True) for degree in (1, 2)]
    assert forces[0] == pytest.approx(forces[1], rel=0.03)
