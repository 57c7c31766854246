"""Periodic cells, from Firedrake and from Gmsh."""

import gmsh
import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    MeshHierarchy,
    PeriodicBoxMesh,
    PeriodicUnitIntervalMesh,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    as_matrix,
    assemble,
    dS,
    ds,
    dx,
)
from test_meshes import ELASTIC, save

import firedrake_pf as pf
from firedrake_pf.backend.arrays import cell_nodes, node_coordinates, values
from firedrake_pf.parallel import on_root
from firedrake_pf.problem.geometry import seam
from firedrake_pf.problem.rigid import rigid_modes
from firedrake_pf.reporting.sections import drawable, outline
from firedrake_pf.storage import checkpoints
from firedrake_pf.storage.numbering import node_keys


def translation(*shift):
    affine = np.eye(4)
    affine[: len(shift), 3] = shift
    return affine.ravel()


def cell(skew=0.0, size=0.2, right=None, quadrilaterals=False):
    """A parallelogram of base and height 1, periodic both ways. ``right`` replaces the map to its right side."""
    geo = gmsh.model.geo
    for x, y in [(0, 0), (1, 0), (1 + skew, 1), (skew, 1)]:
        geo.addPoint(x, y, 0, size)
    for ends in [(1, 2), (2, 3), (4, 3), (1, 4)]:
        geo.addLine(*ends)
    geo.addPlaneSurface([geo.addCurveLoop([1, 2, -3, -4])])
    geo.synchronize()
    if quadrilaterals:
        gmsh.model.mesh.setTransfiniteAutomatic()
    for curve, name in enumerate(["bottom", "right", "top", "left"], 1):
        gmsh.model.addPhysicalGroup(1, [curve], 10 + curve, name)
    gmsh.model.addPhysicalGroup(2, [1], 5, "body")
    gmsh.model.addPhysicalGroup(0, [3], 7, "corner")
    gmsh.model.mesh.setPeriodic(1, [2], [4], translation(1) if right is None else right)
    gmsh.model.mesh.setPeriodic(1, [3], [1], translation(skew, 1))


def cube(axes, hexahedra=False):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
    if hexahedra:
        gmsh.model.mesh.setTransfiniteAutomatic()
    for face in range(1, 7):
        gmsh.model.addPhysicalGroup(2, [face], face)
    gmsh.model.addPhysicalGroup(3, [1], name="body")
    for axis in axes:
        gmsh.model.mesh.setPeriodic(2, [2 * axis + 2], [2 * axis + 1], translation(*np.eye(3)[axis]))


def box(*periodic):
    """Tetrahedra if it is periodic in all directions, and otherwise hexahedra, as Firedrake offers no more."""
    return PeriodicBoxMesh(4, 4, 4, 1, 1, 1, directions=periodic, hexahedral=not all(periodic))


def stretched(mesh, pins=None, degree=1, **model):
    """A pinned cell under the mean strain t along y."""
    V, u, beta, t = unknowns(mesh, degree)
    pin = pf.PointBC(V, 0, np.zeros(mesh.geometric_dimension) if pins is None else pins)
    model = pf.Model(pf.Material(1, 0, 1e3, 0.5), **ELASTIC | model)
    return pf.FractureProblem(model, u, beta, t, bcs=pin, eigenstrain=as_matrix([[0, 0, 0], [0, -t, 0], [0, 0, 0]]))


def broken_nodes(beta, cells):
    """The grid indices of the broken nodes of a periodic unit cell."""
    points = node_coordinates(beta.function_space())[: len(values(beta))][values(beta) == 1]
    return {tuple(row) for row in np.concatenate(COMM_WORLD.allgather(np.rint(points * cells) % cells)).tolist()}


def count_held(space, where):
    return COMM_WORLD.allreduce(int((pf.PointBC(space, 0, where).nodes < space.node_set.size).sum()))


@pytest.mark.ranks(1, 2)
def test_a_precrack_wraps_round_the_cell_and_breaks_nothing_else():
    cases = {
        ((0.3, 0.5), (0.7, 0.5)): (range(3, 8), (5, 6)),
        ((0.8, 0.5), (1.2, 0.5)): ((8, 9, 0, 1, 2), (5, 6)),
        ((0.3, 1.0), (0.7, 1.0)): (range(3, 8), (0, 1)),
        ((2.3, -1.5), (2.7, -1.5)): (range(3, 8), (5, 6)),
    }
    for quadrilateral in (False, True):
        beta = unknowns(PeriodicUnitSquareMesh(10, 10, quadrilateral=quadrilateral))[2]
        for ends, (columns, rows) in cases.items():
            assert broken_nodes(pf.precrack(beta.zero(), *ends), 10) == {(i, j) for i in columns for j in rows}
    beta = pf.precrack(unknowns(box(True, True, True))[2], (0.75, 0), (1.25, 0))
    assert broken_nodes(beta, 4) == {(i, j, k) for i in (3, 0, 1) for j in (0, 1) for k in range(4)}
    assert broken_nodes(pf.precrack(unknowns(PeriodicUnitIntervalMesh(10))[2], 1, 1), 10) == {(0,), (1,)}


@pytest.mark.ranks(1, 2, slow=True)
def test_a_crack_across_the_seam_is_as_soft_as_one_in_the_middle():
    energies = []
    for x, y in [(0.25, 0.5), (0.75, 0.0)]:
        problem = stretched(PeriodicUnitSquareMesh(12, 12))
        pf.precrack(problem.beta, (x, y), (x + 0.5, y))
        energies.append(evolve(problem, [0.1], {"tol": 1e-8})["elastic"][0])
    assert energies[0] == pytest.approx(energies[1], rel=1e-6) and energies[0] < 0.8 * 0.1**2 / 2


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_only_rotations_that_a_periodic_body_can_make_count():
    meshes = [PeriodicUnitSquareMesh(4, 4), PeriodicUnitSquareMesh(4, 4, direction="y"), box(True, True, False)]
    for mesh in meshes:
        problem = stretched(mesh)
        assert len(rigid_modes(problem.u.function_space())) == problem.dim
        assert evolve(problem, [0.1])["elastic"][0] == pytest.approx(0.1**2 / 2)

    tube = box(False, True, False)
    with pytest.raises(pf.InputError, match="free: rotation about the periodic direction. Add"):
        stretched(tube)
    problem = stretched(tube, [(0, 0, 0), (1, 1, 0)])
    modes = rigid_modes(problem.u.function_space())
    assert len(modes) == 4
    for mode in modes:
        problem.u.dat.data_wo[:] = mode.reshape(-1, 3)
        assert problem.energies()["elastic"] < 1e-25


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_point_condition_finds_a_seam_node_from_every_side(degree):
    V = unknowns(PeriodicUnitSquareMesh(4, 4), degree)[0]
    for places in ([(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 1 / 4 / degree), (1, 1 / 4 / degree)]):
        assert [count_held(V, place) for place in places] == [1] * len(places) and count_held(V, places) == 1
    assert [count_held(V, lambda x, side=side: np.isclose(x[:, 0], side)) for side in (0, 1)] == [4 * degree] * 2


@pytest.mark.parametrize("degree", [1, 3])
def test_only_nodes_of_the_seam_lie_in_several_places(degree):
    flat = [PeriodicUnitSquareMesh(3, 3, quadrilateral=flag) for flag in (False, True)]
    for mesh in (PeriodicUnitIntervalMesh(3), *flat, box(True, True, True), box(True, False, True)):
        V = unknowns(mesh, degree)[0]
        nodes, jumps = seam(V)
        np.testing.assert_allclose(jumps, jumps.round(), atol=1e-13)
        on_sides = np.isclose(abs(node_coordinates(V) - 0.5), 0.5)[:, jumps.round().any(axis=0)]
        assert set(nodes) == set(np.flatnonzero(on_sides.any(axis=1)))


@pytest.mark.ranks(1, 2)
def test_pictures_keep_the_cells_of_the_seam_in_place():
    strips = [PeriodicUnitSquareMesh(4, 4, direction="x", quadrilateral=flag) for flag in (False, True)]
    for mesh in (*strips, box(True, False, True)):
        beta = unknowns(mesh)[2].interpolate(SpatialCoordinate(mesh)[1])
        corners, lines = (
            drawable(beta, np.zeros(mesh.cell_set.size), 2, 0.9),
            outline(beta.function_space(), 2, 0.9),
        )
        if COMM_WORLD.rank == 0:
            assert np.ptp(corners[..., :2], axis=1).max() < 0.25 + 1e-12
            assert abs(np.linalg.det(corners[:, 1:, :2] - corners[:, :1, :2])).sum() / 2 == pytest.approx(1)
            np.testing.assert_allclose(corners[..., 2], corners[..., 1], atol=1e-12)
            assert abs(lines[:, 1] - lines[:, 0]).sum(axis=0) == pytest.approx([2, 0])


FILES = {
    "4.1": {"draw": cell},
    "2.2": {"draw": cell, "MshFileVersion": 2.2},
    "4.1-binary-skew": {"draw": lambda: cell(skew=0.5), "Binary": 1},
    "2.2-binary-quadrilaterals": {"draw": lambda: cell(quadrilaterals=True), "MshFileVersion": 2.2, "Binary": 1},
}


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_periodic_files_are_joined_and_keep_their_groups(folder):
    for form in FILES.values():
        coarse = pf.read_mesh(save(folder / "a.msh", **form))
        for mesh in MeshHierarchy(coarse, 1):
            measures = (ds, dx(pf.tag(mesh, "body")), dS(pf.tag(mesh, "top")), dS(pf.tag(mesh, "bottom")))
            assert [assemble(1 * measure(domain=mesh)) for measure in measures] == pytest.approx([0, 1, 1, 1])
            assert count_held(unknowns(mesh)[0], "corner") == 1
        assert evolve(stretched(coarse, "corner"), [0.1])["elastic"][0] == pytest.approx(0.1**2 / 2)


@pytest.mark.ranks(1, 2)
def test_periodic_files_in_3d_are_joined_along_their_periods_only(folder):
    for axes, version, hexahedra in [((0, 1, 2), 4.1, False), ((0, 1), 2.2, False), ((1, 2), 4.1, True)]:
        mesh = pf.read_mesh(save(folder / "a.msh", lambda: cube(axes, hexahedra), MshFileVersion=version))  # noqa: B023
        assert assemble(1 * dx(domain=mesh)) == pytest.approx(1)
        assert assemble(1 * ds(domain=mesh)) == pytest.approx(6 - 2 * len(axes))
        assert len(rigid_modes(unknowns(mesh)[0])) == 3


@pytest.mark.ranks(1, 2)
def test_periods_that_cannot_be_honoured_are_refused_with_a_way_out(folder):
    half_turn = translation(1, 1) * np.tile([-1, -1, 1, 1], 4)
    cases = {
        "rotation.*Only translations": {"draw": lambda: cell(right=half_turn)},
        "a rotation": {"draw": lambda: cell(right=half_turn), "MshFileVersion": 2.2},
        "three cells across": {"draw": lambda: cell(size=0.5)},
        "section is damaged": {"draw": cell, "MshFileVersion": 2.2, "edit": lambda c: c.replace(b"Affine", b"")},
    }
    for message, form in cases.items():
        path = save(folder / "a.msh", **form)
        with pytest.raises(pf.InputError, match=f"{message}.*periodic=False"):
            pf.read_mesh(path)
        assert assemble(1 * ds(domain=pf.read_mesh(path, periodic=False))) == pytest.approx(4)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("source", ["firedrake", "gmsh"])
@pytest.mark.series
def test_a_periodic_run_resumes_and_opens_on_other_ranks(source, folder):
    path = save(folder / "a.msh", lambda: cell(size=0.1))

    def run(comm, loads, **options):
        mesh = pf.read_mesh(path, comm=comm) if source == "gmsh" else PeriodicUnitSquareMesh(8, 8, comm=comm)
        problem = stretched(mesh, degree=2)
        pf.precrack(problem.beta, (0.8, 0.1), (1.3, 0.1))
        return evolve(problem, loads, {"tol": 1e-8}, **options)["total"], problem

    def moments(u, beta):
        x, y = SpatialCoordinate(u.function_space().mesh())
        return [assemble(field * x * x * y * dx) for field in (u[1], beta)]

    on_root(COMM_WORLD, lambda: run(COMM_SELF, [0.1], output=folder / "run")[0])
    resumed, problem = run(COMM_WORLD, [0.1, 0.2], output=folder / "run", resume=True)
    assert resumed == pytest.approx(run(COMM_WORLD, [0.1, 0.2])[0], rel=1e-8)
    for comm in (COMM_WORLD, COMM_SELF):
        saved = pf.Results(folder / "run", comm=comm).fields(-1)
        assert moments(*saved) == pytest.approx(moments(problem.u, problem.beta), rel=1e-12)


def first_release_keys(space):
    """The position that Firedrake gives each node, and the mean of the centres of its cells by those positions."""
    points, cells = node_coordinates(space), cell_nodes(space)
    centres = points[cells].mean(axis=1)
    return np.hstack([points, [centres[(cells == node).any(axis=1)].mean(axis=0) for node in range(len(points))]])


def test_folders_with_the_keys_of_the_first_release_still_open(folder, monkeypatch):
    plain = unknowns(UnitSquareMesh(3, 3))[0]
    np.testing.assert_allclose(node_keys(plain), first_release_keys(plain), atol=1e-14)
    monkeypatch.setattr(checkpoints, "node_keys", first_release_keys)
    problem = stretched(PeriodicUnitSquareMesh(6, 6))
    pf.precrack(problem.beta, (0.3, 0.5), (0.7, 0.5))
    evolve(problem, [0.1], output=folder)
    np.testing.assert_array_equal(values(pf.Results(folder).fields(0)[1]), values(problem.beta))
