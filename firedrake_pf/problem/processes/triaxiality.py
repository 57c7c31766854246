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
        tensors = [strain[i, j] for strain in (problem.strain, trial_strain) for i, j in np.ndindex(dim, dim)]
        self._means = CellMeans(as_vector([mean, equivalent, problem.beta, *grad(problem.beta), *tensors]), problem.dx)
        self._dim, self._linear = dim, problem.beta.function_space()

    def __call__(self) -> np.ndarray:
        """Its values in this rank's cells. Collective."""
        dim, space = self._dim, self._means.function.function_space()
        means = self._means.update().reshape(-1, space.block_size)[cell_nodes(space)[:, 0]]
        (mean, equivalent, damage), slopes = means[:, :3].T, means[:, 3 : 3 + dim]
        own, is_broken = (mean / equivalent).clip(-_MOST, _MOST), damage > _BROKEN
        if anywhere(space.comm, is_broken):
            spread = np.array([[self._smoothed(a * b) for a in slopes.T] for b in slopes.T]).T
            normals = np.linalg.eigh(spread)[1][:, :, -1]
            jump, move = np.einsum("ckij,cj->kci", means[:, 3 + dim :].reshape(-1, 2, dim, dim), normals)
            opening, advance = (jump * normals).sum(axis=1), (move * normals).sum(axis=1)
            has_met = -opening > 2 * np.linalg.norm(jump - opening[:, None] * normals, axis=1)
            own[is_broken & has_met & (advance < 0)] = -_MOST
            if dim == 1:  # whose cracks have no volume to show that they are open
                own[is_broken & (opening > 0)] = _MOST
        return self._smoothed(own)

    def largest_stress(self) -> float:
        """The largest equivalent stress of a cell. Collective."""
        return largest(self._linear.comm, self._means.update()[1 :: self._means.function.function_space().block_size])

    def _smoothed(self, by_cells: np.ndarray) -> np.ndarray:
        corners = cell_nodes(self._linear)
        sums, counts = (reduce_at_nodes(self._linear, corners, x, np.add) for x in (by_cells[:, None], 1.0))
        return (sums[corners] / counts[corners]).mean(axis=1)
