"""Nested refinement on arrays, and the way from and to a mesh."""

from itertools import combinations
from math import factorial

import numpy as np
import pytest
from firedrake import COMM_SELF, RectangleMesh, SpatialCoordinate, UnitCubeMesh, UnitIntervalMesh, assemble, dS, ds, dx

import firedrake_pf as pf
from firedrake_pf.adaptivity.bisection import NestedMesh, cell_sizes, prolonged
from firedrake_pf.adaptivity.family import MeshFamily
from firedrake_pf.adaptivity.gather import gather
from firedrake_pf.adaptivity.spread import ordered, spread
from firedrake_pf.backend.arrays import cell_nodes, node_coordinates
from firedrake_pf.problem.geometry import cell_coordinates

COARSE = {
    1: lambda: UnitIntervalMesh(3),
    2: lambda: pf.specimens.notched_square(0.3),
    3: lambda: pf.specimens.l_panel(120),
}


def measure(vertices, simplices):
    edges = vertices[simplices[:, 1:]] - vertices[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / factorial(edges.shape[1])


def free_facets(cells):
    facets = np.sort(cells[:, list(combinations(range(cells.shape[1]), cells.shape[1] - 1))], axis=2)
    facets, count = np.unique(facets.reshape(-1, facets.shape[2]), axis=0, return_counts=True)
    assert count.max() <= 2
    return facets[count == 1]


def thinness(data):
    corners = data.vertices[data.cells]
    volume = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) ** (1 / data.dim)
    return (np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2)) / volume).max()


@pytest.mark.parametrize("dim", COARSE)
def test_refinement_at_random_places_conforms_and_keeps_shapes_groups_and_linear_fields(dim):
    random, coarse = np.random.default_rng(dim), NestedMesh(gather(COARSE[dim]()))
    nested, old, size = coarse, coarse.data, cell_sizes(coarse.data.vertices[coarse.data.cells]).min() / 8
    for place in old.vertices[random.integers(len(old.vertices), size=6)]:

        def too_large(corners, place=place):
            return cell_sizes(corners) > size + np.linalg.norm(corners - place, axis=2).min(axis=1) / 2

        nested = nested.refined(too_large)
        assert not too_large(nested.data.vertices[nested.data.cells]).any()
    new = nested.data
    assert len(new.cells) > len(old.cells) and thinness(new) < 2 * thinness(old)
    # A node that hung, or a slit that closed, would change the free boundary.
    parts = [(old.cells, new.cells), (free_facets(old.cells), free_facets(new.cells))]
    for before, after in parts + [(old.groups[key], new.groups[key]) for key in old.groups]:
        assert measure(new.vertices, after) == pytest.approx(measure(old.vertices, before), rel=1e-12)
    np.testing.assert_allclose(
        prolonged(old.vertices.sum(axis=1), nested.parents), new.vertices.sum(axis=1), atol=1e-12
    )
    again = coarse.replayed(nested.parents).data
    np.testing.assert_array_equal(*(np.unique(np.sort(data.cells), axis=0) for data in (again, new)))


@pytest.mark.ranks(3)
def test_a_gathered_mesh_does_not_depend_on_the_ranks():
    for make in (lambda **on: pf.specimens.notched_square(0.2, **on), lambda **on: UnitCubeMesh(2, 3, 2, **on)):
        serial, parallel = gather(make(comm=COMM_SELF)), gather(make())
        if parallel is not None:
            np.testing.assert_equal(vars(parallel), vars(serial))


@pytest.mark.ranks(1, 2, 3)
def test_a_spread_mesh_has_the_same_cells_and_tags_and_knows_its_vertices():
    mesh = UnitCubeMesh(3, 4, 5)
    data = MeshFamily(mesh, follows_curves=True).coarse.data
    again, corners = spread(data, mesh.comm)
    space = again.coordinates.function_space()
    places = node_coordinates(space)[cell_nodes(space, halo=True)]
    np.testing.assert_array_equal(places, mesh.comm.bcast(data.vertices)[corners])
    assert len(cell_nodes(space)) == 360 // mesh.comm.size
    for measure in (dx, dS, ds, ds(2), ds(5)):
        ours, theirs = (assemble(SpatialCoordinate(each)[0] * measure) for each in (again, mesh))
        assert ours == pytest.approx(theirs)


def test_a_long_body_is_divided_across_its_length():
    mesh = RectangleMesh(4, 36, 1, 9, comm=COMM_SELF)
    corners = cell_coordinates(mesh.coordinates.function_space())
    heights = corners[ordered(corners, 3), :, 1].reshape(3, -1)
    np.testing.assert_allclose([heights.min(axis=1), heights.max(axis=1)], [[0, 3, 6], [3, 6, 9]])
