"""Dirichlet conditions: on points and curves, and as index arrays for the solvers."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from firedrake import DirichletBC, Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from firedrake.utils import IntType

from ..backend.arrays import cell_nodes, corner_nodes, on_any_rank, owned_nodes, tagged, values
from ..backend.assemblers import uniform_boundary_value
from ..errors import InputError
from ..meshing.names import (
    Group,
    Tag,
    check_dimension,
    each_marker,
    facet_tags,
    family,
    find_group,
    ignores_case,
    label_name,
    physical_groups,
)
from ..parallel import anywhere, largest, shared_errors
from .geometry import node_places

Where = str | int | float | Sequence | np.ndarray | Callable[[np.ndarray], np.ndarray]


class PointBC(DirichletBC):
    """A ``DirichletBC`` on chosen nodes, for pins, rollers and line loads.

    Parameters
    ----------
    V
        The space, or one component of it.
    value
        The prescribed value, as for ``DirichletBC``.
    where
        The name or ``tag`` of a physical group, the coordinates of a node, or a list of either kind; or a function
        from an array of shape (nodes, dim) to one truth value for each node. A plain integer is the tag of a point,
        or in 3D of a curve, and failing that of any one group. In 1D it is a coordinate.
    """

    def __init__(self, V: WithGeometry, value: Any, where: Where) -> None:
        super().__init__(V, value, ())
        self.sub_domain = where
        self.nodes = _select(self.parent_function_space, where).astype(IntType)
        if not anywhere(V.comm, len(self.nodes) > 0):
            raise InputError(f"The PointBC at {where!r} selects no node. Put a mesh point there, or widen the test.")


def _select(space: WithGeometry, where: Any) -> np.ndarray:
    mesh, keys = space.mesh(), each_marker(where)
    if any(isinstance(key, str | Tag) for key in keys) or (
        isinstance(where, Integral) and mesh.topological_dimension > 1
    ):
        nodes = np.concatenate([_nodes_of_family(space, _group(mesh, key)) for key in keys]).astype(int)
    else:
        nodes, points = node_places(space)
        nodes = nodes[_where_true(space, points, where) if callable(where) else _at(space, points, where)]
    return np.flatnonzero(on_any_rank(space, nodes))


def _where_true(space: WithGeometry, points: np.ndarray, where: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    with shared_errors(space.comm):
        chosen = np.asarray(where(points))
        if chosen.shape != points.shape[:1] or chosen.dtype != bool:
            raise InputError(
                "The function of a PointBC gets an array of shape (nodes, dim) and must give one truth value for "
                "each node, as lambda x: np.isclose(x[:, 0], 1) does."
            )
    return chosen


def _group(mesh: MeshGeometry, key: Any) -> Group:
    if isinstance(key, Tag):
        return find_group(mesh, int(key), [key.group.dim])
    below_facets = range(mesh.topological_dimension - 1)
    if isinstance(key, str) and ignores_case(mesh):
        with suppress(InputError):  # a node set goes before a surface that has its name and lies elsewhere
            return find_group(mesh, key, [0])
    is_small = any(group.tag == key and group.dim in below_facets for group in physical_groups(mesh))
    return find_group(mesh, key, below_facets if is_small else range(4))


def _nodes_of_family(space: WithGeometry, group: Group) -> np.ndarray:
    """With a node set come the nodes inside the edges, facets and cells that it covers."""
    dim = space.mesh().topological_dimension
    members = family(space.mesh(), group) if group.dim == 0 else [group]
    if len(members) == 1:
        return _nodes_of_group(space, group)
    nodes = np.concatenate([_nodes_of_group(space, member) for member in members if member.dim < dim]).astype(int)
    if members[-1].dim < dim:
        return nodes
    # An element set of the same name may reach further than the nodes.
    cells = tagged(space.mesh(), "cell", members[-1].tag)
    is_covered = on_any_rank(space, nodes)[corner_nodes(space, halo=True)[cells]].all(axis=1)
    return np.concatenate([nodes, cell_nodes(space, halo=True)[cells[is_covered]].ravel()])


def _nodes_of_group(space: WithGeometry, group: Group) -> np.ndarray:
    mesh = space.mesh()
    if group.dim == mesh.topological_dimension - 1:
        return space.boundary_nodes(group.tag)
    if group.dim == mesh.topological_dimension:
        return cell_nodes(space, halo=True)[tagged(mesh, "cell", group.tag)].ravel()
    plex, section = mesh.topology_dm, space.dm.getLocalSection()
    label = label_name(group.dim, mesh.topological_dimension)
    points = plex.getStratumIS(label, group.tag).indices if plex.getStratumSize(label, group.tag) else []
    return np.array([section.getOffset(point) + i for point in points for i in range(section.getDof(point))])


def _at(space: WithGeometry, points: np.ndarray, where: Any) -> np.ndarray:
    comm, dim = space.comm, points.shape[1]
    try:
        targets = np.atleast_1d(np.asarray(where, dtype=float))
    except (TypeError, ValueError):
        targets = np.empty(0)
    if targets.size == 0 or (dim > 1 and targets.shape[-1] != dim):
        raise InputError(f"A PointBC needs a name, a function, or points of {dim} coordinates each, not {where!r}.")
    reach = 1e-8 * largest(comm, abs(points))
    chosen = np.zeros(len(points), dtype=bool)
    for target in targets.reshape(-1, dim):
        distance = np.linalg.norm(points - target, axis=1)
        nearest = min(comm.allgather(distance.min(initial=np.inf)))
        if not nearest <= reach:
            raise InputError(
                f"The PointBC at {target.tolist()} selects no node: the nearest is {nearest:.3g} away. "
                "Put a mesh point there, or give the coordinates of a node."
            )
        chosen |= distance <= reach
    return chosen


def owned_dofs(bc: DirichletBC, space: WithGeometry, name: str) -> np.ndarray:
    """Indices into this rank's flat nodal values, a row for each node and a column for each component held."""
    if not isinstance(bc, DirichletBC) or bc.parent_function_space != space:
        field = {"damage_bcs": "beta", "bcs": "u or a component of it", "reactions": "u"}.get(name, "its field")
        raise InputError(f"Each entry of {name} must be a DirichletBC or PointBC on the space of {field}.")
    for marker in () if isinstance(bc, PointBC) else each_marker(bc.sub_domain):
        if isinstance(marker, str) and marker != "on_boundary":
            raise InputError(f"DirichletBC takes tags, not names: write tag(mesh, {marker!r}).")
        check_dimension(marker, space.mesh().topological_dimension - 1, "DirichletBC", "Use PointBC.")
        if isinstance(marker, Integral) and marker not in facet_tags(space.mesh()):
            known: Sequence[object] = physical_groups(space.mesh())
            groups = ", ".join(map(str, known or sorted(facet_tags(space.mesh()))))
            raise InputError(
                f"A condition in {name} selects no node: the mesh has no facets with the tag {marker}. Use a "
                f"boundary tag, or PointBC for points and for curves in 3D. The mesh's tags are {groups or 'none'}."
            )
    nodes = np.unique(bc.nodes)
    if not anywhere(space.comm, len(nodes) > 0):
        raise InputError(f"The condition on {bc.sub_domain!r} in {name} selects no node. Check its tags.")
    component = bc.function_space().component
    components = np.arange(space.block_size) if component is None else np.array([component])
    return nodes[nodes < owned_nodes(space), None] * space.block_size + components


def prescribed(bc: DirichletBC) -> Any:
    """The value of a condition as it was given. ``function_arg`` may be an interpolation of it."""
    return bc._original_arg


class Constraints:
    """The conditions on one field, as the indices and the values of the unknowns that they hold."""

    def __init__(self, bcs: DirichletBC | Iterable[DirichletBC] | None, space: WithGeometry, name: str) -> None:
        self.bcs = [bcs] if isinstance(bcs, DirichletBC) else list(bcs or ())
        self.held = [owned_dofs(bc, space, name) for bc in self.bcs]
        self.dofs = np.unique(np.concatenate([np.empty(0, dtype=int), *(held.ravel() for held in self.held)]))
        self._places = [np.searchsorted(self.dofs, held) for held in self.held]
        self._scratch = Function(space)

    def evaluate(self) -> np.ndarray:
        """The values at the present load. Where conditions overlap the last one wins, as in Firedrake."""
        result = np.empty(len(self.dofs))
        for bc, held, places in zip(self.bcs, self.held, self._places, strict=True):
            if (uniform := uniform_boundary_value(bc)) is not None:
                result[places] = uniform
            else:
                bc.apply(self._scratch)
                result[places] = values(self._scratch)[held]
        return result
