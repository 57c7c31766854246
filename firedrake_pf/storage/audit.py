"""Whether the saved steps of a run are those of the present problem. Each function yields how they are not."""

from collections.abc import Iterator

import numpy as np
from ufl import Form

from ..backend.arrays import values
from ..evolution.contract import State
from ..evolution.path import Path
from ..parallel import largest
from ..problem.measures.base import Measure
from ..problem.state import Fields
from ..problem.terms import Term
from ..solvers.base import Solver
from .fingerprint import differ, of_constants

_WORDS = {"beta": "damage", "u": "displacement"}


def initial_differences(solver: Solver, path: Path, entry: Fields, entry_load: float | None) -> Iterator[str]:
    """In the fields that the script came with. One that extends its own run has one of the run's states in them."""
    comm, rows = solver.problem.comm, path.rows
    solver.restore(entry)
    alike = np.argmin(abs(rows["surface"] - solver.problem.surface_energy()))
    steps = {-1, int(alike), *np.flatnonzero(path.loads == entry_load).tolist(), len(path) - 1}
    left = {name: array for name, array in entry.items() if name != "u" or solver.problem.is_dynamic}
    for step in sorted(steps):
        state = solver.carry((saved := path.state(step)).fields, saved.mesh)
        for name, array in list(left.items()):
            if largest(comm, abs(array - state[name])) <= 1e-9 * (1.0 if name == "beta" else largest(comm, abs(array))):
                del left[name]
        if not left:
            return
    yield from (f"the initial {_WORDS.get(name, name)} differs" for name in left)


def step_differences(solver: Solver, path: Path) -> Iterator[str]:
    """In the conditions, the energies and the forces of the saved states, which shows changes that no datum has."""
    for step in _sampled(solver, path):
        if found := list(_state_differences(solver, path.state(step))):
            yield from found
            return


def function_differences(solver: Solver, path: Path, with_forms: bool) -> Iterator[str]:
    """In what the user's functions give: ``update``, the methods of processes, and the measures."""
    problem, rows = solver.problem, path.rows
    for load, saved in zip(path.loads.tolist(), rows["_updated"].tolist(), strict=True) if problem.update else ():
        problem.set_load(load)
        if differ(saved, of_constants(problem)):
            yield f"update sets other values at t = {load:g}"
            return
    found: dict[str, None] = {}
    for step in _sampled(solver, path):
        found |= dict.fromkeys([*_replayed(solver, path, step), *_measured(solver, path, step, with_forms)])
    yield from found


def _sampled(solver: Solver, path: Path) -> list[int]:
    """Three steps on the present mesh, or all if an ``update`` may do anything at any."""
    steps = np.flatnonzero(path.rows["_mesh"] == solver.mesh_number).tolist()
    return steps if solver.problem.update else sorted({steps[0], steps[(len(steps) - 1) // 2], steps[-1]})


def _replayed(solver: Solver, path: Path, step: int) -> Iterator[str]:
    """The user's own processes go through a step once more, if it was one solve on one mesh."""
    problem, before, state = solver.problem, path.state(step - 1), path.state(step)
    own = [process for process in problem.memory.processes if type(process).given is Term.given]
    if not own or step == 0 or before.mesh != state.mesh or state.row["_divided"] or "cycle" in state.row:
        return
    solver.restore(before.fields)
    problem.set_load(state.load)
    problem.memory.before(before.load)
    solver.restore(Fields(u=state.fields.u, beta=state.fields.beta))
    problem.memory.after(before.load)
    for process in own:
        for name, field in process.fields.items():
            old, new = before.fields[name], state.fields[name]
            slack = 1e-3 * largest(problem.comm, abs(new - old)) + 1e-6 * largest(problem.comm, abs(new))
            if largest(problem.comm, abs(values(field) - new)) > slack:
                yield f"{type(process).__name__} gives another {name} on the saved steps"


def _measured(solver: Solver, path: Path, step: int, with_forms: bool) -> Iterator[str]:
    """A function that gives two values for one state reads a clock or the like, and says nothing."""
    problem, state = solver.problem, path.state(step)
    solver.restore(state.fields)
    problem.set_load(state.load)
    for (name, value), again in zip(problem.measured().items(), problem.measured().values(), strict=True):
        is_compared = not isinstance(problem.measures[name], Measure if with_forms else Measure | Form)
        scale = np.nan_to_num(abs(path.rows[name])).max()
        if is_compared and value == again and abs(value - state.row[name]) > 1e-6 * scale:
            yield f"the measure {name!r} gives other values on the saved steps"


def _state_differences(solver: Solver, state: State) -> Iterator[str]:
    """How a stored state fails to fit the present problem, which shows changes that no parameter names."""
    problem, comm, load = solver.problem, solver.problem.comm, state.load
    solver.restore(state.fields)
    problem.set_load(load)
    energy_noise, force_noise = _rounding_errors(solver, state.fields)
    solver.restore(state.fields)
    pairs = ((problem.supports, state.fields.u, "bcs"), (problem.damage_supports, state.fields.beta, "damage_bcs"))
    for supports, field, name in pairs:
        if largest(comm, abs(supports.evaluate() - field[supports.dofs])) > 1e-9 * largest(comm, abs(field)):
            yield f"the boundary conditions ({name}) prescribe other values at t = {load:g}"
    energy_noise += 1e-7 * max(state.row["elastic"] + state.surface, state.total)
    force_noise += 1e-7 * comm.allreduce(abs(problem.nodal_forces()).sum())
    checks = [
        ("elastic", "the elastic energy", energy_noise, "the moduli, the split, the degradation or the eigenstrain"),
        ("surface", "the surface energy", energy_noise, "Gc, ell or the crack density"),
        ("total", "the total energy", energy_noise, "the load"),
        *((name, name, force_noise, "its condition in reactions") for name in problem.force_columns),
    ]
    present = problem.energies() | problem.forces()
    for name, words, noise, cause in checks:
        if abs(present[name] - state.row[name]) > noise:
            change = f"was {state.row[name]:.8g} and is {present[name]:.8g}"
            yield f"{words} at t = {load:g} {change}, so {cause} must have changed"
            return


def _rounding_errors(solver: Solver, fields: Fields) -> tuple[float, float]:
    """Of a state's energies and forces, which in a stress-free state are all that is left of large terms.

    With random signs on the displacements, those terms do not cancel.
    """
    problem, comm = solver.problem, solver.problem.comm
    signs = np.random.default_rng(comm.rank).choice([-1, 1], len(fields.u))
    solver.restore(Fields(fields | {"u": signs * fields.u}))
    return 1e-16 * problem.energies()["elastic"], 1e-12 * comm.allreduce(abs(problem.nodal_forces()).sum())
