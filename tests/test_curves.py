"""Refined boundaries follow the curves that the file knows."""

import numpy as np
import pytest
from bodies import unknowns
from firedrake import COMM_WORLD, DirichletBC, assemble, ds

import firedrake_pf as pf
from firedrake_pf.adaptivity.curves import Curves
from firedrake_pf.parallel import on_root

PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 0.5}; Point(3) = {6, 0, 0, 1}; Point(4) = {6, 6, 0, 1};
Point(5) = {0, 6, 0, 1}; Point(6) = {0, 1, 0, 0.5};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Transfinite Curve{5} = SIDES / 4 + 1;
Physical Curve("bottom") = {1}; Physical Curve("top") = {3}; Physical Curve("left") = {4};
Physical Curve("hole") = {5}; Physical Surface("plate") = {1};
"""


def plate(folder, sides, order=0):
    """A quarter of one with a hole. With an order it is read from a mesh file, which knows no circle."""
    script, file = folder / f"{sides}.geo", folder / f"{sides}.msh"

    def write():
        script.write_text(PLATE.replace("SIDES", str(sides)))
        if order:
            import gmsh

            gmsh.initialize(interruptible=False)
            gmsh.open(str(script))
            gmsh.model.mesh.generate(2)
            gmsh.model.mesh.setOrder(order)
            gmsh.write(str(file))
            gmsh.finalize()

    on_root(COMM_WORLD, write)
    return pf.read_mesh(file if order else script)


def build(mesh, ell=0.06):
    V, u, beta, t = unknowns(mesh)
    top = DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))
    bcs = [top, DirichletBC(V.sub(1), 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(0), 0, pf.tag(mesh, "left"))]
    model = pf.Model(pf.Material(1, 0.3, 1, ell), crack=pf.AT1())
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}))


def rim(solver):
    mesh = solver.problem.mesh
    return assemble(1 * ds(pf.tag(mesh, "hole"), domain=mesh))


@pytest.mark.ranks(1, 2)
@pytest.mark.filterwarnings("ignore:The mesh has elements of order")
@pytest.mark.parametrize(("order", "length"), [(0, np.pi / 2), (2, np.pi / 2), (1, 6 * np.sin(np.pi / 12))])
def test_a_refined_hole_is_as_round_as_its_file(order, length, folder):
    solver = pf.AdaptiveSolver(lambda mesh: build(mesh, 0.3), plate(folder, 12, order))
    solver.refine_everywhere()
    assert rim(solver) == pytest.approx(length, rel=1.5e-3)


@pytest.mark.filterwarnings("ignore:The cracks have widened")  # as the mirror doubles the broken row
@pytest.mark.slow
def test_a_hole_of_12_sides_cracks_as_one_of_96(folder):
    peaks = [
        pf.evolve(pf.AdaptiveSolver(build, plate(folder, sides)), pf.AutoSteps(until=0.9), progress=False)
        for sides in (12, 96)
    ]
    assert peaks[0]["force_top"].max() == pytest.approx(peaks[1]["force_top"].max(), rel=0.03)


@pytest.mark.parametrize("was_curved", [True, False])
def test_a_saved_run_goes_on_with_the_sides_that_it_had(was_curved, folder, monkeypatch):
    def run(loads):
        solver = pf.AdaptiveSolver(lambda mesh: build(mesh, 0.3), plate(folder, 12))
        return solver, pf.evolve(solver, loads, output=folder / "run", resume=True, progress=False)

    with monkeypatch.context() as patch:
        if not was_curved:
            patch.setattr(Curves, "of", lambda _: None)
        _, first = run([0, 1, 2.5])
    solver, second = run([0, 1, 2.5, 2.6])
    assert first["cells"][-1] > first["cells"][0] and list(second["force_top"][:3]) == list(first["force_top"])
    assert (rim(solver) > 6.006 * np.sin(np.pi / 12)) == was_curved
