"""Meshes that follow the crack, against the same coarse mesh refined everywhere."""

import gc
import os
import weakref

import numpy as np
import pytest
from bodies import ADAPTIVE_LOADS, adaptive_plate, breaking_load, cracked_square, plate, unknowns
from decks import FLAT
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    BoxMesh,
    Constant,
    DirichletBC,
    IntervalMesh,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    assemble,
    conditional,
    dS,
    ds,
    dx,
    exp,
)
from processes import finish, start
from test_meshes import ELASTIC, box, held_points, save
from test_output import listed, point_data
from test_restart import VICTIM

import firedrake_pf as pf
from firedrake_pf.adaptivity.bisection import cell_sizes
from firedrake_pf.adaptivity.indicator import Needs, looking_ahead
from firedrake_pf.evolution.path import Path
from firedrake_pf.problem.geometry import cell_coordinates

BACKTRACKING = {"backtracking": pf.Backtracking()}


def run(solver, loads, **options):
    return pf.evolve(solver, loads, progress=False, **options)


def fine(solver):
    solver.refine_everywhere()
    return solver


def largest_cracked_cell(beta):
    cracked = (beta.dat.data_ro_with_halos[beta.cell_node_map().values] > 0.3).any(axis=1)
    return max(beta.comm.allgather(cell_sizes(cell_coordinates(beta.function_space()))[cracked].max(initial=0)))


@pytest.fixture(scope="module")
def rewound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("adaptive")
    return folder, run(adaptive_plate(), ADAPTIVE_LOADS, output=folder, write_stress=True, **BACKTRACKING)


@pytest.mark.slow
def test_a_crack_that_crosses_the_body_in_one_step_is_that_of_the_fine_mesh():
    solver, reference = adaptive_plate(), run(fine(adaptive_plate()), ADAPTIVE_LOADS)
    history = run(solver, ADAPTIVE_LOADS)
    np.testing.assert_allclose(history["force_top"], reference["force_top"], atol=0.01 * reference["force_top"].max())
    assert largest_cracked_cell(solver.problem.beta) <= 0.025 * (1 + 1e-6) and not history["healing"].any()
    assert np.all(np.diff(history["cells"]) >= 0) and history["cells"][-1] < reference["cells"][-1]
    np.testing.assert_allclose(history["beaten_by"], reference["beaten_by"], atol=0.01 * reference["total"].max())
    assert history["beaten_by"].any() and not history["beaten_by"][:3].any()


@pytest.mark.slow
def test_a_crack_in_a_solid_stays_in_fine_cells_and_gives_the_curve_of_the_fine_mesh():
    def slab():
        return pf.AdaptiveSolver(
            lambda mesh: pf.FractureSolver(cracked_square(mesh, "cohesive", h=0.04)), BoxMesh(8, 8, 1, 1, 1, 0.1)
        )

    loads = np.linspace(0, 1.5, 11)
    history, reference = run(solver := slab(), loads), run(fine(slab()), loads)
    np.testing.assert_allclose(history["force_top"], reference["force_top"], atol=0.02 * reference["force_top"].max())
    assert history["force_top"][-1] < 0.8 * history["force_top"].max() and history["cells"][-1] < reference["cells"][-1]
    assert largest_cracked_cell(solver.problem.beta) <= 0.04 * (1 + 1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_fine_cells_go_ahead_of_a_running_crack_but_not_beside_it_or_beyond_another(dim):
    def band(length, half_width):
        axes = [np.arange(length + 1.0), np.arange(-half_width, half_width + 1.0), np.arange(5.0)]
        return np.stack(np.meshgrid(*axes[:dim]), axis=-1).reshape(-1, dim)

    def reached(points):
        fine = looking_ahead(Needs(points, points[:0], np.empty(0)), band(10, 2), size=1).fine
        return fine[:, 0].max(), abs(fine[fine[:, 0] <= 10, 1]).max()

    assert reached(band(18, 4)) == (26, 4)
    assert reached(band(30, 2)) == (42, 2)
    assert reached(np.r_[band(10, 2), band(1, 2) + 100 * np.eye(dim)[0]]) == (101, 2)


def test_in_a_plane_each_crack_looks_ahead_from_its_tip_alone():
    last = np.array([(0.0, 0), (0, 40)])
    disc = np.array([(x, y) for x in range(-3, 4) for y in range(-3, 4) if x**2 + y**2 <= 9], dtype=float)
    points = np.r_[last[0] + (8, 0) + disc, last[1] + (0, 5) + disc]
    ahead = looking_ahead(Needs(points, points[:0], np.empty(0)), last, size=1).fine[len(points) :]
    assert ahead.tolist() == [[16.5, 0], [0, 52], [22, 0], [0, 56]]


def test_backtracking_breaks_the_plate_where_it_does_on_the_fine_mesh(rewound):
    history, reference = rewound[1], run(fine(adaptive_plate()), ADAPTIVE_LOADS, **BACKTRACKING)
    assert breaking_load(history) == breaking_load(reference) and len(history.rewinds) == len(reference.rewinds)
    assert history["bounds_met"].all() and history["beaten_by"].max() <= 1e-4 * history["total"].max()


def test_the_folder_has_each_step_on_its_own_mesh(rewound):
    folder, history = rewound
    results, before = pf.Results(folder), 0
    assert len(set(history["cells"])) == len(list(folder.glob("checkpoints/mesh-*.h5"))) > 2
    for step, (load, file) in enumerate(listed(folder)):
        u, beta = results.fields(step)
        mesh = u.function_space().mesh()
        assert mesh.num_cells() == history["cells"][step] == len(point_data(file, "stress")) / 3
        assert assemble(u[1] * ds(pf.tag(mesh, "top"))) == pytest.approx(load, abs=1e-15)
        assert before <= (before := assemble(beta * dx)) and largest_cracked_cell(beta) <= 0.025 * (1 + 1e-6)
    assert results.mesh.num_cells() == history["cells"][-1]


@pytest.mark.ranks(2)
@pytest.mark.slow
def test_two_ranks_share_the_cells_give_the_serial_curve_and_free_old_meshes():
    serial, meshes = run(adaptive_plate(COMM_SELF), ADAPTIVE_LOADS, **BACKTRACKING), []

    def build(mesh):
        meshes.append(weakref.ref(mesh.topology))
        return pf.FractureSolver(plate(mesh))

    solver = pf.AdaptiveSolver(build, pf.specimens.notched_square(0.1))
    history = run(solver, ADAPTIVE_LOADS, **BACKTRACKING)
    np.testing.assert_allclose(history["force_top"], serial["force_top"], atol=2e-3)
    assert solver.problem.mesh.cell_set.size < 0.6 * history["cells"][-1]
    gc.collect()
    assert len(meshes) > 4 and sum(mesh() is not None for mesh in meshes) <= 2


@pytest.mark.parametrize("seed", range(int(os.environ.get("KILLS", 3))))
@pytest.mark.slow
def test_a_kill_loses_nothing_also_in_mid_refinement(seed, folder, rewound):
    event, occurrences = [("refinement", 4), ("mesh", 6), ("sweep", 130), ("commit", 30)][seed % 4]
    count = np.random.default_rng(seed).integers(occurrences // 2, occurrences) + 1
    output = finish(start([*VICTIM, folder, "SIGKILL", event, count], 1 + (seed % 3 == 0), CASE="adaptive"))
    assert "Peak" not in output and "Traceback" not in output and len(pf.History.load(folder)), output
    history = run(adaptive_plate(), ADAPTIVE_LOADS, output=folder, resume=True, **BACKTRACKING)
    np.testing.assert_allclose(history["force_top"], rewound[1]["force_top"], atol=2e-3)
    assert [load for load, file in listed(folder) if file.exists()] == ADAPTIVE_LOADS.tolist()
    assert pf.Results(folder).fields(1)[1].function_space().mesh().num_cells() == history["cells"][1]


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_past_max_cells_the_run_stops_with_its_steps_saved_and_can_go_on(folder):
    with pytest.raises(pf.InputError, match="past max_cells = 1400. Raise max_cells and resume"):
        run(adaptive_plate(max_cells=1400), ADAPTIVE_LOADS, output=folder, **BACKTRACKING)
    saved = pf.History.load(folder)
    assert len(saved) > 2 and saved["cells"].max() <= 1400
    for other, message in ((adaptive_plate(size=0.02), "refinement size"), (pf.FractureSolver(plate()), "refinement")):
        with pytest.raises(pf.InputError, match=f"Cannot resume.*{message} was"):
            run(other, ADAPTIVE_LOADS, output=folder, resume=True, **BACKTRACKING)
    solver = adaptive_plate()
    run(solver, ADAPTIVE_LOADS[:2], output=folder, resume=True, **BACKTRACKING)
    history = run(solver, ADAPTIVE_LOADS, output=folder, resume=True, **BACKTRACKING)
    assert history["bounds_met"].all() and history["force_top"][-1] < 0.2 * history["force_top"].max()


def weak_bar(model):
    """A bar that is softest, and so most strained, at x = 0.37."""

    def build(mesh):
        V, u, beta, t = unknowns(mesh)
        E = 1 - 0.3 * exp(-(((SpatialCoordinate(mesh)[0] - 0.37) / 0.1) ** 2))
        end = DirichletBC(V.sub(0), t, 2)
        problem = pf.FractureProblem(model(E), u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})
        return pf.FractureSolver(problem)

    return pf.AdaptiveSolver(build, IntervalMesh(8, 2.0))


@pytest.mark.filterwarnings("ignore:The cracks have widened")  # as the bar is pulled on, far past its break
@pytest.mark.parametrize("times", [pf.AutoSteps([0, 14]), pf.FollowPath(until=0.5)], ids=["auto", "follow"])
@pytest.mark.parametrize("kind", ["AT1", "AT2", "cohesive"])
@pytest.mark.series
def test_a_crack_that_starts_by_itself_starts_on_time(kind, times):
    def model(E):
        material = pf.Material(E, 0, 1, 0.02)
        return (
            pf.CohesiveModel(material, 3 * E) if kind == "cohesive" else pf.Model(material, crack=getattr(pf, kind)())
        )

    solver = weak_bar(model)
    history, reference = run(solver, times), run(fine(weak_bar(model)), times)
    assert history["force_end"].max() == pytest.approx(reference["force_end"].max(), rel=0.01)
    assert solver.problem.mesh.coordinates.dat.data_ro[solver.problem.beta.dat.data_ro.argmax()] == pytest.approx(
        0.37, abs=0.02
    )


@pytest.mark.slow
def test_auto_steps_with_backtracking_and_a_followed_path_agree_with_the_fine_mesh():
    times = pf.AutoSteps([0, 7e-3], min_step=1e-5)
    history, reference = (run(solver, times, **BACKTRACKING) for solver in (adaptive_plate(), fine(adaptive_plate())))
    assert breaking_load(history) == pytest.approx(breaking_load(reference), rel=0.01) and history["bounds_met"].all()
    followed = run(adaptive_plate(), pf.FollowPath(until=0.5))
    assert followed["force_top"].max() == pytest.approx(reference.discarded["force_top"].max(), rel=0.01)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_a_precrack_is_as_thin_as_the_fine_cells_and_a_quadratic_displacement_is_carried():
    def build(mesh):
        V, u, beta, t = unknowns(mesh, 2)
        pf.precrack(beta, (0, 0.43), (0.5, 0.43))
        bcs = [DirichletBC(V, 0, 3), DirichletBC(V.sub(1), t, 4)]
        return pf.FractureSolver(
            pf.FractureProblem(
                pf.Model(pf.Material(1, 0.3, 1, 0.05), **ELASTIC | {"residual_stiffness": 1e-6}), u, beta, t, bcs
            )
        )

    solver = pf.AdaptiveSolver(build, UnitSquareMesh(3, 3))
    assert 0 < assemble(conditional(solver.problem.beta > 1 - 1e-9, 1, 0) * dx) < 0.5 * 2 * solver.size
    cells = solver.cells
    for load in (0.5, 2.0):  # a loop of the user's own
        solver.problem.t.assign(load)
        solver.solve()
        solver.accept()
    assert solver.cells > cells and float(solver.problem.t) == 2
    assert largest_cracked_cell(solver.problem.beta) <= solver.size * (1 + 1e-6)


def elastic_on(mesh):
    V, u, beta, t = unknowns(mesh)
    model = pf.Model(pf.Material(1, 0.3, 1, 0.3), **ELASTIC)
    held = DirichletBC(V, Constant([0] * V.block_size), "on_boundary")
    return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, held, allow="plane strain"))


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_names_of_every_kind_survive(folder):
    flat = fine(pf.AdaptiveSolver(elastic_on, pf.read_mesh(save(folder / "a.msh")))).problem.mesh
    sizes = [assemble(1 * m(pf.tag(flat, n), domain=flat)) for m, n in ((dx, "id:1"), (ds, "outer"), (dS, "fault"))]
    assert sizes == pytest.approx([1, 3, 1]) and held_points(flat, "pin").tolist() == [[0, 0]]

    coarse = pf.read_mesh(save(folder / "b.msh", lambda: box(hexahedra=True)), simplices=True)
    solid = fine(pf.AdaptiveSolver(elastic_on, coarse, size=0.1)).problem.mesh
    assert len(held_points(solid, "edge")) > len(held_points(coarse, "edge"))
    np.testing.assert_array_equal(
        *(
            np.sort(held_points(solid, where), axis=0)
            for where in ("edge", lambda x: (x[:, 0] > 2 - 1e-9) & (x[:, 2] > 1 - 1e-9))
        )
    )

    if COMM_WORLD.rank == 0:
        (folder / "c.inp").write_text(FLAT + "*Nset, nset=half\n1, 2, 4, 5\n")
    deck = fine(pf.AdaptiveSolver(elastic_on, pf.read_mesh(folder / "c.inp", simplices=True))).problem.mesh
    assert len(held_points(deck, "HALF")) == len(held_points(deck, lambda x: x[:, 0] < 1 + 1e-9)) > 20


@pytest.mark.ranks(1, 2)
def test_what_cannot_be_refined_is_refused_with_the_cause():
    mesh = UnitSquareMesh(2, 2)
    cases = {
        "quadrilateral cells.*simplices=True": (elastic_on, UnitSquareMesh(2, 2, quadrilateral=True)),
        "periodic": (elastic_on, PeriodicUnitSquareMesh(3, 3)),
        "build ignores its argument": (lambda _: elastic_on(mesh), mesh),
        "build must return a FractureSolver": (lambda mesh: elastic_on(mesh).problem, mesh),
        "and then the coarse mesh": (mesh, elastic_on),
    }
    for message, arguments in cases.items():
        with pytest.raises(pf.InputError, match=message):
            pf.AdaptiveSolver(*arguments)


@pytest.mark.slow
def test_a_run_stopped_just_after_a_rewind_to_an_earlier_mesh_resumes(folder):
    solver, times = adaptive_plate(), pf.AutoSteps([0, 7e-3], min_step=2e-5)

    def stop_once_rewound(*_):
        if len(paths[0].discarded) and paths[0].rows["cells"][-1] < paths[0].discarded["cells"][-2]:
            raise KeyboardInterrupt

    paths, rewind = [], Path.rewind
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "rewind", lambda path, *rest: (paths.append(path), rewind(path, *rest)))
        solver.monitors.append(lambda *_: paths and stop_once_rewound())
        run(solver, times, output=folder, **BACKTRACKING)
    assert run(adaptive_plate(), times, output=folder, resume=True, **BACKTRACKING)["bounds_met"].all()
