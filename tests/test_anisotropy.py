"""Anisotropic elasticity against NumPy and closed forms."""

import numpy as np
import pytest
from bodies import evolve, unknowns
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TensorFunctionSpace,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_matrix,
    as_vector,
    cos,
    ds,
    sin,
)
from scipy.linalg import sqrtm
from scipy.spatial.transform import Rotation

import firedrake_pf as pf

E, NU, G = (12.0, 1.0, 0.6), (0.4, 0.45, 0.5), (0.8, 0.7, 0.06)
PAIRS, MANDEL = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)], np.r_[1, 1, 1, [2**0.5] * 3]
TILT, ON_EDGE = (
    Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix(),
    Rotation.from_euler("xz", [90, 25], degrees=True).as_matrix(),
)
COUNT, BETA = 60, 0.8
KEPT = {"3D": list(range(6)), "plane strain": [0, 1, 2, 5], "plane stress": [0, 1, 5]}


def wood(axes=None, wrap=float, Gc=1, ell=1):
    return pf.Material.orthotropic(*([wrap(x) for x in part] for part in (E, NU, G)), Gc, ell, axes=axes)


def voigt():
    compliance = np.diag(1 / np.r_[E, G[::-1]])
    for (i, j), nu in zip(PAIRS[:2:-1], NU, strict=True):
        compliance[i, j] = compliance[j, i] = -nu / E[i]
    return np.linalg.inv(compliance)


def about_z(angle):
    return Rotation.from_rotvec([0, 0, angle]).as_matrix()


def mandel(axes, kind):
    """The stiffness of the body, by way of the tensor with four indices."""
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    tensor = np.einsum("ia,jb,kc,ld,abcd", *[axes] * 4, voigt()[index[:, :, None, None], index])
    whole, kept = (
        np.array([[tensor[a + b] for b in PAIRS] for a in PAIRS]) * np.outer(MANDEL, MANDEL),
        np.ix_(*[KEPT[kind]] * 2),
    )
    return np.linalg.inv(np.linalg.inv(whole)[kept]) if kind == "plane stress" else whole[kept]


def as_tensors(vectors, kind):
    tensors = np.zeros((len(vectors), 3, 3))
    for column, a in zip(vectors.T, KEPT[kind], strict=True):
        tensors[(slice(None), *PAIRS[a])] = tensors[(slice(None), *PAIRS[a][::-1])] = column / MANDEL[a]
    return tensors


LAWS = {
    "numbers, tilted": ("3D", TILT, lambda: wood(TILT)),
    "a matrix, on edge": ("plane strain", ON_EDGE, lambda: pf.Material.from_stiffness(voigt(), 1, 1, axes=ON_EDGE)),
    "constants, at an angle": ("plane strain", about_z(0.6), lambda: wood(Constant(0.6), Constant)),
    "a sheet at an angle": ("plane stress", about_z(0.6), lambda: wood(Constant(0.6))),
    "a sheet on edge": ("plane stress", ON_EDGE, lambda: wood(Constant(ON_EDGE.tolist()))),
}


@pytest.mark.parametrize("name", LAWS)
def test_orthogonal_matches_numpy_and_finite_differences_also_at_repeated_eigenvalues(name):
    kind, axes, make = LAWS[name]
    dim, mesh, random = 3 if kind == "3D" else 2, UnitIntervalMesh(COUNT), np.random.default_rng(0)
    model = pf.Model(make(), split=pf.Orthogonal(), plane_stress=kind == "plane stress", residual_stiffness=0)
    fields = [Function(TensorFunctionSpace(mesh, "DG", 0, shape=(3, 3))) for _ in "ab"]
    strain, increment = (
        as_matrix([[f[i, j] if i == j or max(i, j) < dim else 0 for j in range(3)] for i in range(3)]) for f in fields
    )
    tensors = (model.stress(strain, BETA, dim), model.tangent(strain, increment, BETA, dim))
    entries = as_vector([*model.energies(strain, dim), *(t[PAIRS[a]] * MANDEL[a] for t in tensors for a in KEPT[kind])])
    result, size = Function(VectorFunctionSpace(mesh, "DG", 0, len(entries))), len(KEPT[kind])

    def law(*vectors):
        for field, values in zip(fields, vectors, strict=True):
            field.dat.data[:] = as_tensors(values, kind)
        return np.split(result.interpolate(entries).dat.data_ro.copy(), [1, 2, 2 + size], axis=1)

    C, principal = mandel(axes, kind), random.choice([-1.3, 0.5, 0.5, 1.1], (COUNT, 3))
    principal[:, 2] *= kind != "plane stress"
    turns = Rotation.from_rotvec(random.normal(size=(COUNT, 3)) * [dim == 3, dim == 3, 1]).as_matrix()
    seen = turns * principal[:, None] @ turns.mT
    vectors = np.linalg.solve(sqrtm(C), np.array([seen[(slice(None), *PAIRS[a])] * MANDEL[a] for a in KEPT[kind]])).T
    way = random.normal(size=vectors.shape)
    (plus, minus, stress, tangent), ahead, behind = (law(vectors + step * way, way) for step in (0, 1e-6, -1e-6))
    assert plus[:, 0] == pytest.approx((principal.clip(min=0) ** 2).sum(axis=1) / 2, abs=1e-11)
    assert (plus + minus)[:, 0] == pytest.approx((vectors @ C * vectors).sum(axis=1) / 2, abs=1e-11)
    slopes = [(a - b) / 2e-6 for a, b in zip(ahead, behind, strict=True)]
    assert (stress * way).sum(axis=1) == pytest.approx(((1 - BETA) ** 2 * slopes[0] + slopes[1])[:, 0], abs=1e-6)
    np.testing.assert_allclose(tangent, slopes[2], atol=1e-5)


def sheet(material, mesh, degree=1):
    V, u, beta, t = unknowns(mesh, degree)
    return (
        V,
        u,
        beta,
        t,
        pf.Model(material, crack=pf.AT1(), split=pf.NoSplit(), plane_stress=True, residual_stiffness=0),
    )


@pytest.mark.slow
def test_the_modulus_off_the_axis_and_the_thinning_are_the_closed_forms():
    angle = Constant(0.0)
    V, u, beta, t, model = sheet(wood(angle, Gc=1e9), UnitSquareMesh(2, 2))
    bcs = [pf.PointBC(V, 0, (0, 0)), pf.PointBC(V.sub(0), 0, (0, 1))]
    problem = pf.FractureProblem(model, u, beta, t, bcs, load=t * u[0] * ds(2) - t * u[0] * ds(1))
    for value in np.radians([0, 15, 45, 90]):
        angle.assign(value)
        c, s = np.cos(value) ** 2, np.sin(value) ** 2
        compliance = c**2 / E[0] + s**2 / E[1] + (1 / G[0] - 2 * NU[0] / E[0]) * c * s
        assert 2 * evolve(problem, [1])["elastic"][0] == pytest.approx(compliance, rel=1e-6)
        thinning = Function(beta).interpolate(problem.strain[2, 2]).dat.data_ro
        assert thinning == pytest.approx(-NU[1] / E[0] * c - NU[2] / E[1] * s, rel=1e-4)


@pytest.mark.slow
def test_the_stress_at_a_hole_is_lekhnitskiis():
    mesh = UnitSquareMesh(40, 80)
    out, turn = mesh.coordinates.dat.data_ro.T.copy()
    radius, turn = 80 ** (out**2.5), np.pi / 2 * (1 - (1 - turn) ** 1.5)
    mesh.coordinates.dat.data[:] = np.c_[radius * np.cos(turn), radius * np.sin(turn)]
    V, u, beta, t, model = sheet(wood(Gc=1e9), mesh, 2)
    x = SpatialCoordinate(mesh)
    bcs = [DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 4)]
    evolve(problem := pf.FractureProblem(model, u, beta, t, bcs, load=t * x[0] / 80 * u[0] * ds(2)), [1])
    stress = Function(FunctionSpace(mesh, "DG", 1)).interpolate(problem.stress[0, 0])
    assert stress.dat.data_ro.max() == pytest.approx(
        1 + (2 * ((E[0] / E[1]) ** 0.5 - NU[0]) + E[0] / G[0]) ** 0.5, rel=0.03
    )


def cracked(material, turn=0.0, **model):
    """A square with a pre-crack, which is turned as a whole. ``material`` gets the coordinates from before that."""
    mesh, rotation = UnitSquareMesh(12, 12), about_z(turn)[:2, :2]
    V, u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ rotation.T
    bcs = [DirichletBC(V, 0, 3), DirichletBC(V, t * Constant(rotation @ [0.3, 1]), 4)]
    x = Constant(rotation).T * SpatialCoordinate(mesh)
    return evolve(pf.FractureProblem(pf.Model(material(x), **model), u, beta, t, bcs), np.linspace(0, 1.5, 6))


@pytest.mark.parametrize(
    ("split", "plane_stress"), [(pf.NoSplit(), False), (pf.Orthogonal(), False), (pf.Orthogonal(), True)], ids=str
)
@pytest.mark.slow
def test_an_isotropic_matrix_at_any_angle_gives_the_isotropic_curve(split, plane_stress):
    C = np.diag([1.0] * 3 + [0.5] * 3) + 0.7 * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    materials = [pf.Material.from_lame(0.7, 0.5, 1, 0.2), pf.Material.from_stiffness(C, 1, 0.2, axes=TILT)]
    plain, turned = (cracked(lambda _, m=m: m, split=split, plane_stress=plane_stress) for m in materials)
    assert turned["total"] == pytest.approx(plain["total"], rel=1e-6) and plain["dissipated"][-1] > 0.2


@pytest.mark.ranks(1, 2, slow=True)
@pytest.mark.slow
def test_turning_the_mesh_the_loads_and_a_grain_that_bends_changes_no_energy():
    plain, turned = (
        cracked(lambda x, a=a: wood(Constant(a) + x[0] * x[1], ell=0.2), a, split=pf.Orthogonal()) for a in (0, 0.9)
    )
    for name in ("elastic", "surface"):
        assert turned[name] == pytest.approx(plain[name], rel=1e-4)
    assert plain["dissipated"][-1] > 0.2


@pytest.mark.slow
def test_the_release_rate_is_the_same_on_every_ring_where_the_grain_bends():
    V, u, beta, t = unknowns(mesh := pf.specimens.notched_square(0.04), 2)
    model = pf.Model(wood(2 * SpatialCoordinate(mesh)[0], Gc=1e9), crack=pf.AT1(), split=pf.NoSplit())
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(1), t, pf.tag(mesh, "top"))]
    measures = {str(radius): pf.EnergyReleaseRate((0.5, 0.5), (1, 0), radius) for radius in (0.2, 0.45)}
    history = evolve(pf.FractureProblem(model, u, beta, t, bcs, measures=measures), [1])
    assert history["0.2"] == pytest.approx(history["0.45"], rel=0.01)


def edited(i, j, value):
    C = voigt()
    C[i, j] = value
    return C


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pf.Model(wood(), split=pf.Spectral()), "Spectral split needs Lamé constants.*Orthogonal"),
        (lambda: pf.CohesiveModel(wood(), 1, split=pf.NoSplit()), "CohesiveModel needs Lamé"),
        (lambda: pf.DuctileModel(wood(), 1), "DuctileModel needs Lamé"),
        (lambda: pf.Material.from_stiffness(edited(0, 1, 0), 1, 1), "not symmetric: C12"),
        (lambda: pf.Material.from_stiffness(edited(3, 3, -1), 1, 1), "not positive definite"),
        (lambda: pf.Material.from_stiffness(edited(3, 3, np.nan), 1, 1), "finite"),
        (lambda: pf.Material.from_stiffness(np.eye(3), 1, 1), "6 x 6"),
        (lambda: pf.Material.orthotropic(E[::-1], NU, G, 1, 1), "not positive definite"),
        (lambda: pf.Material.orthotropic((1, 1, 1), (0.6, 0.6, 0.6), G, 1, 1), "too large together"),
        (lambda: pf.Material.orthotropic(E[:2], NU, G, 1, 1), "E must be three values"),
        (lambda: pf.Material.orthotropic((1, 0, 1), NU, G, 1, 1), "E2 must be positive"),
        (lambda: wood(2 * np.eye(3)), "must be a rotation"),
        (lambda: wood([1, 0, 0]), "an angle in radians"),
    ],
)
def test_an_impossible_material_is_refused(make, words):
    with pytest.raises(pf.InputError, match=words):
        make()


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_a_material_that_does_not_fit_its_body_is_refused():
    def tilting(x):
        return as_matrix([[1, 0, 0], [0, cos(x[0]), -sin(x[0])], [0, sin(x[0]), cos(x[0])]])

    for material, words in [
        (lambda x: wood(TILT), "shears out of it"),
        (lambda x: wood(Constant(np.asfortranarray(about_z(0.3)))), "ascontiguousarray"),
        (lambda x: wood(tilting(x)), "shears out of it"),
        (lambda x: wood((1 + x[0]) * Constant(np.eye(3))), "must be a rotation"),
        (lambda x: pf.Material.orthotropic(E, (0.4, 0.45, 2 * x[0]), G, 1, 1), "not positive definite"),
    ]:
        with pytest.raises(pf.InputError, match=words):
            cracked(material, split=pf.NoSplit())
    V, u, beta, t = unknowns(UnitIntervalMesh(4))
    with pytest.raises(pf.InputError, match="A bar has one modulus"):
        pf.FractureProblem(pf.Model(wood(), split=pf.NoSplit()), u, beta, t, DirichletBC(V, 0, 1))


def test_an_angle_in_degrees_is_refused_and_regions_take_one_constant_at_a_time():
    V, u, beta, t, model = sheet(wood(Constant(45)), UnitSquareMesh(2, 2))
    with pytest.raises(pf.InputError, match="taken in radians"):
        pf.FractureProblem(model, u, beta, t, DirichletBC(V, 0, 1))
    with pytest.raises(pf.InputError, match="several values"):
        pf.by_region(V.mesh(), {1: E})
