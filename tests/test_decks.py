"""Abaqus decks as people have them."""

import tracemalloc
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from bodies import evolve, unknowns
from decks import FLAT, NODES, PART, QUADS, grid, one_element, write_at_random
from firedrake import COMM_WORLD, DirichletBC, SpatialCoordinate, assemble, dS, ds, dx
from test_meshes import box, held_points, save, two_blocks

import firedrake_pf as pf
from firedrake_pf.meshing.abaqus.groups import read_deck
from firedrake_pf.parallel import on_root


def read(folder, text, allow=(), **files):
    for name, content in {"deck": text, **files}.items():
        on_root(COMM_WORLD, lambda name=name, content=content: (folder / f"{name}.inp").write_text(content))
    return pf.read_mesh(folder / "deck.inp", allow=allow)


def size(mesh, measure, name=None):
    return assemble(1 * (measure(domain=mesh) if name is None else measure(pf.tag(mesh, name), domain=mesh)))


def held(mesh, name):
    return sorted(map(tuple, held_points(mesh, name).round(9).tolist()))


@pytest.mark.parametrize("seed", range(40))
def test_every_way_of_writing_a_mesh_gives_that_mesh(seed, tmp_path):
    random = np.random.default_rng(seed)
    points, quads = grid(*random.integers(2, 6, 2))
    points += random.uniform(-0.2, 0.2, points.shape)
    node_set, element_set = (np.flatnonzero(np.r_[True, random.random(len(a) - 1) < 0.4]) for a in (points, quads))
    data = read_deck(write_at_random(tmp_path, random, points, quads, node_set, element_set)).tidied()
    groups = {(dim, data.names[dim, tag].lower()): elements for (dim, tag), elements in data.groups.items()}

    def places(corners):
        return sorted(corners.round(8).reshape(len(corners), -1).tolist())

    assert places(data.vertices[data.cells]) == places(points[quads]) and not data.notices
    assert places(data.vertices[groups[0, "nodes"]]) == places(points[node_set])
    assert places(data.vertices[groups[2, "cells"]]) == places(points[quads[element_set]])


@pytest.mark.parametrize("seed", range(4))
def test_a_spoilt_deck_is_read_or_refused_and_never_crashes(seed, tmp_path):
    random = np.random.default_rng(seed)
    text = f"{PART}*Assembly\n*Instance, name=A, part=P\n1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
    text += "*Elset, elset=e, instance=A, generate\n1, 2\n*Surface, name=s\ne, S1\n*Nset, nset=n\nA.left, A.2\n"
    refused = 0
    for _ in range(200):
        start = random.integers(len(text))
        junk = random.choice(["", ",", "*", "\n", "=", "-1", "1e999", "9" * 30, '"', ".", "²", "\0"])
        (tmp_path / "a.inp").write_text(text[:start] + junk + text[start + random.integers(12) :])
        try:
            read_deck(tmp_path / "a.inp").tidied()
        except pf.InputError:
            refused += 1
    assert 50 < refused < 200


ELEMENTS = {
    **dict.fromkeys(["CPS3", "CPE3T", "S3R"], (2, 3, 3, 1 / 2)),
    **dict.fromkeys(["CPS4R", "CPE4T", "CPEG4I", "DC2D4"], (2, 4, 4, 1)),
    **{"CPE6MT": (2, 3, 6, 1 / 2), "CPE8": (2, 4, 8, 1), "M3D9": (2, 4, 9, 1)},
    **{"C3D4": (3, 4, 4, 1 / 6), "C3D10": (3, 4, 10, 1 / 6), "C3D5": (3, 5, 5, 1 / 3), "C3D6": (3, 6, 6, 1 / 2)},
    **{"C3D15": (3, 6, 15, 1 / 2), "C3D8T": (3, 8, 8, 1), "C3D20R": (3, 8, 20, 1)},
}


@pytest.mark.parametrize("kind", ELEMENTS)
def test_each_plain_element_has_its_volume_and_its_numbered_faces(kind, folder):
    dim, corners, nodes, volume = ELEMENTS[kind]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = read(folder, one_element(kind, dim, corners, nodes) + "*Surface, name=first\n1, S1\n")
    assert size(mesh, dx, "all") == pytest.approx(volume)
    assert any("order 2" in str(warning.message) for warning in caught) == (nodes > corners)
    assert {point[dim - 1] for point in held(mesh, "first")} == {0}


def test_the_faces_of_a_brick_are_numbered_as_in_abaqus(folder):
    surfaces = "".join(f"*Surface, type=ELEMENT, name=f{side}\nall, S{side}\n" for side in range(1, 7))
    mesh = read(folder, one_element("C3D8", 3, 8, 8) + surfaces)
    centres = [np.mean(held(mesh, f"f{side}"), axis=0) - 0.5 for side in range(1, 7)]
    np.testing.assert_allclose(
        2 * np.array(centres), [(0, 0, -1), (0, 0, 1), (0, -1, 0), (1, 0, 0), (0, 1, 0), (-1, 0, 0)]
    )


@pytest.mark.ranks(1, 2)
def test_one_name_serves_as_nodes_facets_and_cells_in_any_letter_case(folder):
    sets = "*Nset, nset=Right\n3, 6\n*Elset, elset=RIGHT\n2\n*Surface, name=right\nright, S2\n*Nset, nset=pin\n1\n"
    sets += '*Nset, nset="mid line"\n2, 5\n*Surface, name=skin\nbody,\n*Nset, nset=all, elset=body\n'
    sets += "*Surface, type=NODE, name=dots\npin, 1.\n6\n*Nset, nset=odd\n1, 2\n*Surface, name=odd\n1, S3\n"
    mesh = read(folder, FLAT + sets)
    assert (size(mesh, ds, "right"), size(mesh, dx, "Right"), size(mesh, dS, "mid line")) == pytest.approx((1, 1, 1))
    assert (size(mesh, ds, "skin"), size(mesh, dx, "all")) == pytest.approx((6, 2))
    assert held(mesh, "right") == [(2, 0), (2, 1)] and held(mesh, "dots") == [(0, 0), (2, 1)]
    assert assemble(pf.by_region(mesh, {"right": 3}, default=1) * dx) == pytest.approx(4)
    assert held(mesh, "odd") == [(0, 0), (1, 0)]
    with pytest.raises(pf.InputError, match="'odd' stands for"):
        pf.tag(mesh, "odd")
    V, u, beta, t = unknowns(mesh, 2)
    assert COMM_WORLD.allreduce(int((pf.PointBC(V, 0, "all").nodes < V.node_set.size).sum())) == 15
    with pytest.raises(pf.InputError, match="Use PointBC"):
        pf.FractureProblem(pf.Model(pf.Material(1, 0, 1, 1)), u, beta, t, DirichletBC(V, 0, pf.tag(mesh, "pin")))


def test_instances_are_moved_and_then_turned_and_keep_their_sets(folder):
    instances = "*Instance, name=A, part=P\n*End Instance\n"
    instances += "*Instance, name=B, part=p\n5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n*End Instance\n"
    instances += "*Instance, name=C, part=Empty\n0, 7, 0\n" + FLAT + "*End Instance\n"
    sets = "*Nset, nset=far, instance=B\n6\n*Nset, nset=both\nA.left, B.3\n*Node\n1, 50, 50\n*Nset, nset=rp\n1\n"
    mesh = read(folder, f"{PART}*Part, name=Empty\n*End Part\n*Assembly\n{instances}{sets}*End Assembly\n")
    assert (size(mesh, dx), size(mesh, ds, "left"), size(mesh, dx, "C.body")) == pytest.approx((6, 2, 2))
    assert held(mesh, "B.left") == [(4, 0), (5, 0)] and held(mesh, "far") == [(4, 2)]
    assert held(mesh, "both") == [(0, 0), (0, 1), (5, 2)] and held(mesh, "C.body")[0] == (0, 7)


def test_a_set_takes_another_as_it_stands(folder):
    mesh = read(folder, FLAT + "*Nset, nset=a\n1\n*Nset, nset=b\na, later\n*Nset, nset=a\na, 3\n*Nset, nset=later\n6\n")
    assert held(mesh, "a") == [(0, 0), (2, 0)] and held(mesh, "b") == [(0, 0), (2, 1)]


def test_local_and_cylindrical_systems_place_nodes(folder):
    nodes = "*System\n1, 1, 0, 1, 2, 0\n0, 1, 0\n*Node\n1, 0, 0\n2, 2, 0\n*System\n*Node, system=C\n3, 3, 180\n"
    mesh = read(folder, nodes + "*Element, type=CPS3, elset=all\n1, 1, 2, 3\n")
    assert held(mesh, "all") == [(-3, 0), (1, 1), (1, 3)]


@pytest.mark.parametrize("coordinates", [2, 3])
def test_user_elements_keep_one_layer_beside_rigid_and_line_elements(coordinates, folder):
    user = f"*User Element, nodes=4, type=U1, properties=5, coordinates={coordinates}, variables=56\n1, 2\n"
    user += "*Element, type=U1, elset=solid\n11, 1, 2, 5, 4\n12, 2, 3, 6, 5\n"
    beside = "*Node\n7, 0, 3\n8, 2, 3\n*Element, type=R2D2, elset=platen\n21, 7, 8\n"
    mesh = read(folder, NODES + user + QUADS + beside + "*Element, type=T3D2, elset=top\n31, 4, 5\n32, 5, 6\n")
    assert [size(mesh, dx), size(mesh, dx, "solid"), size(mesh, dx, "body"), size(mesh, ds, "top")] == pytest.approx(
        [2] * 4
    )


def test_what_changes_the_answer_is_refused_unless_it_is_allowed(folder):
    rest = "*Tie, name=a\ns, m\n*EQUATION\n2\n1, 1, 1., 2, 1, -1.\n*MPC\nTIE, 1, 2\n*Element, type=SPRING1\n9, 1\n"
    with pytest.raises(pf.InputError, match=r"\*Tie \(deck.inp, line 11\), \*EQUATION.*\*MPC.*type SPRING1"):
        read(folder, FLAT + rest + "*Material, name=m\n*Elastic\n210, .3\n")
    assert size(read(folder, FLAT + rest, "left out"), dx) == pytest.approx(2)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("kind", ["CPS4R", "CAX4", "CPE4"])
@pytest.mark.series
def test_a_deck_does_not_run_as_plane_strain_unless_its_elements_are_so(kind, folder):
    def build(mesh, plane_stress=False, **options):
        V, u, beta, t = unknowns(mesh)
        model = pf.Model(pf.Material(1, 0, 1, 2), plane_stress=plane_stress)
        return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, "on_boundary"), **options))

    mesh = read(folder, FLAT.replace("CPS4R", kind))
    cut = pf.read_mesh(folder / "deck.inp", simplices=True)
    for make in (lambda: build(mesh), lambda: pf.AdaptiveSolver(build, cut)):
        words = "plane stress elements" if kind == "CPS4R" else "axisymmetric elements"
        with nullcontext() if kind == "CPE4" else pytest.raises(pf.InputError, match=words):
            make()
    assert build(mesh, allow="plane strain") and build(
        mesh, **{"axisymmetric" if "AX" in kind else "plane_stress": True}
    )


@pytest.mark.parametrize("head", ["", "*Nset, nset=a, generate\n"], ids=["lines", "cards"])
def test_a_range_that_is_repeated_takes_no_more_memory(head, folder):
    nodes = "".join(f"{n}, {n}, 5\n" for n in range(7, 10_000))
    text = f"{FLAT}*Node\n{nodes}*Nset, nset=a, generate\n1, 2\n" + f"{head}1, 9999\n" * 2000
    tracemalloc.start()
    mesh = read(folder, text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 and len(held(mesh, "a")) == 6


def test_a_mistyped_node_that_folds_the_mesh_is_refused(folder):
    with pytest.raises(pf.InputError, match=r"folded: cells overlap at 1 facets, as at \(10, 0.5\)"):
        read(folder, FLAT.replace("2, 1, 0", "2, 10, 0").replace("5, 1, 1", "5, 10, 1"))


@pytest.mark.slow
def test_results_keep_a_decks_way_with_names(folder):
    mesh = read(folder, FLAT + "*Nset, nset=Left\n1, 4\n*Elset, elset=Left\n1\n")
    V, u, beta, t = unknowns(mesh)
    problem = pf.FractureProblem(
        pf.Model(pf.Material(1, 0, 1, 2), plane_stress=True), u, beta, t, pf.PointBC(V, 0, "left")
    )
    evolve(problem, [0], output=folder / "run")
    saved = pf.Results(folder / "run").mesh
    assert held(saved, "LEFT") == [(0, 0), (0, 1)] and size(saved, dx, "left") == pytest.approx(1)


def test_a_collapsed_quadrilateral_becomes_a_triangle(folder):
    with pytest.warns(pf.FractureWarning, match="some of them collapsed"):
        mesh = read(folder, NODES + "*Element, type=CPS4\n1, 1, 2, 5, 4\n2, 2, 3, 5, 5\n")
    assert size(mesh, dx) == pytest.approx(1.5)


BAD = {
    "line 9: there is no node 7": NODES + "*Element, type=CPS4\n1, 1, 2, 7, 4\n",
    "line 9: an element of type CPS4 needs": NODES + "*Element, type=CPS4\n1, 1, 2, 5\n2, 2, 3, 6, 5\n",
    "line 8: node 2 is defined twice": NODES + "2, 5, 5\n" + QUADS,
    "line 2: '0;5, 1' should be finite numbers": "*Node\n1, 0;5, 1\n",
    r"line 8: \*Element needs the parameter type": NODES + "*Element\n",
    r"line 8: no \*User Element": NODES + "*Element, type=U1\n1, 1, 2, 5, 4\n",
    "line 12: 'top' is neither a number nor the name of a node set": FLAT + "*Nset, nset=a\ntop\n",
    "line 12: there is no element 3": FLAT + "*Elset, elset=a\n3\n",
    "line 12: .*faces S1 to S4": FLAT + "*Surface, name=a\n1, S5\n",
    "line 11: sets are made of each other in a loop": FLAT + "*Nset, nset=a\nb\n*Nset, nset=b\na\n",
    "line 12: .*more than 50,000,000": FLAT + "*Nset, nset=a, generate\n1, 1000000000000\n",
    "line 1: this part has no end": "*Part, name=P\n" + FLAT,
    "line 1: there is no part called Q": "*Instance, name=A, part=Q\n*End Instance\n",
    r"line 11: \*NGEN is not supported": FLAT + "*NGEN\n1, 3\n",
    "line 1: the included file absent.inp": "*Include, input=absent.inp\n",
    "ring.inp, line 2: deck.inp includes itself": "*Include, input=ring.inp\n",
    "limit of 1,000 includes": "*Include, input=fan.inp\n" * 40,
    r"line 8: \*Elemnt is no keyword": NODES + "*Elemnt, type=CPS4\n",
    "line 16: this range has no node": PART + "*Nset, nset=a, generate\n1, 4\n",
    "holds no element": NODES,
}


@pytest.mark.ranks(1, 2)
def test_a_bad_deck_is_refused_with_the_file_and_the_line(folder):
    files = {"ring": "**\n*Include, input=deck.inp\n", "fan": "*Include, input=LEAF.INP\n" * 40, "leaf": "**\n"}
    for message, text in BAD.items():
        with pytest.raises(pf.InputError, match=f"deck.inp: .*{message}"):
            read(folder, text, **files)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.filterwarnings("ignore:The crack runs")
def test_a_mesh_that_gmsh_wrote_in_both_formats_gives_one_curve(folder):
    def curve(name, draw, wall, pull):
        mesh = pf.read_mesh(save(folder / name, draw, SaveGroupsOfNodes=1))
        V, u, beta, t = unknowns(mesh)
        end = pf.PointBC(V.sub(0), t * (1 + SpatialCoordinate(mesh)[1]), pull)
        bcs = [DirichletBC(V, 0, pf.tag(mesh, wall)), end]
        problem = pf.FractureProblem(
            pf.Model(pf.Material(1, 0.3, 1, 0.8)), u, beta, t, bcs, reactions={"end": end}, allow="plane strain"
        )
        return evolve(problem, [0.3, 0.6, 0.9])["force_end"]

    for case in [(two_blocks, "outer", "pin"), (box, "wall", "edge")]:
        np.testing.assert_allclose(curve("a.inp", *case), curve("a.msh", *case), rtol=1e-4)
