"""A mesh or an ell that cannot give the answer is named before the run, with the size that is needed."""

import numpy as np
import pytest
from bodies import cohesive_beam, evolve, plate, square, unknowns
from firedrake import DirichletBC, Function, FunctionSpace, IntervalMesh, SpatialCoordinate, UnitSquareMesh, conditional

import firedrake_pf as pf


def findings(problem, loads, recwarn):
    """The warnings of a run, each with the number of solves that came before it."""
    solver, counts = pf.FractureSolver(problem), []
    solver.monitors.append(lambda sweep, _: counts.append(len(recwarn)) if sweep == 1 else None)
    recwarn.clear()
    pf.evolve(solver, loads, progress=False)
    said = enumerate(recwarn)
    return problem.comm.bcast(
        [(sum(n <= i for n in counts), str(each.message)) for i, each in said if each.category is pf.FractureWarning]
    )


def notched(mesh):
    problem = plate(mesh)
    model = pf.Model(pf.Material(210, 0.3, 2.7e-3, 0.004), crack=pf.AT1(), split=pf.NoSplit())
    return pf.FractureProblem(model, problem.u, problem.beta, problem.t, problem.supports.bcs)


@pytest.mark.ranks(1, 2)
def test_a_mesh_that_is_coarse_everywhere_is_warned_of_before_the_first_sweep(recwarn):
    ((solves, text),) = findings(notched(pf.specimens.notched_square(0.1)), [0, 0.009], recwarn)
    assert solves == 0 and "only coarse cells" in text and "ell / 2 = 0.002" in text


@pytest.mark.ranks(1, 2)
def test_a_mesh_that_is_fine_in_the_wrong_place_is_warned_of_when_a_crack_is_due(recwarn):
    mesh = pf.specimens.notched_square(0.05)
    mesh.coordinates.dat.data[:, 0] **= 3
    ((solves, text),) = findings(notched(mesh), [0, 1e-4, 0.009], recwarn)
    assert solves == 3 and "a crack may be due at (0.1" in text


def test_an_ell_in_another_unit_is_warned_of(recwarn):
    ((solves, text),) = findings(square(material=pf.Material(1, 0, 1, 1e3)), [0], recwarn)
    assert solves == 0 and "far larger than the body" in text


@pytest.mark.ranks(1, 2)
@pytest.mark.filterwarnings("always")
def test_a_cohesive_ell_is_held_against_the_ligament(recwarn):
    ((solves, text),) = findings(cohesive_beam(8), [0, 1e-3, 2e-3], recwarn)
    assert solves == 2 and "ligament of about 2" in text and "needs an ell of 2." in text
    assert findings(cohesive_beam(4), [0, 1e-3], recwarn) == []


def jointed(width, ell):
    V, u, beta, t = unknowns(mesh := IntervalMesh(800, 200))
    in_joint, cells = abs(SpatialCoordinate(mesh)[0] - 100) < width / 2, FunctionSpace(mesh, "DG", 0)
    strength, Gc = (Function(cells).interpolate(conditional(in_joint, *pair)) for pair in ((1.5, 2.7), (0.03, 0.095)))
    model, end = pf.CohesiveModel(pf.Material(25850, 0.18, Gc, ell), strength), DirichletBC(V.sub(0), t, 2)
    return pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_thin_joint_is_warned_of_and_has_its_strength_with_the_sizes_that_are_named(recwarn):
    ((solves, text),) = findings(jointed(2, 10), [0], recwarn)
    assert solves == 0 and "too thin" in text and "Widen it to 20, or take an ell of 1 or less" in text
    for width, ell in ((20, 10), (2, 1)):
        assert findings(jointed(width, ell), [0], recwarn) == []
        assert evolve(jointed(width, ell), np.linspace(0.01, 0.014, 21))["force_end"].max() == pytest.approx(
            1.5, rel=0.05
        )


@pytest.mark.parametrize(("width", "is_thin"), [(0.05, True), (0.25, False)])
@pytest.mark.slow
def test_a_thin_layer_is_found_in_a_plane_and_the_corners_of_a_wide_one_are_none(width, is_thin, recwarn):
    x, y = SpatialCoordinate(mesh := UnitSquareMesh(40, 40))
    Gc = conditional(abs(x - 0.7 * y - 0.2) < width / 2, 1, 3)
    assert len(findings(square(mesh, material=pf.Material(1, 0, Gc, 0.07)), [0], recwarn)) == is_thin


@pytest.mark.parametrize(("ell", "what"), [(1e-8, "A single row across the body"), (2e-6, "The initial damage")])
def test_an_ell_too_small_for_the_memory_is_refused_on_small_meshes(ell, what):
    def build(mesh):
        assert mesh.num_cells() < 20_000
        problem = square(mesh, material=pf.Material(1, 0.3, 1, ell))
        pf.precrack(problem.beta, (0, 0.5), (0.3, 0.5))
        return pf.FractureSolver(problem)

    with pytest.raises(pf.InputError, match=f"{what} needs over .* units of the mesh"):
        pf.AdaptiveSolver(build, UnitSquareMesh(8, 8))
