"""Where a mesh is too coarse for the crack that is there, or that is about to start."""

from typing import NamedTuple

import numpy as np
from firedrake import Function, TestFunction

from ..backend.arrays import (
    boundary_facets,
    cell_nodes,
    constant,
    node_coordinates,
    on_any_rank,
    set_values,
    values,
    values_with_halo,
)
from ..backend.assemblers import vector_assembler
from ..backend.nearest import PointTree
from ..parallel import anywhere, largest
from ..problem.measures.means import CellMeans
from ..problem.problem import FractureProblem
from .bisection import Marker, cell_sizes
from .pins import Balls, Pins

_SLOPE = 1e-6  # the step in the damage for the model's derivatives
_CRITICAL, _NEAR = 0.8, 0.6  # shares of the critical driving energy: one calls for refining, and the other joins in
_SOFTENED = 1.5  # the share at which AT2 is past its peak stress for certain
# Meshes of solids are expensive. So there a cell of up to so many times the size may take this much damage before it is
# cut. That saves over half of the meshes, and puts kinks of up to 1% into the force.
_NEARLY, _RIM = 1.6, 0.2
_SHARP = 0.25  # the share of a cell's driving energy that its neighbours lack, at a notch
_GATHERED = 0.2  # the share of the largest plastic strain that a cell has, and of its own that its neighbours lack
_MISSED = 0.05  # the error of the initial damage that calls for fine cells
_UNSTRESSED = 1e-8  # of the critical driving energy
_CRACKED = {1: 0.3, 2: 0.3, 3: 0.5}  # the damage of AT2 that needs fine cells, by dimension
# By dimension: the margin of fine cells around a crack, and the growth of the cells with the distance beyond it. A wide
# margin saves meshes and softens the body as a fine mesh would, but in 3D it costs too many cells.
_REACH, _GRADING = {1: 8, 2: 8, 3: 1}, {1: 0.25, 2: 0.25, 3: 0.45}
# In sizes: the distance from the last fine points up to which a crack has only widened, that beyond which it is another
# crack, and the farthest to look ahead.
_WIDENED, _ELSEWHERE, _AHEAD = 3, 32, 12


class Needs(NamedTuple):
    """Places that call for smaller cells."""

    fine: np.ndarray  # points that need the crack's cell size around them
    centres: np.ndarray  # of cells that need to be halved
    sizes: np.ndarray  # of those


class Indicator:
    """Watches a problem on one mesh. All methods are collective.

    A model with a threshold needs fine cells wherever it is damaged, and just before. AT2 is damaged everywhere, and
    needs them where it has passed its peak stress, at a damage of 1/4.
    """

    def __init__(self, problem: FractureProblem, size: float, has_threshold: bool) -> None:
        self.problem, self.size, self._has_threshold = problem, size, has_threshold
        model, space = problem.model, problem.beta.function_space()
        self._points, self._cells = node_coordinates(space), cell_nodes(space)
        self._sizes = cell_sizes(self._points[self._cells])
        self._is_coarse = self._sizes > size * (1 + 1e-6)
        self._cracked = 0.05 if has_threshold else _CRACKED[problem.dim]
        self._is_rough = self._sizes > _NEARLY * size if problem.dim == 3 else self._is_coarse
        self._most = np.full(len(self._points), np.inf)  # the damage that each node may take
        self._most[self._cells[self._is_coarse]] = max(self._cracked, _RIM)
        self._most[self._cells[self._is_rough]] = self._cracked

        peak, beyond = (constant(step + (0.0 if has_threshold else 0.25)) for step in (0.0, _SLOPE))
        softening = model.g(peak, problem.dim) - model.g(beyond, problem.dim)
        critical = (model.local_density(beyond) - model.local_density(peak)) / softening
        driving = model.driving_energy(problem.strain, model.g(peak, problem.dim), problem.dim)
        self._share = CellMeans(driving / critical, problem.dx)
        self._order = cell_nodes(self._share.function.function_space())[:, 0]
        inelastic = problem.bulk.inelastic_strain
        self._flow = None if inelastic is None else CellMeans(inelastic, problem.dx)
        self._nodal, test = Function(space), TestFunction(space)
        self._spread = vector_assembler(self._share.function * test * problem.dx)

        self._may_break = ~on_any_rank(space, problem.damage_supports.dofs)[self._cells].all(axis=1)
        self._pins, self._centres = Pins(problem, self._sizes), self._points[self._cells].mean(axis=1)

    def spared(self) -> Balls:
        """Where cells stay as they are, whatever the needs."""
        is_cracked = (values_with_halo(self.problem.beta)[self._cells] > self._cracked).any(axis=1)
        return self._pins.spared(self._centres[is_cracked])

    def is_outgrown(self) -> bool:
        """Whether the crack needs finer cells. This is cheap enough for every sweep."""
        return anywhere(self.problem.comm, values_with_halo(self.problem.beta) > self._most)

    def of_damage(self) -> Needs:
        """What the crack needs."""
        is_cracked = values_with_halo(self.problem.beta) > self._cracked
        return Needs(self._points[is_cracked], self._points[:0], self._sizes[:0])

    def of_growth(self) -> Needs:
        """What a crack needs that has outgrown the mesh. In 3D the stress shows where it goes next."""
        needs = self.of_damage()
        if self.problem.dim < 3:
            return needs
        ahead = self._centres[self._shares() > (_CRITICAL if self._has_threshold else _SOFTENED)]
        return needs._replace(fine=np.concatenate([needs.fine, ahead]))

    def of_initial_damage(self) -> Needs | None:
        """The coarse cells that the initial damage reaches, if any. Once they are small, the margin as well."""
        halved = self._is_coarse & (values_with_halo(self.problem.beta)[self._cells] > self._cracked).any(axis=1)
        if not anywhere(self.problem.comm, halved):
            return None
        if not anywhere(self.problem.comm, self._sizes[halved] > 2 * self.size):
            return self.of_damage()
        return Needs(self._points[:0], self._centres[halved], self._sizes[halved])

    def of_missed_damage(self, seen: np.ndarray) -> Needs:
        """The nodes whose initial damage is not what a coarser mesh has seen there."""
        missed = np.flatnonzero(abs(initial_damage(self.problem) - seen) > _MISSED)
        return Needs(self._points[missed], self._points[:0], self._sizes[:0])

    def of_stress(self, factor: float = 1.0) -> Needs | None:
        """What a state in equilibrium needs, with its driving energy times ``factor``. None if the mesh will do."""
        share = factor * self._shares() * ~self.spared().hold(self._centres)
        # A coarse cell hides the top of a concentration, which grows as 1 / r at worst.
        excess = np.maximum(share - factor * self._smoothed(), 0)
        hidden = share + excess * (self._sizes / self.size - 1)
        at_risk = self._is_rough
        if self.problem.dim == 3 and not self._has_threshold:
            # Diffuse damage fills much of a solid, and is smooth. Once there is a crack, its margin does the rest.
            is_whole = not anywhere(self.problem.comm, values_with_halo(self.problem.beta) > self._cracked)
            at_risk = (self._sizes > 3 * self.size) | (self._is_coarse & (share > _SOFTENED) & is_whole)
        # The sharpest notch is resolved from the first load on, since the stiffness of the body hangs on it.
        is_notch = (excess > _SHARP * share) & (share > max(largest(self.problem.comm, share) / 2, _UNSTRESSED))
        is_notch = (is_notch | (self._gathers_flow() & (share > 0))) & self._is_coarse
        at_rim = self._at_rim_of_contact()
        if not anywhere(self.problem.comm, is_notch | (at_rim & self._is_coarse) | (at_risk & (hidden > _CRITICAL))):
            return None
        centres, halved = self._centres, is_notch | (at_risk & (hidden > _NEAR))
        needs = self.of_damage()._replace(centres=centres[halved], sizes=self._sizes[halved])
        critical = centres[((share > _CRITICAL) & self._has_threshold) | at_rim]
        return needs._replace(fine=np.concatenate([needs.fine, critical]))

    def _at_rim_of_contact(self) -> np.ndarray:
        """Whether each cell has a facet on the boundary of which a tool presses on some nodes, and not on all."""
        space, at_rim = self.problem.u.function_space(), np.zeros(len(self._cells), dtype=bool)
        for tool in self.problem.tools:
            cells, places = boundary_facets(space)
            is_pressed = on_any_rank(space, np.flatnonzero(tool.nodal_forces().any(axis=1)))[
                cell_nodes(space)[cells, places]
            ]
            at_rim[cells[is_pressed.any(axis=1) & ~is_pressed.all(axis=1)]] = True
        return at_rim

    def _gathers_flow(self) -> np.ndarray | bool:
        """Whether each cell has much of the plastic strain, and more than its neighbours."""
        if self._flow is None:
            return False
        set_values(self._share.function, means := self._flow.update())
        flow = means[self._order]
        return (flow > _GATHERED * largest(self.problem.comm, flow)) & (flow - self._smoothed() > _GATHERED * flow)

    def _smoothed(self) -> np.ndarray:
        """The field of the shares, as each cell and its neighbours have it."""
        set_values(self._nodal, self._spread() / self.problem.nodal_volumes)
        return values_with_halo(self._nodal)[self._cells].mean(axis=1)

    def _shares(self) -> np.ndarray:
        """The driving energy of each cell that may break, as a share of the critical one."""
        return self._share.update()[self._order] * self._may_break


def initial_damage(problem: FractureProblem) -> np.ndarray:
    """The owned nodal values of ``beta``, with any cracks that ``damage_bcs`` hold."""
    beta, held = values(problem.beta).copy(), problem.damage_supports
    beta[held.dofs] = np.maximum(beta[held.dofs], held.evaluate())
    return beta


def least_cells(needs: Needs, size: float, growth: float) -> float:
    """The cells that this rank's part of a crack will take, if the last halving made it pass through that many more."""
    dim = needs.centres.shape[1]
    return float(_REACH[dim] * ((needs.sizes / size) ** min(round(np.log2(growth)), dim - 1)).sum())


def looking_ahead(needs: Needs, last: np.ndarray, size: float) -> Needs:
    """With fine cells as far ahead of a crack as it has come from the fine points of the last mesh, to save meshes."""
    if not (len(needs.fine) and len(last)):
        return needs
    distance, nearest = PointTree(last).nearest(needs.fine)
    running = np.flatnonzero((_WIDENED * size < distance) & (distance < _ELSEWHERE * size))
    if (dim := last.shape[1]) < 3:  # the wide margin of a tip will do, where all points would fan out
        around = PointTree(needs.fine[running]).within(needs.fine[running], _REACH[dim] * size)
        running = running[distance[running] >= [distance[running[near]].max() for near in around]]
    hops = (needs.fine - last[nearest])[running] * np.minimum(_AHEAD * size / distance[running], 1)[:, None]
    return needs._replace(fine=np.concatenate([needs.fine, *(needs.fine[running] + k * hops for k in (0.5, 1))]))


def marker(needs: Needs, size: float, spared: Balls) -> Marker:
    """Marks the cells that are too large for these needs."""
    fine, halved, dim = PointTree(needs.fine), PointTree(needs.centres), needs.fine.shape[1]
    reach, grading = _REACH[dim] * size, _GRADING[dim]
    limits = np.append(np.maximum(needs.sizes / 2, size), np.inf)

    def too_large(corners: np.ndarray) -> np.ndarray:
        sizes = cell_sizes(corners) * (1 - 1e-9)
        large = np.flatnonzero(sizes > size)
        sizes, centres = sizes[large], corners[large].mean(axis=1)
        radii = np.linalg.norm(corners[large] - centres[:, None], axis=2).max(axis=1)
        near_crack = sizes > size + grading * (fine.nearest(centres, eps=0.1)[0] - radii - reach)
        distance, nearest = halved.nearest(centres)
        marked = np.zeros(len(corners), dtype=bool)
        marked[large] = near_crack | (sizes > limits[nearest] * (1 + 1e-6) + grading * (distance - radii).clip(min=0))
        marked[large[spared.hold(centres)]] = False
        return marked

    return too_large
