"""Finite strain against SciPy's logarithm, finite differences, closed forms and the small-strain models."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    RectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    action,
    as_matrix,
    assemble,
    cos,
    dx,
    sin,
)
from scipy.linalg import logm
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import firedrake_pf as pf

E, NU = 1000.0, 0.3
MODELS = {
    "brittle": lambda Gc, **more: pf.Model(pf.Material(E, NU, Gc, 0.25), crack=pf.AT1(), **more),
    "cohesive": lambda Gc, **more: pf.CohesiveModel(pf.Material(E, NU, Gc, 0.25), (E * Gc) ** 0.5 / 1.5, **more),
    "ductile": lambda Gc: pf.DuctileModel(pf.Material(E, NU, Gc, 0.25), 0.6 * (E * Gc) ** 0.5, hardening=0.1 * E),
    "rubber": lambda Gc, **more: pf.RubberModel(pf.Material(E, NU, Gc, 0.25), **more),
}
SHAPES = {
    "triangles": lambda n: UnitSquareMesh(n, n),
    "sheet": lambda n: UnitSquareMesh(n, n),
    "ring": lambda n: UnitSquareMesh(n, n),
    "quadrilaterals": lambda n: UnitSquareMesh(n, n, quadrilateral=True),
    "tetrahedra": lambda n: UnitCubeMesh(n, n, n),
    "hexahedra": lambda n: UnitCubeMesh(n, n, n, hexahedral=True),
}


def body(model, shape, n=2, Gc=1.0, finite_strain=True):
    """A unit square or cube that is pulled up."""
    mesh = SHAPES[shape](n)
    V, u, beta, t = unknowns(mesh, 2 if model == "ductile" and mesh.ufl_cell().is_simplex else 1)
    top, material = DirichletBC(V.sub(1), t, 4), MODELS[model](Gc, **{"plane_stress": True} if shape == "sheet" else {})
    options = {"reactions": {"top": top}, "axisymmetric": shape == "ring", "finite_strain": finite_strain}
    return pf.FractureProblem(material, u, beta, t, [DirichletBC(V, 0, 3), top], **options)


def deform(problem, F):
    dim = problem.dim
    problem.u.interpolate(Constant(np.ascontiguousarray((F - np.eye(3))[:dim, :dim])) * SpatialCoordinate(problem.mesh))


def mean(tensor, problem):
    return pf.problem.measures.means.CellMeans(tensor, problem.dx).update().reshape(-1, 3, 3).mean(axis=0)


TURN = Rotation.from_rotvec(np.radians(120) * np.array([1, 2, 2]) / 3).as_matrix()


@pytest.mark.parametrize("stretches", [(1 + 1e-9, 1, 1 - 2e-9), (1.3, 1.3, 0.7), (2.7, 0.6, 0.65), (1.1, 1.1, 1.1)])
def test_the_strain_is_henckys_and_the_stress_cauchys(stretches):
    V, u, beta, t = unknowns(UnitCubeMesh(1, 1, 1))
    model = pf.Model(pf.Material(E, NU, 1, 1), split=pf.NoSplit())
    problem = pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1), finite_strain=True)
    U = TURN @ np.diag(stretches) @ TURN.T
    deform(problem, TURN @ U)
    strain, material = logm(U), model.material
    stress = TURN @ (material.lmbda * np.trace(strain) * np.eye(3) + 2 * material.mu * strain) @ TURN.T
    np.testing.assert_allclose(mean(problem.strain, problem), strain, atol=2e-5 * abs(strain).max())
    np.testing.assert_allclose(
        mean(problem.stress, problem) * np.prod(stretches), stress, atol=2e-4 * abs(stress).max()
    )


CASES = [("brittle", "triangles"), ("rubber", "sheet"), ("ductile", "ring"), ("ductile", "quadrilaterals")]
CASES += [("cohesive", "sheet"), ("rubber", "ring"), ("rubber", "tetrahedra"), ("brittle", "tetrahedra")]
CASES += [("ductile", "tetrahedra"), ("ductile", "hexahedra")]


@pytest.mark.parametrize(
    ("model", "shape"), [pytest.param(*case, marks=[pytest.mark.slow] * (i > 2)) for i, case in enumerate(CASES)]
)
def test_the_residual_and_the_tangent_match_finite_differences(model, shape):
    problem, random = body(model, shape, n=1 + (shape[-3:] != "dra")), np.random.default_rng(0)
    u, forces = problem.u, problem.nodal_forces
    problem.beta.dat.data[:] = random.uniform(0, 1, problem.beta.dat.data.shape)
    tangent = pf.backend.assemblers.MatrixAssembler(problem.jacobian, "baij")
    for stretches, noise in (((1.4, 0.8, 1.1), 0.03), ((1.2, 1.2, 1.2), 0), ((0.9, 1.5, 0.9), 0), ((-0.5, 1, 1), 0.03)):
        deform(problem, np.diag(stretches))
        start = u.dat.data_ro + noise * random.normal(size=u.dat.data.shape)
        way, sides = 1e-7 * random.normal(size=start.shape), []
        for step in (1, -1, 0):
            u.dat.data[:] = start + step * way
            sides.append(np.r_[problem.total_energy(), forces()])
        tangent()
        x, bend = tangent.matrix.createVecs()
        x.array[:] = way.ravel()
        tangent.matrix.mult(x, bend)
        difference = (sides[0] - sides[1]) / 2
        assert difference[0] == pytest.approx(sides[2][1:] @ way.ravel(), rel=1e-5, abs=0)
        np.testing.assert_allclose(difference[1:], bend.array, atol=1e-5 * abs(bend.array).max())
