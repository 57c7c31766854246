"""The nested meshes of a run, and fields between them, by way of their values at the vertices."""

from collections.abc import Callable, Mapping

import numpy as np
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry

from ..backend.arrays import cell_nodes, owned_nodes, set_values, values
from ..meshing.data import MeshData
from ..meshing.plex import distribute
from ..parallel import shared_errors
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from .bisection import NestedMesh, prolonged
from .gather import gather, original_vertices


class MeshFamily:
    """The first rank holds the coarse mesh and the present one as arrays, and the others hold empty ones.

    A mesh's number is that of its vertices, which come first in all its descendants. All methods are collective.

    Attributes
    ----------
    vertices
        For each mesh by number, the vertex of each node that this rank has of a state, or -1 if it is at none.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        self.comm, nothing = mesh.comm, np.empty((0, 0), dtype=int)
        self.coarse = self.present = NestedMesh(gather(mesh) or MeshData(0, nothing, nothing, {}, {}))
        self.cells, self.number = self.coarse_cells, self.coarse_number = self._counts(self.coarse)
        self.vertices: dict[int, Fields] = {}
        self._spaces: list[WithGeometry] = []

    def derived(self, derive: Callable[[], NestedMesh]) -> NestedMesh:
        """The mesh that a function gives on the first rank."""
        with shared_errors(self.comm):
            return derive() if self.comm.rank == 0 else self.coarse

    def spread(self, nested: NestedMesh) -> MeshGeometry:
        """The mesh, divided evenly among the ranks."""
        return distribute(lambda: nested.data, self.comm)

    def enter(self, nested: NestedMesh, problem: FractureProblem) -> None:
        """Make it the present mesh, once there is a problem on it."""
        self.present, (self.cells, self.number) = nested, self._counts(nested)
        self._spaces = [problem.u.function_space(), problem.beta.function_space()]
        corners = original_vertices(problem.mesh, self.cells)
        self.vertices[self.number] = Fields(*(_vertices_of_nodes(space, corners) for space in self._spaces))

    def lineage(self) -> dict[str, np.ndarray]:
        """This rank's share of what a restart needs to know of the present mesh."""
        return {"parents": self.present.parents, **self.vertices[self.number]._asdict()}

    def remember(self, lineages: Mapping[int, Mapping[str, np.ndarray]]) -> None:
        """Be ready for the saved states of earlier meshes."""
        self.vertices |= {n: Fields(old["u"], old["beta"]) for n, old in lineages.items() if n != self.number}

    def shared_with(self, parents: np.ndarray) -> int:
        """How many vertices the present mesh has in common with that of another lineage."""
        ours = self.present.parents[: len(parents)]
        first = np.flatnonzero((ours != parents[: len(ours)]).any(axis=1)).min(initial=len(ours))
        return self.coarse_number + self.comm.bcast(int(first))

    def transferred(self, fields: Fields, vertices: Fields, shared: int) -> Fields:
        """On the present mesh, the linear fields through the values at the vertices that another shares with it."""
        return Fields(*(self._transferred(*move, shared) for move in zip(fields, vertices, self._spaces, strict=True)))

    def _transferred(self, array: np.ndarray, source: np.ndarray, space: WithGeometry, shared: int) -> np.ndarray:
        comm, block = self.comm, space.block_size
        pieces, wanted = comm.gather((source, array.reshape(-1, block))), comm.gather(self.vertices[self.number].beta)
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


def _vertices_of_nodes(space: WithGeometry, corners: np.ndarray) -> np.ndarray:
    at_corners = [dofs[0] for dofs in space.finat_element.entity_dofs()[0].values()]
    cells = cell_nodes(space, halo=True)
    vertices = np.full(cells.max(initial=-1) + 1, -1, dtype=np.int32)
    vertices[cells[:, at_corners]] = corners
    return vertices[: owned_nodes(space)]
