"""Bad input gets an error that names the cause, on every rank."""

import itertools

import numpy as np
import pytest
from bodies import bar, evolve, square, unknowns
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_matrix,
    conditional,
    ds,
)
from firedrake.mesh import plex_from_cell_list

import firedrake_pf as pf

STEEL = {"E": 210, "nu": 0.3, "Gc": 2.7e-3, "ell": 0.5}
MATERIAL = pf.Material(**STEEL)


def refused(message):
    return pytest.raises(pf.InputError, match=message)


def given(**options):
    """A problem with options that are functions of u, beta and t."""
    return square(options=lambda *fields: {name: make(*fields) for name, make in options.items()})


class Mine(pf.Split):
    energies = pf.NoSplit.energies


CASES = {
    "E must be positive": lambda: pf.Material(**STEEL | {"E": -1}),
    "nu must lie strictly between": lambda: pf.Model(pf.Material(**STEEL | {"nu": Constant(0.5)})),
    "Gc must be positive and finite": lambda: pf.Material(**STEEL | {"Gc": np.nan}),
    "ell must be a number": lambda: pf.Material(**STEEL | {"ell": "0.1"}),
    "lmbda . 2 mu / 3 must be positive": lambda: pf.Material.from_lame(-1, 1, 1, 1),
    "residual_stiffness": lambda: pf.Model(MATERIAL, residual_stiffness=-1e-4),
    "crack must be an instance": lambda: pf.Model(MATERIAL, crack=pf.AT1),
    "Mine split does not say that it suits plane stress": lambda: pf.Model(MATERIAL, split=Mine(), plane_stress=True),
    "strength must be positive": lambda: pf.CohesiveModel(MATERIAL, -1),
    "softening must be an instance": lambda: pf.CohesiveModel(MATERIAL, 1, softening=pf.LinearSoftening),
    "polynomial .* must be positive": lambda: pf.Softening(2, -1.5),
    "min_step = 2 is above max_step": lambda: pf.AutoSteps([0, 1], min_step=2, max_step=1),
    "loads is empty": lambda: pf.AutoSteps([]),
    "until is a share": lambda: pf.FollowPath(until=1),
    "plane_stress is for 2D": lambda: bar(4, 1, 1, split=pf.NoSplit(), plane_stress=True),
    "kappa": lambda: pf.AT1(0),
    "gamma": lambda: pf.StarConvex(-2),
    "epsilon": lambda: pf.Penalty(0),
    "max_depth": lambda: pf.Backtracking(max_depth=-1),
    "bounds must be": lambda: pf.Backtracking(bounds="sharp"),
    "tol": lambda: pf.FractureSolver(square(), tol=0),
    "pc_own_cycle must be True or False, not 'maybe'": lambda: pf.FractureSolver(
        square(), displacement_parameters={"pc_own_cycle": "maybe"}
    ),
    "PETSc refuses.*nonesuch": lambda: pf.FractureSolver(square(), damage_parameters={"pc_type": "nonesuch"}),
    "no facets with the tag 7": lambda: given(bcs=lambda u, *_: [DirichletBC(u.function_space(), 0, (1, 7))]),
    "takes tags, not names": lambda: given(bcs=lambda u, *_: [DirichletBC(u.function_space(), 0, "left")]),
    "on the space of beta": lambda: given(damage_bcs=lambda u, *_: [DirichletBC(u.function_space(), 0, 1)]),
    "nodes that nothing holds": lambda: given(reactions=lambda u, *_: {"a": DirichletBC(u.function_space(), 0, 4)}),
    "eigenstrain must be a scalar or 3 x 3": lambda: given(eigenstrain=lambda *_: as_matrix([[1, 0], [0, 1]])),
    "load must be a Traction": lambda: given(load=lambda u, *_: u[0]),
    "load is empty": lambda: given(load=lambda u, *_: u[0] * ds(9)),
    "more than 10,000,000 loads": lambda: evolve(square(), itertools.count()),
    "Does it have an end": lambda: evolve(square(), range(10**12)),
    "times is empty": lambda: evolve(square(), []),
    "entry 1 is not": lambda: evolve(square(), [0, np.inf]),
    "times must be a sequence": lambda: evolve(square(), 0.5),
    "prescribed forces": lambda: evolve(
        given(load=lambda u, _, t: t * u[0] * ds(4)), [0], backtracking=pf.Backtracking()
    ),
    "needs an output folder": lambda: evolve(square(), [0], resume=True),
    "damage in damage_bcs": lambda: evolve(
        given(damage_bcs=lambda _, b, t: [DirichletBC(b.function_space(), 2, 1)]), [0]
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_arguments_are_named(message):
    with refused(message) as caught:
        CASES[message]()
    assert isinstance(caught.value, pf.FractureError) and isinstance(caught.value, ValueError)


@pytest.mark.parametrize("element", [("CG", 2), ("DG", 1), ("DG", 0)])
def test_damage_space_must_be_linear(element):
    V, u, _, t = unknowns(UnitSquareMesh(2, 2))
    with refused("damage space must be scalar, continuous and linear"):
        pf.FractureProblem(pf.Model(MATERIAL), u, Function(FunctionSpace(V.mesh(), *element)), t)


@pytest.mark.ranks(1, 2)
def test_supports_must_hold_every_rigid_motion():
    def build(mesh, conditions):
        V, u, beta, t = unknowns(mesh)
        return pf.FractureProblem(pf.Model(MATERIAL), u, beta, t, bcs=conditions(V))

    flat = UnitSquareMesh(4, 4)
    with refused("free: translation along x. Add"):
        build(flat, lambda V: [DirichletBC(V.sub(1), 0, 3)])
    with refused("free: rotation. Add"):
        build(flat, lambda V: [pf.PointBC(V, 0, (0, 0))])
    with refused("free: translation along x, translation along y, rotation"):
        build(flat, lambda V: [])
    with refused("free: rotation about z. Add"):
        build(UnitCubeMesh(2, 2, 2), lambda V: [pf.PointBC(V, 0, [(0, 0, 0), (0, 0, 1)])])

    corners = [[0, 0], [1, 0], [0, 1], [1, 1], [3, 0], [4, 0], [3, 1], [4, 1]]
    apart = Mesh(plex_from_cell_list(2, [[0, 1, 2], [1, 3, 2], [4, 5, 6], [5, 7, 6]], corners, COMM_WORLD))
    with refused("2 unconnected pieces"):
        build(apart, lambda V: [pf.PointBC(V, 0, lambda x: x[:, 0] == 0)])
    build(apart, lambda V: [pf.PointBC(V, 0, lambda x: x[:, 1] == 0)])


@pytest.mark.ranks(1, 2)
def test_faults_that_one_rank_sees_are_raised_on_all():
    mesh = UnitSquareMesh(8, 8)
    x, y = SpatialCoordinate(mesh)
    V, u, beta, t = unknowns(mesh)

    def in_a_corner(value):
        return conditional(x + y < 0.2, value, 0.25)

    with refused("Gc must be positive.*ranges from -1"):
        square(mesh, material=pf.Material(**STEEL | {"Gc": in_a_corner(-1)}))
    with refused("nu must lie.*to 0.7"):
        square(mesh, material=pf.Material(**STEEL | {"nu": Function(beta).interpolate(in_a_corner(0.7))}))
    for bad in (1.5, -0.1, np.nan):
        beta.dat.data[:1] = bad if COMM_WORLD.rank == COMM_WORLD.size - 1 else 0
        with refused(r"initial damage must lie in \[0, 1\]"):
            pf.FractureProblem(pf.Model(MATERIAL), u, beta, t, bcs=DirichletBC(V, 0, 1))
    with refused("selects no node: the nearest is 0.01 away"):
        pf.PointBC(V, 0, (0.01, 0))
    with refused("selects no node"):
        pf.PointBC(V, 0, lambda points: points[:, 0] > 2)
    with refused("one truth value for each node"):
        pf.PointBC(V, 0, lambda points: points[0] > 2)
    with refused("misses the mesh"):
        pf.precrack(beta.zero(), (2, 2), (3, 3))

    u.dat.data[~mesh.coordinates.dat.data_ro.any(axis=1)] = np.nan  # at the origin, which one rank owns
    with refused("loads are not finite at t = 1"):
        evolve(square(mesh, options=lambda *_: {"bcs": [DirichletBC(V, u, "on_boundary")]}), [1])


def test_a_material_that_turns_impossible_is_refused_at_that_load():
    Gc = Constant(1.0)
    update = {"update": lambda t: Gc.assign(0.25 - t)}
    with refused("Gc must be positive and finite, but it is -0.05"):
        evolve(square(material=pf.Material(1, 0, Gc, 2), options=lambda *_: update), [0.1, 0.2, 0.3])


@pytest.mark.ranks(2)
def test_an_update_that_fails_on_one_rank_stops_all_and_keeps_the_steps(folder):
    def update(t):
        if t > 0.25 and COMM_WORLD.rank == 1:
            raise KeyError("no such temperature")

    with pytest.raises(pf.FractureError, match="Rank 1 failed with KeyError"):
        evolve(
            square(options=lambda *_: {"update": update}), [0.1, 0.2, 0.3], output=None if COMM_WORLD.rank else folder
        )
    assert len(pf.History.load(folder)) == 2
    with refused("differs between the ranks"):
        evolve(square(), [COMM_WORLD.rank])


@pytest.mark.parametrize(("cells", "warnings"), [(10, 1), (20, 0)])
def test_a_crack_through_coarse_cells_is_warned_of_once(cells, warnings, recwarn):
    problem = bar(cells, 1.0, 0.1, held=True)
    evolve(problem, np.linspace(0, 5, 11))
    assert problem.beta.dat.data_ro.max() > 0.95
    assert sum("coarse cells" in str(warning.message) for warning in recwarn) == warnings
