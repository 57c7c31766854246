"""The ``checkpoints`` folder of a run: the mesh, the states, and the index that says which of them count."""

import io
import json
import os
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from firedrake import CheckpointFile, Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError
from .archive import Archive, new_checkpoint, read_arrays, sync
from .history import FORMAT_VERSION, check_version
from .numbering import Numbering, node_keys
from ..parallel import on_root
from ..problem.assembly import values
from ..problem.state import Fields


class Index(NamedTuple):
    """What a run has accepted. Replacing its file is the one moment at which a save takes effect."""

    rows: np.ndarray
    discarded: np.ndarray
    notes: dict[str, Any]


class Checkpoints:
    """Reads and writes the folder. The mesh file also holds the initial fields and the stored order of the nodes."""

    def __init__(self, run_folder: Path, comm: MPI.Comm) -> None:
        self.folder, self.comm = run_folder / "checkpoints", comm
        self.mesh_file, self.index_file = self.folder / "mesh.h5", self.folder / "index.npz"

    def replace(self, path: Path, content: bytes) -> None:
        """Put a file in place whole or not at all. Call it on one rank."""
        draft = self.folder / "draft.tmp"
        try:
            draft.write_bytes(content)
            sync(draft)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def write_index(self, index: Index) -> None:
        """Call it on one rank, once all files that the index names are complete."""
        content = io.BytesIO()
        notes = json.dumps({"format_version": FORMAT_VERSION, **index.notes}).encode()
        np.savez(content, rows=index.rows, discarded=index.discarded, notes=notes)
        self.replace(self.index_file, content.getvalue())
        sync(self.folder)

    def read_index(self) -> Index:
        """The index, on every rank."""

        def read() -> Index:
            try:
                with np.load(self.index_file) as stored:
                    return Index(stored["rows"], stored["discarded"], json.loads(stored["notes"].item()))
            except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
                raise InputError(f"The checkpoint {self.index_file} is missing or damaged ({error}).") from None

        index = on_root(self.comm, read)
        check_version(self.folder, index.notes["format_version"])
        return index

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def write_mesh(self, u: Function, beta: Function) -> None:
        """Save the mesh and the initial fields, and fix the stored order as the present one."""
        mesh = u.function_space().mesh()
        points = self.comm.allreduce(mesh.topology_dm.getChart()[1])
        with new_checkpoint(self.mesh_file, self.comm, 100 * points + 100 * u.function_space().dim()) as file:
            for name, function in zip(Fields._fields, (u, beta), strict=True):
                file.save_function(function, name=name)
                for label, array in (("keys", node_keys(function.function_space())), ("initial", values(function))):
                    lengths = self.comm.allgather(len(array))
                    start, rows = sum(lengths[: self.comm.rank]), sum(lengths)
                    shape, share = (rows, *array.shape[1:]), slice(start, start + len(array))
                    file.h5pyfile.create_dataset(f"{name}_{label}", shape, float)[share] = array

    def read_mesh(self, name: str) -> tuple[Function, Function]:
        """The initial ``u`` and ``beta``, on the mesh as it was saved."""
        read_arrays(self.mesh_file, self.comm, {})
        with CheckpointFile(str(self.mesh_file), "r", comm=self.comm) as file:
            mesh = file.load_mesh(name)
            return file.load_function(mesh, "u"), file.load_function(mesh, "beta")

    def open_archive(self, u: Function, beta: Function, segments: list[list[int]]) -> tuple[Archive, Fields]:
        """The states, and the initial one, for fields on any distribution of the saved mesh."""
        numberings, initial = [], []
        for name, function in zip(Fields._fields, (u, beta), strict=True):
            (keys,) = read_arrays(self.mesh_file, self.comm, {f"{name}_keys": ()})
            numberings.append(numbering := Numbering(function.function_space(), keys))
            (share,) = read_arrays(self.mesh_file, self.comm, {f"{name}_initial": (numbering.share,)})
            initial.append(numbering.from_stored(share))
        return Archive(self.folder, self.comm, numberings, segments), Fields(*initial)
