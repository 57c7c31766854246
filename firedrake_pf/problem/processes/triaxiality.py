"""The triaxiality of a metal, which also says where its cracks are closed."""

import numpy as np
from ufl import as_vector, conditional, grad, tr
from ufl.core.expr import Expr

from ...backend.arrays import cell_nodes, reduce_at_nodes
from ...parallel import anywhere, largest
from ..body import Body
from ..measures.means import CellMeans

_MOST = 3  # which the cells of an open crack pass by far
_BROKEN = 0.8  # the mean damage of a cell in a crack


class Triaxiality:
    """That of the stress which intact material would have, as a mean over each cell and its neighbours.

    Open cells outweigh the scattered pressures in a band that slides, which would else lock it. They also hide the
    first pressure in a crack that closes again, so that is told by its faces: they have met, and still approach.
    """

    def __init__(self, problem: Body, equivalent: Expr, trial_strain: Expr) -> None:
        model, dim, tiny = problem.model, problem.dim, np.finfo(float).tiny ** 0.5
        mean = tr(model.stress(problem.strain, problem.beta, dim)) / 3
        mean /= conditional(tr(problem.strain) > 0, model.g(problem.beta) + model.residual_stiffness + tiny, 1)
        if dim == 1:
            mean = equivalent / 3 * trial_strain[0, 0] / (abs(trial_strain[0, 0]) + tiny)
        self._pairs = np.triu_indices(dim)
        tensors = [
            strain[i, j] for strain in (problem.strain, trial_strain) for i, j in np.transpose(self._pairs).tolist()
        ]
        self._means = CellMeans(as_vector([mean, equivalent, problem.beta, *grad(problem.beta), *tensors]), problem.dx)
        self._dim, self._linear = dim, problem.beta.function_space()
        self._counts = reduce_at_nodes(self._linear, cell_nodes(self._linear), 1.0, np.add)

    def __call__(self, before: np.ndarray) -> np.ndarray:
        """Its values in this rank's cells, given those that the present stress has come from. Collective."""
        dim, space = self._dim, self._means.function.function_space()
        mean, equivalent, damage, *rest = self._means.update().reshape(-1, space.block_size)[cell_nodes(space)[:, 0]].T
        own, is_broken = (mean / equivalent).clip(-_MOST, _MOST), damage > _BROKEN
        if anywhere(space.comm, is_broken):
            slopes, (strain, trial) = np.array(rest[:dim]), np.split(np.array(rest[dim:]), 2)
            normals = np.linalg.eigh(self._tensors(slopes[self._pairs[0]] * slopes[self._pairs[1]]))[1][:, :, -1]
            jump, move = (np.einsum("cij,cj->ci", self._tensors(entries), normals) for entries in (strain, trial))
            opening, advance = (jump * normals).sum(axis=1), (move * normals).sum(axis=1)
            has_met = -opening > 2 * np.linalg.norm(jump - opening[:, None] * normals, axis=1)
            if dim == 1:  # whose cracks have no volume to show that they are open
                own[is_broken & (before >= 0)] = _MOST
            own[is_broken & has_met & (advance < 0)] = -_MOST
        return self._smoothed(own)

    def largest_stress(self) -> float:
        """The largest equivalent stress of a cell. Collective."""
        return largest(self._linear.comm, self._means.update()[1 :: self._means.function.function_space().block_size])

    def _tensors(self, entries: np.ndarray) -> np.ndarray:
        """Smoothed, from a row for each of their upper entries."""
        tensors = np.empty((entries.shape[1], self._dim, self._dim))
        tensors[:, *self._pairs] = tensors[:, *self._pairs[::-1]] = np.transpose([self._smoothed(x) for x in entries])
        return tensors

    def _smoothed(self, by_cells: np.ndarray) -> np.ndarray:
        corners = cell_nodes(self._linear)
        return (
            reduce_at_nodes(self._linear, corners, by_cells[:, None], np.add)[corners] / self._counts[corners]
        ).mean(axis=1)
