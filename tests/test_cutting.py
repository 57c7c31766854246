"""Mixed cells cut into simplices, and Gmsh scripts."""

from contextlib import nullcontext

import gmsh
import numpy as np
import pytest
from bodies import evolve, unknowns
from decks import NODES
from firedrake import COMM_WORLD, Constant, DirichletBC, SpatialCoordinate, assemble, dot, ds, dx, errornorm
from test_meshes import ELASTIC, box, check_two_blocks, held_points, save, two_blocks

import firedrake_pf as pf


def layers():
    """[0, 2] x [0, 1] x [0, 2]: prisms and hexahedra below, and tetrahedra above, with pyramids between."""
    two_blocks(recombine=[1])
    gmsh.model.removePhysicalGroups()
    geo = gmsh.model.geo
    made = geo.extrude([(2, 1), (2, 2)], 0, 0, 1, numElements=[2], recombine=True)
    geo.extrude([made[0], made[6]], 0, 0, 1)
    geo.synchronize()
    for name, (dim, *bounds) in {"wall": (2, 0, 0, 0, 0, 1, 2), "lower": (3, 0, 0, 0, 2, 1, 1)}.items():
        found = gmsh.model.getEntitiesInBoundingBox(*np.add(bounds, [-0.01] * 3 + [0.01] * 3), dim)
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in found], name=name)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="all")


def check_patch(mesh):
    """A uniform strain on the boundary must be the strain everywhere."""
    V, u, beta, t = unknowns(mesh)
    exact = dot(Constant(np.random.default_rng(0).normal(size=(V.block_size,) * 2)), SpatialCoordinate(mesh))
    model = pf.Model(pf.Material(1, 0.3, 1e6, 1), **ELASTIC)
    evolve(pf.FractureProblem(model, u, beta, t, DirichletBC(V, exact, "on_boundary")), [0], {"tol": 1e-10})
    assert mesh.ufl_cell().is_simplex and errornorm(exact, u) < 1e-8


@pytest.mark.ranks(1, 2)
def test_triangles_among_quadrilaterals_keep_every_group(folder):
    warns = pytest.warns(pf.FractureWarning, match=r"\d+ triangles and \d+ quadrilaterals. Its cells are cut")
    with warns if COMM_WORLD.rank == 0 else nullcontext():
        mesh = pf.read_mesh(save(folder / "a.msh", lambda: two_blocks(recombine=[1])))
    check_two_blocks(mesh)
    check_patch(mesh)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_all_four_solids_become_tetrahedra_that_conform(version, folder):
    with pytest.warns(pf.FractureWarning, match="tetrahedra and .* pyramids and .* prisms and .* hexahedra"):
        mesh = pf.read_mesh(save(folder / "a.msh", layers, MshFileVersion=version))
    measures = [dx, ds, dx(pf.tag(mesh, "lower")), ds(pf.tag(mesh, "wall"))]
    assert [assemble(1 * measure(domain=mesh)) for measure in measures] == pytest.approx([4, 16, 2, 2])
    check_patch(mesh)


def test_quadrilaterals_and_hexahedra_are_cut_on_request(folder):
    flat = pf.read_mesh(save(folder / "a.msh", lambda: two_blocks(recombine=[1, 2])), simplices=True)
    check_two_blocks(flat)
    solid = pf.read_mesh(save(folder / "b.msh", lambda: box(hexahedra=True)), simplices=True)
    assert [assemble(1 * measure(domain=solid)) for measure in (dx, ds)] == pytest.approx([2, 10])
    assert np.ptp(held_points(solid, "edge"), axis=0) == pytest.approx([0, 1, 0])
    check_patch(flat), check_patch(solid)


def test_a_quadrilateral_that_is_not_convex_is_cut_inside(folder):
    (folder / "a.inp").write_text(NODES.replace("4, 0, 1", "4, 0.8, 0.2") + "*Element, type=CPS4\n1, 1, 2, 5, 4\n")
    assert assemble(1 * dx(domain=pf.read_mesh(folder / "a.inp", simplices=True))) == pytest.approx(0.2)


SCRIPT = 'SetFactory("OpenCASCADE"); Include "size.geo";\nRectangle(1) = {0, 0, 0, width, 1};\n'
SCRIPT += 'Physical Surface("plate") = {1}; Physical Curve("bottom") = {1};\n'


def test_a_script_is_run_only_under_its_own_extension(folder):
    (folder / "size.geo").write_text("width = 3;\n")
    for name in ("a.GEO", "a.msh", "a.step"):
        (folder / name).write_text(SCRIPT)
    mesh = pf.read_mesh(folder / "a.GEO")
    assert assemble(1 * ds(pf.tag(mesh, "bottom"), domain=mesh)) == pytest.approx(3)
    for name in ("a.msh", "a.step"):
        with pytest.raises(pf.InputError, match="known by their suffix: .geo"):
            pf.read_mesh(folder / name)
    for text, message in {"Point(1) = {0, 0;\n": "line 1.*syntax error", "Exit;\n": "leave out its Exit"}.items():
        (folder / "bad.geo").write_text(text)
        with pytest.raises(pf.InputError, match=f"bad.geo: Gmsh made no mesh.*{message}"):
            pf.read_mesh(folder / "bad.geo")
