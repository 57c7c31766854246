"""Small problems that several test modules use."""

import numpy as np
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    conditional,
)

import firedrake_pf as pf

PAPER = {"split": pf.Spectral(), "residual_stiffness": 1e-4, "correct_toughness": False}
PLATE_LOADS = np.r_[np.arange(6) * 1e-3, np.linspace(5.4e-3, 6.4e-3, 21), 7e-3]
ADAPTIVE_LOADS = np.r_[0, 2e-3, 4e-3, np.linspace(5e-3, 7e-3, 11)]
COHESIVE_LOADS = np.linspace(0, 0.15, 16)


def unknowns(mesh, degree=1):
    V = VectorFunctionSpace(mesh, "CG", degree)
    return V, Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)


def evolve(problem, loads, solver=None, **options):
    return pf.evolve(pf.FractureSolver(problem, **(solver or {})), loads, progress=False, **options)


def plate(
    mesh=None, *, h=0.025, length=1.0, force=1.0, sway=None, comm=COMM_WORLD, Gc=2.7e-3, model=None, degree=1, **options
):
    """The paper's notched plate and model, on a coarse mesh. It breaks near t = 0.006.

    ``length`` and ``force`` are the mm and the kN in its units.
    ``sway`` gives the sideways displacement of the top as a function of t, in which case it also gives the lift.
    """
    mesh = mesh or pf.specimens.tension_plate(h, comm=comm)
    mesh.coordinates.dat.data[:] *= length
    V, u, beta, t = unknowns(mesh, degree)
    steel = pf.Material(E=210 * force / length**2, nu=0.3, Gc=Gc * force / length, ell=0.05 * length)
    sideways, lift = (0, t) if sway is None else sway(t)
    model = pf.Model(steel, **PAPER | (model or {}))
    top = DirichletBC(V.sub(1), lift, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(0), sideways, pf.tag(mesh, "top")), top]
    return pf.FractureProblem(model, u, beta, t, bcs=bcs, reactions={"top": top}, **options)


def adaptive_plate(comm=COMM_WORLD, **options):
    """The same plate, from cells of twice ell."""
    return pf.AdaptiveSolver(
        lambda mesh: pf.FractureSolver(plate(mesh)), pf.specimens.notched_square(0.1, comm=comm), **options
    )


def bar(cells, length, ell, *, E=1.0, held=False, **model):
    """A bar with Gc = 1, pulled at its right end. ``held`` keeps both ends intact."""
    V, u, beta, t = unknowns(IntervalMesh(cells, length))
    end = DirichletBC(V.sub(0), t, 2)
    intact = [DirichletBC(beta.function_space(), 0, "on_boundary")] if held else []
    model = pf.Model(pf.Material(E=E, nu=0.3, Gc=1.0, ell=ell), **model)
    return pf.FractureProblem(
        model, u, beta, t, bcs=[DirichletBC(V, 0, 1), end], reactions={"end": end}, damage_bcs=intact
    )


def square(mesh=None, *, material=None, model=None, degree=1, options=lambda u, beta, t: {}):
    """A unit square or cube on rollers, stretched along x, with a length so large that its damage stays uniform."""
    mesh = mesh or UnitSquareMesh(4, 4)
    V, u, beta, t = unknowns(mesh, degree)
    end = DirichletBC(V.sub(0), t, 2)
    rollers = [DirichletBC(V.sub(axis), 0, 2 * axis + 1) for axis in range(mesh.geometric_dimension)]
    model = pf.Model(material or pf.Material(E=1.0, nu=0.0, Gc=2.0, ell=2.0), **(model or {}))
    arguments = {"bcs": [*rollers, end], "reactions": {"end": end}} | options(u, beta, t)
    return pf.FractureProblem(model, u, beta, t, **arguments)


def breaking_load(history, column="force_top"):
    """The first load after the peak at which the force is below a third of it."""
    force = history[column]
    peak = force.argmax()
    return history["t"][peak + np.flatnonzero(force[peak:] < force[peak] / 3)[0]]


def cohesive_bar(length, ell, law, *, weakening=0.995, cells_per_length=30):
    """A concrete bar of strength 3, which is a little weaker in its middle."""
    V, u, beta, t = unknowns(IntervalMesh(round(length / ell * cells_per_length), length))
    is_weak = abs(SpatialCoordinate(V.mesh())[0] - Constant(length / 2)) < Constant(ell / 2)
    strength = conditional(is_weak, Constant(3 * weakening), 3)
    model, end = pf.CohesiveModel(pf.Material(3e4, 0.2, 0.1, ell), strength, softening=law), DirichletBC(V.sub(0), t, 2)
    return pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 1), end], reactions={"end": end})


def cohesive_beam(ell, comm=COMM_WORLD):
    """A notched concrete beam, 50 deep, in N and mm."""
    V, u, beta, t = unknowns(pf.specimens.bend_bar(50, ell / 4, comm=comm))
    load = pf.PointBC(V.sub(1), -t, "load")
    return pf.FractureProblem(
        pf.CohesiveModel(pf.Material(37e3, 0.2, 0.1432, ell), 3.9, plane_stress=True),
        *(u, beta, t, [pf.PointBC(V, 0, "left"), pf.PointBC(V.sub(1), 0, "right"), load]),
        reactions={"load": load},
        damage_bcs=pf.PointBC(beta.function_space(), 0, lambda x: abs(x[:, 0]) > 50),
        measures={"mouth": pf.Gauge((-1, 0), (1, 0))},
    )


def cracked_square(mesh, model, *, h):
    """A unit square with a pre-crack in its left side, pulled up, and with the length that cells of size h resolve."""
    V, u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    if model == "cohesive":
        model = pf.CohesiveModel(pf.Material(E=1, nu=0.3, Gc=1, ell=4 * h), strength=0.9)
    else:
        model = pf.Model(pf.Material(E=1, nu=0.3, Gc=1, ell=2 * h), crack=getattr(pf, model)())
    top = pf.PointBC(V.sub(1), t, lambda x: x[:, 1] > 1 - 1e-9)
    bcs = [pf.PointBC(V, 0, lambda x: x[:, 1] < 1e-9), top]
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top})


QUENCH_TIMES, IMPACT_TIMES = np.linspace(0, 1, 17) ** 2, np.linspace(0, 2.4, 49)


def quenched(mesh, free=False):
    """A unit square whose lower side a fluid cools. Unless it is free, it has a flaw there and its sides are held."""
    V, u, beta, t = unknowns(mesh)
    T = Function(beta).assign(1)
    if not free:
        pf.precrack(beta, (0.5, 0), (0.5, 0.05))
    left = pf.PointBC(V.sub(0), 0, lambda x: x[:, 0] < 1e-9)
    bcs = [left, pf.PointBC(V.sub(1), 0, (0, 1))] + [pf.PointBC(V.sub(0), 0, lambda x: x[:, 0] > 1 - 1e-9)] * (not free)
    heat = pf.HeatConduction(T, 1, 1, flux={pf.tag(mesh, "bottom") if free else 3: 20 * T})
    model = pf.Model(pf.Material(1, 0.2, 1, 0.1), crack=pf.AT1(), plane_stress=True, **PAPER | {"split": pf.NoSplit()})
    return pf.FractureProblem(
        model, u, beta, t, bcs, reactions={"top": left}, eigenstrain=(8 if free else 2.5) * (T - 1), processes=[heat]
    )


def fatigued(mesh, threshold):
    """A unit square with a pre-crack, which bears the load 1 at first."""
    V, u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    fatigue, top = pf.Fatigue(mesh, threshold), DirichletBC(V.sub(1), t * (1 - SpatialCoordinate(mesh)[0] / 2), 4)
    model = pf.Model(pf.Material(1, 0.3, fatigue.factor, 0.25), crack=pf.AT1(), split=pf.NoSplit())
    return pf.FractureProblem(
        model, u, beta, t, [DirichletBC(V, 0, 3), top], reactions={"top": top}, processes=[fatigue]
    )


def struck(mesh, **options):
    """A unit square with a pre-crack, whose top is pulled up ever faster."""
    V, u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    top = DirichletBC(V.sub(1), t**2 / 2, 4)
    model = pf.Model(pf.Material(1, 0.3, 1, 0.1), crack=pf.AT1(), split=pf.NoSplit())
    bcs = [DirichletBC(V, 0, 3), top]
    return pf.FractureProblem(model, u, beta, t, bcs, reactions={"top": top}, processes=[pf.Inertia(0.05, **options)])


METAL_LOADS = np.linspace(0, 3, 13)


def metal(mesh, yield_stress=0.8, degree=2, ell=0.2, Gc=1, **model):
    """A unit square with a pre-crack, pulled up."""
    V, u, beta, t = unknowns(mesh, degree)
    pf.precrack(beta, (0, 0.5), (0.3, 0.5))
    model, top = pf.DuctileModel(pf.Material(1, 0.3, Gc, ell), yield_stress, **model), DirichletBC(V.sub(1), t, 4)
    return pf.FractureProblem(model, u, beta, t, [DirichletBC(V, 0, 3), top], reactions={"top": top})
