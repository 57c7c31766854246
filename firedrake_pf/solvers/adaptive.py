"""A solver whose mesh follows the crack."""

import gc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from firedrake import Function
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

from ..errors import ConvergenceError, InputError, require_count, require_number
from ..meshing.bisection import Marker, NestedMesh, cell_sizes
from ..meshing.gather import gather, original_vertices
from ..meshing.plex import distribute
from ..parallel import on_root
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from .base import Solver
from .indicator import Indicator, Needs, has_threshold, looking_ahead, marker, needed_size
from .solver import FractureSolver
from .transfer import transferred, vertices_of_nodes

_LITTER = 100_000  # cells of old meshes, at which they are worth a run of Python's collector


class _Outgrown(Exception):
    """The crack has reached a coarse cell."""


class AdaptiveSolver(Solver):
    """In place of a solver: refines a coarse mesh where cracks start and run, and gives the answer of a fine one.

    Parameters
    ----------
    build
        From a mesh to a new ``FractureSolver`` on it, with its fields, conditions and pre-cracks.
    mesh
        The coarse mesh, of intervals, triangles or tetrahedra.
    size
        The size of the cells at a crack: by default ell / 2, and ell / 4 for a cohesive model.
    max_cells
        The most cells, beyond which the run stops with an error.

    Attributes
    ----------
    problem, floor
        Those of the solver on the latest mesh.
    monitors
        As for ``FractureSolver``. They go on from mesh to mesh.
    """

    def __init__(
        self,
        build: Callable[[MeshGeometry], FractureSolver],
        mesh: MeshGeometry,
        *,
        size: float | None = None,
        max_cells: int = 2_000_000,
    ) -> None:
        _check(build, mesh)
        require_count("max_cells", max_cells, 1)
        if size is not None:
            require_number("size", size, above=0)
        self._build, self.max_cells, self.comm = build, max_cells, mesh.comm
        self.monitors: list[Callable[[int, float], object]] = []
        self._vertices: dict[int, Fields] = {}  # for each mesh, the vertex of each node
        self._columns: list[str] | None = None
        self._earlier_steps = self._litter = self._sweeps = self.cells = 0
        self._earlier_descent, self._front = 0.0, np.empty(0)

        data = gather(mesh)
        self._coarse = self._nested = None if data is None else NestedMesh(data)  # on the first rank
        self._open(self._coarse)
        self._coarse_counts = {"coarse_cells": self.cells, "coarse_nodes": self.mesh_number}
        self.size, self._has_threshold = size or needed_size(self.problem), has_threshold(self.problem)
        self._indicator = Indicator(self.problem, self.size, self._has_threshold)
        # Each mesh gets its pre-cracks afresh. They narrow with the cells, so those are only halved each time.
        while needs := self._indicator.of_initial_damage():
            self._grow(self._marker(needs))

    @property
    def current(self) -> FractureSolver:
        return self._solver

    @property
    def problem(self) -> FractureProblem:  # type: ignore[override]
        return self._solver.problem

    @property
    def floor(self) -> Function:  # type: ignore[override]
        return self._solver.floor

    @property
    def descent(self) -> float:  # type: ignore[override]
        return self._earlier_descent + self._solver.descent

    @property
    def newton_steps(self) -> int:  # type: ignore[override]
        return self._earlier_steps + self._solver.newton_steps

    def solve(self, *, surface: float | None = None) -> int:
        """As for ``FractureSolver``, but the mesh may grow, and ``problem`` with its fields and ``t`` is then new."""
        self._sweeps, self._earlier_descent = 0, 0.0
        guess, mesh, load = self.fields(), self.mesh_number, self.problem.present_load
        try:
            while True:
                try:
                    self._solver.solve(surface=surface)
                    if (needs := self._indicator.of_stress()) is None:
                        return self._sweeps
                except _Outgrown:
                    needs = self._indicator.of_growth()
                self._earlier_descent = self.descent
                self._refine(needs)
        except ConvergenceError:
            self.restore(self.carry(guess, mesh))
            self.problem.t.assign(load)
            raise

    def accept(self) -> None:
        self._solver.accept()

    def equilibrate(self) -> None:
        self._solver.equilibrate()

    def rewind(self, floor: np.ndarray) -> None:
        self._solver.rewind(floor)

    def onset(self) -> float:
        while 0 < (factor := self._solver.onset()) < np.inf and (needs := self._indicator.of_stress(factor**2)):
            self._refine(needs)
            self.equilibrate()
        return factor

    def refine_everywhere(self) -> None:
        """Make every cell fine, for a run to compare with. Pre-cracks are laid afresh."""
        self._grow(lambda corners: cell_sizes(corners) > self.size * (1 + 1e-9))

    def entries(self) -> dict[str, float]:
        return {"cells": self.cells}

    def carry(self, fields: Fields, mesh: int) -> Fields:
        if mesh == self.mesh_number:
            return fields
        return self._transferred(fields, self._vertices[mesh], min(mesh, self.mesh_number))

    def refinement(self) -> dict[str, Any]:
        return {"size": self.size, **self._coarse_counts}

    def lineage(self) -> dict[str, np.ndarray]:
        parents = self._nested.parents if self._nested else np.empty((0, 2), dtype=np.int64)
        return {"parents": parents, **self._vertices[self.mesh_number]._asdict()}

    def regrow(self, meshes: Mapping[int, Mapping[str, np.ndarray]]) -> None:
        parents, coarse, present = meshes[max(meshes)]["parents"], self._coarse, self._nested

        def shared() -> int:
            ours = present.parents[: len(parents)]  # type: ignore[union-attr]
            return int(np.flatnonzero((ours != parents[: len(ours)]).any(axis=1)).min(initial=len(ours)))

        common = self._coarse_counts["coarse_nodes"] + on_root(self.comm, shared)
        if not common == self.mesh_number == max(meshes):
            self._move(lambda: self._open_on_root(lambda: coarse.replayed(parents)), common)  # type: ignore[union-attr]
        if self.mesh_number != max(meshes):
            raise InputError("the coarse mesh differs")
        self._vertices |= {n: Fields(old["u"], old["beta"]) for n, old in meshes.items() if n != self.mesh_number}

    def _watch(self, _: int, change: float) -> None:
        self._sweeps += 1
        for monitor in self.monitors:
            monitor(self._sweeps, change)
        if self._indicator.is_outgrown():
            raise _Outgrown

    @PETSc.Log.EventDecorator("PFRefine")
    def _refine(self, needs: Needs) -> None:
        self._move(lambda: self._grow(self._marker(needs)), self.mesh_number)

    def _marker(self, needs: Needs) -> Marker | None:
        """On the first rank, the marker for the needs of all."""
        pieces = self.comm.gather(needs)
        if pieces is None or self._nested is None:
            return None
        needs = Needs(*map(np.concatenate, zip(*pieces, strict=True)))
        needs, self._front = looking_ahead(needs, self._front, self.size), needs.front
        return marker(needs, self.size, self._nested.data.vertices)

    def _grow(self, marks: Marker | None) -> None:
        def refined() -> NestedMesh:
            nested = self._nested.refined(marks, self.max_cells)  # type: ignore[union-attr, arg-type]
            if nested is None:
                raise InputError(
                    f"At t = {self.problem.present_load:.6g} the mesh of {self.cells} cells would grow past "
                    f"max_cells = {self.max_cells}. Raise max_cells and resume, or take a larger ell or size."
                )
            return nested

        self._open_on_root(refined)

    def _open_on_root(self, make: Callable[[], NestedMesh]) -> None:
        made: list[NestedMesh] = []
        on_root(self.comm, lambda: made.append(make()))
        self._open(made[0] if made else None)
        self._indicator = Indicator(self.problem, self.size, self._has_threshold)

    def _move(self, change_mesh: Callable[[], None], shared: int) -> None:
        """Take the fields, the floor and the load over to another mesh, which has ``shared`` vertices of this one."""
        fields, vertices, load = self.fields(), self._vertices[self.mesh_number], self.problem.present_load
        floor = fields._replace(beta=self.floor_values().copy())
        change_mesh()
        self.rewind(self._transferred(floor, vertices, shared).beta)
        self.restore(self._transferred(fields, vertices, shared))
        self.problem.set_load(load)
        if self._litter > _LITTER:
            self._litter = 0
            gc.collect()

    def _transferred(self, fields: Fields, vertices: Fields, shared: int) -> Fields:
        spaces, target = (self.problem.u, self.problem.beta), self._vertices[self.mesh_number].beta
        parents = self.lineage()["parents"][shared - self._coarse_counts["coarse_nodes"] :]
        moves = zip(fields, vertices, spaces, strict=True)
        return Fields(*(transferred(a, source, f.function_space(), target, shared, parents) for a, source, f in moves))

    def _open(self, nested: NestedMesh | None) -> None:
        """Spread a mesh evenly over the ranks, and build the user's solver on it."""
        mesh = distribute(lambda: nested.data, self.comm)  # type: ignore[union-attr]
        solver = self._build(mesh)
        self._check_built(solver, mesh)
        if self._vertices:
            self._earlier_steps, self._litter = self.newton_steps, self._litter + self.cells
        self._nested, self._solver = nested, solver
        self.cells, self.mesh_number = self.comm.bcast(nested and (len(nested.data.cells), len(nested.data.vertices)))
        corners, fields = original_vertices(mesh, self.cells), (solver.problem.u, solver.problem.beta)
        self._vertices[self.mesh_number] = Fields(*(vertices_of_nodes(f.function_space(), corners) for f in fields))
        solver.monitors.append(self._watch)

    def _check_built(self, solver: Any, mesh: MeshGeometry) -> None:
        if not isinstance(solver, FractureSolver):
            raise InputError(f"build must return a FractureSolver, as FractureSolver(problem) is, not {solver!r}.")
        if solver.problem.mesh is not mesh:
            raise InputError(
                "build ignores its argument: the solver that it returns is on another mesh. Make the spaces, fields "
                "and conditions inside it, from the mesh that it gets."
            )
        columns = [*solver.problem.force_columns, *solver.problem.measures]
        if self._columns not in (None, columns):
            raise InputError(f"build must name the same columns on every mesh, not {self._columns} and {columns}.")
        self._columns = columns


def _check(build: Any, mesh: Any) -> None:
    if not callable(build) or not isinstance(mesh, MeshGeometry):
        raise InputError("AdaptiveSolver takes a function from a mesh to a FractureSolver, and then the coarse mesh.")
    if not mesh.ufl_cell().is_simplex or mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError(
            f"AdaptiveSolver refines flat or solid meshes of intervals, triangles and tetrahedra, and this one has "
            f"{mesh.ufl_cell().cellname} cells in {mesh.geometric_dimension}D. Read it with read_mesh(path, "
            "simplices=True), or mesh it with simplices."
        )
    element = mesh.coordinates.ufl_element()
    if element.family() != "Lagrange" or element.degree() != 1:
        raise InputError(
            "AdaptiveSolver cannot refine a periodic or a curved mesh. Use a FractureSolver on a mesh that is fine "
            "enough, or straight cells with supports in place of the periodicity."
        )
