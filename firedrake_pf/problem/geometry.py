"""Where nodes and cells lie.

On a periodic mesh a node of the seam lies in several places, and each of its cells sees it in one of them.
"""

from itertools import product

import numpy as np
from finat.point_set import PointSet
from firedrake.functionspaceimpl import WithGeometry
from gem.interpreter import evaluate
from mpi4py import MPI
from ufl import H1

from ..backend.arrays import cell_nodes, node_coordinates, values_with_halo

_SAME_PLACE = 1e-6  # of the size of the body


def may_be_periodic(space: WithGeometry) -> bool:
    """Whether the coordinates of the mesh can jump between cells."""
    return space.mesh().coordinates.ufl_element().sobolev_space != H1


def cell_coordinates(space: WithGeometry) -> np.ndarray:
    """The positions of the nodes of each owned cell, as that cell sees them. Collective."""
    if not may_be_periodic(space):
        return node_coordinates(space)[cell_nodes(space)]
    mesh, coordinate_space = space.mesh(), space.mesh().coordinates.function_space()
    points = values_with_halo(mesh.coordinates).reshape(-1, mesh.geometric_dimension)
    shapes = shape_values(coordinate_space, space.finat_element.dual_basis[1].points)
    return shapes @ points[cell_nodes(coordinate_space)]


def shape_values(space: WithGeometry, reference: np.ndarray) -> np.ndarray:
    """For each point of the reference cell, a row with the weight of each of a cell's nodes."""
    element, points = getattr(space.finat_element, "base_element", space.finat_element), PointSet(reference)
    (table,) = element.basis_evaluation(0, points).values()
    if element.space_dimension() == 1:
        return np.ones((len(reference), 1))
    (shapes,) = evaluate([table])
    return shapes.arr.reshape(len(reference), -1)


def bounding_box(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """The least and the greatest coordinates of the points on all ranks, as two rows."""
    points = points.reshape(-1, points.shape[-1])
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    return np.array([np.min(comm.allgather(low), axis=0), np.max(comm.allgather(high), axis=0)])


def body_size(space: WithGeometry) -> float:
    """The longest side of the box around the mesh. Collective."""
    return float(np.ptp(bounding_box(space.comm, cell_coordinates(space)), axis=0).max())


def place_of_largest(comm: MPI.Comm, numbers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The place that has the largest of the numbers on all ranks."""
    return np.array(max(comm.allreduce([(numbers[i], places[i].tolist()) for i in np.argsort(numbers)[-1:]]))[1])


def seam(space: WithGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that an owned cell sees elsewhere than ``node_coordinates`` has them, and the jumps to there."""
    if not may_be_periodic(space):
        return np.empty(0, dtype=int), np.empty((0, space.mesh().geometric_dimension))
    points, cells = node_coordinates(space), cell_nodes(space)
    corners = cell_coordinates(space)
    jumps, size = corners - points[cells], np.ptp(bounding_box(space.comm, corners), axis=0).max()
    apart = np.linalg.norm(jumps, axis=2) > _SAME_PLACE * size
    return cells[apart], jumps[apart]


def node_places(space: WithGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and their positions, with further rows for the other places of the nodes of a seam. Collective."""
    points, (nodes, jumps) = node_coordinates(space), seam(space)
    return np.r_[np.arange(len(points)), nodes], np.vstack([points, points[nodes] + jumps])


def periods(comm: MPI.Comm, jumps: np.ndarray) -> np.ndarray:
    """The shortest independent ones of the jumps on all ranks, a row each. There are none without a seam."""
    return _shortest_basis(np.concatenate(comm.allgather(_shortest_basis(jumps))))


def _shortest_basis(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1)
    basis = vectors[:0]
    while True:
        rest = vectors - vectors @ np.linalg.pinv(basis) @ basis
        independent = np.linalg.norm(rest, axis=1) > 100 * _SAME_PLACE * lengths
        if not independent.any():
            return basis
        basis = np.vstack([basis, vectors[independent][lengths[independent].argmin()]])


def image_shifts(space: WithGeometry) -> np.ndarray:
    """The shifts that take the body to itself, and to each periodic cell around it. Collective."""
    if not len(basis := periods(space.comm, seam(space)[1])):
        return np.zeros((1, space.mesh().geometric_dimension))
    box = bounding_box(space.comm, cell_coordinates(space))
    return shifts_into(box, box, basis)


def with_images(comm: MPI.Comm, points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The points of all ranks, moved by each of the shifts. Collective."""
    points = np.concatenate(comm.allgather(points))
    return np.concatenate([points + shift for shift in shifts])


def shifts_into(box: np.ndarray, other: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The sums of whole periods that make the other box meet the first. Boxes are as ``bounding_box`` gives them."""
    low, high = box[0] - other[1], box[1] - other[0]
    counts = np.array(list(product(*zip(low, high, strict=True)))) @ np.linalg.pinv(basis)
    ranges = (np.arange(np.floor(count.min()), np.ceil(count.max()) + 1) for count in counts.T)
    shifts = np.array(list(product(*ranges))) @ basis
    slack = _SAME_PLACE * np.ptp(box, axis=0).max()
    return shifts[((low - slack <= shifts) & (shifts <= high + slack)).all(axis=1)]
