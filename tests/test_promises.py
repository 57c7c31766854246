"""The names that the releases so far promised. A later one may add optional arguments, and change defaults."""

import argparse
import inspect
import runpy
import sys
from operator import attrgetter
from pathlib import Path

import pytest
from bodies import evolve, square
from firedrake import DirichletBC
from processes import ROOT

import firedrake_pf as pf

SIGNATURES = {
    "Material": "E, nu, Gc, ell",
    "Material.from_lame": "lmbda, mu, Gc, ell",
    "Model": "material, *, crack=..., split=..., residual_stiffness=..., degradation=..., plane_stress=...",
    "AT2": "",
    "AT1": "kappa=...",
    "CrackDensity.local": "self, beta, ell",
    "CrackDensity.gradient": "self, grad_beta, ell",
    "Spectral": "",
    "VolumetricDeviatoric": "",
    "StarConvex": "gamma",
    "NoSplit": "",
    "Split.energies": "self, strain, lmbda, mu",
    "FractureProblem": (
        "model, u, beta, t, bcs=..., *, reactions=..., damage_bcs=..., load=..., eigenstrain=..., "
        "update=..., quadrature_degree=..., measures=..."
    ),
    "FractureProblem.energies": "self",
    "FractureProblem.forces": "self",
    "read_mesh": "path, *, comm=..., periodic=..., simplices=..., **mesh_options",
    "tag": "mesh, name, *, dim=...",
    "PointBC": "V, value, where",
    "by_region": "mesh, regions, *, default=...",
    "precrack": "beta, start, end, *further, width=...",
    "specimens.tension_plate": "h=..., *, comm=...",
    "specimens.shear_plate": "h=..., *, comm=...",
    "specimens.l_panel": "h=..., *, comm=...",
    "specimens.notched_beam": "h=..., *, comm=...",
    "specimens.slab": "width, depth, h, *, comm=...",
    "FractureSolver": (
        "problem, *, irreversibility=..., tol=..., max_iterations=..., displacement_parameters=..., "
        "damage_parameters=..., options_prefix=..."
    ),
    "FractureSolver.solve": "self",
    "FractureSolver.accept": "self",
    "Bounds": "",
    "Penalty": "epsilon",
    "evolve": (
        "solver, times, *, backtracking=..., output=..., resume=..., overwrite=..., fields_every=..., "
        "progress=..., write_stress=..."
    ),
    "Backtracking": "*, max_depth=..., eta=..., bounds=...",
    "History.load": "folder",
    "Results": "folder, *, comm=...",
    "Results.fields": "self, step",
    "plot_force": "history, ax=..., *, column=..., scale=..., discarded=..., x=..., **style",
    "plot_energies": "history, ax=..., **style",
    "plot_bounds": "history, ax=...",
    "plot_damage": "beta, ax=..., *, normal=..., position=..., colorbar=..., mesh=...",
    "CohesiveModel": ("material, strength, *, softening=..., split=..., plane_stress=..., residual_stiffness=..."),
    **dict.fromkeys(["LinearSoftening", "ExponentialSoftening", "CornelissenSoftening", "NoTension"], ""),
    "Gauge": "start, end",
    "EnergyReleaseRate": "tip, direction, radius",
    "FractureProblem.measured": "self",
    "precrack_disc": "beta, centre, normal, radius, *, width=...",
    "precrack_polygon": "beta, corners, *, width=...",
    "specimens.winkler_panel": "h, *, thickness=..., comm=...",
    "specimens.bend_bar": "depth, h, *, notch_width=..., comm=...",
    "specimens.notched_square": "h, *, comm=...",
    "specimens.holed_plate": "h, *, comm=...",
    "AdaptiveSolver": "build, mesh, *, size=..., max_cells=...",
    "AdaptiveSolver.refine_everywhere": "self",
    "AutoSteps": "loads, *, tol=..., min_step=..., max_step=...",
    "FollowPath": "*, until=..., max_steps=...",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_signatures_hold(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: 0")).parameters
    present = inspect.signature(attrgetter(name)(pf)).parameters
    for position, old in enumerate(released.values()):
        new = present[old.name]
        assert new.kind == old.kind
        assert old.default is old.empty or new.default is not new.empty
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
