"""Tags, pre-cracks, flat cells and outlines."""

import re
from itertools import pairwise

import gmsh
import numpy as np
import pytest
from bodies import evolve, plate, square, unknowns
from firedrake import (
    COMM_WORLD,
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    MeshHierarchy,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    assemble,
    conditional,
    dS,
    ds,
    dx,
    exp,
    max_value,
)
from firedrake.adjoint import continue_annotation, get_working_tape, pause_annotation
from matplotlib.figure import Figure
from processes import ROOT
from test_meshes import ELASTIC, box, check_two_blocks, held_points, save, two_blocks

import firedrake_pf as pf
from firedrake_pf.backend.arrays import values
from firedrake_pf.problem.checks import check_tags


def refused(message):
    return pytest.raises(pf.InputError, match=message)


def shared_numbers():
    """The two blocks, with a point, two curves and the regions numbered alike, and a region numbered on its own."""
    two_blocks()
    for group in gmsh.model.getPhysicalGroups():
        gmsh.model.removePhysicalName(gmsh.model.getPhysicalName(*group))
    gmsh.model.removePhysicalGroups()
    groups = [(0, 1, 1, "pin"), (0, 3, 2, "foot"), (1, 3, 1, "right"), (1, 7, 2, "fault"), (1, 6, 3, "")]
    for dim, entity, tag, name in [*groups, (2, 1, 1, "block"), (2, 2, 3, ""), (2, 2, 4, "")]:
        gmsh.model.addPhysicalGroup(dim, [entity], tag, name)


@pytest.mark.ranks(1, 2)
def test_a_tag_is_never_taken_for_one_of_another_dimension(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", shared_numbers))
    pin, foot, right, fault, block = (pf.tag(mesh, name) for name in ("pin", "foot", "right", "fault", "block"))
    V, u, beta, t = unknowns(mesh)

    def problem(where=3, **options):
        return pf.FractureProblem(pf.Model(pf.Material(1, 0, 1, 1)), u, beta, t, DirichletBC(V, 0, where), **options)

    for measure in (ds(pin), ds(block), ds((3, pin)), dS(foot), dx(pin), dx(right)):
        with refused("In the load, d[xsS] takes the tag of a (curve|surface), but got that of '"):
            problem(load=u[0] * ds(right) + u[1] * measure)
    for measure in (ds(fault), dS(right)):
        with refused("The gauge is empty"):
            check_tags(u[0]("+") * measure, "gauge")
    check_tags(u[0] * ds(right) + u[0]("+") * dS(fault) + u[0] * dx(block) + u[0] * ds, "load")
    for where in (pin, (3, block), [(3, pin)]):
        with refused("DirichletBC takes the tag of a curve.*Use PointBC"):
            problem(where)
    for key in (pin, right):
        with refused("by_region takes the tag of a surface"):
            pf.by_region(mesh, {key: 1}, default=0)
    assert assemble(pf.by_region(mesh, {block: 5, 4: 2}) * dx) == pytest.approx(7)


@pytest.mark.ranks(1, 2)
def test_a_point_condition_takes_the_tag_of_any_group(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", shared_numbers))

    def span(where):
        points = held_points(mesh, where)
        return [*points.min(axis=0), *points.max(axis=0)]

    assert span(1) == [0, 0, 0, 0] and span(pf.tag(mesh, "right")) == [2, 0, 2, 1]
    assert span(4) == span(pf.tag(mesh, 4)) == span(pf.tag(mesh, 3, dim=2)) == [1, 0, 2, 1]
    assert span([pf.tag(mesh, "pin"), pf.tag(mesh, "foot")]) == span(["pin", "foot"]) == [0, 0, 2, 0]
    with refused("curve 3 and surface 3.*dim=2"):
        span(3)


@pytest.mark.ranks(1, 2)
def test_names_outlive_refinement(folder):
    mesh = pf.read_mesh(save(folder / "a.msh"))
    check_two_blocks(MeshHierarchy(MeshHierarchy(mesh, 1)[-1], 1)[-1])
    check_two_blocks(mesh.refine_marked_elements(Function(FunctionSpace(mesh, "DG", 0)).assign(1)))
    coarse, fine = MeshHierarchy(pf.read_mesh(save(folder / "b.msh", box)), 1)
    assert len(held_points(fine, "edge")) == 2 * len(held_points(coarse, "edge")) - 1
    assert np.ptp(held_points(fine, "edge"), axis=0) == pytest.approx([0, 1, 0])
    assert held_points(fine, "corner").tolist() == [[2, 0, 0]]


def pulled(mesh, crack, bottom=3, top=4, **options):
    """A unit square whose top is lifted, with a toughness so large that only a pre-crack matters."""
    V, u, beta, t = unknowns(mesh)
    top = DirichletBC(V, [0, 1e-3], top)
    model = pf.Model(pf.Material(1, 0.3, 1e3, 0.15), **ELASTIC | {"residual_stiffness": 1e-8})
    held = crack(beta)
    bcs = [DirichletBC(V, 0, bottom), top]
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, damage_bcs=held, **options)


def chain(points):
    def crack(beta):
        for ends in pairwise(points):
            pf.precrack(beta, *ends)

    return crack


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_chain_of_segments_cuts_the_body_in_two():
    x = np.linspace(0, 1, 101)
    wave = np.c_[x, 0.5 + 0.2 * np.sin(7 * x + 0.3)]
    steps = np.array([(0, 4), (4, 4), (4, 12), (8, 12), (8, 6), (12, 10), (16, 6)]) / 16
    for points in (wave, wave[::-1], wave[::20], steps, steps[::-1]):
        problem = pulled(UnitSquareMesh(16, 16, diagonal="crossed"), chain(points))
        assert assemble(problem.beta * dx) < 2.5 / 16 * np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
        assert abs(evolve(problem, [0])["force_top_y"][0]) < 1e-9


@pytest.mark.parametrize("side", [0.3, 0.5, 0.7])
def test_a_precrack_from_the_tip_of_a_slit_is_not_tied_there(side):
    mesh = pf.specimens.tension_plate(0.04)
    problem = pulled(mesh, chain([(0.5, 0.5), (1, side)]), pf.tag(mesh, "bottom"), pf.tag(mesh, "top"))
    assert abs(evolve(problem, [0])["force_top_y"][0]) < 1e-9


def test_a_precrack_along_the_boundary_ends_at_its_tip():
    mesh = UnitSquareMesh(10, 10)
    x, y = mesh.coordinates.dat.data_ro.T
    beta = pf.precrack(unknowns(mesh)[2], (0, 0), (0.5, 0))
    np.testing.assert_array_equal(values(beta), (x < 0.55) & (y < 0.15))


@pytest.mark.parametrize("ends", [((0, 0.5), (0.5, 0.5)), ((0.11, 0.2), (0.8, 0.63))])
def test_short_segments_lay_the_same_crack_as_one_long_one_laid_twice(ends):
    whole = unknowns(UnitSquareMesh(10, 10))[2]
    pieces = Function(whole)
    pf.precrack(pf.precrack(whole, *ends), *ends)
    chain(np.linspace(*ends, 41))(pieces)
    np.testing.assert_array_equal(values(pieces), values(whole))


def on_line(points):
    return np.isclose(points[:, 1], 0.5) & (points[:, 0] < 0.55)


@pytest.mark.ranks(1, 2)
def test_a_crack_of_one_row_of_nodes_is_refused_unless_it_is_allowed():
    mesh = UnitSquareMesh(12, 12)
    x, y = SpatialCoordinate(mesh)
    cracks = [
        lambda beta: pf.PointBC(beta.function_space(), 1, on_line).apply(beta),
        lambda beta: pf.PointBC(beta.function_space(), 1, on_line),
        lambda beta: beta.interpolate(exp(-max_value(abs(x - y) - 1e-9, 0) / 0.15)) and None,
    ]
    for crack in cracks:
        solver = pf.FractureSolver(pulled(mesh, crack))
        with pytest.raises(pf.InputError, match="one row.*precrack"):
            solver.solve()
        assert pf.FractureSolver(pulled(mesh, crack, allow="closed crack")).solve()


@pytest.mark.ranks(1, 2)
def test_cracks_that_can_open_raise_no_alarm():
    mesh = UnitSquareMesh(12, 12)
    x, y = SpatialCoordinate(mesh)
    cracks = [
        lambda beta: pf.precrack(beta, (0.1, 0.3), (0.7, 0.6), width=0.2) and None,
        lambda beta: beta.interpolate(conditional(abs(y - 0.54) < 0.05, 1, 0)) and None,
        lambda beta: pf.PointBC(beta.function_space(), 1, lambda p: (p[:, 0] == 0) & (p[:, 1] < 0.5)),
    ]
    for crack in cracks:
        problem = pulled(mesh, crack)
        for _ in range(2):  # the second run starts from what the first left
            assert evolve(problem, [0])["surface"][0] > 0


def test_the_crack_that_a_solve_leaves_raises_no_alarm():
    problem = plate()
    evolve(problem, [5e-3, 8e-3])
    assert values(problem.beta).max() > 0.999
    assert abs(evolve(problem, [8e-3])["force_top"][0]) < 0.1


@pytest.mark.ranks(1, 2)
def test_a_flat_cell_is_named_by_its_position():
    cases = [
        (IntervalMesh(4, 1), r"\(0\) has no length\."),
        (UnitSquareMesh(4, 1), r"\(0, 0.333333\) has no area, nor have 1 more"),
        (UnitSquareMesh(4, 1, quadrilateral=True), r"\(0, 0.5\) has no area\."),
        (UnitCubeMesh(4, 1, 1), r"\(0, 0.25, 0.5\) has no volume, nor have 5 more"),
        (UnitCubeMesh(4, 1, 1, hexahedral=True), r"\(0, 0.5, 0.5\) has no volume\."),
    ]
    for mesh, message in cases:
        x = mesh.coordinates.dat.data.reshape(-1, mesh.geometric_dimension)[:, 0]
        x[np.isclose(x, 0.25)] = 0
        with refused(f"The cell at {message}"):
            square(mesh)


def test_thin_cells_far_from_the_origin_are_not_flat():
    mesh = UnitSquareMesh(4, 4)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data * [1, 1e-4] + 1e6
    assert square(mesh).energies()["total"] == 0


@pytest.mark.ranks(1, 2)
def test_taping_is_refused_whenever_it_starts():
    problem = square()
    solver = pf.FractureSolver(problem)
    continue_annotation()
    try:
        for action in (
            square,
            problem.energies,
            solver.solve,
            lambda: pf.evolve(solver, [0.1]),
            lambda: evolve(problem, [0.1]),
        ):
            with refused("cannot be taped.*pause_annotation"):
                action()
    finally:
        pause_annotation()
        get_working_tape().clear_tape()
    assert pf.evolve(solver, [0.1], progress=False)["force_end"][0] == pytest.approx(0.1, rel=0.02)


@pytest.mark.ranks(1, 2)
def test_the_outline_has_the_boundary_and_the_slit_and_nothing_else():
    panel = pf.specimens.l_panel(60)
    cases = [
        (pf.specimens.tension_plate(0.05), {}, 4 + 2 * 0.5),
        (UnitSquareMesh(4, 4, quadrilateral=True), {}, 4),
        (UnitCubeMesh(3, 3, 3, hexahedral=True), {"position": 0}, 4),
        (panel, {}, 2000),
        (panel, {"normal": "x", "position": 400}, 2 * (250 + 100)),
    ]
    for mesh, section, length in cases:
        ax = pf.plot_damage(unknowns(mesh)[2], Figure().subplots(), **section)
        if COMM_WORLD.rank == 0:
            lines = np.array(ax.collections[1].get_segments())
            assert np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() == pytest.approx(length)


def test_the_backend_holds_the_internals_of_pyop2():
    internals = re.compile(
        r"pyop2|get_assembler|local_to_global|global_to_local|dof_dset|_with_halos?\b(?<!values_with_halo)"
    )
    users = {path.parent.name for path in (ROOT / "firedrake_pf").rglob("*.py") if internals.search(path.read_text())}
    assert users == {"backend"}
