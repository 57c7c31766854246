"""Meshes of other programs give the force of the same mesh from Gmsh.

The folders in meshes/ hold plate.msh as DOLFIN 2019.1, its dolfin-convert and DOLFINx 0.11 write it, and plate.e comes
from the Exodus II library. Its regions are 1 and 2, its bottom is 1 and its top 4.
"""

import re
import shutil
from functools import cache

import meshio
import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import COMM_SELF, COMM_WORLD, DirichletBC, assemble, ds, dx
from processes import ROOT

import firedrake_pf as pf
from firedrake_pf.meshing.gmsh_model import gmsh_model
from firedrake_pf.parallel import on_root

MESHES = ROOT / "tests" / "meshes"
NAMES, NUMBERS = ("soft", "stiff", "bottom", "top"), (1, 2, 1, 4)


def forces(mesh, keys):
    soft, stiff, bottom, top = (pf.tag(mesh, key, dim=dim) for key, dim in zip(keys, (2, 2, 1, 1), strict=True))
    V, u, beta, t = unknowns(mesh)
    model, pull = (
        pf.Model(pf.Material(pf.by_region(mesh, {soft: 1, stiff: 3}), 0.3, 1, 0.3)),
        DirichletBC(V.sub(1), t, top),
    )
    problem = pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, bottom), pull], reactions={"top": pull})
    return evolve(problem, [0.5, 1])["force_top"]


@cache
def from_gmsh():
    return forces(pf.read_mesh(MESHES / "plate.msh", comm=COMM_SELF), NAMES)


def by_meshio(path, kinds, name, **options):
    whole = meshio.read(MESHES / "plate.msh")
    cells = [(kind, whole.get_cells_type(kind)) for kind in kinds]
    data = {name: [whole.get_cell_data("gmsh:physical", kind) for kind in kinds]}
    meshio.write(path, meshio.Mesh(whole.points, cells, cell_data=data), **options)


def two_xdmf_files(folder, **options):
    by_meshio(folder / "mt.xdmf", ["line"], "name_to_read", **options)
    by_meshio(folder / "plate.xdmf", ["triangle"], "name_to_read", **options)


def med(folder):
    with gmsh_model({}) as gmsh:
        gmsh.merge(str(MESHES / "plate.msh"))
        gmsh.write(str(folder / "plate.med"))


def older_dolfin(folder):
    """It numbered the facets as the cells meet them."""
    shutil.copytree(MESHES / "dolfin-convert", folder, dirs_exist_ok=True)
    cells = np.sort(np.array(re.findall(r'v0="(\d+)" v1="(\d+)" v2="(\d+)"', (folder / "plate.xml").read_text()), int))
    edges = [(cell[i], cell[j]) for cell in cells.tolist() for i, j in ((1, 2), (0, 2), (0, 1))]
    text = (file := folder / "plate_facet_region.xml").read_text()
    value = dict(zip(sorted(set(edges)), re.findall(r'value="(\d+)"', text), strict=True))
    values = (value[edge] for edge in dict.fromkeys(edges))
    file.write_text(re.sub(r'value="\d+"', lambda _: f'value="{next(values)}"', text))


def copied(name):
    return lambda folder: shutil.copytree(MESHES / name, folder, dirs_exist_ok=True)


FILES = {
    "DOLFINx": ("plate.xdmf", copied("dolfinx"), ("cell_tags:1", "cell_tags:2", 1, "facet_tags:4")),
    "DOLFIN": ("plate.xdmf", copied("dolfin"), NUMBERS),
    "two by meshio": ("plate.xdmf", two_xdmf_files, NUMBERS),
    "as text": ("plate.xdmf", lambda folder: two_xdmf_files(folder, data_format="XML"), NUMBERS),
    "mixed": (
        "plate.xdmf",
        lambda folder: meshio.write(folder / "plate.xdmf", meshio.read(MESHES / "plate.msh")),
        NUMBERS,
    ),
    "dolfin-convert": ("plate.xml", copied("dolfin-convert"), ("physical_region:1", 2, 1, "facet_region:4")),
    "older DOLFIN": ("plate.xml", older_dolfin, NUMBERS),
    "DOLFIN's XML": ("plate.xml.gz", copied("dolfin-xml"), NUMBERS),
    "Exodus": ("plate.gen", lambda folder: shutil.copy(MESHES / "plate.e", folder / "plate.gen"), NAMES),
    "MED": ("plate.med", med, NAMES),
    "VTU": ("plate.vtu", lambda folder: by_meshio(folder / "plate.vtu", ["line", "triangle"], "part"), NUMBERS),
}


def written(kind, folder):
    name, write, _ = FILES[kind]
    on_root(COMM_WORLD, lambda: write(folder) and None)
    return folder / name


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("kind", FILES)
@pytest.mark.series
def test_a_notched_plate_bears_the_force_of_the_same_mesh_from_gmsh(kind, folder):
    path = written(kind, folder)
    before = on_root(COMM_WORLD, lambda: sorted(folder.iterdir()))
    np.testing.assert_allclose(forces(pf.read_mesh(path), FILES[kind][2]), from_gmsh(), rtol=1e-4)
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9, 0.97])
def test_a_file_that_is_cut_off_is_refused(kind, share, folder):
    content = (path := written(kind, folder)).read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(pf.InputError, match="empty|cut off|damaged"):
        pf.read_mesh(path)


def test_a_node_set_holds_the_nodes_between_its_own_on_any_mesh():
    def build(mesh):
        V, u, beta, t = unknowns(mesh, 2)
        held.append([set(bc.nodes) for bc in (pf.PointBC(V, 0, "lid"), DirichletBC(V, 0, pf.tag(mesh, "top")))])
        return pf.FractureSolver(
            pf.FractureProblem(pf.Model(pf.Material(1, 0, 1, 0.2)), u, beta, t, DirichletBC(V, 0, 1))
        )

    held, mesh = [], pf.read_mesh(MESHES / "plate.e")
    pf.AdaptiveSolver(build, mesh).refine_everywhere()
    assert all(lid == top for lid, top in held) and len(held[-1][0]) > len(held[0][0])
    assert pf.tag(mesh, 1, dim=0).group.name == "lid"
    with pytest.raises(pf.InputError, match="Use PointBC"):
        pf.FractureProblem(
            pf.Model(pf.Material(1, 0, 1, 1)),
            *(found := unknowns(mesh))[1:],
            DirichletBC(found[0], 0, pf.tag(mesh, "lid")),
        )


def test_markers_of_other_meshes_are_passed_over_and_a_number_that_two_have_is_ambiguous(folder):
    two_xdmf_files(folder)
    meshio.write(
        folder / "plate_fine.xdmf", meshio.Mesh(np.eye(3) / 7, [("triangle", [[0, 1, 2]])], cell_data={"f": [[9]]})
    )
    assert assemble(1 * ds(pf.tag(mesh := pf.read_mesh(folder / "plate.xdmf"), 4), domain=mesh)) == pytest.approx(1)
    by_meshio(folder / "sides.xdmf", ["line"], "f")
    with pytest.raises(pf.InputError, match="mt/name_to_read:4.*sides/f:4"):
        pf.tag(mesh := pf.read_mesh(folder / "plate.xdmf"), 4)
    assert assemble(1 * ds(pf.tag(mesh, "sides/f:4"), domain=mesh)) == pytest.approx(1)
    (folder / "plate.h5").unlink()
    with pytest.raises(pf.InputError, match="plate.h5: No such file"):
        pf.read_mesh(folder / "plate.xdmf")


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu", ".med"])
@pytest.mark.parametrize("shape", ["", "Mesh.SubdivisionAlgorithm = 2;"], ids=["tetrahedra", "hexahedra"])
def test_a_solid_keeps_its_volume_and_its_face(suffix, shape, folder):
    script = 'SetFactory("OpenCASCADE");Box(1) = {0, 0, 0, 1, 2, 3};MeshSize{:} = 3;Physical Volume("body", 5) = {1};'
    (folder / "box.geo").write_text(f'{script}Physical Surface("end", 7) = {{1}};{shape}\n')
    with gmsh_model({"Mesh.SubdivisionAlgorithm": 0}) as gmsh:
        gmsh.merge(str(folder / "box.geo"))
        gmsh.model.mesh.generate(3)
        gmsh.write(str(folder / f"box{'.med' if suffix == '.med' else '.msh'}"))
    if suffix != ".med":
        whole = meshio.read(folder / "box.msh")
        meshio.write(folder / f"box{suffix}", meshio.Mesh(whole.points, whole.cells, cell_data=whole.cell_data))
    mesh = pf.read_mesh(folder / f"box{suffix}")
    body, end = (pf.tag(mesh, key) for key in (("body", "end") if suffix == ".med" else (5, 7)))
    assert [assemble(1 * each(domain=mesh, degree=4)) for each in (dx(body), ds(end))] == pytest.approx([6, 6])
