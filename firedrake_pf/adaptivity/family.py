"""The nested meshes of a run, and fields between them, by way of their values at the vertices."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl import H1

from ..backend.arrays import cell_nodes, corner_nodes, global_nodes, owned_nodes, reduce_at_nodes, set_values, values
from ..meshing.data import MeshData
from ..parallel import shared_errors
from ..problem.geometry import shape_values
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from .bisection import NestedMesh, prolonged
from .curves import Curves
from .gather import gather
from .transfer import ancestry, evaluated, places_in_ancestors

Layout = Mapping[str, np.ndarray]


class MeshFamily:
    """The first rank holds the coarse mesh and the present one as arrays, and the others hold empty ones.

    A mesh's number is that of its vertices, which come first in all its descendants. All methods are collective.

    Attributes
    ----------
    layouts
        For each mesh by number, this rank's share of what says where the nodes of a state lie. Under ``u`` and ``beta``
        is the vertex of each node, or -1 if it is at none. With processes, ``corners`` has the vertices of each cell,
        and ``cells of <field>`` the nodes of each cell in a field that is not linear and continuous.
    """

    def __init__(self, mesh: MeshGeometry, follows_curves: bool) -> None:
        self.comm, nothing = mesh.comm, np.empty((0, 0), dtype=int)
        data = gather(mesh) or MeshData(0, nothing, nothing, {}, {})
        self.coarse = self.present = NestedMesh(data, curves=Curves.of(data) if follows_curves else None)
        self.is_curved = self.comm.bcast(self.coarse.curves is not None)
        self.cells, self.number = self.coarse_cells, self.coarse_number = self._counts(self.coarse)
        self.layouts: dict[int, Layout] = {}
        self._spaces: dict[str, WithGeometry] = {}

    def derived(self, derive: Callable[[], NestedMesh]) -> NestedMesh:
        """The mesh that a function gives on the first rank."""
        with shared_errors(self.comm):
            return derive() if self.comm.rank == 0 else self.coarse

    def enter(self, nested: NestedMesh, problem: FractureProblem, corners: np.ndarray) -> None:
        """Make it the present mesh, given a problem on what ``spread`` made of it, and the corners from there."""
        self.present, (self.cells, self.number) = nested, self._counts(nested)
        self._spaces = spaces = {name: field.function_space() for name, field in problem.fields.items()}
        layout = {name: _vertices_of_nodes(spaces[name], corners) for name in ("u", "beta")}
        if problem.memory:
            layout["corners"] = corners[: len(cell_nodes(spaces["u"]))]
            others = {name: space for name, space in spaces.items() if not _is_linear(space)}
            layout |= {f"cells of {name}": global_nodes(space)[cell_nodes(space)] for name, space in others.items()}
        self.layouts[self.number] = layout

    def lineage(self) -> dict[str, np.ndarray]:
        """This rank's share of what a restart needs to know of the present mesh."""
        return {"parents": self.present.parents, **self.layouts[self.number]}

    def remember(self, lineages: Mapping[int, Mapping[str, np.ndarray]]) -> None:
        """Be ready for the saved states of earlier meshes."""
        self.layouts |= {number: old for number, old in lineages.items() if number != self.number}

    def shared_with(self, parents: np.ndarray) -> int:
        """How many vertices the present mesh has in common with that of another lineage."""
        ours = self.present.parents[: len(parents)]
        first = np.flatnonzero((ours != parents[: len(ours)]).any(axis=1)).min(initial=len(ours))
        return self.coarse_number + self.comm.bcast(int(first))

    def transferred(self, fields: Fields, mesh: int, old: Layout, shared: int) -> Fields:
        """On the present mesh, a state of another that has this layout and shares so many vertices with it.

        A field is taken as linear between the shared vertices, unless the layout says more and the mesh is an ancestor.
        """
        result, places = {}, None
        for name, array in fields.items():
            if f"cells of {name}" in old and shared == mesh:
                places = places or self._places(mesh, old["corners"])
                result[name] = self._by_cells(name, array, old, *places)
            elif name == "u" or _is_linear(self._spaces[name]):
                source = old["u" if name == "u" else "beta"]
                result[name] = self._by_vertices(array, source, self._spaces[name], shared)
        return Fields(result)

    def _places(self, mesh: int, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``places_in_ancestors`` for this rank's cells."""
        old, new = (self.comm.gather(cells) for cells in (corners, self.layouts[self.number]["corners"]))
        if old is not None and new is not None:
            weights = ancestry(self.present.parents[mesh - self.coarse_number :], mesh)
            new = [places_in_ancestors(weights, np.concatenate(old), cells) for cells in new]
        return self.comm.scatter(new)

    def _by_cells(
        self, name: str, array: np.ndarray, old: Layout, holders: np.ndarray, corners: np.ndarray
    ) -> np.ndarray:
        space = self._spaces[name]
        pieces = self.comm.gather((array.reshape(-1, space.block_size), old[f"cells of {name}"], holders))
        if pieces is not None:
            nodal, cells = (np.concatenate([piece[part] for piece in pieces]) for part in (0, 1))
            pieces = [nodal[cells[piece[2]]] for piece in pieces]
        nodes = space.finat_element.dual_basis[1].points
        by_cells = evaluated(self.comm.scatter(pieces), corners, nodes, partial(shape_values, space))
        # A rank may own a node without owning any of its cells.
        parts = [reduce_at_nodes(space, cell_nodes(space), part, np.maximum) for part in np.moveaxis(by_cells, 2, 0)]
        return np.column_stack(parts)[: owned_nodes(space)].ravel()

    def _by_vertices(self, array: np.ndarray, source: np.ndarray, space: WithGeometry, shared: int) -> np.ndarray:
        comm, block = self.comm, space.block_size
        pieces, wanted = comm.gather((source, array.reshape(-1, block))), comm.gather(self.layouts[self.number]["beta"])
        if pieces is not None and wanted is not None:
            common = np.empty((shared, block))
            for vertices, nodal in pieces:
                keep = (vertices >= 0) & (vertices < shared)
                common[vertices[keep]] = nodal[keep]
            whole = prolonged(common, self.present.parents[shared - self.coarse_number :])
            wanted = [whole[vertices] for vertices in wanted]
        linear = comm.scatter(wanted).ravel()
        if space.ufl_element().degree() == 1:
            return linear
        field = Function((VectorFunctionSpace if space.value_shape else FunctionSpace)(space.mesh(), "CG", 1))
        set_values(field, linear)
        return values(Function(space).interpolate(field)).copy()

    def _counts(self, nested: NestedMesh) -> tuple[int, int]:
        return self.comm.bcast((len(nested.data.cells), len(nested.data.vertices)))


def _is_linear(space: WithGeometry) -> bool:
    return space.ufl_element().degree() == 1 and space.ufl_element() in H1


def _vertices_of_nodes(space: WithGeometry, corners: np.ndarray) -> np.ndarray:
    vertices = np.full(cell_nodes(space, halo=True).max(initial=-1) + 1, -1, dtype=np.int32)
    vertices[corner_nodes(space, halo=True)] = corners
    return vertices[: owned_nodes(space)]
