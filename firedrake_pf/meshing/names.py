"""Physical groups of a mesh, looked up by name."""

import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from firedrake.mesh import MeshGeometry

from ..errors import InputError

_MOST_LISTED = 60
_KINDS = ("point", "curve", "surface", "volume")
_NAME_LABEL, _ANY_CASE_LABEL, _KINEMATICS_LABEL = "physical_name", "names_ignore_case", "elements are"
#: Ends the name of the facets and cells that a node set covers, where other groups have its number.
COVERED = " (covered)"


class Group(NamedTuple):
    """A physical group of Gmsh, or a set of a deck. Its name may be empty."""

    dim: int
    tag: int
    name: str

    def __str__(self) -> str:
        return f"{self.name!r} ({_KINDS[self.dim]} {self.tag})" if self.name else f"{_KINDS[self.dim]} {self.tag}"


class Tag(int):
    """A tag that knows its group. Gmsh numbers each dimension on its own, so a point may share one with a curve."""

    group: Group
    #: The dimensions in which its number has this name. A deck may give one name to nodes, facets and cells.
    dims: tuple[int, ...]

    def __reduce__(self) -> tuple:
        return int, (int(self),)  # Firedrake pickles tags into its cache of kernels


def label_name(group_dim: int, mesh_dim: int) -> str:
    """The DMPlex label that holds groups of a dimension. Firedrake reads those of cells and facets."""
    return {mesh_dim: "Cell Sets", mesh_dim - 1: "Face Sets"}.get(group_dim, f"physical_{_KINDS[group_dim]}s")


def remember_names(
    mesh: MeshGeometry, groups: Iterable[Sequence], ignore_case: bool = False, kinematics: str = ""
) -> None:
    """Attach (dimension, tag, name) triples to a mesh.

    Each becomes the name of an empty label, since PETSc hands labels on to refined meshes, submeshes and checkpoints.
    """
    mesh.topology.physical_groups = sorted(Group(int(dim), int(tag), name) for dim, tag, name in groups)
    for dim, tag, name in mesh.topology.physical_groups:
        mesh.topology_dm.createLabel(f"{_NAME_LABEL} {dim} {tag} {quote(name, safe='')}")
    if ignore_case:
        mesh.topology_dm.createLabel(_ANY_CASE_LABEL)
    if kinematics:
        mesh.topology_dm.createLabel(f"{_KINEMATICS_LABEL} {kinematics}")


def stated_kinematics(mesh: MeshGeometry) -> str:
    """What the types of its elements say of a 2D body, if it is not plane strain."""
    stated = (
        kind for kind in ("plane stress", "axisymmetric") if mesh.topology_dm.hasLabel(f"{_KINEMATICS_LABEL} {kind}")
    )
    return next(stated, "")


def ignores_case(mesh: MeshGeometry) -> bool:
    """Whether the mesh's names are found in any letter case, as those of a deck are."""
    return mesh.topology_dm.hasLabel(_ANY_CASE_LABEL)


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
    """The one group of the given dimensions that has this name or tag, or the lowest of those that share both."""
    groups = [group for group in physical_groups(mesh) if group.dim in dims]
    if isinstance(key, Integral):
        found = [group for group in groups if group.tag == key]
    else:
        any_case = ignores_case(mesh)
        found = [group for group in groups if group.name and _plain(group.name, any_case) == _plain(str(key), any_case)]
    if len({group.name for group in found}) > 1 and isinstance(key, str):  # that differ only in their case
        found = [group for group in found if _plain(group.name, False) == _plain(key, False)] or found
    if ignores_case(mesh) and len({(group.dim, group.name) for group in found}) == 1:
        found = found[-1:]  # a surface goes before the facets that a node set of its name covers
    if len(found) > 1 and not set(found) <= set(family(mesh, found[0])):
        last = max(found, key=lambda group: (group.tag, group.dim))
        is_enough = ignores_case(mesh) or [group.dim for group in found].count(last.dim) == 1
        raise InputError(
            f"{key!r} stands for {' and '.join(map(str, found))}. Say which, as in "
            f"tag(mesh, {key if is_enough else last.tag!r}, dim={last.dim}), or use different names and tags."
        )
    if found:
        return found[0]
    if not physical_groups(mesh):
        raise InputError(
            f"The mesh has no physical groups, so none is called {key!r}. Read it with read_mesh, as firedrake.Mesh "
            "drops the names. Gmsh itself drops the groups when it saves all elements in format 2.2: use 4.1."
        )
    if len(groups) < len(physical_groups(mesh)) and isinstance(key, str):
        wanted = " or a ".join(_KINDS[dim] for dim in dims)
        raise InputError(f"A {wanted} is needed here, but {key!r} is {find_group(mesh, key)}.")
    distinct = list({group[1:] if ignores_case(mesh) else group: group for group in physical_groups(mesh)}.values())
    shown = [repr(group.name) if ignores_case(mesh) else str(group) for group in distinct[:_MOST_LISTED]]
    dropped = " Sets with no node or element of the body, such as reference points, are dropped." * ignores_case(mesh)
    raise InputError(
        f"The mesh has no physical group {key!r} that can be used here. Its groups are {', '.join(shown)}"
        f"{', ...' * (len(distinct) > len(shown))}.{dropped}"
    )


def family(mesh: MeshGeometry, group: Group) -> list[Group]:
    """The groups that stand for the sets of one name in a deck. A group of Gmsh stands alone."""
    if not ignores_case(mesh):
        return [group]
    return [other for other in physical_groups(mesh) if other[1:] == group[1:] or other.name == group.name + COVERED]


def _plain(name: str, any_case: bool) -> str:
    """Systems differ in whether an accent is a character of its own."""
    return unicodedata.normalize("NFC", name.casefold() if any_case else name)


def each_marker(markers: Any) -> list[Any]:
    """The tags in a tag, or in nested sequences of them."""
    return [one for part in markers for one in each_marker(part)] if isinstance(markers, tuple | list) else [markers]


def check_dimension(marker: Any, dim: int, user: str, advice: str) -> None:
    """Refuse the tag of a group of another dimension, which would select whatever has its number in this one."""
    if isinstance(marker, Tag) and dim not in marker.dims:
        raise InputError(f"{user} takes the tag of a {_KINDS[dim]}, but got that of {marker.group}. {advice}")


def tag(mesh: MeshGeometry, name: str | int, *, dim: int | None = None) -> int:
    """The integer tag of a physical group, for ``DirichletBC``, ``PointBC``, ``by_region``, ``ds`` and ``dx``.

    A group without a name is found by its number. ``dim`` picks among groups that share a name or a number.
    """
    group = find_group(mesh, name, range(4) if dim is None else [dim])
    result = Tag(group.tag)
    result.group, result.dims = group, tuple(member.dim for member in family(mesh, group) if member.tag == group.tag)
    return result
