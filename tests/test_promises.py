"""What the releases so far promised. A later one may add optional arguments, and change nothing that is here."""

import argparse
import inspect
import runpy
import sys
from operator import attrgetter
from pathlib import Path

import pytest
from bodies import evolve, square
from firedrake import COMM_WORLD, DirichletBC
from processes import ROOT

import firedrake_pf as pf

SIGNATURES = {
    "Material": "E, nu, Gc, ell",
    "Material.from_lame": "lmbda, mu, Gc, ell",
    "Model": "material, *, crack=AT2(), split=Spectral(), residual_stiffness=1e-4, degradation=..., plane_stress=False",
    "AT2": "",
    "AT1": "kappa=None",
    "CrackDensity.local": "self, beta, ell",
    "CrackDensity.gradient": "self, grad_beta, ell",
    "Spectral": "",
    "VolumetricDeviatoric": "",
    "StarConvex": "gamma",
    "NoSplit": "",
    "Split.energies": "self, strain, lmbda, mu",
    "FractureProblem": (
        "model, u, beta, t, bcs=None, *, reactions=None, damage_bcs=None, load=None, eigenstrain=None, "
        "update=None, quadrature_degree=None, measures=None"
    ),
    "FractureProblem.energies": "self",
    "FractureProblem.forces": "self",
    "read_mesh": "path, *, comm=COMM_WORLD, periodic=True, simplices=False, **mesh_options",
    "tag": "mesh, name, *, dim=None",
    "PointBC": "V, value, where",
    "by_region": "mesh, regions, *, default=None",
    "precrack": "beta, start, end, *further, width=0",
    "specimens.tension_plate": "h=0.005, *, comm=COMM_WORLD",
    "specimens.shear_plate": "h=0.005, *, comm=COMM_WORLD",
    "specimens.l_panel": "h=6.25, *, comm=COMM_WORLD",
    "specimens.notched_beam": "h=3.75, *, comm=COMM_WORLD",
    "specimens.slab": "width, depth, h, *, comm=COMM_WORLD",
    "FractureSolver": (
        "problem, *, irreversibility=Bounds(), tol=1e-5, max_iterations=10000, displacement_parameters=None, "
        "damage_parameters=None, options_prefix=None"
    ),
    "FractureSolver.solve": "self",
    "FractureSolver.accept": "self",
    "Bounds": "",
    "Penalty": "epsilon",
    "evolve": (
        "solver, times, *, backtracking=None, output=None, resume=False, overwrite=False, fields_every=1, "
        "progress=True, write_stress=False"
    ),
    "Backtracking": "*, max_depth=None, eta=None, bounds='equilibrated'",
    "History.load": "folder",
    "Results": "folder, *, comm=COMM_WORLD",
    "Results.fields": "self, step",
    "plot_force": "history, ax=None, *, column=None, scale=1, discarded=True, x='t', **style",
    "plot_energies": "history, ax=None, **style",
    "plot_bounds": "history, ax=None",
    "plot_damage": "beta, ax=None, *, normal='z', position=None, colorbar=True, mesh=False",
    "CohesiveModel": (
        "material, strength, *, softening=CornelissenSoftening(), split=NoTension(), plane_stress=False, "
        "residual_stiffness=1e-8"
    ),
    **dict.fromkeys(["LinearSoftening", "ExponentialSoftening", "CornelissenSoftening", "NoTension"], ""),
    "Gauge": "start, end",
    "EnergyReleaseRate": "tip, direction, radius",
    "FractureProblem.measured": "self",
    "precrack_disc": "beta, centre, normal, radius, *, width=0",
    "precrack_polygon": "beta, corners, *, width=0",
    "specimens.winkler_panel": "h, *, thickness=None, comm=COMM_WORLD",
    "specimens.bend_bar": "depth, h, *, notch_width=2.0, comm=COMM_WORLD",
    "specimens.notched_square": "h, *, comm=COMM_WORLD",
    "specimens.holed_plate": "h, *, comm=COMM_WORLD",
    "AdaptiveSolver": "build, mesh, *, size=None, max_cells=2000000",
    "AdaptiveSolver.refine_everywhere": "self",
    "AutoSteps": "loads, *, tol=4e-3, min_step=None, max_step=None",
    "FollowPath": "*, until=0.05, max_steps=1000",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_signatures_hold(name):
    released = inspect.signature(
        eval(f"lambda {SIGNATURES[name]}: 0", vars(pf) | {"COMM_WORLD": COMM_WORLD})
    ).parameters
    present = inspect.signature(attrgetter(name)(pf)).parameters
    for position, old in enumerate(released.values()):
        new = present[old.name]
        assert new.kind == old.kind
        assert old.default in (new.default, old.empty) or (old.default is ... and new.default is not new.empty)
        if old.kind == old.POSITIONAL_OR_KEYWORD:
            assert list(present).index(old.name) == position
    for new in (present[name] for name in present.keys() - released.keys()):
        assert new.default is not new.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL)


def test_released_classes_keep_their_bases():
    bases = {
        pf.InputError: (pf.FractureError, ValueError),
        pf.OutputError: (pf.FractureError, OSError),
        pf.ConvergenceError: (pf.FractureError,),
        pf.FractureWarning: (UserWarning,),
        pf.PointBC: (DirichletBC,),
        **dict.fromkeys([pf.AT1, pf.AT2], (pf.CrackDensity,)),
        **dict.fromkeys([pf.Spectral, pf.VolumetricDeviatoric, pf.StarConvex, pf.NoSplit], (pf.Split,)),
    }
    assert [(kind, base) for kind in bases for base in bases[kind] if not issubclass(kind, base)] == []
    assert pf.CrackDensity.__abstractmethods__ == {"local"} and pf.Split.__abstractmethods__ == {"energies"}


def test_released_attributes_are_there(folder):
    material = pf.Material.from_lame(2, 3, 1, 1)
    assert (material.lmbda, material.mu, pf.Model(material).degradation(0.25)) == pytest.approx((2, 3, 0.75**2))

    problem = square()
    assert problem.strain.ufl_shape == problem.stress.ufl_shape == (3, 3) and problem.energy.arguments() == ()
    assert set(problem.energies()) >= {"elastic", "local", "gradient", "surface", "total"}
    assert list(problem.forces()) == ["force_end"]
    solver = pf.FractureSolver(problem)
    assert solver.monitors == [] and solver.floor.function_space() == problem.beta.function_space()

    history = evolve(problem, [0.1, 0.2], output=folder)
    assert history.forces == ["force_end"] and history.newton_steps > 0
    assert (len(history.discarded), history.rewinds, history.violations) == (0, [], {})
    results = pf.Results(folder)
    assert len(results.history) == 2 and results.fields(1)[1].function_space().mesh() is results.mesh

    with pytest.raises(pf.ConvergenceError) as caught:
        evolve(square(), [0, 0.5], {"max_iterations": 1})
    assert (caught.value.step, caught.value.load, len(caught.value.history)) == (1, 0.5, 1) and caught.value.reason


FLAGS = ["--step", "0.25", "--mesh-size", "0.5", "--ell", "2", "--quick", "--output", "here", "--overwrite"]
DEMOS = dict.fromkeys(["notched_tension", "notched_shear", "l_panel", "notched_beam"], [*FLAGS, "--paper"])
DEMOS |= dict.fromkeys(["penalty_vs_vi", "thermal_shock"], FLAGS)


@pytest.mark.parametrize("demo", DEMOS)
def test_demos_keep_their_flags(demo, monkeypatch):
    class Parsed(Exception):
        """Ends the demo once it has read its command line."""

    def parse_and_stop(parser):
        raise Parsed(parse(parser))

    parse = argparse.ArgumentParser.parse_args
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    monkeypatch.setattr(sys, "argv", [demo, *DEMOS[demo]])
    monkeypatch.syspath_prepend(ROOT / "demos")
    with pytest.raises(Parsed) as caught:
        runpy.run_path(str(ROOT / "demos" / f"{demo}.py"), run_name="__main__")
    expected = {"step": 0.25, "h": 0.5, "ell": 2, "quick": True, "output": Path("here"), "overwrite": True}
    expected |= {"paper": True} if "--paper" in DEMOS[demo] else {}
    assert vars(caught.value.args[0]).items() >= expected.items()
