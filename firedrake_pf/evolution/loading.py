"""Detection of proportional loading, where the elastic energy at one load gives that at another for free."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..parallel import anywhere, dot, norm
from ..problem.assembly import set_values, values
from ..problem.problem import FractureProblem
from .rows import Rows

_MATCH = 1e-10
_REMEMBERED = 4  # rays: one for each sign of a cyclic load, and the zeros between them
# Amplitudes relative to a ray's first load. Outside them one of the two loads may be a rounded zero.
_LEAST, _GREATEST = 1e-4, 1e8


class Place(NamedTuple):
    """Where a load lies among the others."""

    ray: int
    amplitude: float
    toughness: float  # equal for two loads when the surface energy of any damage is
    forced: bool  # whether prescribed forces act


class _Ray(NamedTuple):
    number: int
    load: float
    prescribed: np.ndarray
    prescribed_damage: np.ndarray
    size: float  # of the probing displacement
    energies: np.ndarray


class Loading:
    """Sorts loads into rays. On a ray all data are positive multiples of those at its first load.

    If the split is homogeneous of degree two, then at fixed damage the elastic energy and the work go as the amplitude
    squared. The data are compared by value, which covers whatever ``update`` does: the boundary values directly, and
    the rest through the energies of fixed random fields. Every call may overwrite ``u``, ``beta`` and ``t``.
    """

    def __init__(self, problem: FractureProblem) -> None:
        self.problem = problem
        self._places: dict[float, Place] = {}
        self._listed = Rows(["t", *Place._fields])
        self._prescribed: dict[float, np.ndarray] = {}
        self._recent: deque[_Ray] = deque(maxlen=_REMEMBERED if problem.model.split.is_homogeneous() else 0)
        has_sources = problem.eigenstrain is not None or problem.load is not None
        self._needs_probing = has_sources or problem.varies(problem.energy)
        random = np.random.default_rng(problem.comm.rank)
        self._u, self._beta = random.normal(size=values(problem.u).shape), random.random(values(problem.beta).shape)

    def place(self, load: float) -> Place:
        """The place of a load."""
        if load not in self._places:
            self._places[load] = self._classify(float(load))
        return self._places[load]

    def places(self, loads: np.ndarray) -> dict[str, np.ndarray]:
        """The places of many loads, by field. That is quick if they start as those of the last call did."""
        listed = self._listed
        shared = min(len(loads), len(listed))
        listed.truncate(np.flatnonzero(listed["t"][:shared] != loads[:shared]).min(initial=len(listed)))
        for load in loads[len(listed) :].tolist():
            listed.append({"t": load, **self.place(load)._asdict()})
        return {name: listed[name][: len(loads)] for name in Place._fields}

    def prescribed(self, load: float) -> np.ndarray:
        """Set the load, and give the displacements that the supports prescribe there."""
        self.problem.set_load(load)
        if load not in self._prescribed:
            self._prescribed = dict(list(self._prescribed.items())[-3:]) | {load: self.problem.supports.evaluate()}
        return self._prescribed[load]

    def _classify(self, load: float) -> Place:
        prescribed, comm = self.prescribed(load), self.problem.comm
        damage = self.problem.damage_supports.evaluate()
        at_rest, _, toughness = self._probe(0.0)
        for age, ray in enumerate(self._recent):
            square = dot(comm, ray.prescribed, ray.prescribed)
            amplitude = dot(comm, prescribed, ray.prescribed) / square if square else load / (ray.load or np.inf)
            if (
                _LEAST < amplitude < _GREATEST
                and norm(comm, prescribed - amplitude * ray.prescribed) <= _MATCH * norm(comm, prescribed)
                and not anywhere(comm, damage != ray.prescribed_damage)
                and np.allclose(
                    [at_rest, *self._probe(amplitude * ray.size)],
                    ray.energies * [amplitude**2, amplitude**2, amplitude**2, 1],
                    rtol=_MATCH,
                    atol=0,
                )
            ):
                del self._recent[age]
                self._recent.appendleft(ray)
                return Place(ray.number, amplitude, toughness, bool(ray.energies[2]))
        # The probe's strain must be of the eigenstrain's size, or the energy would be blind to one of them.
        size = (at_rest / self._probe(1e6)[0]) ** 0.5 * 1e6 if at_rest else 1.0
        ray = _Ray(len(self._places), load, prescribed, damage, size, np.array([at_rest, *self._probe(size)]))
        self._recent.appendleft(ray)
        return Place(ray.number, 1.0, toughness, bool(ray.energies[2]))

    def _probe(self, size: float) -> tuple[float, float, float]:
        """The elastic energy, the work and the surface energy of the random fields."""
        if not self._needs_probing:
            return 0.0, 0.0, 0.0
        set_values(self.problem.u, size * self._u)
        set_values(self.problem.beta, self._beta)
        energies = self.problem.energies()
        return energies["elastic"], self.problem.work(), energies["surface"]
