"""Where the first sweep of a step starts: on the continuation of the last accepted steps. Plain NumPy."""

from collections import deque
from math import prod
from typing import NamedTuple

from mpi4py import MPI

from ..parallel import anywhere
from ..problem.state import Fields

_STEPS = 3  # with more, the noise of the solves takes over
_LONGEST = 2.5  # of a step, over the one before it


class _Step(NamedTuple):
    load: float
    fields: Fields
    surface: float | None  # the surface energy that its solve held fixed, if any


class Trend:
    """The polynomial through the last steps, for as far back as they went alike and the damage grew."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self._steps: deque[_Step] = deque(maxlen=_STEPS)

    def add(self, load: float, fields: Fields, surface: float | None) -> None:
        """Take in an accepted step. Collective."""
        if self._steps and not anywhere(self.comm, fields.beta != self._steps[0].fields.beta):
            self.clear()
        self._steps.appendleft(_Step(load, fields, surface))

    def clear(self) -> None:
        """Forget all steps."""
        self._steps.clear()

    def continued(self, guess: Fields, load: float, surface: float | None) -> tuple[Fields | None, float]:
        """The state at a load or, if given, a surface energy. It is None unless the guess is the last step. Collective.

        The state is scaled to the load that is given, and comes with the factor on that which the trend expects.
        """
        places = [load if surface is None else surface]
        for step in self._steps:
            place = step.load if surface is None else step.surface
            if place is None or place == places[-1] or not (surface is None or step.load * load > 0):
                break
            if len(places) > 1 and not 0 < (places[-2] - places[-1]) / (places[-1] - place) < _LONGEST:
                break
            places.append(place)
        target, *known = places
        if len(known) < 2 or anywhere(self.comm, guess.beta != self._steps[0].fields.beta):
            return None, 1.0
        weights = [prod((target - other) / (place - other) for other in known if other != place) for place in known]
        trial, factor = Fields({name: array * (name == "beta") for name, array in guess.items()}), 1.0
        for weight, step in zip(weights, self._steps, strict=False):
            ratio = 1.0 if surface is None else step.load / load
            for name in trial.keys() - {"beta"}:
                trial[name] += weight / ratio * step.fields[name]
            trial["beta"] += weight * (step.fields.beta - guess.beta)  # which keeps unmoved damage to the digit
            factor *= ratio**weight
        return trial, factor
