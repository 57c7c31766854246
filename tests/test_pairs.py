"""Every pair of features gives the answer of a plain twin, or is refused for a known reason.

``make test`` runs a share of the cases. ``make pairs`` runs all, for each of the seeds in SEEDS.
"""

import itertools
import os
import time
from functools import cache

import covertable
import numpy as np
import pytest
from features import AXES, END, EXTRAS, REFUSED, SENSELESS, Specimen, Units
from firedrake import COMM_SELF, COMM_WORLD
from processes import ROOT

import firedrake_pf as pf
from firedrake_pf.solvers.linear import options

SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "").split()]
NO_EXTRAS = {axis: values[0] for axis, values in EXTRAS.items()}
PLAIN = {axis: values[0] for axis, values in AXES.items()} | NO_EXTRAS | {"cells": "triangles", "start": "flaw"}
# These bodies are a few ell across, and some are made to heal in each step, or to take long steps in time.
pytestmark = [
    pytest.mark.filterwarnings("ignore:(The cracks have widened|The time steps|Step .* is accepted although)")
]
pytestmark += [pytest.mark.slow] * bool(SEEDS)
PEAK, ENERGY, AFTER_A_JUMP = 0.02, 0.02, 0.05


@cache
def covering(seed):
    """A few cases that between them hold every pair that is allowed."""

    def rule(conflict):
        both = [{"operator": "in", "left": axis, "values": values} for axis, values in conflict.these.items()]
        return {"operator": "not", "condition": {"operator": "and", "conditions": both}}

    rules = [rule(conflict) for conflict in REFUSED + SENSELESS if not conflict.these.keys() & EXTRAS]
    rows = [
        {axis: row[axis] for axis in AXES} | NO_EXTRAS
        for row in covertable.make(AXES, salt=str(seed), constraints=rules)
    ]
    return rows + [case for axis in EXTRAS for value in EXTRAS[axis][1:] for case in with_extra(axis, value, seed)]


def with_extra(extra, value, seed):
    """A few cases with this one feature, which between them hold each value that it can go with."""
    random, every = np.random.default_rng(seed), AXES | EXTRAS

    def is_allowed(case):
        return not any(conflict.is_in(dict.fromkeys(every) | case) for conflict in REFUSED + SENSELESS)

    def drawn():
        case = {extra: value}
        for axis in random.permutation([axis for axis in every if axis != extra]).tolist():
            allowed = [x for x in every[axis] if is_allowed(case | {axis: x})]
            if not allowed:
                return drawn()
            new = [x for x in allowed if (axis, x) in missing] or allowed[:1]
            case[axis] = new[random.integers(len(new))]
        return {axis: case[axis] for axis in every}

    earlier = AXES | dict(itertools.takewhile(lambda item: item[0] != extra, EXTRAS.items()))
    missing = {(axis, x) for axis in earlier for x in earlier[axis] if is_allowed({extra: value, axis: x})}
    while missing:
        yield (case := max((drawn() for _ in range(30)), key=lambda case: len(missing & set(case.items()))))
        missing -= set(case.items())


def cases():
    chosen = [(case, seed) for seed in SEEDS for case in covering(seed)]
    # Kernels in 3D take long to compile.
    chosen = chosen or [(case, 0) for case in covering(0) if Specimen(case, 0).dim < 3][:1]
    for case, seed in chosen:
        shown = {axis: value for axis, value in case.items() if value not in (False, NO_EXTRAS.get(axis))}
        words = [str(value) if value is not True else axis for axis, value in shown.items()]
        name = "-".join([f"seed{seed}", *words]).replace(" ", "_")
        yield pytest.param(case, seed, id=name, marks=pytest.mark.on_ranks(case["ranks"]))


def run(case, solver, loads, **more):
    """The columns of the history, and under "thrown" the loads of the steps that were discarded."""
    backtracking = pf.Backtracking() if case["backtracking"] else None
    try:
        history = pf.evolve(solver, loads, backtracking=backtracking, progress=False, **more)
    except pf.ConvergenceError as error:
        if case["load"] != "force" or isinstance(loads, pf.FollowPath):
            raise
        # A body that a force has parted has no equilibrium. Whether it parts at the right load is still tested.
        parted = {"t": error.load, "surface": 1e9 * error.history["elastic"].max()}
        columns = {
            name: np.append(column, parted.get(name, column[-1])) for name, column in dict(error.history).items()
        }
        columns["thrown"] = np.empty(0)
    else:
        columns = dict(history) | {"thrown": history.discarded["t"]}
    return columns | ({"force_base": -columns["stress_yy"]} if "stress_yy" in columns else {})


def run_in_stages(specimen, solver, end, folder):
    """The case's own run, in the units of its twin."""
    case, parts = specimen.case, []
    for stage, steps in enumerate(stages(case, end, specimen.units)):
        part = run(case, solver, steps, **{"output": folder / str(stage), "resume": True} if case["restart"] else {})
        parts.append(part | ({"cycle": part["cycle"] + parts[0]["cycle"][-1]} if parts and "cycle" in part else {}))
    columns = specimen.in_its_own_units({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return columns | {"thrown": specimen.in_its_own_units({"t": columns["thrown"]})["t"]}


def on_first_rank(action):
    """The others sleep meanwhile, where MPI would spin on the core that they share."""
    try:
        result = action() if COMM_WORLD.rank == 0 else None
    finally:
        everyone = COMM_WORLD.Ibarrier()
        while not everyone.Test():
            time.sleep(0.02)
    return COMM_WORLD.bcast(result)


def stages(case, end, units=Units()):  # noqa: B008
    """The steps for each call of evolve."""
    times, is_staged = units.load(np.linspace(0, end, 31)), case["staged"]
    choices = {
        "list": np.split(times, [6] * is_staged),
        "AutoSteps": [pf.AutoSteps(times[ends]) for ends in ([[0, 5], [6, 30]] if is_staged else [[0, 30]])],
        "until": [pf.AutoSteps(until=0.2 if case["load"] == "force" else 0.9)],  # under a force, of the stiffness
        "FollowPath": [pf.FollowPath(until=0.9)],
        "Cycles": [pf.Cycles(times[0], times[-1], count, until=0.8) for count in ([2, 38] if is_staged else [40])],
    }
    return choices[case["stepper"]]


def interrupted(solver, after):
    """The solver, with Ctrl-C in one of its solves."""
    solves = itertools.count()

    def monitor(sweep, _):
        if sweep == 1 and next(solves) == after:
            raise KeyboardInterrupt

    solver.monitors.append(monitor)
    return solver


def peak(case, history):
    """The step of the largest force. A prescribed one goes on rising when the body has broken, unless rubber thins."""
    if case["load"] == "force" and case["stepper"] != "FollowPath" and case["strain"] != "rubber":
        return int(np.diff(history["surface"]).argmax())
    return int(history["force_base"].argmin())  # in tension, since a tool may crush the pieces with more


@pytest.mark.parametrize(("case", "seed"), list(cases()))
def test_a_case_agrees_with_its_plain_twin(case, seed, folder, monkeypatch):
    if case["linear"] == "cycle":
        monkeypatch.setattr(options, "_FACTOR_LIMIT", options._FACTOR_LIMIT | {2: 0, 3: 0})
    specimen, end = Specimen(case, seed), END

    def twin(loads, **changes):
        other = Specimen(case | {"shifted": False, "rescaled": False} | changes, seed)
        return on_first_rank(lambda: run(case, other.solver(COMM_SELF, plain=True), loads))

    def limit():
        """The load at the peak, with no process."""
        load = "displacement" if case["load"] == "update" else case["load"]
        is_bent = case["model"] == "ductile" or case["tool"] != "none" or case["strain"] != "small"
        steps = stages(case | {"stepper": "until"}, END)[0] if is_bent else pf.FollowPath(until=0.97)
        path = twin(steps, process="none", load=load)
        return path["t"][abs(path["force_base"]).argmax()]

    if case["stepper"] == "Cycles":
        end = 0.7 * limit()
    elif case["load"] == "force" and case["stepper"] in ("list", "AutoSteps"):
        end = 1.02 * limit()
    if case["restart"]:
        with pytest.raises(KeyboardInterrupt):
            run_in_stages(specimen, interrupted(specimen.solver(COMM_WORLD), after=7 + seed % 5), end, folder)
    history = run_in_stages(specimen, specimen.solver(COMM_WORLD), end, folder)
    assert not case["backtracking"] or history["bounds_met"].all() or case["irreversibility"] == "Penalty"
    if case["stepper"] == "Cycles":
        compare_cycles(case, history, twin)
    else:
        compare_ramps(case, history, twin, end)


def compare_cycles(case, history, twin):
    cycles = history["cycle"].astype(int)
    before = np.flatnonzero(cycles <= 0.9 * cycles[-1])
    compare_rows(case, history, before, twin([0, history["t"][0]] * cycles[before[-1]]), 2 * cycles[before] - 1)
    assert cycles[-1] > 3


def compare_ramps(case, history, twin, end):
    top = peak(case, history)
    t, at_peak = history["t"], history["t"][top]
    before = np.flatnonzero(t[: top + 1] <= 0.95 * at_peak)
    before = before[:: -(len(before) // 8 + 1)]
    is_open = case["stepper"] in ("FollowPath", "until")
    if is_open and not case["backtracking"]:  # which needs a later state to rewind from
        end = at_peak * (1.02 if case["load"] == "force" else 1.1)
    loads = np.r_[np.linspace(0, end, 16), t[before], at_peak * np.arange(0.905, 1.1, 0.01)]
    if len(history["thrown"]):  # the crack that a rewind brings back must be found in fine steps too
        loads = np.r_[loads, history["thrown"].max() * np.arange(0.905, 1.02, 0.01)]
    plain = twin(t if case["stepper"] == "list" else np.unique(loads[loads <= end * (1 + 1e-12)]))

    force = abs(plain["force_base"][peak(case | {"stepper": "list"}, plain)])
    assert abs(history["force_base"][top]) == pytest.approx(force, rel=PEAK)
    assert 0 < top < len(t) - 1
    compare_rows(case, history, before, plain, np.searchsorted(plain["t"], t[before]))
    if not is_open and case["load"] != "force":
        assert history["total"][-1] == pytest.approx(plain["total"][-1], rel=AFTER_A_JUMP)


def compare_rows(case, history, rows, plain, same):
    # Under forces, the total is a difference of large parts.
    for name in ("elastic", "surface"):
        scale = (plain["elastic"] + plain["surface"])[same].max()
        np.testing.assert_allclose(history[name][rows], plain[name][same], atol=ENERGY * scale, err_msg=name)
    if case["measure"] != "none":
        np.testing.assert_allclose(history["measure"][rows], plain["measure"][same], rtol=0.05, atol=0.02)


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_refused_pairs_are_refused_before_the_first_solve(monkeypatch):
    monkeypatch.setattr(pf.FractureSolver, "solve", lambda *_, **__: pytest.fail("It has begun to solve."))
    for conflict in REFUSED:
        for values in itertools.product(*conflict.these.values()):
            case = PLAIN | dict(zip(conflict.these, values, strict=True))
            if case["material"] == "orthotropic" and "split" not in conflict.these:
                case["split"] = "Orthogonal"
            with pytest.raises(pf.InputError, match=conflict.reason):
                run(case, Specimen(case, 0).solver(COMM_WORLD), *stages(case, END))


@pytest.mark.parametrize("seed", SEEDS or [0])
def test_the_cases_hold_every_pair_that_is_allowed(seed):
    values = [(axis, value) for axis, choices in (AXES | EXTRAS).items() for value in choices]
    pairs = {pair for pair in itertools.combinations(values, 2) if pair[0][0] != pair[1][0]}
    held = {pair for case in covering(seed) for pair in itertools.combinations(case.items(), 2)}
    conflicts = REFUSED + SENSELESS
    assert pairs - held == {p for p in pairs if any(c.is_in(dict.fromkeys(AXES | EXTRAS) | dict(p)) for c in conflicts)}


def test_the_manual_shows_every_refusal():
    page = (ROOT / "docs" / "combinations.md").read_text()
    assert [conflict.reason for conflict in REFUSED if conflict.reason not in page] == []
