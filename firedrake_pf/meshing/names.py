"""Physical groups of a mesh, looked up by name."""

import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from firedrake.mesh import MeshGeometry

from ..errors import InputError

_KINDS = ("point", "curve", "surface", "volume")
_NAME_LABEL = "physical_name"


class Group(NamedTuple):
    """A physical group of Gmsh. Its name may be empty."""

    dim: int
    tag: int
    name: str

    def __str__(self) -> str:
        return f"{self.name!r} ({_KINDS[self.dim]} {self.tag})" if self.name else f"{_KINDS[self.dim]} {self.tag}"


class Tag(int):
    """A tag that knows its group. Gmsh numbers each dimension on its own, so a point may share one with a curve."""

    group: Group

    def __reduce__(self) -> tuple:
        return int, (int(self),)  # Firedrake pickles tags into its cache of kernels


def label_name(group_dim: int, mesh_dim: int) -> str:
    """The DMPlex label that holds groups of a dimension. Firedrake reads those of cells and facets."""
    return {mesh_dim: "Cell Sets", mesh_dim - 1: "Face Sets"}.get(group_dim, f"physical_{_KINDS[group_dim]}s")


def remember_names(mesh: MeshGeometry, groups: Iterable[Sequence]) -> None:
    """Attach (dimension, tag, name) triples to a mesh.

    Each becomes the name of an empty label, since PETSc hands labels on to refined meshes, submeshes and checkpoints.
    """
    mesh.topology.physical_groups = sorted(Group(*group) for group in groups)
    for dim, tag, name in mesh.topology.physical_groups:
        mesh.topology_dm.createLabel(f"{_NAME_LABEL} {dim} {tag} {quote(name, safe='')}")


def physical_groups(mesh: MeshGeometry) -> list[Group]:
    """The groups of a mesh, which are none unless it descends from ``read_mesh``."""
    if not hasattr(mesh.topology, "physical_groups"):
        plex = mesh.topology_dm
        labels = (plex.getLabelName(index).split(" ") for index in range(plex.getNumLabels()))
        found = (words[1:] for words in labels if words[0] == _NAME_LABEL)
        mesh.topology.physical_groups = sorted(Group(int(dim), int(tag), unquote(name)) for dim, tag, name in found)
    return mesh.topology.physical_groups


def facet_tags(mesh: MeshGeometry) -> set[int]:
    """The tags that ``DirichletBC`` and ``ds`` can use, whatever made the mesh."""
    return {int(marker) for facets in (mesh.exterior_facets, mesh.interior_facets) for marker in facets.unique_markers}


def find_group(mesh: MeshGeometry, key: str | int, dims: Iterable[int] = range(4)) -> Group:
    """The one group of the given dimensions that has this name or tag."""
    groups = [group for group in physical_groups(mesh) if group.dim in dims]
    if isinstance(key, Integral):
        found = [group for group in groups if group.tag == key]
    else:
        # Systems differ in whether an accent is a character of its own.
        wanted = unicodedata.normalize("NFC", str(key))
        found = [group for group in groups if group.name and unicodedata.normalize("NFC", group.name) == wanted]
    if len(found) > 1:
        raise InputError(
            f"{key!r} stands for {' and '.join(map(str, found))}. Say which, as in "
            f"tag(mesh, {key!r}, dim={found[-1].dim}), or use different names and tags in Gmsh."
        )
    if found:
        return found[0]
    if not physical_groups(mesh):
        raise InputError(
            f"The mesh has no physical groups, so none is called {key!r}. Read it with read_mesh, as firedrake.Mesh "
            "drops the names. Gmsh itself drops the groups when it saves all elements in format 2.2: use 4.1."
        )
    listed = ", ".join(map(str, physical_groups(mesh)))
    raise InputError(f"The mesh has no physical group {key!r} that can be used here. Its groups are {listed}.")


def each_marker(markers: Any) -> list[Any]:
    """The tags in a tag, or in nested sequences of them."""
    return [one for part in markers for one in each_marker(part)] if isinstance(markers, tuple | list) else [markers]


def check_dimension(marker: Any, dim: int, user: str, advice: str) -> None:
    """Refuse the tag of a group of another dimension, which would select whatever has its number in this one."""
    if isinstance(marker, Tag) and marker.group.dim != dim:
        raise InputError(f"{user} takes the tag of a {_KINDS[dim]}, but got that of {marker.group}. {advice}")


def tag(mesh: MeshGeometry, name: str | int, *, dim: int | None = None) -> int:
    """The integer tag of a physical group, for ``DirichletBC``, ``PointBC``, ``by_region``, ``ds`` and ``dx``.

    A group without a name is found by its number. ``dim`` picks among groups that share a name or a number.
    """
    group = find_group(mesh, name, range(4) if dim is None else [dim])
    result = Tag(group.tag)
    result.group = group
    return result
