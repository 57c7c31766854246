"""``read_mesh``, which picks the reader for a file."""

import os
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI

from ..errors import InputError
from .abaqus.groups import read_deck
from .data import MeshData, RawMesh
from .dolfin import read_dolfin
from .geo import meshed
from .msh import in_utf8, read_med, read_msh
from .plex import distribute
from .vtk_files import read_exodus, read_vtu
from .xdmf import read_xdmf

_READERS = {
    (".xdmf", ".xmf"): read_xdmf,
    (".xml", ".xml.gz"): read_dolfin,
    (".e", ".exo", ".g", ".gen"): read_exodus,
    (".med",): read_med,
    (".vtu",): read_vtu,
}
_GMSH = (b"$MeshFormat", b"$NOD")


def read_mesh(
    path: str | os.PathLike,
    *,
    comm: MPI.Comm = COMM_WORLD,
    periodic: bool = True,
    simplices: bool = False,
    allow: str | Iterable[str] = (),
    **mesh_options: Any,
) -> MeshGeometry:
    """Read a mesh of Gmsh, Abaqus, FEniCS, Exodus, MED or VTK, and keep its groups and their names.

    A file that ends in ``.geo`` is a script, which Gmsh runs and meshes: read only those that you trust. Elements of
    higher order are reduced to their corners, and mixed cells are cut into simplices, both with a warning.

    Parameters
    ----------
    periodic
        Whether to join the sides that a Gmsh file makes periodic.
    simplices
        Whether to cut quadrilaterals and hexahedra too, as ``AdaptiveSolver`` needs.
    allow
        The names of faults that are not to be refused, as their errors give them.
    mesh_options
        For ``firedrake.Mesh``.
    """
    return distribute(lambda: _read(Path(path), periodic, simplices), comm, allow, **mesh_options)


def _read(path: Path, periodic: bool, simplices: bool) -> MeshData:
    try:
        return _raw(path, periodic).tidied(simplices)
    except InputError as error:
        raise InputError(f"Cannot read the mesh file {path}: {str(error).removeprefix(f'{path}, ')}") from None
    except OSError as error:
        culprit = error.filename or path
        raise InputError(f"Cannot read the mesh file {culprit}: {error.strerror or error}. Check the path.") from None
    except (ValueError, LookupError, EOFError, zlib.error) as error:  # of numbers that do not fit together
        raise InputError(f"Cannot read the mesh file {path}: it is damaged ({error!r}). Save it again.") from None


def _raw(path: Path, periodic: bool) -> RawMesh:
    if not (content := path.read_bytes()).strip():
        raise InputError("it is empty. Save or copy it again, and check the free space on its disk.")
    for suffixes, reader in _READERS.items():
        if path.name.lower().endswith(suffixes) and not content.startswith((*_GMSH, b"*")):
            return reader(path)
    content = in_utf8(content).lstrip()
    suffix = "" if content.startswith(_GMSH) else path.suffix.lower()
    if suffix == ".inp" or content.startswith(b"*"):
        return read_deck(path)
    if suffix != ".geo":
        return read_msh(content, periodic)
    content, bends = meshed(path)
    return replace(read_msh(content, periodic), bends=bends)
