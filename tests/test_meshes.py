"""Gmsh files as people save them. Gmsh writes each one here."""

import unicodedata

import gmsh
import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import COMM_WORLD, DirichletBC, Function, UnitSquareMesh, assemble, dS, ds, dx

import firedrake_pf as pf
from firedrake_pf.meshing.names import physical_groups
from firedrake_pf.parallel import on_root

ELASTIC = {"crack": pf.AT1(), "split": pf.NoSplit(), "residual_stiffness": 0}
COLLAPSED = (
    b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    b"$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 1 2\n$EndElements\n"
)


def two_blocks(recombine=()):
    """[0, 2] x [0, 1] in two regions, with an interior line, a curve in two groups, a pin and a stray point."""
    geo = gmsh.model.geo
    for tag, (x, y) in enumerate([(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1), (5, 5)], 1):
        geo.addPoint(x, y, 0, 0.4, tag)
    for tag, ends in enumerate([(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)], 1):
        geo.addLine(*ends, tag)
    for tag, loop in enumerate([(1, 7, 5, 6), (2, 3, 4, -7)], 1):
        geo.addPlaneSurface([geo.addCurveLoop(loop)], tag)
    for surface in recombine:
        geo.mesh.setRecombine(2, surface)
        gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)
    geo.synchronize()
    groups = [(0, [1], "pin"), (1, [6], "côté gauche"), (1, [3], "right"), (1, [3, 4, 5], "outer"), (1, [7], "fault")]
    for dim, entities, name in [*groups, (2, [1], "id:1"), (2, [2], "id:2"), (2, [1, 2], "all")]:
        gmsh.model.addPhysicalGroup(dim, entities, name=name)


def box(hexahedra=False):
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    if hexahedra:
        gmsh.model.mesh.setTransfiniteAutomatic()
    boxes = {"wall": (2, 0, 0, 0, 0, 1, 1), "edge": (1, 2, 0, 1, 2, 1, 1), "corner": (0, 2, 0, 0, 2, 0, 0)}
    for name, (dim, *bounds) in (boxes | {"body": (3, 0, 0, 0, 2, 1, 1)}).items():
        found = gmsh.model.getEntitiesInBoundingBox(*np.add(bounds, [-0.01] * 3 + [0.01] * 3), dim)
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in found], name=name)


def line():
    geo = gmsh.model.geo
    geo.addLine(geo.addPoint(0, 0, 0, 0.3), geo.addPoint(2, 0, 0, 0.3))
    geo.synchronize()
    for dim, entity, name in [(0, 1, "left"), (0, 2, "right"), (1, 1, "bar")]:
        gmsh.model.addPhysicalGroup(dim, [entity], name=name)


def save(path, draw=two_blocks, edit=lambda content: content, partitions=0, **options):
    draft = path.with_name("draft.inp" if path.suffix == ".inp" else "draft.msh")

    def write():
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            draw()
            gmsh.model.mesh.generate(3)
            if partitions:
                gmsh.model.mesh.partition(partitions)
            gmsh.write(str(draft))
        finally:
            gmsh.finalize()
        path.write_bytes(edit(draft.read_bytes()))

    on_root(COMM_WORLD, write)
    return path


def one_entity(content):
    """Format 2.2 as converters write it, with every element in entity 0."""
    head, elements = content.split(b"$Elements")
    rows = [row.split() for row in elements.splitlines()]
    return (
        head + b"$Elements" + b"\n".join(b" ".join([*row[:4], b"0", *row[5:]] if len(row) > 5 else row) for row in rows)
    )


def check_two_blocks(mesh):
    def size(measure, name):
        return assemble(1 * measure(pf.tag(mesh, name), domain=mesh))

    assert assemble(1 * dx(domain=mesh)) == pytest.approx(2)
    assert [size(dx, name) for name in ("id:1", "id:2", "all")] == pytest.approx([1, 1, 2])
    assert [size(ds, name) for name in ("côté gauche", "right", "outer")] == pytest.approx([1, 1, 3])
    assert size(dS, "fault") == pytest.approx(1)
    assert held_points(mesh, "pin").tolist() == [[0, 0]]


def held_points(mesh, where):
    V, u, *_ = unknowns(mesh)
    pf.PointBC(V.sub(0), 1, where).apply(u)
    return np.concatenate(mesh.comm.allgather(mesh.coordinates.dat.data_ro[u.dat.data_ro[:, 0] == 1]))


FORMS = {
    "4.1": {},
    "2.2": {"MshFileVersion": 2.2},
    "4.1-binary": {"Binary": 1},
    "2.2-binary": {"MshFileVersion": 2.2, "Binary": 1},
    "save-all": {"SaveAll": 1},
    "parametric": {"SaveParametric": 1},
    "quadrilaterals": {"draw": lambda: two_blocks(recombine=[1, 2])},
    "windows": {"edit": lambda content: content.replace(b"\n", b"\r\n")},
    "2.2-windows-code-page": {
        "MshFileVersion": 2.2,
        "edit": lambda c: c.decode().replace("\n", "\r\n").encode("cp1252"),
    },
    "byte-order-mark": {"edit": lambda content: content.decode().encode("utf-8-sig")},
    "utf-16": {"edit": lambda content: content.decode().encode("utf-16")},
    "decomposed-accents": {"edit": lambda content: unicodedata.normalize("NFD", content.decode()).encode()},
    "4.1-partitioned": {"partitions": 3},
    "2.2-partitioned": {"partitions": 3, "MshFileVersion": 2.2},
    "4.1-partitioned-binary-ghosts": {"partitions": 3, "Binary": 1, "PartitionCreateGhostCells": 1},
    "2.2-partitioned-binary-ghosts": {
        "partitions": 3,
        "MshFileVersion": 2.2,
        "Binary": 1,
        "PartitionCreateGhostCells": 1,
    },
    "converted": {"MshFileVersion": 2.2, "edit": one_entity},
}


@pytest.mark.parametrize("form", FORMS)
def test_groups_survive_every_way_of_saving(form, folder):
    mesh = pf.read_mesh(save(folder / "My Mesh.MSH", **FORMS[form]))
    check_two_blocks(mesh)
    assert len(physical_groups(mesh)) == 8


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_second_order_elements_are_reduced_with_a_notice(version, folder):
    with pytest.warns(pf.FractureWarning, match="order 2.*corners"):
        mesh = pf.read_mesh(save(folder / "a.msh", ElementOrder=2, MshFileVersion=version))
    check_two_blocks(mesh)
    assert mesh.num_vertices() == pf.read_mesh(save(folder / "b.msh")).num_vertices()


def test_save_all_in_format_2_loads_and_says_where_the_names_went(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", SaveAll=1, MshFileVersion=2.2))
    assert assemble(1 * dx(domain=mesh)) == pytest.approx(2)
    with pytest.raises(pf.InputError, match="saves all elements in format 2.2"):
        pf.tag(mesh, "right")


def test_doubled_slit_nodes_stay_apart(folder):
    def slit():
        two_blocks()
        gmsh.model.mesh.generate(2)
        gmsh.plugin.setNumber("Crack", "PhysicalGroup", 5)
        gmsh.plugin.run("Crack")
        gmsh.write(str(folder / "slit.msh"))

    save(folder / "whole.msh", slit)
    assert assemble(1 * ds(domain=pf.read_mesh(folder / "slit.msh"))) == pytest.approx(6 + 2)


def test_a_bar_keeps_its_ends(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", line))
    assert assemble(mesh.coordinates[0] * ds(pf.tag(mesh, "right"))) == pytest.approx(2)


def test_reading_leaves_the_users_gmsh_model_alone(folder):
    path = save(folder / "a.msh")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        line()
        check_two_blocks(pf.read_mesh(path))
        assert gmsh.model.getCurrent() == "mine" and len(gmsh.model.getEntities()) == 3
    finally:
        gmsh.finalize()


def test_hexahedra_keep_their_volume_faces_and_curves(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", lambda: box(hexahedra=True)))
    assert mesh.ufl_cell().cellname == "hexahedron"
    assert [assemble(1 * dx(domain=mesh)), assemble(1 * ds(pf.tag(mesh, "wall"), domain=mesh))] == pytest.approx([2, 1])
    assert np.ptp(held_points(mesh, "edge"), axis=0) == pytest.approx([0, 1, 0])


@pytest.mark.ranks(1, 3, slow=True)
def test_line_load_in_3d_by_name_function_or_coordinates_with_balanced_reactions(folder):
    mesh = pf.read_mesh(save(folder / "a.msh", box, Binary=1))
    edge = held_points(mesh, "edge")
    assert len(edge) > 2 and held_points(mesh, "corner").tolist() == [[2, 0, 0]]
    for where in (lambda x: np.isclose(x[:, 0], 2) & np.isclose(x[:, 2], 1), edge, pf.tag(mesh, "edge")):
        np.testing.assert_array_equal(held_points(mesh, where), edge)

    V, u, beta, t = unknowns(mesh)
    bcs = {"wall": DirichletBC(V, 0, pf.tag(mesh, "wall")), "edge": pf.PointBC(V.sub(2), t, "edge")}
    model = pf.Model(pf.Material(1, 0.3, 1e3, 1), **ELASTIC)
    history = evolve(pf.FractureProblem(model, u, beta, t, bcs=bcs.values(), reactions=bcs), [0.1])
    assert history["force_edge"][0] == pytest.approx(-history["force_wall_z"][0], rel=1e-3)
    assert history["force_edge"][0] * 0.1 / 2 == pytest.approx(history["elastic"][0], rel=1e-3)


@pytest.mark.ranks(1, 2)
def test_regions_with_their_own_moduli_on_a_pin_and_rollers(folder):
    mesh = pf.read_mesh(save(folder / "a.msh"))
    check_two_blocks(mesh)
    V, u, beta, t = unknowns(mesh)
    pull = DirichletBC(V.sub(0), t, pf.tag(mesh, "right"))
    bcs = [pf.PointBC(V.sub(1), 0, "pin"), pf.PointBC(V.sub(0), 0, "côté gauche"), pull]
    model = pf.Model(pf.Material(pf.by_region(mesh, {"id:2": 3}, default=1), 0, 1e3, 1), **ELASTIC)
    history = evolve(pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"pull": pull}), [0.1])
    assert history["force_pull"][0] == pytest.approx(0.1 / (1 + 1 / 3), rel=1e-4)
    assert held_points(mesh, "id:2")[:, 0].min() == 1
    with pytest.raises(pf.InputError, match="'pin' .point.*Use PointBC"):
        pf.FractureProblem(model, u, beta, t, bcs=DirichletBC(V, 0, pf.tag(mesh, "pin")))
    with pytest.raises(pf.InputError, match="outside the regions"):
        pf.by_region(mesh, {"id:1": 1})


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("ends", [((0, 0.5), (1, 0.5)), ((-0.1, 0.31), (1.1, 0.73))], ids=["on-nodes", "oblique"])
def test_a_precrack_cuts_the_body_in_two(ends):
    V, u, beta, t = unknowns(UnitSquareMesh(24, 24))
    top = DirichletBC(V, [0, 1e-3], 4)
    model = pf.Model(pf.Material(1, 0.3, 1e3, 0.1), **ELASTIC | {"residual_stiffness": 1e-8})
    pf.precrack(beta, *ends)
    assert assemble(Function(beta) * dx) < 0.15
    problem = pf.FractureProblem(model, u, beta, t, bcs=[DirichletBC(V, 0, 3), top], reactions={"top": top})
    history = evolve(problem, [0])
    assert abs(history["force_top_y"][0]) < 1e-9 and history["dissipated"][0] > 0


@pytest.mark.ranks(1, 2)
def test_bad_files_are_refused_on_every_rank_with_the_cause(folder):
    def boundary_only():
        two_blocks()
        gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(2))

    cases = {
        "No such file": None,
        "is empty": {"edit": lambda content: b""},
        "it is empty": {"edit": lambda content: b"\r\n"},
        r"cell at \(0.333333, 0\) is collapsed": {"edit": lambda content: COLLAPSED},
        "cut off": {"edit": lambda content: content[: len(content) * 3 // 4]},
        "is cut off": {"edit": lambda content: content[:-200], "Binary": 1},
        "damaged": {"edit": lambda content: content[:-400] + content[-100:]},
        r"does not start with \$MeshFormat": {"edit": lambda content: b"Point(1) = {0, 0, 0};\n"},
        "physical surface or volume": {"draw": boundary_only},
    }
    for message, form in cases.items():
        path = folder / "absent.msh" if form is None else save(folder / "bad.msh", **form)
        with pytest.raises(pf.InputError, match=f"{path.name}.*{message}"):
            pf.read_mesh(path)
    with pytest.raises(pf.InputError, match="no physical group 'Right'.*'right' .curve 3.*'id:1'"):
        pf.tag(pf.read_mesh(save(folder / "good.msh")), "Right")
