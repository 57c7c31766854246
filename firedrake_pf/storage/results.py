"""A saved run, for post-processing."""

import os
from numbers import Integral
from pathlib import Path

from firedrake import COMM_WORLD, Function
from mpi4py import MPI

from ..errors import InputError
from ..evolution.path import as_history
from ..meshing.names import remember_names
from ..problem.assembly import set_values
from .checkpoints import Checkpoints


class Results:
    """The output folder of a run, opened on any number of ranks and without the script that made it.

    Attributes
    ----------
    history
        The run's ``History``.
    mesh
        Its mesh, with the physical names.
    """

    def __init__(self, folder: str | os.PathLike, *, comm: MPI.Comm = COMM_WORLD) -> None:
        checkpoints = Checkpoints(Path(folder), comm)
        rows, discarded, notes = checkpoints.read_index()
        self.history = as_history(notes["parameters"]["reactions"], rows, discarded)
        self._initial = checkpoints.read_mesh(notes["mesh"]["name"])
        self.mesh = self._initial[0].function_space().mesh()
        remember_names(self.mesh, notes["mesh"]["groups"])
        self._archive, _ = checkpoints.open_archive(*self._initial, notes["segments"])

    def fields(self, step: int) -> tuple[Function, Function]:
        """New functions with the displacement and the damage of an accepted step. Step -1 is the last."""
        steps = len(self._archive)
        if not isinstance(step, Integral) or not -steps <= step < steps:
            raise InputError(f"There is no step {step!r}: the run has the steps 0 to {steps - 1}.")
        u, beta = Function(self._initial[0], name="displacement"), Function(self._initial[1], name="damage")
        for function, array in zip((u, beta), self._archive.read(step % steps), strict=True):
            set_values(function, array)
        return u, beta
