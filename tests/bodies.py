"""Small problems that several test modules use."""

import numpy as np
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
)

import firedrake_pf as pf

PLATE_LOADS = np.r_[np.arange(6) * 1e-3, np.linspace(5.4e-3, 6.4e-3, 21), 7e-3]


def unknowns(mesh, degree=1):
    V = VectorFunctionSpace(mesh, "CG", degree)
    return V, Function(V), Function(FunctionSpace(mesh, "CG", 1)), Constant(0.0)


def evolve(problem, loads, solver=None, **options):
    return pf.evolve(pf.FractureSolver(problem, **(solver or {})), loads, progress=False, **options)


def plate(*, h=0.025, length=1.0, force=1.0, sway=None, comm=COMM_WORLD, Gc=2.7e-3, model=None, **options):
    """A coarse notched plate that breaks near t = 0.006. ``length`` and ``force`` are the mm and the kN in its units.

    ``sway`` gives the sideways displacement of the top as a function of t, in which case it also gives the lift.
    """
    mesh = pf.specimens.tension_plate(h, comm=comm)
    mesh.coordinates.dat.data[:] *= length
    V, u, beta, t = unknowns(mesh)
    steel = pf.Material(E=210 * force / length**2, nu=0.3, Gc=Gc * force / length, ell=0.05 * length)
    sideways, lift = (0, t) if sway is None else sway(t)
    top = DirichletBC(V.sub(1), lift, pf.tag(mesh, "top"))
    bcs = [DirichletBC(V, 0, pf.tag(mesh, "bottom")), DirichletBC(V.sub(0), sideways, pf.tag(mesh, "top")), top]
    return pf.FractureProblem(pf.Model(steel, **(model or {})), u, beta, t, bcs=bcs, reactions={"top": top}, **options)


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
