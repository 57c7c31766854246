"""A process's fields take the road of the state: rejections, rewinds, files, other ranks and finer meshes."""

import json
import sys

import numpy as np
import pytest
from bodies import PLATE_LOADS, evolve, plate, square, unknowns
from firedrake import (
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TensorFunctionSpace,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_matrix,
    assemble,
    conditional,
    dx,
    errornorm,
)
from processes import finish, start
from test_output import listed, point_data
from test_restart import contents

import firedrake_pf as pf
from firedrake_pf.parallel import on_root
from firedrake_pf.storage import states


class Odometer(pf.Process):
    """Adds up the distance that t has gone, and counts the steps."""

    def __init__(self, mesh):
        self.distance, self.steps = Function(FunctionSpace(mesh, "CG", 1)), Function(FunctionSpace(mesh, "DG", 0))
        self.fields = {"distance": self.distance, "steps": self.steps}

    def before(self, problem, last):
        self.distance += abs(float(problem.t) - last)

    def after(self, problem, last):
        self.steps += 1

    def measures(self):
        return {"distance": self.distance * dx, "steps": self.steps * dx}


def metered(mesh=None):
    odometer = Odometer(mesh := mesh or pf.specimens.tension_plate(0.025))
    return plate(mesh, processes=[odometer], measures=odometer.measures())


def assert_counted(history):
    np.testing.assert_allclose(history["distance"], np.r_[0, np.cumsum(abs(np.diff(history["t"])))], atol=1e-14)
    np.testing.assert_allclose(history["steps"], np.arange(len(history)) + 1)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("loads", [PLATE_LOADS, pf.AutoSteps([0, 3e-3, 1e-3, 7e-3])], ids=["list", "auto"])
@pytest.mark.series
def test_fields_are_put_back_when_steps_are_rejected_or_rewound(loads, monkeypatch):
    monkeypatch.setattr(states, "MEMORY", 0)
    history = evolve(metered(), loads, backtracking=pf.Backtracking())
    assert_counted(history)
    assert history.rewinds and history["bounds_met"].all()
    np.testing.assert_allclose(
        history["total"][-1], evolve(plate(), loads, backtracking=pf.Backtracking())["total"][-1], rtol=1e-3
    )


def test_before_and_after_see_the_new_load_and_the_last():
    calls = []

    class Spy(pf.Process):
        def before(self, problem, last):
            calls.append(("before", float(problem.t), last))

        def after(self, problem, last):
            calls.append(("after", float(problem.t), last))

    evolve(square(options=lambda *_: {"processes": [Spy()]}), [0.25, 0.5, 0.125])
    assert calls == [
        (when, *pair) for pair in [(0.25, 0.25), (0.5, 0.25), (0.125, 0.5)] for when in ("before", "after")
    ]


def test_a_loop_of_ones_own_remembers_only_what_it_accepts():
    problem = metered()
    solver = pf.FractureSolver(problem)
    for load, is_accepted in [(0, True), (3e-3, False), (1e-3, True), (-1e-3, True)]:
        problem.t.assign(load)
        solver.solve()
        if is_accepted:
            solver.accept()
    assert problem.measured() == pytest.approx({"distance": 3e-3, "steps": 3})


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("adaptive", [False, True])
def test_fields_are_saved_resumed_written_and_read(adaptive, folder):
    def run(loads):
        def build(mesh):
            return pf.FractureSolver(metered(mesh))

        solver = pf.AdaptiveSolver(build, pf.specimens.notched_square(0.1)) if adaptive else build(None)
        return pf.evolve(solver, loads, backtracking=pf.Backtracking(), output=folder, resume=True, progress=False)

    loads = [0, 2e-3, 4e-3, 5.4e-3, 5.8e-3, 7e-3]
    run(loads[:4])
    assert_counted(history := run(loads))
    results = pf.Results(folder)
    assert history.rewinds and [assemble(results.field(n, "distance") * dx) for n in range(6)] == pytest.approx(loads)
    if COMM_WORLD.size == 1:
        np.testing.assert_allclose(point_data(listed(folder)[2][1], "distance"), 4e-3)
        np.testing.assert_allclose(point_data(listed(folder)[2][1], "steps"), 3)
    with pytest.raises(pf.InputError, match="no field 'wear'. They have distance, steps"):
        results.field(0, "wear")


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("mesh", [UnitIntervalMesh, UnitSquareMesh, UnitCubeMesh])
@pytest.mark.slow
def test_a_field_of_any_lagrange_space_stays_the_same_function_on_a_finer_mesh(mesh):
    def exact(mesh):
        x = SpatialCoordinate(mesh)
        y = x[mesh.geometric_dimension - 1]
        return {
            "linear": (FunctionSpace(mesh, "CG", 1), x[0] - 2 * y),
            "quadratic": (FunctionSpace(mesh, "CG", 2), x[0] * y),
            "cellwise": (FunctionSpace(mesh, "DG", 0), conditional(x[0] > 0.5, 3, -1)),
            "tensor": (
                TensorFunctionSpace(mesh, "DG", 1, shape=(2, 2)),
                conditional(y > 0.5, 1, 2) * as_matrix([[y, 1], [x[0], 0]]),
            ),
        }

    def build(mesh):
        process = pf.Process()
        process.fields = {name: Function(space) for name, (space, _) in exact(mesh).items()}
        model, material = {"crack": pf.AT1(), "split": pf.NoSplit()}, pf.Material(1, 0, 1, 0.4)
        return pf.FractureSolver(
            square(mesh, material=material, model=model, options=lambda *_: {"processes": [process]})
        )

    solver = pf.AdaptiveSolver(build, mesh(*[2] * [UnitIntervalMesh, UnitSquareMesh, UnitCubeMesh].index(mesh), 2))
    for name, (_, expression) in exact(solver.problem.mesh).items():
        solver.problem.fields[name].interpolate(expression)
    cells = pf.evolve(solver, [0, 0.95], progress=False)["cells"]
    assert cells[1] >= 4 * cells[0]
    for name, (_, expression) in exact(solver.problem.mesh).items():
        assert errornorm(expression, solver.problem.fields[name]) < 1e-12, name


def with_process(make):
    return square(options=lambda u, beta, t: {"processes": make(u.function_space().mesh())})


def heat(mesh, conductivity=1, capacity=1, **options):
    return pf.HeatConduction(Function(FunctionSpace(mesh, "CG", 1)), conductivity, capacity, **options)


def worn(threshold=1, mesh=None):
    fatigue = pf.Fatigue(mesh or (mesh := UnitSquareMesh(4, 4)), threshold)
    return square(mesh, material=pf.Material(1, 0, 2 * fatigue.factor, 2), options=lambda *_: {"processes": [fatigue]})


def worn_concrete():
    V, u, beta, t = unknowns(mesh := UnitSquareMesh(4, 4))
    fatigue = pf.Fatigue(mesh, 1)
    model = pf.CohesiveModel(pf.Material(1, 0, fatigue.factor, 0.1), strength=1)
    return pf.FractureProblem(model, u, beta, t, pf.PointBC(V, 0, [(0, 0), (1, 0)]), processes=[fatigue])


def named(mesh, name, family="CG"):
    process = pf.Process()
    process.fields = {name: Function(FunctionSpace(mesh, family, 1))}
    return [process]


BAD = {
    "density must be positive": lambda: pf.Inertia(0),
    "density must be positive.*ranges": lambda: with_process(lambda m: [pf.Inertia(SpatialCoordinate(m)[0] - 0.5)]),
    "damping must be": lambda: pf.Inertia(1, damping=-1),
    "velocity must be a vector of 2": lambda: with_process(lambda m: [pf.Inertia(1, velocity=(1, 0, 0))]),
    "capacity must be positive": lambda: heat(UnitSquareMesh(1, 1), capacity=Constant(-1)),
    "conductivity must be positive": lambda: with_process(lambda m: [heat(m, SpatialCoordinate(m)[0] - 0.5)]),
    "temperature must be a Function in": lambda: pf.HeatConduction(Constant(1), 1, 1),
    "flux is empty": lambda: with_process(lambda m: [heat(m, flux={9: 1})]),
    "threshold must be positive": lambda: worn(-1),
    "Use strength . sqrt": worn_concrete,
    "does not read its factor": lambda: with_process(lambda m: [pf.Fatigue(m, 1)]),
    "'temperature' of HeatConduction lives on another mesh": lambda: with_process(
        lambda m: [heat(UnitSquareMesh(1, 1))]
    ),
    "'wear' of Fatigue lives on another mesh": lambda: with_process(lambda m: [pf.Fatigue(UnitSquareMesh(1, 1), 1)]),
    "and so has the problem or another process": lambda: with_process(lambda m: [heat(m), heat(m)]),
    "called 'a/b'": lambda: with_process(lambda m: named(m, "a/b")),
    '"CG" or "DG"': lambda: with_process(lambda m: named(m, "flow", "RT")),
    "must be a Process": lambda: with_process(lambda m: [pf.Inertia]),
    "high must be": lambda: pf.Cycles(1, 1, 10),
    "count must be a whole": lambda: pf.Cycles(0, 1, 2.5),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_processes_are_named(message):
    with pytest.raises(pf.InputError, match=message):
        BAD[message]()


@pytest.mark.ranks(1, 2, slow=True)
def test_what_cannot_go_on_is_refused_and_leaves_the_folder_as_it_was(folder):
    def hot(**options):
        return with_process(lambda mesh: [heat(mesh, **options)])

    evolve(hot(), [0, 0.1], output=folder)
    before, moving, warmer = (
        on_root(COMM_WORLD, lambda: contents(folder)),
        with_process(lambda m: [pf.Inertia(1)]),
        hot(),
    )
    warmer.fields["temperature"].assign(5)
    cases = [
        ("t is the time, and must rise", hot(), [0, 0.1, 0.05]),
        ("t is the time, and must rise", moving, [0, 0.1, 0.1]),
        ("Write the cycles as a function of the time", hot(), pf.Cycles(0, 1, 5)),
        ("Inertia needs a list of times", moving, pf.AutoSteps([0, 1])),
        *(("FollowPath cannot go with processes", problem, pf.FollowPath()) for problem in (hot(), moving, worn())),
    ]
    for message, problem, times in cases:
        for how in ("resume", "overwrite"):
            with pytest.raises(pf.InputError, match=message):
                evolve(problem, times, output=folder, **{how: True})
    for problem in (square(), moving, hot(conductivity=2), hot(flux={1: 3})):
        with pytest.raises(pf.InputError, match="Cannot resume.*processes was"):
            evolve(problem, [0, 0.1, 0.2], output=folder, resume=True)
    with pytest.raises(pf.InputError, match="the initial temperature differs"):
        evolve(warmer, [0, 0.1, 0.2], output=folder, resume=True)
    assert on_root(COMM_WORLD, lambda: contents(folder)) == before


@pytest.mark.slow
def test_where_the_path_matters_the_bounds_are_not_tested_and_the_verdict_says_so(folder):
    def insulating(u, beta, t):
        return {"processes": [heat(u.function_space().mesh(), (1 - beta) ** 2)]}

    for problem in (worn(), with_process(lambda mesh: [pf.Inertia(1)]), square(options=insulating)):
        with pytest.raises(pf.InputError, match="Backtracking is refused when the path matters"):
            evolve(problem, [0, 0.1], backtracking=pf.Backtracking())
        history = evolve(problem, [0, 0.1], output=folder, overwrite=True)
        assert "bounds were not tested" in json.loads((folder / "run.json").read_text())["verdict"]["statement"]
        assert np.isnan([history[name] for name in ("lower", "upper", "beaten_by")]).all()


@pytest.mark.ranks(2)
def test_a_process_that_fails_on_one_rank_stops_all():
    class Frail(pf.Process):
        def after(self, problem, last):
            assert problem.comm.rank == 0, "it broke"

    with pytest.raises(pf.FractureError, match="Rank 1 failed with AssertionError: it broke"):
        evolve(with_process(lambda mesh: [Frail()]), [0])


HANGS = """
from bodies import *
from firedrake import assemble, dx
pf.parallel.PATIENCE = 1

class Frail(pf.Process):
    def after(self, problem, last):
        assert problem.comm.rank == 0, "outside my table"
        assemble(problem.beta * dx)

evolve(square(options=lambda *_: {"processes": Frail()}), [0])
"""


@pytest.mark.slow
def test_an_error_that_leaves_the_other_ranks_waiting_in_a_process_ends_the_job():
    process = start([sys.executable, "-c", HANGS], 2)
    assert "outside my table" in finish(process, 200) and process.returncode


@pytest.mark.ranks(2)
@pytest.mark.parametrize("method", ["attach", "entries"])
@pytest.mark.series
def test_the_other_methods_of_a_process_share_their_errors_too(method):
    def fail(self, problem):
        return {"only": 1 / (1 - problem.comm.rank)}

    with pytest.raises(pf.FractureError, match="Rank 1 failed with ZeroDivisionError"):
        evolve(with_process(lambda mesh: [type("Frail", (pf.Process,), {method: fail})()]), [0])


@pytest.mark.slow
def test_a_process_that_is_left_out_is_refused_unless_it_is_meant_to_stand_still():
    odometer = Odometer(mesh := UnitSquareMesh(4, 4))
    odometer.distance.assign(0.1)
    with pytest.raises(pf.InputError, match="field of a Odometer that is not in processes.*frozen process"):
        square(mesh, options=lambda *_: {"eigenstrain": odometer.distance})
    frozen = square(mesh, options=lambda *_: {"eigenstrain": odometer.distance, "allow": "frozen process"})
    assert evolve(frozen, [0.1])["force_end"][0] == pytest.approx(0, abs=1e-6)
    with pytest.raises(pf.InputError, match="allow takes .* not 'frozen'"):
        square(options=lambda *_: {"allow": ["frozen"]})
