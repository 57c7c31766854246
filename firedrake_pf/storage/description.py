"""What a run was of, as plain data: for ``run.json``, and to refuse resuming with something else."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from numbers import Integral, Real
from platform import python_version
from typing import Any, cast

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from ufl import Form, as_ufl

from ..backend.arrays import cell_nodes, on_any_rank
from ..evolution.backtracking import Backtracking
from ..parallel import largest
from ..physics.cohesive import CohesiveModel
from ..physics.constants import Scalar, uniform_value
from ..physics.model import Model
from ..problem.checks import extremes, sample
from ..problem.geometry import bounding_box, cell_coordinates
from ..problem.inputs import number_or_none, parts_of
from ..problem.measures.base import Measure
from ..problem.problem import FractureProblem
from ..solvers.base import Solver
from ..version import __version__
from .fingerprint import fingerprint

#: The parameters that differ between the meshes of one run.
OF_THE_MESH = (
    *("mesh", "material", "thickness", "fingerprint"),
    *("unknowns_held_by_bcs", "unknowns_held_by_damage_bcs", "reactions_on"),
)


def versions() -> dict[str, str]:
    """The versions of the software that computes the results."""
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    return {"firedrake_pf": __version__, "firedrake": version("firedrake"), "petsc": petsc, "python": python_version()}


def describe(solver: Solver, backtracking: Backtracking | None) -> dict[str, Any]:
    """The parameters that must not change within a run, at the present load."""
    problem, model, comm = solver.problem, solver.problem.model, solver.problem.comm
    return {
        "mesh": {
            "cell": problem.mesh.ufl_cell().cellname,
            "cells": comm.allreduce(len(cell_nodes(problem.beta.function_space()))),
            "nodes": int(problem.beta.function_space().dim()),
        },
        "displacement_degree": problem.u.ufl_element().degree(),
        "quadrature_degree": int(problem.quadrature_degree),
        "material": {name: _constant(problem, value, name) for name, value in model.constants().items()},
        "thickness": 1.0 if problem.axisymmetric else _constant(problem, problem.weight, "thickness"),
        "axisymmetric": problem.axisymmetric,
        "finite_strain": problem.kinematics.is_finite,
        "crack": _variant(model.crack),
        "split": _variant(model.split),
        "degradation": (
            _variant(model.softening)
            if isinstance(model, CohesiveModel)
            else [number_or_none(cast(Model, model).degradation(as_ufl(beta))) for beta in (0.25, 0.5, 0.75)]
        ),
        "residual_stiffness": number_or_none(model.residual_stiffness),
        "correct_toughness": model.is_corrected,
        "plane_stress": bool(model.plane_stress),
        "unknowns_held_by_bcs": comm.allreduce(len(problem.supports.dofs)),
        "unknowns_held_by_damage_bcs": comm.allreduce(len(problem.damage_supports.dofs)),
        "load": problem.has_external_forces,
        "eigenstrain": problem.eigenstrain is not None,
        "reactions": problem.force_columns,
        "reactions_on": {name: _whereabouts(problem, dofs) for name, dofs in problem.reaction_dofs.items()},
        "measures": {name: _measure(measure) for name, measure in problem.measures.items()},
        "processes": [
            {"name": type(process).__name__, "fields": list(process.fields), **process.settings()}
            for process in problem.memory.processes
        ],
        "refinement": solver.refinement(),
        "irreversibility": _variant(solver.current.irreversibility),
        "leave_saddles": bool(solver.current.leave_saddles),
        "backtracking": backtracking and {name: _plain(value) for name, value in asdict(backtracking).items()},
        "fingerprint": fingerprint(problem),
    }


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return int(value) if isinstance(value, Integral) else number_or_none(value)


def _variant(variant: object) -> dict[str, Any]:
    parameters = {name: _plain(value) for name, value in vars(variant).items() if not name.startswith("_")}
    return parameters | {"name": type(variant).__name__}


def _constant(problem: FractureProblem, value: Scalar, name: str) -> float | dict[str, Any]:
    if (number := uniform_value(value)) is not None:
        return number
    if read := [name for name, field in problem.memory.fields.items() if field in parts_of(value, Function)]:
        return {"reads": read}  # it changes as the run goes, so only the energies can show another law
    samples, comm = sample(value, problem.mesh, problem.quadrature_degree, name), problem.comm
    least, greatest = extremes(comm, samples)
    return {"min": least, "max": greatest, "mean": comm.allreduce(samples.sum()) / comm.allreduce(len(samples))}


def _measure(measure: Any) -> dict[str, Any] | str:
    if isinstance(measure, Measure):
        entries = {name: np.asarray(value, dtype=float).tolist() for name, value in vars(measure).items()}
        return entries | {"name": type(measure).__name__}
    return "a form" if isinstance(measure, Form) else "a function"


def _whereabouts(problem: FractureProblem, dofs: np.ndarray) -> dict[str, Any]:
    """How many unknowns of ``u`` these are, their direction, and the box that they fill."""
    space, comm = problem.u.function_space(), problem.comm
    nodes, axes = np.divmod(dofs, space.block_size)
    corners = cell_coordinates(space)
    size = largest(comm, abs(corners))
    box = (bounding_box(comm, corners[on_any_rank(space, nodes)[cell_nodes(space)]]) / size).round(6) * size
    return {"nodes": comm.allreduce(len(dofs)), "axis": int(largest(comm, axes)), "box": box.tolist()}


def differences(stored: Any, present: Any, name: str = "") -> Iterator[str]:
    """The entries in which two descriptions differ, in words."""
    if isinstance(stored, Mapping) and isinstance(present, Mapping):
        for key in stored | present:  # type: ignore[operator]
            yield from differences(stored.get(key), present.get(key), f"{name} {key}".strip())
    elif isinstance(stored, list) and isinstance(present, list) and len(stored) == len(present):
        if any(any(differences(old, new)) for old, new in zip(stored, present, strict=True)):
            yield f"{name} was {stored} and is {present}"
    elif stored != present:
        numbers = isinstance(stored, Real) and isinstance(present, Real)
        if not (numbers and np.isclose(stored, present, rtol=1e-9, atol=0)):
            yield f"{name} was {stored} and is {present}"


def settings_to_name(stored: Mapping[str, Any], present: Mapping[str, Any]) -> list[str]:
    """The arguments of the stored model that the present one lacks, of those whose defaults a release has changed."""
    split = dict(stored["split"])
    name, arguments = split.pop("name"), ", ".join(f"{key}={value}" for key, value in split.items())
    values = {
        "split": f"{name}({'' if name == 'VolumetricDeviatoric' else arguments})",
        "residual_stiffness": stored["residual_stiffness"],
        "correct_toughness": stored["correct_toughness"],
    }
    names = [f"{key}={value}" for key, value in values.items() if any(differences(stored[key], present[key]))]
    old, new = (
        {x for process in each["processes"] for x in process.get("triaxiality", ())} for each in (stored, present)
    )
    return names + ["triaxiality=lambda eta: 1"] * (old == {1} != new)
