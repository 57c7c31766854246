"""A solver whose mesh follows the crack."""

import gc
from collections.abc import Callable, Mapping
from functools import partial
from math import factorial
from typing import Any

import numpy as np
from firedrake import Function, assemble
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

from ..errors import ConvergenceError, InputError, require_count, require_number
from ..parallel import anywhere, shared_errors, warn
from ..problem.geometry import bounding_box, cell_coordinates
from ..problem.lengths import needed_size, peak_damage
from ..problem.precracks import is_drawn
from ..problem.problem import FractureProblem
from ..problem.state import Fields
from ..solvers.base import Solver
from ..solvers.solver import FractureSolver
from .bisection import Marker, NestedMesh, cell_sizes
from .family import MeshFamily
from .indicator import Indicator, Needs, initial_damage, least_cells, looking_ahead, marker
from .spread import spread

_PROBE = 100_000  # the cells of the uniform mesh on which initial damage is looked for, at most
_SPANNED = 100  # cells: a crack in more is long enough to say how many it needs
_LITTER = 300_000  # cells of old meshes, at which they are worth a run of Python's collector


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
        self._build, self.max_cells, self._coarse, self._given_size = build, max_cells, mesh, size
        self.monitors: list[Callable[[int, float], object]] = []
        self._earlier_steps = self._earlier_saddles = self._litter = self._sweeps = 0
        self._earlier_descent, self._last_fine, self._checks_made = 0.0, np.empty(0), set[str]()
        self._begin(follows_curves=True)

    def _begin(self, follows_curves: bool) -> None:
        mesh, size, self._family = self._coarse, self._given_size, MeshFamily(self._coarse, follows_curves)
        self._solver, corners = self._built_on(self._family.coarse)
        self._family.enter(self._family.coarse, self.problem, corners)
        self.size, self._has_threshold = size or needed_size(self.problem), not peak_damage(self.problem)
        self._indicator = Indicator(self.problem, self.size, self._has_threshold)
        self._resolve_initial_damage()
        if is_drawn(self.problem.beta) or anywhere(mesh.comm, self.problem.damage_supports.evaluate() > 0):
            self._look_between_the_nodes()

    @property
    def cells(self) -> int:
        """The number of cells of the latest mesh."""
        return self._family.cells

    @property
    def mesh_number(self) -> int:  # type: ignore[override]
        return self._family.number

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

    @property
    def saddles_left(self) -> int:  # type: ignore[override]
        return self._earlier_saddles + self._solver.saddles_left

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
        self._open(self._uniform(self.size))

    def entries(self) -> dict[str, float]:
        return {"cells": self.cells} | self._solver.entries()

    def carry(self, fields: Fields, mesh: int) -> Fields:
        if mesh == self.mesh_number:
            return fields
        return self._family.transferred(fields, mesh, self._family.layouts[mesh], min(mesh, self.mesh_number))

    def refinement(self) -> dict[str, Any]:
        family = self._family
        counts = {"coarse_cells": family.coarse_cells, "coarse_nodes": family.coarse_number}
        return {"size": self.size, **counts} | ({"curved": True} if family.is_curved else {})

    def adopt(self, refinement: Mapping[str, Any]) -> None:
        if self._family.is_curved and not refinement.get("curved"):
            self._begin(follows_curves=False)

    def lineage(self) -> dict[str, np.ndarray]:
        return self._family.lineage()

    def regrow(self, meshes: Mapping[int, Mapping[str, np.ndarray]]) -> bool:
        family, last, start = self._family, max(meshes), self.mesh_number
        parents = meshes[last]["parents"]
        if not (shared := family.shared_with(parents)) == self.mesh_number == last:
            self._move_to(family.derived(lambda: family.coarse.replayed(parents)), shared)
        family.remember(meshes)
        return shared == start

    def _resolve_initial_damage(self) -> None:
        """Each mesh gets its pre-cracks afresh. They narrow with the cells, so those are only halved each time."""
        comm, count = self.problem.comm, np.inf
        if self.problem.dim > 1:
            box = bounding_box(comm, cell_coordinates(self.problem.beta.function_space()))
            self._require_room("A single row across the body", np.ptp(box, axis=0).min() / self.size)
        while needs := self._indicator.of_initial_damage():
            count, before = comm.allreduce(len(needs.sizes)), count
            if _SPANNED < count and 1.5 * before < count:
                self._require_room("The initial damage", comm.allreduce(least_cells(needs, self.size, count / before)))
            self._open(self._refined_for(needs))

    def _require_room(self, what: str, cells: float) -> None:
        if cells > self.max_cells:
            raise InputError(
                f"{what} needs over {cells:.2g} cells of size {self.size:.3g}, which is past max_cells = "
                f"{self.max_cells}. Check that ell is in the units of the mesh, or raise max_cells."
            )

    def _look_between_the_nodes(self) -> None:
        """Refine where the initial damage on a mesh that is fine everywhere is not that of the present one."""
        family, problem = self._family, self.problem
        # Bisection makes up to 2^dim times the cells that the size calls for.
        cells = min(_PROBE, self.max_cells / 2**problem.dim / 2)
        size = max(self.size, (factorial(problem.dim) * assemble(1 * problem.dx) / cells) ** (1 / problem.dim))
        if size > self.size:
            warn(
                problem.comm,
                f"Initial damage was looked for on cells of size {size:.3g}, and a thinner band may have fallen "
                "between their nodes. Lay cracks with precrack, or make the coarse mesh fine along them.",
            )
        nested, layout, number = family.present, family.layouts[family.number], family.number
        seen = Fields(beta=initial_damage(problem))
        self._open(self._uniform(size))
        needs = self._indicator.of_missed_damage(family.transferred(seen, number, layout, number).beta)
        family.present = nested
        self._open(self._refined_for(needs))

    def _uniform(self, size: float) -> NestedMesh:
        return self._refined(lambda: lambda corners: cell_sizes(corners) > size * (1 + 1e-9))

    def _watch(self, _: int, change: float) -> None:
        self._sweeps += 1
        for monitor in self.monitors:
            monitor(self._sweeps, change)
        if self._indicator.is_outgrown():
            raise _Outgrown

    @PETSc.Log.EventDecorator("PFRefine")
    def _refine(self, needs: Needs) -> None:
        self._move_to(self._refined_for(needs), self.mesh_number)

    def _refined_for(self, needs: Needs) -> NestedMesh:
        pieces, spared = self.problem.comm.gather(needs) or [], self._indicator.spared()

        def marker_for_all() -> Marker:
            needs = Needs(*map(np.concatenate, zip(*pieces, strict=True)))
            needs, self._last_fine = looking_ahead(needs, self._last_fine, self.size), needs.fine
            return marker(needs, self.size, spared)

        return self._refined(marker_for_all)

    def _refined(self, make_marker: Callable[[], Marker]) -> NestedMesh:
        def refine() -> NestedMesh:
            if nested := self._family.present.refined(make_marker(), self.max_cells):
                return nested
            raise InputError(
                f"At t = {load:.6g} the mesh of {self.cells} cells would grow past max_cells = {self.max_cells}. "
                "Raise max_cells and resume, or take a larger ell or size."
            )

        load = self.problem.present_load
        return self._family.derived(refine)

    def _move_to(self, nested: NestedMesh, shared: int) -> None:
        """Take the fields, the floor and the load over to another mesh, which has ``shared`` vertices of this one."""
        family, load, last_step = self._family, self.problem.present_load, self._solver.last_step
        moved = partial(family.transferred, mesh=family.number, old=family.layouts[family.number], shared=shared)
        fields, floor = self.fields(), self.floor_values().copy()
        self._open(nested)
        self.rewind(moved(Fields(beta=floor)).beta)
        if last_step is not None:
            self._solver.last_step = last_step[0], moved(last_step[1])
        self.restore(moved(fields))
        self.problem.set_load(load)
        if self._litter > _LITTER:
            self._litter = 0
            gc.collect()

    def _open(self, nested: NestedMesh) -> None:
        """Go on with a new solver on another mesh."""
        solver, corners = self._built_on(nested)
        before, now = (
            [*each.problem.force_columns, *each.problem.measures, *each.problem.memory.fields, *each.entries()]
            for each in (self._solver, solver)
        )
        if before != now:
            raise InputError(f"build must name the same columns and fields on every mesh, not {before} and {now}.")
        self._earlier_steps, self._earlier_saddles = self.newton_steps, self.saddles_left
        self._litter, self._solver = self._litter + self.cells, solver
        self._family.enter(nested, self.problem, corners)
        self._indicator = Indicator(self.problem, self.size, self._has_threshold)

    def _built_on(self, nested: NestedMesh) -> tuple[FractureSolver, np.ndarray]:
        mesh, corners = spread(nested.placed(), self._family.comm)
        with shared_errors(mesh.comm, users_code=True):
            solver = self._build(mesh)
        if not isinstance(solver, FractureSolver):
            raise InputError(f"build must return a FractureSolver, as FractureSolver(problem) is, not {solver!r}.")
        if solver.problem.mesh is not mesh:
            raise InputError(
                "build ignores its argument: the solver that it returns is on another mesh. Make the spaces, fields "
                "and conditions inside it, from the mesh that it gets."
            )
        solver.monitors.append(self._watch)
        solver.resolution.join(self._checks_made)
        return solver, corners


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
