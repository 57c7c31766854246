"""Identities that every split obeys in every dimension, at seeded random strains and at the awkward ones."""

import numpy as np
import pytest
from firedrake import Function, TensorFunctionSpace, UnitIntervalMesh, VectorFunctionSpace, as_vector
from scipy.optimize import nnls
from scipy.stats import special_ortho_group

import firedrake_pf as pf

E, NU, BETA, K = 3.0, 0.27, 0.9, 1e-4
R = (1 - BETA) ** 2 + K
SPLITS = [pf.NoSplit(), pf.Spectral(), pf.NoTension(), pf.VolumetricDeviatoric(), pf.StarConvex(1.5), pf.Orthogonal()]
SPLITS += [pf.Frictional()]
COUNT = 240


class Law:
    """A model's energies, stress and tangent at arrays of strains, through compiled kernels."""

    def __init__(self, split, dim, beta=BETA, **options):
        self.split, self.dim, self.random = split, dim, np.random.default_rng(dim)
        mesh = UnitIntervalMesh(COUNT)
        self._strain, self._increment = (Function(TensorFunctionSpace(mesh, "DG", 0, shape=(dim, dim))) for _ in "ab")
        model = pf.Model(pf.Material(E, NU, 1, 1), split=split, residual_stiffness=K, **options)
        self.lmbda, self.mu = (0, E / 2) if dim == 1 else (E * NU / (1 + NU) / (1 - 2 * NU), E / 2 / (1 + NU))
        strain, increment = model.strain(self._strain), model.strain(self._increment)
        tensors = (model.stress(strain, beta, dim), model.tangent(strain, increment, beta, dim))
        entries = [*model.energies(strain, dim), model.elastic_density(strain, beta, dim)]
        entries += [tensor[i, j] for tensor in tensors for i, j in np.ndindex(dim, dim)]
        self._expression, self._result = as_vector(entries), Function(VectorFunctionSpace(mesh, "DG", 0, len(entries)))

    def __call__(self, strain, increment=0):
        self._strain.dat.data.reshape(strain.shape)[:] = strain
        self._increment.dat.data.reshape(strain.shape)[:] = increment
        out = self._result.interpolate(self._expression).dat.data_ro.copy()
        stress, tangent = out[:, 3:].reshape(COUNT, 2, self.dim, self.dim).swapaxes(0, 1)
        return {"plus": out[:, 0], "minus": out[:, 1], "energy": out[:, 2], "stress": stress, "tangent": tangent}

    def rotate(self, tensors, seed=0):
        if self.dim == 1:
            return tensors
        q = special_ortho_group.rvs(self.dim, COUNT, random_state=seed)
        return q @ tensors @ q.mT

    def with_eigenvalues(self, choices):
        """Strains with eigenvalues from the choices, most of them turned off the axes."""
        diagonal = self.random.choice(choices, (COUNT, self.dim))[:, :, None] * np.eye(self.dim)
        return np.concatenate([diagonal[:60], self.rotate(diagonal)[60:]])

    def generic(self):
        a = self.random.normal(size=(COUNT, self.dim, self.dim))
        return a + a.mT

    def awkward(self):
        return self.with_eigenvalues([-1, -1e-9, 0, 0, 1e-15, 1e-9, 1, 1, 1 + 1e-9])


@pytest.fixture(scope="module", params=[(split, dim) for split in SPLITS for dim in (1, 2, 3)], ids=str)
def law(request):
    return Law(*request.param)


def contract(a, b):
    return (a * b).sum(axis=(1, 2))


def test_parts_add_up_to_the_intact_energy(law):
    for strain in (law.generic(), law.awkward()):
        intact = law.lmbda / 2 * np.trace(strain, axis1=1, axis2=2) ** 2 + law.mu * contract(strain, strain)
        out = law(strain)
        np.testing.assert_allclose(out["plus"] + out["minus"], intact, rtol=1e-12, atol=1e-13)


def test_energies_are_invariant_under_rotation(law):
    for strain in (law.generic(), law.awkward()):
        out, turned = law(strain), law(law.rotate(strain, 5))
        np.testing.assert_allclose([turned["plus"], turned["minus"]], [out["plus"], out["minus"]], atol=1e-11)
        np.testing.assert_allclose(turned["stress"], law.rotate(out["stress"], 5), atol=1e-11)


def test_stress_and_tangent_match_finite_differences_also_at_repeated_eigenvalues(law):
    for strain in (law.generic(), law.with_eigenvalues([-1.3, -1.3, 0.5, 0.5, 1.1])):
        increment, step = law.generic(), 1e-6
        out, ahead, behind = law(strain, increment), law(strain + step * increment), law(strain - step * increment)
        slope = {name: (ahead[name] - behind[name]) / (2 * step) for name in ("energy", "stress")}
        np.testing.assert_allclose(contract(out["stress"], increment), slope["energy"], atol=1e-6)
        np.testing.assert_allclose(out["tangent"], slope["stress"], atol=1e-6)


def test_tangent_is_symmetric_and_positive_definite_at_kinks_and_at_zero(law):
    for strain in (law.awkward(), 0 * law.generic(), 1e-120 * law.generic()):
        a, b = law.generic(), law.generic()
        on_a, on_b = law(strain, a)["tangent"], law(strain, b)["tangent"]
        np.testing.assert_allclose(contract(on_a, b), contract(on_b, a), atol=1e-9)
        assert np.all(contract(on_a, a) >= 0.99 * 2 * law.mu * R * contract(a, a))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1e-12, 1.0])
def test_spectral_split_matches_eigh(dim, scale):
    law = Law(pf.Spectral(), dim)
    for strain in (law.generic(), law.awkward()):
        eigenvalues, vectors = np.linalg.eigh(strain)
        tensile, dilation = np.maximum(eigenvalues, 0), np.maximum(eigenvalues.sum(axis=1), 0)
        plus = (
            law.lmbda * dilation[:, None, None] * np.eye(dim) + 2 * law.mu * (vectors * tensile[:, None]) @ vectors.mT
        )
        intact = law.lmbda * eigenvalues.sum(axis=1)[:, None, None] * np.eye(dim) + 2 * law.mu * strain
        out = law(scale * strain)
        energy = law.lmbda / 2 * dilation**2 + law.mu * (tensile**2).sum(axis=1)
        np.testing.assert_allclose(out["plus"] / scale**2, energy, atol=1e-12)
        np.testing.assert_allclose(out["stress"] / scale, intact + (R - 1) * plus, atol=1e-12)


@pytest.mark.parametrize(("split", "share"), [(pf.VolumetricDeviatoric(), 0), (pf.StarConvex(1.5), -1.5)], ids=str)
def test_hydrostatic_compression_drives_no_damage(split, share):
    out = Law(split, 3)(np.tile(-np.eye(3), (COUNT, 1, 1)))
    np.testing.assert_allclose(out["plus"], share * 9 / 2 * E / (3 * (1 - 2 * NU)), atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_no_tension_matches_a_numerical_projection(dim):
    law = Law(pf.NoTension(), dim)
    root = np.linalg.cholesky(law.lmbda * np.ones((3, 3)) + 2 * law.mu * np.eye(3)).T
    for strain in (law.generic(), law.awkward()):
        # The nearest positive tensor, in the norm of the energy, has the strain's own axes.
        principal, axes = np.linalg.eigh(np.pad(strain, [(0, 0), (0, 3 - dim), (0, 3 - dim)]))
        opened = np.array([nnls(root, root @ values)[0] for values in principal])
        kept = (principal - opened) @ root.T
        stress = (axes * ((principal + (R - 1) * opened) @ root.T @ root)[:, None]) @ axes.mT
        out = law(strain)
        np.testing.assert_allclose(out["minus"], (kept**2).sum(axis=1) / 2, atol=1e-11)
        np.testing.assert_allclose(out["stress"], stress[:, :dim, :dim], atol=1e-11)


@pytest.mark.parametrize(("dim", "plane_stress"), [(2, False), (2, True), (3, False)])
def test_grains_match_a_numerical_projection_onto_their_cone(dim, plane_stress):
    law, axes = Law(pf.Frictional(0.75), dim, beta=1, plane_stress=plane_stress), 2 if plane_stress else 3
    lmbda = E * NU / (1 - NU**2) if plane_stress else law.lmbda
    root = np.linalg.cholesky(lmbda * np.ones((axes, axes)) + 2 * law.mu * np.eye(axes)).T
    edges = np.linalg.inv(np.eye(axes) + 1 / 3)  # the sine of the angle of friction is 0.6, so s is a third
    for strain in (law.generic(), law.awkward()):
        principal = np.linalg.eigvalsh(np.pad(strain, [(0, 0), (0, axes - dim), (0, axes - dim)]))
        kept = np.array([nnls(root @ edges, root @ values)[1] ** 2 / 2 for values in principal])
        intact = ((principal @ root.T) ** 2).sum(axis=1) / 2
        np.testing.assert_allclose(law(strain)["energy"], kept + K * intact, atol=1e-11)
    strain, increment, step = law.generic(), law.generic(), 1e-6
    out, ahead, behind = law(strain, increment), law(strain + step * increment), law(strain - step * increment)
    slope = {name: (ahead[name] - behind[name]) / (2 * step) for name in ("energy", "stress")}
    np.testing.assert_allclose(contract(out["stress"], increment), slope["energy"], atol=1e-6)
    np.testing.assert_allclose(out["tangent"], slope["stress"], atol=1e-6)
