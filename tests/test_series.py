"""Long series. ``make test`` runs a sample of each, and ``make pairs`` the whole."""

import gc
import os
from functools import cache

import numpy as np
import pytest
from bodies import cracked_square, evolve, square
from firedrake import UnitSquareMesh
from test_cluster import mebibytes

import firedrake_pf as pf
from firedrake_pf.solvers.linear import band, tangent

IS_WHOLE = bool(os.environ.get("SEEDS"))
pytestmark = [pytest.mark.slow] * IS_WHOLE
MODELS, TOLERANCES = ["AT1", "AT2", "cohesive"], [1e-3, 1e-4, 1e-5, 1e-6, 1e-7]
MESHES = [
    (kind, n) for kind in ("left", "right", "crossed", "quadrilaterals", "unstructured") for n in (12, 15, 20, 26)
]
SAMPLE = [("AT1", ("left", 20)), ("AT2", ("unstructured", 12)), ("cohesive", ("crossed", 12))]


@cache
def mesh_of(kind, n):
    if kind == "unstructured":
        return pf.specimens.slab(1, 1, 1 / n)
    return UnitSquareMesh(n, n, **({"quadrilateral": True} if kind == "quadrilaterals" else {"diagonal": kind}))


@pytest.mark.parametrize(
    ("model", "mesh"), [(model, mesh) for model in MODELS for mesh in MESHES] if IS_WHOLE else SAMPLE, ids=str
)
@pytest.mark.series
def test_a_path_from_a_precrack_reaches_the_peak_of_auto_steps(model, mesh):
    def peak(loads, **solver):
        return evolve(cracked_square(mesh_of(*mesh), model, h=1 / mesh[1]), loads, solver)["force_top"].max()

    peaks = [peak(pf.FollowPath(until=0.97, max_steps=200), tol=tol) for tol in TOLERANCES[:: 1 if IS_WHOLE else 4]]
    np.testing.assert_allclose(peaks, peak(pf.AutoSteps([0, 2])), rtol=0.02)


LINEAR = {
    "cycle": {},
    "cycle and band": {"pc_crack_band": True},
    "factor in blocks": None,
    "scalar factor": {"mat_cholmod_factor": "auto"},
    "PETSc's cycle": {"pc_own_cycle": False},
    "factor in reserve": {"pc_reserve_factor": True},
    "named factor": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
}


def growth(run, count):
    """In MiB, from the first half of the runs to the second, once the allocator has settled."""
    sizes = []
    for _ in range(count):
        run()
        gc.collect()
        sizes.append(mebibytes())
    return np.median(sizes[-count // 3 :]) - np.median(sizes[count // 3 : -count // 3])


def chosen(linear, monkeypatch):
    """The options that give a linear solver on a mesh of any size."""
    if linear not in ("factor in blocks", "scalar factor"):
        monkeypatch.setattr("firedrake_pf.solvers.linear.options._FACTOR_LIMIT", {2: 0})
    monkeypatch.setattr(band, "_LARGEST", 2)
    monkeypatch.setattr(tangent, "_HOPELESS", 0 if linear == "factor in reserve" else 100)
    return {"displacement_parameters": LINEAR[linear]}


@pytest.mark.ranks(2, fresh=True)
@pytest.mark.parametrize("linear", LINEAR)
@pytest.mark.slow
def test_memory_stays_flat_over_many_solvers(linear, monkeypatch):
    mesh, options = UnitSquareMesh(80, 80), chosen(linear, monkeypatch)

    def run():
        problem = square(mesh, material=pf.Material(1, 0.3, 1, 0.05), model={"split": pf.NoSplit()})
        pf.precrack(problem.beta, (0.5, 0), (0.5, 0.3))
        evolve(problem, [0.1], options)

    assert growth(run, 15) < 10  # five solvers take over 45


@pytest.mark.ranks(2, fresh=True)
@pytest.mark.parametrize("linear", LINEAR)
@pytest.mark.slow
def test_memory_stays_flat_over_many_refinements(linear, monkeypatch):
    options = chosen(linear, monkeypatch)

    def build(mesh):
        return pf.FractureSolver(cracked_square(mesh, "AT1", h=0.01), **options)

    assert growth(lambda: pf.evolve(pf.AdaptiveSolver(build, UnitSquareMesh(24, 24)), [0.1], progress=False), 12) < 10
