"""The lines of cracks whose shapes are known."""

import numpy as np
import pytest
from bodies import evolve, plate
from firedrake import (
    Function,
    FunctionSpace,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    exp,
    max_value,
    sqrt,
)

import firedrake_pf as pf

ELL = 0.02


def arc(radius, first, last):
    angles = np.radians(np.linspace(first, last, 60))
    return 0.5 + radius * np.c_[np.cos(angles), np.sin(angles)]


#: The polylines, and the number of their tips.
SHAPES = {
    "straight": ([[(0.2, 0.5), (0.8, 0.5)]], 2),
    "slanted": ([[(0.15, 0.2), (0.8, 0.47)]], 2),
    "from the edge": ([[(0, 0.3), (0.6, 0.7)]], 1),
    "through": ([[(0, 0.4), (1, 0.63)]], 0),
    "on a plane of symmetry": ([[(0, 0), (0.6, 0)]], 1),
    "curved": ([arc(0.25, -30, 200)], 2),
    "kinked": ([[(0.1, 0.2), (0.6, 0.2), (0.75, 0.7)]], 2),
    "ring": ([arc(0.3, 0, 360)], 0),
    "branched": ([[(0, 0.5), (0.45, 0.5), (0.85, 0.75)], [(0.45, 0.5), (0.8, 0.25)]], 2),
    "crossed": ([[(0.1, 0.45), (0.9, 0.55)], [(0.45, 0.1), (0.5, 0.9)]], 4),
    "several": ([[(0.2, 0), (0.2, 0.5)], [(0.4, 0), (0.45, 0.7)], [(0.65, 0.3), (0.9, 0.9)]], 4),
}
MESHES = {
    "triangles": lambda: UnitSquareMesh(100, 100),
    "quadrilaterals": lambda: UnitSquareMesh(100, 100, quadrilateral=True),
    "unstructured": lambda: pf.specimens.slab(1, 1, ELL / 2),
}


def distance(points, lines):
    starts, ends = (np.concatenate([np.array(line)[part] for line in lines]) for part in (slice(-1), slice(1, None)))
    offsets, sides = points[:, None] - starts, ends - starts
    shares = ((offsets * sides).sum(axis=2) / (sides**2).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(offsets - shares[..., None] * sides, axis=2).min(axis=1)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("cells", MESHES)
@pytest.mark.parametrize("profile", ["AT1", "AT2", "wide"])
def test_a_crack_of_any_shape_has_its_length_and_its_line(cells, profile):
    beta, wrong = Function(FunctionSpace(mesh := MESHES[cells](), "CG", 1)), {}
    for name, (lines, tips) in SHAPES.items():
        apart = distance(mesh.coordinates.dat.data_ro, lines) / ELL
        apart = (apart - 0.5 * (profile == "wide")).clip(min=0)
        beta.dat.data[:] = np.exp(-apart) if profile == "AT2" else (1 - apart / 2).clip(min=0) ** 2
        cracks = pf.trace_crack(beta)
        length = sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)
        stray = distance(np.concatenate(cracks.lines), lines).max() / ELL
        if abs(cracks.length / length - 1) > 0.03 or stray > 0.5 or len(cracks.tips) != tips:
            wrong[name] = round(cracks.length / length, 3), round(stray, 2), len(cracks.tips)
    assert wrong == {}


@pytest.mark.ranks(1, 2, slow=True)
def test_a_computed_crack_runs_from_the_slit_to_the_far_side():
    evolve(problem := plate(), [0, 5e-3, 7e-3])
    cracks = pf.trace_crack(problem.beta)
    assert cracks.length == pytest.approx(0.5, abs=0.025) and len(cracks.lines) == 1 and len(cracks.tips) == 0


def test_a_crack_across_a_seam_keeps_its_length():
    beta = Function(FunctionSpace(PeriodicUnitSquareMesh(100, 100), "CG", 1))
    x, y = SpatialCoordinate(beta.function_space().mesh())
    apart = sqrt(max_value(0.2 - abs(x - 0.5), 0) ** 2 + (y - 0.5) ** 2)
    cracks = pf.trace_crack(beta.interpolate(exp(-apart / ELL)))
    assert cracks.length == pytest.approx(0.6, rel=0.03) and len(cracks.lines) == len(cracks.tips) == 2


@pytest.mark.parametrize("damage", [0, 0.6, 1])
def test_uniform_damage_is_no_crack(damage):
    cracks = pf.trace_crack(Function(FunctionSpace(UnitSquareMesh(4, 4), "CG", 1)).assign(damage))
    assert (cracks.lines, cracks.length, cracks.tips.shape) == ([], 0, (0, 2))


def test_a_solid_is_refused():
    with pytest.raises(pf.InputError, match="for 2D meshes"):
        pf.trace_crack(Function(FunctionSpace(UnitCubeMesh(1, 1, 1), "CG", 1)))
