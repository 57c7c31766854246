"""Files that other programs accept are read as those read them, and an error's advice leads somewhere."""

import re

import gmsh
import h5py
import pytest
from bodies import evolve, square
from decks import FLAT, NODES, one_element
from firedrake import assemble, ds, dx
from test_decks import held, read, size
from test_meshes import check_two_blocks, save, two_blocks

import firedrake_pf as pf

BASE = [(0, 0), (1, 0), (2, 0)]


@pytest.mark.parametrize(
    "cards",
    [
        "*Nset, nset=base, GEN\n1, 3, 1\n",
        "*Nset, nset=base,\ngener\n1, 3\n",
        "*NSE, NS=base, G\n1, 3\n",
        "*Elset, els=both, gen\n1, 2\n*Surf, nam=base, typ=ELEM\nboth, S1\n",
        "*Surface, type=NOD, name=a\n1\n2\n*Surface, type=node, name=b\n3\n"
        "*Surface, type=node, name=base, comb=UN\na, b\n",
    ],
    ids=["generate", "continued", "keyword", "surface", "union"],
)
def test_words_may_be_shortened(cards, folder):
    assert held(read(folder, FLAT.replace("*Element, type", "*Elem, ty") + cards), "base") == BASE


LOOSE = {
    "the parameter genrate of .Nset is ignored": FLAT + "*Nset, nset=a, genrate\n1, 3\n",
    "numbers after the 4 nodes of CPS4R are dropped .deck.inp, line 9": FLAT.replace("5, 4\n", "5, 4, 6,\n"),
    "numbers after the 4": FLAT.replace("5, 4\n", "5, 4, 7, 8,\n9, 10\n"),
    "without coordinates lies at the origin": FLAT.replace("1, 0, 0\n", "1\n"),
    "goes without node 77": FLAT + "*Nset, nset=a\n1\n77\n",
    "goes without element 9": FLAT + "*Elset, elset=a\n1, 9\n",
    "text before the first keyword": ">** a plate\nof steel\n" + FLAT,
    "rigid elements such as R3D3 are taken for cells": NODES
    + "*Element, type=R3D3\n1, 1, 2, 5\n2, 1, 5, 4\n3, 2, 3, 6\n4, 2, 6, 5\n*Element, type=T3D2\n5, 1, 2\n",
}


@pytest.mark.parametrize("notice", LOOSE)
def test_a_loose_deck_is_read_whole_with_a_warning(notice, folder):
    with pytest.warns(pf.FractureWarning, match=notice):
        assert size(read(folder, LOOSE[notice]), dx) == pytest.approx(2)


def test_the_second_line_of_a_brick_that_has_lost_its_order_is_no_element(folder):
    with pytest.warns(pf.FractureWarning, match="numbers after the 8 nodes"):
        assert size(read(folder, one_element("C3D8", 3, 8, 20)), dx) == pytest.approx(1)


def test_a_rigid_shell_is_refused_by_name(folder):
    with pytest.raises(pf.InputError, match="rigid ones, such as R3D3"):
        read(folder, "*Node\n1, 0, 0, 0\n2, 1, 0, 0\n3, 0, 1, 1\n*Element, type=R3D3\n1, 1, 2, 3\n")


def test_a_surface_and_a_node_set_of_one_name_each_stay_what_they_are(folder):
    sets = "*Nset, nset=grip\n1, 2\n*Surface, type=NODE, name=grip\ngrip, 1.\n3\n*Nset, nset=copy\ngrip\n"
    mesh = read(folder, FLAT + sets + "*Nset, nset=foot\n1, 2\n*Surface, name=foot\nbody, S1\n")
    assert held(mesh, "grip") == held(mesh, "copy") == held(mesh, "foot") == BASE[:2]
    for name in ("grip", "foot"):
        with pytest.raises(pf.InputError, match="Say which") as caught:
            pf.tag(mesh, name)
        advised = eval(re.search(r"tag\(mesh, .*?\)", str(caught.value))[0], {"tag": pf.tag, "mesh": mesh})
        assert assemble(1 * ds(advised, domain=mesh)) == pytest.approx(2)


def test_the_advice_on_two_groups_of_one_name_and_dimension_works(folder):
    mesh = pf.read_mesh(save(folder / "a.msh"))
    first, second, _ = (group for group in mesh.topology.physical_groups if group.dim == 2)
    mesh.topology.physical_groups = [first, second._replace(name=first.name)]
    with pytest.raises(pf.InputError, match=rf"tag\(mesh, {second.tag}, dim=2\)"):
        pf.tag(mesh, first.name, dim=2)


JOINT = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n5, 1, 0\n6, 2, 0\n7, 2, 1\n8, 1, 1\n"
JOINT += "*User Element, type=U1, nodes=4, coordinates=2\n1, 2\n"
BRICK = one_element("C3D8", 3, 8, 8) + "*Node\n9, 0, 0, 1\n10, 1, 0, 1\n11, 1, 1, 1\n12, 0, 1, 1\n"
BRICK += "*User Element, type=U1, nodes=8, coordinates=3\n1, 2, 3\n"
GLUED = {
    "among others": (JOINT + "*Element, type=U1, elset=all\n1, 1, 2, 3, 4\n2, 3, 2, 5, 8\n3, 5, 6, 7, 8\n", 2),
    "with a dummy layer": (
        JOINT
        + "*Element, type=U1\n9, 3, 2, 5, 8\n"
        + "*Element, type=CPS4, elset=all\n1, 1, 2, 3, 4\n2, 5, 6, 7, 8\n3, 3, 2, 5, 8\n",
        2,
    ),
    "in 3D": (BRICK + "*Element, type=U1, elset=all\n2, 5, 6, 7, 8, 9, 10, 11, 12\n", 1),
}


@pytest.mark.parametrize("kind", GLUED)
def test_user_elements_of_no_thickness_are_left_out_by_choice(kind, folder):
    text, cells = GLUED[kind]
    with pytest.raises(pf.InputError, match="cohesive user elements of no thickness"):
        read(folder, text)
    mesh = read(folder, text, "left out")
    assert mesh.num_cells() == cells and size(mesh, dx, "all") == pytest.approx(cells)


def script(folder, text):
    (folder / "a.geo").write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
    return pf.read_mesh(folder / "a.geo")


@pytest.mark.parametrize("body", ["Rectangle(1) = {0, 0, 0, 2, 1};", "Box(1) = {0, 0, 0, 2, 1, 1};"])
def test_a_script_that_names_only_its_supports_keeps_its_body(body, folder):
    mesh = script(folder, body + 'Physical Point("pin") = {1}; Physical Curve("edge") = {1};')
    assert size(mesh, dx) == pytest.approx(2) and len(held(mesh, "pin")) == 1 < len(held(mesh, "edge"))


def test_a_file_that_was_saved_without_its_body_is_refused(folder):
    def edge_only():
        two_blocks()
        gmsh.model.removePhysicalGroups()
        gmsh.model.addPhysicalGroup(1, [1], name="held")

    with pytest.raises(pf.InputError, match="describes a 2D body, but has only 1D cells"):
        pf.read_mesh(save(folder / "a.msh", edge_only))


@pytest.mark.parametrize(
    "other",
    ["", *(f"Rectangle(7) = {{50, 0, 0, 1, 1}};{end}" for end in ("", "Mesh 2;"))],
    ids=["whole", "part", "meshed"],
)
def test_a_surface_that_gmsh_cannot_mesh_is_an_error_in_its_words(other, folder):
    text = """Rectangle(1) = {-38.1, 0, 0, 76.2, 25.4}; Rectangle(2) = {-19.55, 0, 0, 1, 5.08};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;}; Mesh.MeshSizeMax = 1.5;
    Point(101) = {-30.48, 0, 0}; Point(102) = {30.48, 0, 0}; Point(103) = {0, 25.4, 0};"""
    with pytest.raises(pf.InputError, match=r"Gmsh made no mesh of it: it could not mesh surface 3, and said: \w+"):
        script(folder, text + "Point{101:103} In Surface{3};" + other)
    mesh = script(
        folder, text + 'BooleanFragments{Surface{3}; Delete;}{Point{101:103}; Delete;} Physical Point("p") = {103};'
    )
    assert held(mesh, "p") == [(0, 25.4)]


def test_format_1_keeps_its_groups_by_number(folder):
    mesh, named = (pf.read_mesh(save(folder / "a.msh", MshFileVersion=version)) for version in (1, 4.1))
    check_two_blocks(named)
    for name, measure, dim in (("right", ds, 1), ("outer", ds, 1)):
        number = pf.tag(mesh, int(pf.tag(named, name, dim=dim)), dim=dim)
        assert assemble(1 * measure(number, domain=mesh)) == pytest.approx(size(named, measure, name))
    with pytest.raises(pf.InputError, match="cut off"):
        pf.read_mesh(save(folder / "a.msh", edit=lambda content: content[:-50], MshFileVersion=1))


def test_fluents_format_is_named_with_the_option_that_avoids_it(folder):
    (folder / "a.msh").write_text('(1 "meshio")\n(2 2)\n')
    with pytest.raises(pf.InputError, match="Fluent.*gmsh22"):
        pf.read_mesh(folder / "a.msh")


@pytest.mark.parametrize("name", ["states-*.h5", "mesh.h5"])
@pytest.mark.parametrize("locking", [None, True])
@pytest.mark.slow
def test_results_open_while_the_user_has_a_checkpoint_open(name, locking, folder):
    evolve(square(), [0.1], output=folder)
    with h5py.File(max((folder / "checkpoints").glob(name)), "r", locking=locking):
        assert pf.Results(folder).fields(0)[0].dat.data_ro[:, 0].max() == pytest.approx(0.1)


def test_a_checkpoint_that_may_not_be_read_is_not_called_damaged(folder, monkeypatch):
    def forbidden(*_, **__):
        raise PermissionError(13, "Unable to open file")

    evolve(square(), [0.1], output=folder)
    monkeypatch.setattr(h5py, "File", forbidden)
    with pytest.raises(pf.InputError, match="cannot be opened: Permission denied"):
        pf.Results(folder)


@pytest.mark.parametrize("line_end", ["\n", "\r"], ids=["LF", "CR"])
def test_the_last_line_of_a_script_counts_even_if_it_does_not_end(line_end, folder):
    (folder / "shape.geo").write_text('SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n')
    lines = ["// A plate", 'Include "shape.geo";', 'Physical Curve("base") = {1}; Physical Surface("plate") = {1};']
    (folder / "a.geo").write_bytes(line_end.join(lines).encode())
    mesh = pf.read_mesh(folder / "a.geo")
    assert assemble(1 * dx(pf.tag(mesh, "plate"), domain=mesh)) == pytest.approx(2)
    assert sorted(path.name for path in folder.iterdir()) == ["a.geo", "shape.geo"]


def test_such_a_script_keeps_its_options_and_its_includes_and_its_folder_is_not_written_to(folder):
    (inner := folder / "inner").mkdir()
    (folder / "kernel.geo").write_text('SetFactory("OpenCASCADE");\n')
    (inner / "shape.geo").write_text("a = 2; b = 1; Rectangle(1) = {0, 0, 0, a, b};")
    (inner / "a.geo.opt").write_text("Mesh.MeshSizeMin = 0; Mesh.MeshSizeMax = 0.05;")
    (inner / "a.geo").write_text('Include "../kernel.geo";\r\nInclude "shape.geo";', encoding="utf-16")
    before = inner.stat().st_mtime_ns
    mesh = pf.read_mesh(inner / "a.geo")
    assert size(mesh, dx) == pytest.approx(2) and mesh.num_cells() > 1500 and inner.stat().st_mtime_ns == before


def test_a_periodic_mesh_that_was_scaled_has_the_size_of_its_nodes(folder):
    text = "Rectangle(1) = {0, 0, 0, 1, 1};\nPeriodic Curve{2} = {4} Translate{1, 0, 0};\nMesh.ScalingFactor = 1e-3;\n"
    for mesh in (script(folder, text + 'Mesh 2;\nSave "a.msh";'), pf.read_mesh(folder / "a.msh")):
        assert (size(mesh, dx), size(mesh, ds)) == pytest.approx((1e-6, 2e-3))


def test_gmsh_that_cannot_be_loaded_is_named_with_what_it_lacks(folder, monkeypatch):
    def load(name):
        raise OSError("libGLU.so.1: cannot open shared object file")

    monkeypatch.setattr("firedrake_pf.meshing.gmsh_model.import_module", load)
    for make in (lambda: pf.specimens.slab(1, 1, 1), lambda: script(folder, "")):
        with pytest.raises(pf.InputError, match="libGLU.so.1.*install libglu1-mesa"):
            make()
