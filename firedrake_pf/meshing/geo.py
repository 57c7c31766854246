"""Meshing a Gmsh script. It runs in a process of its own, since it may set any option, or end the program."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import bends
from .gmsh_model import loaded_gmsh
from .text import decoded

_PROGRAM = """
import runpy, sys, gmsh, numpy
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
    bends = runpy.run_path(sys.argv[3])["of_drawing"](gmsh)
    numpy.save(sys.argv[2] + ".npy", gmsh.option.getNumber("Mesh.ScalingFactor") * bends)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(" ".join(str(error).split()))
"""


def meshed(script: Path) -> tuple[bytes, np.ndarray]:
    """The content of the mesh file that a script gives, and its bends. A script that makes its own mesh keeps it."""
    loaded_gmsh()
    script = script.parent.resolve() / script.name
    text = decoded(script.read_bytes())
    parts = (file for file in _entries(script.parent) if file.suffix == ".geo" and file.name in text)
    files = filter(Path.is_file, [script, script.with_name(f"{script.name}.opt"), *parts])
    # Gmsh can drop the end of a last line that has no line feed, and knows only plain UTF-8.
    texts = {file: "\n".join([*decoded(file.read_bytes()).strip("\x1a").splitlines(), ""]).encode() for file in files}
    if all(file.read_bytes() == mended for file, mended in texts.items()):
        return _run(script)
    with tempfile.TemporaryDirectory() as top:
        folder = _mirror(script.parent, Path(top))
        for file, mended in texts.items():
            (folder / file.name).unlink(missing_ok=True)
            (folder / file.name).write_bytes(mended)
        before = set(folder.iterdir())
        content = _run(folder / script.name)
        for saved in set(folder.iterdir()) - before:  # by the script's own commands
            shutil.move(saved, script.parent)
        return content


def _mirror(folder: Path, top: Path) -> Path:
    """A new folder from which each relative path leads, through links, to where it does from the given one."""
    for parent, child in pairwise([*reversed(folder.parents), folder, None]):
        for entry in _entries(parent) if parent else ():
            if entry != child:
                (top / entry.name).symlink_to(entry)
        if child:
            (top := top / child.name).mkdir()
    return top


def _entries(folder: Path) -> list[Path]:
    with suppress(PermissionError):
        return list(folder.iterdir())
    return []


def _run(script: Path) -> tuple[bytes, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "mesh.msh")
        command = [sys.executable, "-c", _PROGRAM, str(script.absolute()), str(result), bends.__file__]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode or not result.exists():
            cause = (done.stderr.strip().splitlines() or ["the script ends Gmsh, so leave out its Exit or Abort"])[-1]
            raise InputError(f"Gmsh made no mesh of it: {cause}")
        return result.read_bytes(), np.load(f"{result}.npy")
