"""Gmsh files as people save them."""

import codecs
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI

from ..errors import InputError
from .gmsh_model import MeshData, extract, gmsh_model, physical_entities
from .periodic import links_in_model, links_in_text
from .plex import distribute

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s")
_PERIODIC = re.compile(rb"(?ms)^\$Periodic\s(.*?)^\$EndPeriodic\s*")


def read_mesh(
    path: str | os.PathLike, *, comm: MPI.Comm = COMM_WORLD, periodic: bool = True, **mesh_options: Any
) -> MeshGeometry:
    """Read a Gmsh file of format 2.2 or 4.1, text or binary, and keep its physical groups and their names.

    Elements of higher order are reduced to their corners, with a warning. Sides that the file makes periodic are
    joined, unless ``periodic`` is false. Further keywords go to ``firedrake.Mesh``.
    """
    return distribute(lambda: _read(Path(path), periodic), comm, **mesh_options)


def _read(path: Path, periodic: bool) -> MeshData:
    try:
        content, version = _tidy(path.read_bytes())
        return _parse(content if periodic else _PERIODIC.sub(b"", content), version)
    except OSError as error:
        raise InputError(f"Cannot read the mesh file {path}: {error.strerror or error}. Check the path.") from None
    except InputError as error:
        raise InputError(f"Cannot read the mesh file {path}: {error}") from None


def _tidy(content: bytes) -> tuple[bytes, int]:
    """The file without what editors add to it, and its major version."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    if not content:
        raise InputError("it is empty. Save or copy it again, and check the free space on its disk.")
    # Gmsh would run a file without this header as a script.
    header = _HEADER.search(content) if content.startswith((b"$MeshFormat", b"$Comments")) else None
    if header is None:
        raise InputError("it does not start with $MeshFormat. Export it from Gmsh as .msh, in format 2.2 or 4.1.")
    content = content[header.start() :]
    if header[2] == b"0":
        content = re.sub(rb"[ \t]*(\r+\n|\r|\n)\s*", b"\n", content)
    opened = re.findall(rb"^\$(\w+)\s*$", content, flags=re.MULTILINE)
    if b"EndElements" not in opened or not re.search(rb"\$End\w+[\s\x1a]*$", content[-1000:]):
        raise InputError("it is cut off, or was saved without elements. Save or copy it again.")
    return re.sub(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames", _names_in_utf8, content, count=1), int(header[1])


def _names_in_utf8(section: re.Match[bytes]) -> bytes:
    """Names that are not UTF-8 are taken as Western Windows text. A wrong guess shows as an unknown name."""
    try:
        return section[0].decode().encode()
    except UnicodeDecodeError:
        return section[0].decode("cp1252", errors="replace").encode()


def _parse(content: bytes, version: int) -> MeshData:
    # Format 2 tags each element, but Gmsh keeps groups by entity, and converters often put all in one entity.
    # Switching the two tags makes an entity of each group.
    switch = version == 2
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
