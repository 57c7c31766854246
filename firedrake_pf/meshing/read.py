"""Mesh files as people save them."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI

from ..errors import InputError
from .abaqus.groups import read_deck
from .data import MeshData, RawMesh
from .geo import meshed
from .gmsh_model import extract, gmsh_model, physical_entities
from .periodic import links_in_model, links_in_text
from .plex import distribute
from .text import decoded

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s")
_NAMES = re.compile(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames")
_LINE_END = re.compile(rb"[ \t]*(\r+\n|\r|\n)\s*")
_FLUENT = re.compile(rb'\(\d+ ["(\d]')
_CONVERT = "meshio convert mesh.xyz mesh.msh -o gmsh22"
_PERIODIC = re.compile(rb"(?ms)^\$Periodic\s(.*?)^\$EndPeriodic\s*")


def read_mesh(
    path: str | os.PathLike,
    *,
    comm: MPI.Comm = COMM_WORLD,
    periodic: bool = True,
    simplices: bool = False,
    **mesh_options: Any,
) -> MeshGeometry:
    """Read a Gmsh mesh or an Abaqus deck, and keep the names of its groups or sets.

    A file that ends in ``.geo`` is a script, which Gmsh runs and meshes: read only those that you trust. Elements of
    higher order are reduced to their corners, and mixed cells are cut into simplices, both with a warning.

    Parameters
    ----------
    periodic
        Whether to join the sides that a Gmsh file makes periodic.
    simplices
        Whether to cut quadrilaterals and hexahedra too, as ``AdaptiveSolver`` needs.
    mesh_options
        For ``firedrake.Mesh``.
    """
    return distribute(lambda: _read(Path(path), periodic, simplices), comm, **mesh_options)


def _read(path: Path, periodic: bool, simplices: bool) -> MeshData:
    try:
        content = _in_utf8(path.read_bytes()).lstrip()
        suffix = "" if content.startswith((b"$MeshFormat", b"$NOD")) else path.suffix.lower()
        if content and (suffix == ".inp" or content.startswith(b"*")):
            return read_deck(path).tidied(simplices)
        notices: list[str] = []
        content, version = _tidy(meshed(path, notices) if suffix == ".geo" else content)
        raw = _parse(content if periodic else _PERIODIC.sub(b"", content), version)
        raw.notices += notices
        return raw.tidied(simplices)
    except OSError as error:
        culprit = error.filename or path
        raise InputError(f"Cannot read the mesh file {culprit}: {error.strerror or error}. Check the path.") from None
    except InputError as error:
        raise InputError(f"Cannot read the mesh file {path}: {str(error).removeprefix(f'{path}, ')}") from None


def _tidy(content: bytes) -> tuple[bytes, int]:
    """The file without what editors add to it, and its major version."""
    if not content:
        raise InputError("it is empty. Save or copy it again, and check the free space on its disk.")
    if content.startswith(b"$NOD"):
        if not re.search(rb"\$ENDELM[\s\x1a]*$", content[-1000:]):
            raise InputError("it is cut off, or was saved without elements. Save or copy it again.")
        return _LINE_END.sub(b"\n", content), 1
    if _FLUENT.match(content):
        raise InputError(
            "it is in the format of Ansys Fluent, which meshio writes to any name that ends in .msh unless it is told "
            f"otherwise. Convert the original again, as in: {_CONVERT}"
        )
    # Gmsh would run a file without this header as a script.
    header = _HEADER.search(content) if content.startswith((b"$MeshFormat", b"$Comments")) else None
    if header is None:
        raise InputError(
            "it does not start with $MeshFormat, and is no Abaqus deck. A Gmsh script must end in .geo. Export any "
            f"other mesh as Gmsh's .msh or as .inp, or convert it with Gmsh or as in: {_CONVERT}. For a CAD file, "
            "write a .geo script that merges it and names its groups."
        )
    content = content[header.start() :]
    if header[2] == b"0":
        content = _LINE_END.sub(b"\n", content)
    opened = re.findall(rb"^\$(\w+)\s*$", content, flags=re.MULTILINE)
    if b"EndElements" not in opened or not re.search(rb"\$End\w+[\s\x1a]*$", content[-1000:]):
        raise InputError("it is cut off, or was saved without elements. Save or copy it again.")
    return content, int(header[1])


def _in_utf8(content: bytes) -> bytes:
    """In a binary mesh, only the names are text."""
    if (header := _HEADER.search(content)) and header[2] == b"1":
        return _NAMES.sub(lambda names: decoded(names[0]).encode(), content, count=1)
    return decoded(content).encode()


def _parse(content: bytes, version: int) -> RawMesh:
    # Formats 1 and 2 tag each element, but Gmsh keeps groups by entity, and converters often put all in one entity.
    # Switching the two tags makes an entity of each group.
    switch = version <= 2
    # Gmsh would split those entities among the partitions of a partitioned file, and cannot find their periodic links.
    options = {"Mesh.SwitchElementTags": float(switch), "Mesh.PartitionConvertMsh2": 0}
    with tempfile.TemporaryDirectory() as folder, gmsh_model(options) as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(_PERIODIC.sub(b"", content) if switch else content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing more specific
            cause = str(error).replace(str(copy), "the file")
            raise InputError(f"it is damaged or cut off (Gmsh says: {cause}). Save it again.") from None
        if switch:
            links = [link for section in _PERIODIC.findall(content) for link in links_in_text(section)]
            return extract(gmsh, {(dim, tag): [tag] for dim, tag in gmsh.model.getEntities() if tag > 0}, links)
        return extract(gmsh, physical_entities(gmsh), links_in_model(gmsh))
