"""A saved run, for post-processing."""

import os
from numbers import Integral
from pathlib import Path

from firedrake import COMM_WORLD, Function
from mpi4py import MPI

from ..backend.arrays import set_values
from ..errors import InputError
from ..meshing.names import remember_names
from ..parallel import on_root
from ..problem.scene import set_scene
from ..problem.state import LONG_NAMES, Fields
from ..problem.tools import as_tool
from .archive import Archive
from .checkpoints import Checkpoints
from .history import History


class Results:
    """The output folder of a run, opened on any number of ranks and without the script that made it.

    The run may still be going. The history is then that of its last save.

    Attributes
    ----------
    history
        The run's ``History``.
    mesh
        Its last mesh, with the physical names.
    """

    def __init__(self, folder: str | os.PathLike, *, comm: MPI.Comm = COMM_WORLD) -> None:
        self._folder, self._comm = Path(comm.bcast(os.path.abspath(folder))), comm
        self._checkpoints = checkpoints = Checkpoints(self._folder, comm)
        if on_root(comm, lambda: (checkpoints.folder / "lock").exists() and not checkpoints.index_file.exists()):
            raise InputError(f"The run in {folder} has saved no step yet. Open it again when it has.")
        self._stamp = self._index_stamp()
        self._index = self._latest = checkpoints.read_index()
        self.history = History.of(self._index.rows, self._index.discarded)
        self._archive = Archive(checkpoints.folder, comm, self._index.notes["segments"])
        self._verified: set[str] = set()
        self._initial: dict[int, dict[str, Function]] = {}
        self.mesh = self.fields(-1)[0].function_space().mesh()

    def fields(self, step: int) -> tuple[Function, Function]:
        """New functions with the displacement and the damage of a step, on its mesh. Step -1 is the last."""
        functions = self.functions(step)
        return functions["u"], functions["beta"]

    def field(self, step: int, name: str) -> Function:
        """A new function with a field that a process remembers, at a step and on its mesh."""
        if name not in (known := self._index.notes["memory"]):
            raise InputError(
                f"The run's processes have no field {name!r}. They have {', '.join(known) or 'none'}. "
                "fields(step) gives u and beta."
            )
        return self.functions(step)[name]

    def functions(self, step: int) -> dict[str, Function]:
        """New functions with all fields of a step, by name."""
        steps = len(self.history)
        if not isinstance(step, Integral) or not -steps <= step < steps:
            raise InputError(f"There is no step {step!r}: the run has the steps 0 to {steps - 1}.")
        step %= steps
        mesh = int(self._index.rows["_mesh"][step])
        functions = {}
        for name, array in self._read(step, mesh).items():
            functions[name] = Function(self._initial[mesh][name], name=LONG_NAMES.get(name, name))
            set_values(functions[name], array)
        if self._index.notes["parameters"]["finite_strain"]:  # the folder does not know where the tools have gone
            set_scene(functions["beta"], [], functions["u"])
        else:
            set_scene(functions["beta"], [as_tool(each) for each in self._index.notes.get("tools", ())], None)
        return functions

    def _read(self, step: int, mesh: int) -> Fields:
        """What counts is a read during which the index stayed the same."""
        self._follow(step)
        while True:
            try:
                files = {self._archive.segment_of(step).file, self._checkpoints.mesh_file(mesh).name}
                self._checkpoints.verify(files - self._verified)
                self._verified |= files
                self._open_mesh(mesh)
                arrays = self._archive.read(step)
            except InputError:
                if not self._follow(step):
                    raise
            else:
                self._follow(step)
                return arrays

    def _open_mesh(self, number: int) -> None:
        """Keep this mesh open, and the first that was opened, which is the last of the run."""
        if number not in self._initial:
            names = self._index.notes["mesh"]
            initial = self._checkpoints.read_mesh(number, names["name"], ["u", "beta", *self._index.notes["memory"]])
            remember_names(initial["u"].function_space().mesh(), names["groups"], names.get("ignores_case", False))
            self._archive.numberings[number], _ = self._checkpoints.read_numberings(number, initial)
            self._initial = dict(list(self._initial.items())[:1]) | {number: initial}

    def _follow(self, step: int) -> bool:
        """Refuse a step that the folder no longer holds. Returns whether the folder has been saved to since."""
        stamp = self._index_stamp()
        if changed := stamp != self._stamp:
            self._stamp = stamp
            if stamp is not None:
                self._latest = self._checkpoints.read_index()
                self._archive.segments = Archive(self._folder, self._comm, self._latest.notes["segments"]).segments
        ours, theirs = self._index.rows, self._latest.rows
        # No two solves take the same time to the last digit.
        if stamp is None or step >= len(theirs) or any(ours[c][step] != theirs[c][step] for c in ("total", "seconds")):
            raise InputError(
                f"Step {step} is no longer in {self._folder}: since these Results were opened, the run has been "
                "rewound past it, or overwritten. Open the folder again."
            )
        return changed

    def _index_stamp(self) -> tuple[int, int, int] | None:
        def stamp() -> tuple[int, int, int] | None:
            try:
                status = self._checkpoints.index_file.stat()
            except OSError:
                return None
            return status.st_ino, status.st_mtime_ns, status.st_size

        return on_root(self._comm, stamp)
