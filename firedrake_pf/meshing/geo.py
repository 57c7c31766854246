"""Meshing a Gmsh script. It runs in a process of its own, since it may set any option, or end the program."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ..errors import InputError

_PROGRAM = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.logger.start()
try:
    gmsh.open(sys.argv[1])
    dim = gmsh.model.getDimension()
    if dim < 1:
        raise ValueError("it draws no curve, surface or volume")
    parts = gmsh.model.getEntities(dim)
    # Once there are groups, Gmsh saves nothing else. A script may leave out some parts in that way, but not all.
    named = [part for part in parts if len(gmsh.model.getPhysicalGroupsForEntity(*part))]
    if not named:
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        gmsh.model.mesh.generate(dim)
        empty = [part[1] for part in named or parts if not len(gmsh.model.mesh.getElementTypes(*part))]
        said = [line.partition(": ")[2] for line in gmsh.logger.get() if line.startswith(("Error", "Warning"))]
        if empty and (said or len(empty) == len(named or parts)):
            kind = ("curve", "surface", "volume")[dim - 1]
            raise ValueError(f"it could not mesh {kind} {empty[0]}, and said: " + "; ".join([*dict.fromkeys(said)][:6]))
    for name, value in {"Format": 1, "MshFileVersion": 4.1, "Binary": 1}.items():
        gmsh.option.setNumber("Mesh." + name, value)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(" ".join(str(error).split()))
"""


def meshed(script: Path, notices: list[str]) -> bytes:
    """The content of the mesh file that a script gives. A script that makes its own mesh keeps it."""
    if not (content := script.read_bytes()).strip():
        raise InputError("it is empty. Save or copy it again.")
    if content.endswith(b"\n"):
        return _run(script)
    # Gmsh can drop the end of a last line that has no line feed. A copy must lie beside the files that it includes.
    if not os.access(script.parent, os.W_OK):
        notices.append(f"The last line of {script} does not end, so Gmsh may have skipped it. Add a line break there.")
        return _run(script)
    with tempfile.NamedTemporaryFile(dir=script.parent, prefix=f".{script.stem}-", suffix=".geo") as copy:
        copy.write(b"\n".join([*content.splitlines(), b""]))
        copy.flush()
        return _run(Path(copy.name))


def _run(script: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "mesh.msh")
        command = [sys.executable, "-c", _PROGRAM, str(script.absolute()), str(result)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode or not result.exists():
            cause = (done.stderr.strip().splitlines() or ["the script ends Gmsh, so leave out its Exit or Abort"])[-1]
            raise InputError(f"Gmsh made no mesh of it: {cause}")
        return result.read_bytes()
