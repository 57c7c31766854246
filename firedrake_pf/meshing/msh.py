"""The formats that Gmsh reads for us: its own, as people save it, and MED."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from .data import RawMesh
from .gmsh_model import extract, gmsh_model, physical_entities
from .markers import with_covers
from .periodic import links_in_model, links_in_text
from .text import decoded

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s")
_NAMES = re.compile(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames")
_LINE_END = re.compile(rb"[ \t]*(\r+\n|\r|\n)\s*")
_FLUENT = re.compile(rb'\(\d+ ["(\d]')
_PERIODIC = re.compile(rb"(?ms)^\$Periodic\s(.*?)^\$EndPeriodic\s*")


def read_msh(content: bytes, periodic: bool) -> RawMesh:
    """From the content of a file, in UTF-8."""
    content, version = _tidy(content)
    # Formats 1 and 2 tag each element, but Gmsh keeps groups by entity, and converters often put all in one entity.
    # Switching the two tags makes an entity of each group.
    switch, sections = version <= 2, _PERIODIC.findall(content) if periodic else []
    # Gmsh would split those entities among the partitions of a partitioned file, and cannot find their periodic links.
    options = {"Mesh.SwitchElementTags": float(switch), "Mesh.PartitionConvertMsh2": 0}
    links = [link for section in sections if switch for link in links_in_text(section)]
    if sections and not switch:
        with _merged(content, ".msh", options) as gmsh:
            links = links_in_model(gmsh)
    # With the links Gmsh would move the nodes to where their maps say, which it does not scale with the mesh.
    with _merged(_PERIODIC.sub(b"", content), ".msh", options) as gmsh:
        entities = {(dim, tag): [tag] for dim, tag in gmsh.model.getEntities() if tag > 0}
        return extract(gmsh, entities if switch else physical_entities(gmsh), links)


def read_med(path: Path) -> RawMesh:
    """With its groups of elements and of nodes."""
    with path.open("rb") as stream:
        try:
            with h5py.File(stream) as file:
                meshes = list(file["ENS_MAA"])
        except (OSError, KeyError) as error:
            raise InputError(f"it is no MED file, or is damaged or cut off ({error}). Save it again.") from None
    if len(meshes) != 1:
        raise InputError(f"it holds {len(meshes)} meshes ({', '.join(meshes)}). Export the one that you want alone.")
    with _merged(path.read_bytes(), ".med", {"Mesh.MedImportGroupsOfNodes": 1}) as gmsh:
        mesh = extract(gmsh, physical_entities(gmsh))
    mesh.names = {key: name.strip() for key, name in mesh.names.items()}
    return with_covers(mesh)


def in_utf8(content: bytes) -> bytes:
    """In a binary mesh, only the names are text."""
    if (header := _HEADER.search(content)) and header[2] == b"1":
        return _NAMES.sub(lambda names: decoded(names[0]).encode(), content, count=1)
    return decoded(content).encode()


@contextmanager
def _merged(content: bytes, suffix: str, options: dict[str, float]) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder, gmsh_model(options) as gmsh:
        copy = Path(folder, "mesh").with_suffix(suffix)
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing more specific
            cause = str(error).replace(str(copy), "the file")
            raise InputError(f"it is damaged or cut off (Gmsh says: {cause}). Save it again.") from None
        yield gmsh


def _tidy(content: bytes) -> tuple[bytes, int]:
    """The file without what editors add to it, and its major version."""
    if content.startswith(b"$NOD"):
        if not re.search(rb"\$ENDELM[\s\x1a]*$", content[-1000:]):
            raise InputError("it is cut off, or was saved without elements. Save or copy it again.")
        return _LINE_END.sub(b"\n", content), 1
    if _FLUENT.match(content):
        raise InputError(
            "it is in the format of Ansys Fluent, which meshio writes to any name that ends in .msh unless it is told "
            'otherwise. Read the original, or write it with file_format="gmsh22".'
        )
    # Gmsh would run a file without this header as a script.
    header = _HEADER.search(content) if content.startswith((b"$MeshFormat", b"$Comments")) else None
    if header is None:
        raise InputError(
            "it does not start with $MeshFormat, and is no Abaqus deck. Other formats are known by their suffix: .geo, "
            ".xdmf, .xml, .e, .exo, .g, .gen, .med and .vtu. For a CAD file, write a .geo script that merges it and "
            "names its groups."
        )
    content = content[header.start() :]
    if header[2] == b"0":
        content = _LINE_END.sub(b"\n", content)
    opened = re.findall(rb"^\$(\w+)\s*$", content, flags=re.MULTILINE)
    if b"EndElements" not in opened or not re.search(rb"\$End\w+[\s\x1a]*$", content[-1000:]):
        raise InputError("it is cut off, or was saved without elements. Save or copy it again.")
    return content, int(header[1])
