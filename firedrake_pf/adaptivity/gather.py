"""From a distributed Firedrake mesh of simplices back to arrays on the first rank."""

import numpy as np
from firedrake.mesh import MeshGeometry

from ..backend.arrays import cell_nodes, global_nodes, values
from ..meshing.data import MeshData
from ..meshing.names import ignores_case, label_name, physical_groups, stated_kinematics


def gather(mesh: MeshGeometry) -> MeshData | None:
    """The mesh with all its tags, in an order that does not depend on how it is spread over ranks."""
    plex, dim, space = mesh.topology_dm, mesh.topological_dimension, mesh.coordinates.function_space()
    cells = global_nodes(space)[cell_nodes(space, halo=True)]
    number_of_point = np.full(plex.getChart()[1], -1)
    number_of_point[mesh.cell_closure[:, : dim + 1]] = cells

    groups = {}
    for group_dim in range(dim + 1):
        label, (start, end) = label_name(group_dim, dim), plex.getDepthStratum(group_dim)
        for tag in plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []:
            points = plex.getStratumIS(label, tag).indices if plex.getStratumSize(label, tag) else []
            closures = (number_of_point[plex.getTransitiveClosure(p)[0]] for p in points if start <= p < end)
            groups[group_dim, tag] = np.array([c[c >= 0] for c in closures], dtype=int).reshape(-1, group_dim + 1)

    pieces = mesh.comm.gather((values(mesh.coordinates).reshape(-1, dim), cells[: len(cell_nodes(space))], groups))
    if pieces is None:
        return None
    vertices, cells = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 1))
    order = _canonical_order(vertices, cells)

    def renumbered(elements: np.ndarray) -> np.ndarray:
        return np.unique(np.sort(np.argsort(order)[elements]), axis=0)

    keys = sorted({group for piece in pieces for group in piece[2]})
    groups = {key: renumbered(np.concatenate([piece[2][key] for piece in pieces if key in piece[2]])) for key in keys}
    names = dict.fromkeys(groups, "") | {(group.dim, group.tag): group.name for group in physical_groups(mesh)}
    shares, low = getattr(mesh.topology, "bends", np.empty((0, 2, dim))), vertices.min(axis=0)
    bends = shares * np.ptp(vertices, axis=0) + [low, 0 * low]
    return MeshData(
        dim,
        vertices[order],
        renumbered(cells),
        groups,
        names,
        ignores_case=ignores_case(mesh),
        kinematics=stated_kinematics(mesh),
        bends=bends,
    )


def _canonical_order(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """By position, and for the two faces of a slit by the side on which their cells lie."""
    sides = np.zeros_like(vertices)
    np.add.at(sides, cells, vertices[cells].mean(axis=1, keepdims=True) - vertices[cells])
    return np.lexsort([*np.round(sides / abs(sides).max(), 6).T, *vertices.T])
