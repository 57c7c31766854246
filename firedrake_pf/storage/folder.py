"""The output folder of a run: how it is saved, and how it is resumed.

A save writes new files first, then replaces the index, then rewrites what derives from the index, and only then
deletes. After a kill at any point, the index names complete files, and resuming derives the rest again.
"""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path as FilePath
from typing import Any, NamedTuple, Protocol

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ..backend.arrays import set_values
from ..errors import InputError
from ..evolution.backtracking import Backtracking
from ..evolution.path import Path
from ..evolution.rows import Rows
from ..evolution.steppers.base import Stepper
from ..meshing.names import ignores_case, physical_groups
from ..parallel import on_root
from ..problem.scene import set_scene
from ..problem.state import Fields
from ..solvers.base import Solver
from . import audit
from .archive import Archive, Segment
from .checkpoints import Checkpoints
from .claim import Claim
from .description import OF_THE_MESH, describe, differences, settings_to_name, versions
from .fingerprint import changed, of_constants
from .formats import FORMAT_VERSION, Index
from .history import History
from .paraview import FieldFiles
from .recording import Recording
from .results import Results
from .tolerances import Tolerances

SAVE_INTERVAL = 3.0  # seconds
# A run that is killed has no time to draw. So a long one draws as it goes: after so many seconds, and then so seldom.
FIRST_PICTURE, _SELDOM = 15.0, 50
# Above this many unknowns, one call into PETSc can outlast the second that mpiexec leaves after SIGTERM. Then every
# step is saved at once. Below it, the first rank keeps a copy of the unsaved steps, to save alone at the signal.
LARGE = 50_000


class Output(NamedTuple):
    """The arguments of ``evolve`` that concern the folder."""

    folder: FilePath
    resume: bool
    overwrite: bool
    fields_every: int
    write_stress: bool


class Reporter(Protocol):
    """Says what a run has shown."""

    def verdict(self, history: History) -> dict[str, Any]:
        """The entry for ``run.json``."""

    def picture(self, history: History, beta: Function) -> bytes:
        """The content of ``summary.png``. Collective."""


class RunFolder(Recording):
    """Records a path in a folder, from its start or from where an earlier run left it."""

    def __init__(
        self, solver: Solver, stepper: Stepper, backtracking: Backtracking | None, output: Output, reporter: Reporter
    ) -> None:
        super().__init__(solver, stepper)
        self.folder, self._backtracking, self._reporter = output.folder, backtracking, reporter
        self._checkpoints = Checkpoints(self.folder, self.comm)
        self._claim = Claim(self.folder, self._checkpoints, output.resume, output.overwrite)
        self._fields = FieldFiles(self.folder, self.comm, output.fields_every, output.write_stress)
        self._archive = Archive(self._checkpoints.folder, self.comm)
        self._versions, self._tolerances = (
            versions(),
            Tolerances({"tol": float(solver.current.tol)}, stepper.tolerances()),
        )
        self._parameters: dict[int, dict[str, Any]] = {}  # by mesh, since a rewind may end on an earlier one
        self._describe()
        self._is_excerpt = False  # whether the folder holds more steps than were asked for
        self._last_save, self._saved_rewinds = time.monotonic(), 0
        self._next_picture = self._last_save + FIRST_PICTURE
        self._copies: dict[int, dict[str, np.ndarray]] = {}  # the unsaved steps, whole, on the first rank
        self._rescuable_at, self._wants_rescue = -1, False  # the change of the path at which they were complete

    def open(self) -> Path:
        if on_root(self.comm, self._claim.take):
            return self._resume()
        on_root(self.comm, lambda: self._write_run("running", {}))
        self._start(self._archive, self.solver.fields())
        self._enter_mesh()
        on_root(self.comm, self._prune)
        return self.path

    def record(self, settled: bool) -> None:
        path, last = self.path, len(self.path) - 1
        self._fields.truncate(last)
        self._tolerances.note(last)
        if self.solver.problem.update is not None:
            self.solver.problem.set_load(float(path.loads[last]))
            path.rows["_updated"][last] = of_constants(self.solver.problem)
        is_due = settled and self.comm.bcast(time.monotonic() - self._last_save > SAVE_INTERVAL)
        if is_due or self._is_large or self._states.full or self._has_new_mesh():
            self.save("running")
            if self.comm.bcast(time.monotonic() > self._next_picture):
                self.summarise()
            return
        shares = self.comm.gather(self._archive.shares(path.state(last).fields, self._mesh))
        if shares is not None:
            self._copies[last] = {name: np.concatenate([share[name] for share in shares]) for name in shares[0]}
        self._allow_rescue()

    @PETSc.Log.EventDecorator("PFOutput")
    def save(self, status: str) -> None:
        self._rescuable_at = -1
        self._copies.clear()
        if len(self.path) and not self._is_excerpt:
            if self._has_new_mesh():
                self._describe()
                self._enter_mesh()
            self._states.save()
            self._fields.truncate(len(self.path))
            self._allow_rescue()  # ParaView's files take the longest, and resuming writes any that are missing
            self._fields.write(self.path, with_last=status == "finished")
            self._rescuable_at = -1
            self._fields.problems = {self._mesh: self._fields.problems[self._mesh]}
            on_root(self.comm, lambda: self._commit(status, self._archive.segments))
            if status != "running" or self.path.rewinds != self._saved_rewinds:
                on_root(self.comm, self._prune)
                self._saved_rewinds = self.path.rewinds
        self._last_save = time.monotonic()

    def rescue(self) -> None:
        self._wants_rescue = self._rescuable_at != self.path.changes
        if not self._wants_rescue:
            self._rescuable_at = -1
            unsaved = [self._copies[step] for step in range(len(self._archive), len(self.path))]
            with suppress(OSError):  # the save by all ranks will report it, if there is time for one
                rescued = [self._archive.rescue(unsaved, self._mesh)] if unsaved else []
                self._commit("interrupted", [*self._archive.segments, *rescued])

    def _allow_rescue(self) -> None:
        """The first rank now has all that is not on disk. A signal that came too early gets its rescue."""
        if self.comm.rank == 0:
            self._rescuable_at = self.path.changes
            if self._wants_rescue:
                self.rescue()

    def _has_new_mesh(self) -> bool:
        return int(self.path.rows["_mesh"][-1]) not in self._archive.numberings

    @PETSc.Log.EventDecorator("PFOutput")
    def summarise(self) -> None:
        if not self._is_excerpt:
            start, last, problem = time.monotonic(), self.path.state(len(self.path) - 1), self.solver.problem
            fields = self.solver.carry(Fields(u=last.fields.u, beta=last.fields.beta), last.mesh)
            set_values(u := Function(problem.u), fields.u)
            set_values(beta := Function(problem.beta), fields.beta)
            problem.set_load(last.load)
            set_scene(beta, [contact.tool for contact in problem.tools], u if problem.kinematics.is_finite else None)
            image = self._reporter.picture(self._history(), beta)
            on_root(self.comm, lambda: self._checkpoints.replace(self.folder / "summary.png", image))
            self._next_picture = start + _SELDOM * (time.monotonic() - start)

    def close(self) -> None:
        self._claim.release()

    def _describe(self) -> None:
        """Take note of the problem on the present mesh, at the first load."""
        problem, mesh, self._mesh = self.solver.problem, self.solver.problem.mesh, self.solver.mesh_number
        problem.set_load(self._stepper.first_load)
        self._parameters[self._mesh] = describe(self.solver, self._backtracking)
        self._names = {"name": mesh.name, "groups": physical_groups(mesh), "ignores_case": ignores_case(mesh)}
        self._is_large = sum(field.function_space().dim() for field in problem.fields.values()) > LARGE
        self._fields.problems[self._mesh] = problem

    def _enter_mesh(self) -> None:
        """Save the present mesh, with the initial state on it."""
        solver, initial = self.solver, self.path.initial
        fields = {name: Function(field) for name, field in solver.problem.fields.items()}
        for name, array in solver.carry(initial.fields, initial.mesh).items():
            set_values(fields[name], array)
        self._checkpoints.write_mesh(self._mesh, fields, solver.lineage())
        self._archive.numberings[self._mesh], _ = self._checkpoints.read_numberings(self._mesh, fields)

    def _resume(self) -> Path:
        solver, index = self.solver, self._checkpoints.read_index()
        self._checkpoints.verify()
        entry, last_step, self._origin = (
            None,
            solver.current.last_step,
            index.notes.get("origin", self._stepper.first_load),
        )
        try:
            is_whole = self._go_to_saved_mesh(index)
            entry = solver.fields()
            self._take_saved_path(index)
            compared = entry if is_whole else Fields(beta=entry.beta)
            self._refuse(*audit.initial_differences(solver, self.path, compared, last_step and last_step.load))
            steps = self._stepper.adopt(self.path)
            self._audit(index.notes)
            on_root(self.comm, lambda: self._tolerances.resume(index.notes, self.folder, len(self.path)))
            self._is_excerpt = steps < len(self.path)
            self.path.rows.truncate(steps)
            if self._stepper.finished(self.path):
                on_root(self.comm, lambda: self._tolerances.refuse_tighter(steps))
        except InputError as error:
            solver.restore(entry or solver.fields())
            settings = ", ".join(settings_to_name(index.notes["parameters"], self._parameters[self._mesh]))
            advice = f"Give the model the run's settings ({settings})" if settings else "Undo the change"
            raise InputError(
                f"Cannot resume the run in {self.folder}: {str(error).rstrip('.')}. "
                f"{advice}, use another output folder, or overwrite the run."
            ) from None
        self._fields.resume(index.notes["fields"], index.notes["fields_end"], index.notes.get("fields_sums", {}))
        if not self._is_excerpt:
            results = cache(partial(Results, self.folder, comm=self.comm))
            self._fields.repair(self.path, lambda step: results().functions(step))
        on_root(self.comm, self._prune)
        self.is_whole = not self._is_excerpt and index.notes["format_version"] > 1
        return self.path

    def _go_to_saved_mesh(self, index: Index) -> bool:
        """Returns whether the fields have come there whole."""
        solver, notes = self.solver, index.notes
        self._archive = archive = Archive(self._checkpoints.folder, self.comm, notes["segments"])
        self._stepper.check_saved(notes["stepping"])
        self._refuse(
            *differences(notes["parameters"]["processes"], self._parameters[self._mesh]["processes"], "processes")
        )
        if solver.refinement() or archive.segments[-1].mesh:
            solver.adopt(notes["parameters"].get("refinement") or {})
            self._refuse(*differences(notes["parameters"].get("refinement"), solver.refinement(), "refinement"))
            lineages = {}
            for mesh in sorted({segment.mesh for segment in archive.segments}):
                lineages[mesh], archive.numberings[mesh] = self._checkpoints.read_lineage(mesh, solver.problem.fields)
            is_whole = solver.regrow(lineages)
            self._describe()
            return is_whole
        return True

    def _take_saved_path(self, index: Index) -> None:
        """Take it if the parameters are the same. An older format says nothing of some."""
        solver, archive, present = self.solver, self._archive, self._parameters[self._mesh]
        stored = present | index.notes["parameters"]
        # A folder from before fingerprints is from when saddles were not left by default. Its new steps leave them.
        is_untested = "fingerprint" not in index.notes["parameters"] and not index.notes["parameters"].get(
            "leave_saddles"
        )
        audited = ["fingerprint"] + ["leave_saddles"] * is_untested
        self._refuse(*differences(stored | {name: present[name] for name in audited}, present))
        archive.numberings[self._mesh], initial = self._checkpoints.read_numberings(self._mesh, solver.problem.fields)
        path = self._start(archive, initial)
        columns, path.rows, path.discarded = path.rows.keys(), index.rows, index.discarded
        if is_untested and "stability" in solver.entries():
            path.rows, path.discarded = (_with_margins(rows) for rows in (path.rows, path.discarded))
        self._refuse(*differences(sorted(_public(path.rows.keys())), sorted(_public(columns)), "the columns"))

    def _audit(self, notes: dict[str, Any]) -> None:
        self._refuse(*audit.step_differences(self.solver, self.path))
        stored, allowed = notes["parameters"].get("fingerprint", {}), self.solver.problem.allowed
        if "changed data" not in allowed:
            found = [f"{name} has changed" for name in changed(stored, self._parameters[self._mesh]["fingerprint"])]
            if found := found or list(audit.function_differences(self.solver, self.path, with_forms=not stored)):
                allowed.require("changed data", f"{'; '.join(found)}.")

    @staticmethod
    def _refuse(*reasons: str) -> None:
        if reasons:
            raise InputError("; ".join(reasons))

    def _history(self) -> History:
        return History.of(self.path.rows, self.path.discarded)

    def _commit(self, status: str, segments: Sequence[Segment]) -> None:
        path, history = self.path, self._history()
        notes = {
            "parameters": self._parameters_on(segments[-1].mesh),
            "stepping": self._stepper.describe(),
            "mesh": self._names,
            "tools": [contact.tool.settings() for contact in self.solver.problem.tools],
            "origin": self._origin,
            "tolerances": self._tolerances.stretches(len(path)),
            "memory": list(self.solver.problem.memory.fields),
            "segments": segments,
            "fields": list(self._fields.files.items()),
            "fields_end": self._fields.end,
            "fields_sums": {
                file: self._fields.sums[file] for file in self._fields.sums.keys() & self._fields.files.values()
            },
        }
        self._checkpoints.write_index(Index(path.rows, path.discarded, notes))
        derived = {
            "discarded.csv": history.discarded.to_csv().encode(),
            "history.csv": history.to_csv().encode(),
            "fields.pvd": self._fields.collection(history["t"]),
        }
        for name, content in derived.items():
            self._checkpoints.replace(self.folder / name, content)
        counts = {"steps": len(path), "newton_steps": history.newton_steps, "rewinds": history.rewinds}
        self._write_run(status, counts, verdict=self._reporter.verdict(history))

    def _parameters_on(self, mesh: int) -> dict[str, Any]:
        """Of a mesh from before the run was resumed, only those are known that hold on all."""
        on_all = {name: value for name, value in self._parameters[self._mesh].items() if name not in OF_THE_MESH}
        return self._parameters.get(mesh, on_all)

    def _write_run(self, status: str, counts: dict[str, Any], **verdict: Any) -> None:
        solver, (*earlier, last) = self.solver.current, self._tolerances.stretches(counts.get("steps", 0))
        run = {
            "format_version": FORMAT_VERSION,
            "status": status,
            **verdict,
            "versions": self._versions,
            "parameters": self._parameters[self._mesh],
            "solver": {
                **last["solver"],
                "max_iterations": solver.max_iterations,
                "ranks": self.comm.size,
                "displacement_parameters": solver.displacement.options.parameters,
                "damage_parameters": solver.damage.options.parameters,
            },
            "loads": self._stepper.describe() | {name: x for name, x in last["loads"].items() if x},
            **({"tolerances": [*earlier, last]} if earlier else {}),
            **counts,
        }
        self._checkpoints.replace(self.folder / "run.json", json.dumps(run, indent=2, default=str).encode())

    def _prune(self) -> None:
        self._archive.prune()
        self._fields.prune()
        self._checkpoints.prune_meshes({self._mesh, *(segment.mesh for segment in self._archive.segments)})


def _with_margins(rows: Rows) -> Rows:
    """For steps that were not tested for saddles."""
    return Rows.of({**{name: rows[name] for name in rows.keys()}, "stability": np.full(len(rows), np.nan)})


def _public(columns: Sequence[str]) -> list[str]:
    return [name for name in columns if not name.startswith("_")]
