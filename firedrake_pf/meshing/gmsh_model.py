"""From the mesh that Gmsh holds in memory to plain arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .periodic import Link, glue

_CELL_SHAPES = {"Line", "Triangle", "Quadrilateral", "Tetrahedron", "Hexahedron"}


@dataclass
class MeshData:
    """A mesh as arrays. Elements are rows of vertex indices, with -1 for a node that belongs to no cell."""

    dim: int
    vertices: np.ndarray
    cells: np.ndarray
    groups: dict[tuple[int, int], np.ndarray]  # the elements of each (dimension, tag)
    names: dict[tuple[int, int], str]
    order: int
    glued: np.ndarray | None  # on a periodic mesh, the number of each vertex once the sides are joined


@contextmanager
def gmsh_model(options: dict[str, float]) -> Iterator[Any]:
    """Gmsh with an empty model and the given options. A model that the user has open is left as it was."""
    import gmsh  # needs graphics libraries, which users of other meshes may lack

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


def extract(gmsh: Any, entities: dict[tuple[int, int], list[int]], links: Sequence[Link] = ()) -> MeshData:
    """The current mesh, reduced to the corners of its cells, with one group for each list of entities."""
    dim = next((dim for dim in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(dim))), 0)
    if dim == 0:
        raise InputError("it holds no cells. Generate the mesh before saving it.")
    kinds = [gmsh.model.mesh.getElementProperties(kind) for kind in gmsh.model.mesh.getElementTypes(dim)]
    shapes = sorted({kind[0].split()[0] for kind in kinds})
    if len(shapes) > 1 or shapes[0] not in _CELL_SHAPES:
        raise InputError(
            f"it has {'mixed' if len(shapes) > 1 else 'unsupported'} cells ({', '.join(shapes).lower()}). Mesh it "
            "with only triangles, only quadrilaterals, only tetrahedra or only hexahedra."
        )

    corners = np.concatenate(_corners(gmsh, dim, -1))
    # Format 2.2 repeats an element for each group that it is in.
    corners = corners[np.sort(np.unique(np.sort(corners), axis=0, return_index=True)[1])]
    used = np.unique(corners)
    tags, points, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    points = points.reshape(-1, 3)[by_tag[np.searchsorted(tags, used, sorter=by_tag)]]
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not finite.")
    if np.any(np.ptp(points[:, dim:], axis=0) > 1e-9 * np.ptp(points, axis=0).max()):
        raise InputError(
            f"its {dim}D cells do not lie {'along the x axis' if dim == 1 else 'in a plane of constant z'}. Once "
            "there are physical groups Gmsh saves nothing else, so put the body itself in a physical surface or volume."
        )

    def renumber(nodes: np.ndarray) -> np.ndarray:
        position = np.searchsorted(used, nodes).clip(max=len(used) - 1)
        return np.where(used[position] == nodes, position, -1)

    cells, vertices = renumber(corners), points[:, :dim]
    if len(collapsed := cells[(np.diff(np.sort(cells)) == 0).any(axis=1)]):
        centre = ", ".join(f"{x:.6g}" for x in vertices[collapsed[0]].mean(axis=0))
        raise InputError(f"the cell at ({centre}) is collapsed, as it has the same node twice. Mesh the body again.")
    glued = glue(vertices, cells, [link._replace(pairs=renumber(link.pairs)) for link in links]) if links else None

    groups = {}
    for (group_dim, tag), members in entities.items():
        blocks = [block for entity in members for block in _corners(gmsh, group_dim, entity)]
        if blocks:
            groups[group_dim, tag] = renumber(np.concatenate(blocks))
    names = {group: gmsh.model.getPhysicalName(*group) for group in groups}
    return MeshData(dim, vertices, cells, groups, names, max(kind[2] for kind in kinds), glued)


def _corners(gmsh: Any, dim: int, entity: int) -> list[np.ndarray]:
    """The corner nodes of an entity's elements, one array for each type of element."""
    blocks = []
    kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
    for kind, flat in zip(kinds, nodes, strict=True):
        _, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        blocks.append(flat.reshape(-1, count)[:, : max(corners, 1)])
    return blocks
