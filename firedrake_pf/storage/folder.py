"""The output folder of a run: who may write to it, how it is saved, and how it is resumed.

A save writes new files first, then replaces the index, then rewrites what derives from the index, and only then
deletes. After a kill at any point, the index names complete files, and resuming derives the rest again.
"""

import fcntl
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from ..evolution.backtracking import Backtracking
from .history import FORMAT_VERSION, read_run
from ..evolution.path import FracturePath
from .recording import Recording
from ..meshing.names import physical_groups
from ..parallel import largest, on_root
from ..solvers.solver import FractureSolver
from .checkpoints import Checkpoints, Index
from .description import describe, differences, load_differences, state_differences, versions
from .paraview import FieldFiles
from ..reporting.plots import summary_png
from ..reporting.report import verdict

SAVE_INTERVAL = 3.0  # seconds
_LOCK_PATIENCE = 10.0  # seconds; the ranks of a killed run take a moment to die
_RESULTS = ("history.csv", "discarded.csv", "fields.pvd", "summary.png")


class RunFolder(Recording):
    """Records a path in a folder, from its start or from where an earlier run left it."""

    def __init__(
        self,
        solver: FractureSolver,
        times: np.ndarray,
        backtracking: Backtracking | None,
        folder: Path,
        fields_every: int,
        resume: bool,
        overwrite: bool,
    ) -> None:
        super().__init__(solver)
        self.times, self.folder, self._every = times, folder, fields_every
        self._may_resume, self._may_overwrite = resume, overwrite
        self._test = backtracking or Backtracking(bounds="lifted")
        self._checkpoints, self._fields = Checkpoints(folder, self.comm), FieldFiles(folder, solver.problem)
        self._parameters, self._versions = describe(solver, backtracking), versions()
        self._lock: IO | None = None
        self._is_excerpt = False  # whether the folder holds more steps than were asked for
        self._last_save, self._saved_rewinds = time.monotonic(), 0

    def open(self) -> FracturePath:
        if on_root(self.comm, self._claim):
            return self._resume()
        self._checkpoints.write_mesh(self.solver.problem.u, self.solver.problem.beta)
        self._open_archive([])
        on_root(self.comm, self._prune)
        return self.path

    def record(self) -> None:
        if self.path.states.full or self.comm.bcast(time.monotonic() - self._last_save > SAVE_INTERVAL):
            self.save("running")

    @PETSc.Log.EventDecorator("PFOutput")
    def save(self, status: str) -> None:
        path, states = self.path, self.path.states
        if unsaved := states.unsaved:
            self._fields.truncate(min(unsaved))
            shown = {step: fields for step, fields in unsaved.items() if self._is_shown(step)}
            self._fields.write(self._archive.next_serial, shown)
            states.save()
        if len(path) and not self._is_excerpt:
            on_root(self.comm, lambda: self._commit(status))
        self._last_save = time.monotonic()

    @PETSc.Log.EventDecorator("PFOutput")
    def summarise(self) -> None:
        if self._is_excerpt:
            return
        image = summary_png(self.path.history(), self.solver.problem.beta)
        on_root(self.comm, lambda: self._checkpoints.replace(self.folder / "summary.png", image))

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def _open_archive(self, segments: list[list[int]]) -> None:
        problem = self.solver.problem
        self._archive, initial = self._checkpoints.open_archive(problem.u, problem.beta, segments)
        self._start(self._archive, initial)

    def _is_shown(self, step: int) -> bool:
        return self._every > 0 and (step % self._every == 0 or step == len(self.times) - 1)

    def _claim(self) -> bool:
        """Lock the folder, and clear it unless it is to be resumed. Returns whether it is."""
        folder, checkpoints = self.folder, self._checkpoints
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The output {folder} is a file. Name a folder.")
        self._inspect()
        checkpoints.folder.mkdir(parents=True, exist_ok=True)
        self._acquire_lock()
        if self._inspect():  # again, as the lock's last holder may have written since
            return True
        for path in (*(folder / name for name in _RESULTS), checkpoints.index_file):
            path.unlink(missing_ok=True)
        self._write_run("running", {})
        return False

    def _inspect(self) -> bool:
        """Whether there is a run to resume. Refuses a folder with results that would be lost."""
        if self._may_overwrite:
            return False
        folder, checkpoints = self.folder, self._checkpoints
        if checkpoints.index_file.exists():
            if self._may_resume:
                if (folder / "run.json").exists():
                    read_run(folder)
                return True
            raise InputError(
                f"{folder} holds an earlier run. Pass resume=True to go on with it, overwrite=True to replace it, "
                "or another output folder."
            )
        found = [folder / name for name in _RESULTS if (folder / name).exists()]
        try:
            read_run(folder)  # then a run of ours was stopped before its first save, and left no results
        except InputError:
            found += [path for path in (folder / "run.json", checkpoints.mesh_file) if path.exists()]
        if found:
            raise InputError(
                f"{found[0]} exists, and there is no checkpoint to resume from. Pass overwrite=True to replace it, "
                "or another output folder."
            )
        return False

    def _acquire_lock(self) -> None:
        self._lock = (self._checkpoints.folder / "lock").open("a")
        deadline = time.monotonic() + _LOCK_PATIENCE
        with suppress(OSError):  # some cluster file systems have no locks
            while True:
                with suppress(BlockingIOError):
                    return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if time.monotonic() > deadline:
                    raise InputError(f"Another run is writing to {self.folder}. Stop it, or use another folder.")
                time.sleep(0.1)

    def _resume(self) -> FracturePath:
        solver, index = self.solver, self._checkpoints.read_index()
        entry, surface = solver.fields(), solver.problem.energies()["surface"]
        try:
            self._refuse(*differences(index.notes["parameters"], self._parameters))
            self._refuse(*load_differences(index.rows[:, 0], self.times))
            self._open_archive(index.notes["segments"])
            path, last = self.path, len(index.rows) - 1
            path.rows, path.discarded = index.rows, index.discarded
            # A script that extends its own run comes with one of the run's states in beta.
            alike = int(np.argmin(abs(path.history()["surface"] - surface)))
            if min(largest(self.comm, abs(entry.beta - path.states[step].beta)) for step in (-1, alike, last)) > 1e-9:
                self._refuse("the initial damage differs")
            for step in sorted({0, last // 2, last}):
                self._refuse(*state_differences(solver, path.state(step)))
        except InputError as error:
            solver.restore(entry)
            raise InputError(
                f"Cannot resume the run in {self.folder}: {str(error).rstrip('.')}. "
                "Undo the change, use another output folder, or overwrite the run."
            ) from None
        self._fields.files = dict(index.notes["fields"])
        on_root(self.comm, self._prune)
        self.save("running" if len(path) < len(self.times) else "finished")
        if len(path) > len(self.times):
            path.rows, self._is_excerpt = path.rows[: len(self.times)], True
        return path

    @staticmethod
    def _refuse(*reasons: str) -> None:
        if reasons:
            raise InputError("; ".join(reasons))

    def _commit(self, status: str) -> None:
        path, history, mesh = self.path, self.path.history(), self.solver.problem.mesh
        notes = {
            "parameters": self._parameters,
            "mesh": {"name": mesh.name, "groups": physical_groups(mesh)},
            "segments": self._archive.segments,
            "fields": list(self._fields.files.items()),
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
        self._write_run(status, counts | {"verdict": verdict(history, self._test)})
        if path.rewinds != self._saved_rewinds:
            self._prune()
            self._saved_rewinds = path.rewinds

    def _write_run(self, status: str, results: dict[str, Any]) -> None:
        solver = self.solver
        run = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "versions": self._versions,
            "parameters": self._parameters,
            "solver": {
                "tol": solver.tol,
                "max_iterations": solver.max_iterations,
                "ranks": self.comm.size,
                "displacement_parameters": solver.displacement.options.parameters,
                "damage_parameters": solver.damage.options.parameters,
            },
            "loads": {"count": len(self.times), "first": self.times[0], "last": self.times[-1]},
            **results,
        }
        self._checkpoints.replace(self.folder / "run.json", json.dumps(run, indent=2, default=str).encode())

    def _prune(self) -> None:
        self._archive.prune()
        self._fields.prune()
