"""From the mesh that Gmsh holds in memory to plain arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from . import bends
from .data import RawMesh
from .periodic import Link
from .shapes import SHAPES


def loaded_gmsh() -> Any:
    """Its module, which users of other meshes may lack."""
    try:
        return import_module("gmsh")
    except ImportError:
        raise InputError(
            "Gmsh is not installed. Install gmsh with pip, or where it has no wheel, python-gmsh from conda-forge."
        ) from None
    except OSError as error:
        raise InputError(
            f"Gmsh cannot be loaded: {error}. It links to graphics libraries even without a screen. On Debian, install "
            "libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2."
        ) from None


@contextmanager
def gmsh_model(options: dict[str, float]) -> Iterator[Any]:
    """Gmsh with an empty model and the given options. A model that the user has open is left as it was."""
    gmsh = loaded_gmsh()
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {"General.Terminal": 0, "General.AbortOnError": 2, **options}
    current, before = gmsh.model.getCurrent(), {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("firedrake_pf")
        yield gmsh
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


def physical_entities(gmsh: Any) -> dict[tuple[int, int], list[int]]:
    """The entities of each physical group."""
    return {group: list(gmsh.model.getEntitiesForPhysicalGroup(*group)) for group in gmsh.model.getPhysicalGroups()}


def extract(gmsh: Any, entities: dict[tuple[int, int], list[int]], links: Sequence[Link] = ()) -> RawMesh:
    """The current mesh, reduced to the corners of its cells, with one group for each list of entities."""
    dim = next((dim for dim in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(dim))), 0)
    if dim == 0:
        raise InputError("it holds no cells. Generate the mesh before saving it.")
    kinds = [gmsh.model.mesh.getElementProperties(kind) for kind in gmsh.model.mesh.getElementTypes(dim)]
    if strange := [kind[0] for kind in kinds if (dim, kind[5]) not in SHAPES or kind[0].startswith("Trihedron")]:
        raise InputError(f"it has cells of the type {strange[0]}, which we cannot use. Mesh it with plain shapes.")

    tags, points, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    tags, points = tags[by_tag], np.vstack([points.reshape(-1, 3)[by_tag], np.zeros(3)])

    def indices(nodes: np.ndarray) -> np.ndarray:
        """A node that the file lacks gets the last point, which is in no cell."""
        position = np.searchsorted(tags, nodes).clip(max=len(tags) - 1)
        return np.where(tags[position] == nodes, position, len(tags))

    groups = {}
    for (group_dim, tag), members in entities.items():
        if blocks := [indices(block) for entity in members for block in _corners(gmsh, group_dim, entity)]:
            groups[group_dim, tag] = blocks
    names = {group: gmsh.model.getPhysicalName(*group) for group in groups}
    cells, order = [indices(block) for block in _corners(gmsh, dim, -1)], max(kind[2] for kind in kinds)
    mesh = RawMesh(
        dim, points, cells, groups, names, order, [link._replace(pairs=indices(link.pairs)) for link in links]
    )
    for kind, flat in zip(*gmsh.model.mesh.getElements(dim)[::2], strict=True) if order > 1 else ():
        _, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        mesh.bends = np.concatenate([mesh.bends, bends.of_elements(points, indices(flat.reshape(-1, count)), corners)])
    if (drawn := gmsh.model.getDimension()) > dim:
        mesh.faults["missing body"] = (
            f"The file describes a {drawn}D body, but has only {dim}D cells. Once there are physical groups Gmsh saves "
            "nothing else, so if the body is missing, put it in a physical surface or volume."
        )
    return mesh


def _corners(gmsh: Any, dim: int, entity: int) -> list[np.ndarray]:
    """The corner nodes of an entity's elements, one array for each type of element."""
    blocks = []
    kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
    for kind, flat in zip(kinds, nodes, strict=True):
        _, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        blocks.append(flat.reshape(-1, count)[:, : max(corners, 1)])
    return blocks
