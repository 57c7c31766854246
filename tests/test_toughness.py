"""A crack costs Gc on the cells that it has: by Rice's J of a crack that grows steadily, and by Griffith's load."""

import numpy as np
import pytest
from bodies import bar, evolve, unknowns
from firedrake import (
    DirichletBC,
    Function,
    RectangleMesh,
    SpatialCoordinate,
    as_matrix,
    as_vector,
    assemble,
    atan2,
    cos,
    dot,
    dx,
    grad,
    inner,
    max_value,
    min_value,
    pi,
    sin,
    sqrt,
)

import firedrake_pf as pf
from firedrake_pf.backend.arrays import constant, values

ELL, NU, THICKNESS = 0.1, 0.3, 0.2


def meshed(folder, script):
    (folder / "body.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    return pf.read_mesh(folder / "body.geo")


def plate(kind, folder):
    if kind == "grid":
        return RectangleMesh(44, 28, 1.1, 0.7, originX=-1.1, originY=-0.7, quadrilateral=True)
    h = 0.14 if kind == "adaptive" else ELL / 2
    options = {"Delaunay": "Mesh.Algorithm = 5;", "quadrilaterals": "Mesh.RecombineAll = 1;"}.get(kind, "")
    shape = f"Box(1) = {{-1.1, -0.7, 0, 2.2, 1.4, {THICKNESS}}};" if kind == "tetrahedra" else ""
    shape = shape or "Rectangle(1) = {-1.1, -0.7, 0, 2.2, 1.4};"
    return meshed(folder, f"{shape} Mesh.MeshSizeMin = {h}; Mesh.MeshSizeMax = {h}; {options}")


def surfed(mesh, degrees, **model):
    """The rim follows the field of a tip that lies at the distance t along a slanted line (Hossain et al. 2014)."""
    (V, u, beta, t), dim, X = unknowns(mesh), mesh.geometric_dimension, SpatialCoordinate(mesh)
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    along, across = constant([c, s, 0][:dim]), constant([-s, c, 0][:dim])
    pf.precrack(beta, (-2 * c, 0.003 - 2 * s), (-0.7 * c, 0.003 - 0.7 * s))
    x, y = dot(X, along) - t, dot(X, across) - 0.003
    angle = atan2(y, x)
    size = (1 + NU) * sqrt(sqrt(x**2 + y**2) / (2 * pi * (1 - NU**2))) * (3 - 4 * NU - cos(angle))
    field = size * (cos(angle / 2) * along + sin(angle / 2) * across)
    bcs = [pf.PointBC(V, field, lambda x: (abs(x[:, :2]) > (1.099, 0.699)).any(axis=1))]
    if dim == 3:
        bcs.append(pf.PointBC(V.sub(2), 0, lambda x: abs(2 * x[:, 2] / THICKNESS - 1) > 0.999))
    model = pf.Model(pf.Material(1, NU, 1, ELL), **model)
    problem = pf.FractureProblem(model, u, beta, t, bcs, measures={"J": lambda: assemble(J)})

    inside = min_value(1.04 - abs(X[0]), 0.64 - abs(X[1])) / 0.15
    weight = grad(Function(beta.function_space()).interpolate(max_value(0, min_value(1, inside))))
    stress = as_matrix([[problem.stress[i, j] for j in range(dim)] for i in range(dim)])
    flux = dot(stress, dot(grad(u), along)) - inner(stress, grad(u)) / 2 * along
    J = dot(flux, weight) / (THICKNESS if dim == 3 else 1) * dx(degree=2)
    return pf.FractureSolver(problem)


def mean_j(kind, degrees, folder, **model):
    mesh = plate(kind, folder)
    if kind == "adaptive":
        solver = pf.AdaptiveSolver(lambda mesh: surfed(mesh, degrees, **model), mesh)
    else:
        solver = surfed(mesh, degrees, **model)
    history = pf.evolve(solver, np.arange(-0.7, 0.61, 0.02), progress=False)
    return history["J"][history["t"] > -0.3].mean()


@pytest.mark.parametrize("degrees", [12, 0])
@pytest.mark.parametrize("kind", ["triangles", "Delaunay", "adaptive", "grid", "quadrilaterals"])
@pytest.mark.parametrize(("crack", "error"), [(pf.AT1(), 0.05), (pf.AT2(), 0.08)], ids=["AT1", "AT2"])
@pytest.mark.slow
def test_j_of_a_running_crack_is_gc(crack, error, kind, degrees, folder):
    assert mean_j(kind, degrees, folder, crack=crack) == pytest.approx(1, abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 12])
def test_j_on_tetrahedra(degrees, folder):
    assert mean_j("tetrahedra", degrees, folder, crack=pf.AT1()) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_without_the_correction_the_row_of_broken_cells_adds_to_it(folder):
    assert mean_j("grid", 0, folder, crack=pf.AT1(), correct_toughness=False) == pytest.approx(1 + 3 / 16, abs=0.03)


@pytest.mark.parametrize("crack", [pf.AT1(), pf.AT2()], ids=str)
def test_the_correction_leaves_the_strength_of_a_bar(crack):
    strength = np.sqrt(3 / 8) if crack == pf.AT1() else 3 / 16 * np.sqrt(3)
    history = evolve(bar(2, 1, 1, crack=crack), np.linspace(0, 0.7, 701))
    assert history["force_end"].max() == pytest.approx(strength, rel=2e-3)


def test_a_users_density_is_corrected_only_if_it_gives_its_toughness():
    class Own(pf.CrackDensity):
        def local(self, beta, ell):
            return beta**2 / (2 * ell)

    class Known(Own):
        toughness = 1

    def cost(crack):
        problem = bar(40, 2, 0.1, crack=crack)
        pf.precrack(problem.beta, 0.99, 0.99)
        return evolve(problem, [0])["surface"][0]

    assert (cost(Own()), cost(Known())) == pytest.approx((1.25, 1), abs=0.02)


@pytest.mark.parametrize("h", [0.05, 0.047, 0.25, 0.044, 0.053, 0.22, 0.049, 0.041, 0.3, 0.051])
@pytest.mark.slow
def test_a_followed_crack_runs_through_a_strip_at_griffiths_load(h, folder):
    def build(mesh):
        V, u, beta, t = unknowns(mesh)
        pf.precrack(beta, (0, 0.003), (2.5, 0.003))
        grips = DirichletBC(V, as_vector([0, t * SpatialCoordinate(mesh)[1]]), pf.tag(mesh, "grips"))
        model = pf.Model(pf.Material(1, NU, 1, ELL), crack=pf.AT1(), plane_stress=True)
        tip = {"tip": lambda: mesh.coordinates.dat.data_ro[values(beta) > 0.95, 0].max()}
        return pf.FractureSolver(pf.FractureProblem(model, u, beta, t, grips, measures=tip))

    mesh = meshed(
        folder,
        f"""Rectangle(1) = {{0, -1, 0, 10, 2}}; Physical Curve("grips") = {{1, 3}}; Physical Surface("strip") = {{1}};
        Field[1] = MathEval; Field[1].F = "min(0.3, {h} + max(0, abs(y) - 0.3) / 2)"; Background Field = 1;
        Mesh.MeshSizeExtendFromBoundary = 0; Mesh.Algorithm = {5 + round(1000 * h) % 2};""",
    )
    solver = pf.AdaptiveSolver(build, mesh) if h > ELL else build(mesh)
    history = pf.evolve(solver, pf.FollowPath(until=0.47), progress=False)
    is_steady = history["tip"] > 3
    load = np.average(history["t"][is_steady], weights=np.gradient(history["surface"])[is_steady])
    assert history["tip"][-1] > 6.25 and load == pytest.approx(np.sqrt(1 - NU**2), rel=0.03)
