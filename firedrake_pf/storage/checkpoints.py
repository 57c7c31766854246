"""The ``checkpoints`` folder of a run: the meshes, the states, and the index that says which of them count."""

import io
import json
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from firedrake import CheckpointFile, Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..backend.arrays import values
from ..errors import InputError
from ..parallel import on_root
from ..problem.state import Fields
from .checksums import checksum, verify
from .formats import FORMAT_VERSION, Index, as_index, check_version, stored_name
from .hdf5 import new_checkpoint, read_arrays, read_fields, reading, short_name, sync, unreadable
from .numbering import LocalNumbering, Numbering, node_keys

_MESH = re.compile(r"mesh(-\d+)?\.h5")


class Checkpoints:
    """Reads and writes the folder. A mesh's file also holds the initial fields and the stored order of the nodes."""

    def __init__(self, run_folder: Path, comm: MPI.Comm) -> None:
        self.folder, self.comm = run_folder / "checkpoints", comm
        self.index_file = self.folder / "index.npz"
        self._sums: dict[str, int] = {}  # of the files that the index names, on the first rank

    def mesh_file(self, mesh: int) -> Path:
        """The file of the mesh with this number."""
        return self.folder / (f"mesh-{mesh}.h5" if mesh else "mesh.h5")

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
        content, tables = io.BytesIO(), {"rows": index.rows, "discarded": index.discarded}
        names = {"columns": index.rows.keys(), "discarded_columns": index.discarded.keys()}
        files = [name for each in index.notes["segments"] for name in (each.file, self.mesh_file(each.mesh).name)]
        known = {name: value for name, value in self._sums.items() if "rescued" not in name}  # which a signal rewrites
        self._sums = {name: known.get(name) or checksum([self.folder / name]) for name in dict.fromkeys(files)}
        notes = json.dumps({**index.notes, **names, "checksums": self._sums, "format_version": FORMAT_VERSION}).encode()
        rows, discarded = (np.column_stack([table[name] for name in table.keys()]) for table in tables.values())
        np.savez(content, rows=rows, discarded=discarded, notes=notes)
        self.replace(self.index_file, content.getvalue())
        sync(self.folder)

    def read_index(self) -> Index:
        """The index, in the present format, on every rank."""

        def read() -> Index:
            try:
                with np.load(self.index_file) as stored:
                    notes = json.loads(stored["notes"].item())
                    check_version(self.folder, notes["format_version"])
                    return as_index(stored["rows"], stored["discarded"], notes)
            except InputError:
                raise
            except Exception as error:  # a damaged ZIP file fails in many ways
                raise unreadable(self.index_file, error) from None

        index = on_root(self.comm, read)
        self._sums = index.notes.get("checksums", {})
        return index

    def verify(self, names: Iterable[str] | None = None) -> None:
        """Refuse any of these files, or of all that the index names, that has changed since it was written."""
        on_root(self.comm, lambda: verify(self.folder, self._sums, self._sums if names is None else names))

    @PETSc.Log.EventDecorator("PFCheckpoint")
    def write_mesh(self, number: int, fields: Mapping[str, Function], lineage: Mapping[str, np.ndarray]) -> None:
        """Save a mesh with the initial fields, and fix the stored order as the present one."""
        self._sums.pop(self.mesh_file(number).name, None)
        points = self.comm.allreduce(fields["u"].function_space().mesh().topology_dm.getChart()[1])
        size = 100 * (points + sum(field.function_space().dim() for name, field in fields.items() if name != "beta"))
        arrays = {f"lineage/{name}": array for name, array in lineage.items()}
        with new_checkpoint(self.mesh_file(number), self.comm, size) as file:
            for name, function in fields.items():
                file.save_function(function, name=name)
                arrays |= {f"{name}_keys": node_keys(function.function_space()), f"{name}_initial": values(function)}
            for name, array in arrays.items():
                lengths = self.comm.allgather(len(array))
                start, shape = sum(lengths[: self.comm.rank]), (sum(lengths), *array.shape[1:])
                file.h5pyfile.create_dataset(name, shape, array.dtype)[start : start + len(array)] = array

    def read_mesh(self, number: int, name: str, fields: Sequence[str]) -> dict[str, Function]:
        """The initial fields of these names, on a mesh as it was saved."""
        path, stored = self.mesh_file(number), self._stored_names(number, fields)
        with short_name(path, self.comm) as short, CheckpointFile(short, "r", comm=self.comm) as file:
            mesh = file.load_mesh(name)
            return {field: file.load_function(mesh, stored[field]) for field in fields}

    def read_numberings(self, number: int, fields: Mapping[str, Function]) -> tuple[dict[str, Numbering], Fields]:
        """The stored orders and the initial state, for fields on any distribution of a saved mesh."""
        numberings, initial, path = {}, {}, self.mesh_file(number)
        for name, stored in self._stored_names(number, fields).items():
            (keys,) = read_arrays(path, self.comm, {f"{stored}_keys": ()})
            numbering = numberings[name] = Numbering(fields[name].function_space(), keys)
            (share,) = read_fields(path, self.comm, {name: (numbering.share,)}, "{}_initial")
            initial[name] = numbering.from_stored(share)
        return numberings, Fields(initial)

    def read_lineage(
        self, number: int, fields: Collection[str]
    ) -> tuple[dict[str, np.ndarray], dict[str, LocalNumbering]]:
        """The whole lineage of a mesh, and stored orders by which the first rank reads the whole of its states."""
        stored = self._stored_names(number, fields)
        with reading(self.mesh_file(number), self.comm) as file:
            keep = slice(None if self.comm.rank == 0 else 0)
            lineage = {name: array[keep] for name, array in file.get("lineage", {}).items()}
            sizes = {name: len(file[f"{stored[name]}_initial"]) * (self.comm.rank == 0) for name in fields}
        lineage |= {f"cells of {name}": lineage[f"cells of {old}"] for name, old in stored.items() if old != name}
        return lineage, {name: LocalNumbering(size) for name, size in sizes.items()}

    def prune_meshes(self, live: Collection[int]) -> None:
        """Delete the files of all other meshes. Call it on one rank."""
        for path in set(self.folder.glob("mesh*.h5")) - {self.mesh_file(number) for number in live}:
            if _MESH.fullmatch(path.name):
                path.unlink()

    def _stored_names(self, number: int, fields: Collection[str]) -> dict[str, str]:
        with reading(self.mesh_file(number), self.comm) as file:
            return {name: stored_name(name, file, "{}_keys") for name in fields}
