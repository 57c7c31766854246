"""Detection of proportional loading, where the elastic energy at one load gives that at another for free."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend.arrays import set_values, values
from ..parallel import anywhere, dot, norm
from ..problem.problem import FractureProblem
from .rows import Rows

_MATCH = 1e-10
_REMEMBERED = 4  # load patterns: one for each sign of a cyclic load, and the zeros between them
# Amplitudes relative to a load pattern's first load. Outside them one of the two loads may be a rounded zero.
_LEAST, _GREATEST = 1e-4, 1e8


class Place(NamedTuple):
    """Where a load lies among the others."""

    pattern: int
    amplitude: float
    toughness: float  # equal for two loads when the surface energy of any damage is
    forced: bool  # whether prescribed forces act


class _Data(NamedTuple):
    prescribed: np.ndarray
    damage: np.ndarray  # where it is prescribed
    at_rest: float  # the elastic energy of no displacement
    toughness: float


class _Pattern(NamedTuple):
    number: int
    load: float
    data: _Data
    size: float  # of the probing displacement
    energies: np.ndarray


class Loading:
    """Sorts loads into load patterns. On a load pattern all data are positive multiples of those at its first load.

    If all terms are quadratic, then at fixed damage the elastic energy and the work go as the amplitude
    squared. The data are compared by value, which covers whatever ``update`` does: the boundary values directly, and
    the rest through the energies of fixed random fields. Every call may overwrite ``u``, ``beta`` and ``t``.
    """

    def __init__(self, problem: FractureProblem, set_load: Callable[[float], None] | None = None) -> None:
        self.problem, self._set_load = problem, set_load or problem.set_load
        self._places: dict[float, Place] = {}
        self._listed = Rows(["t", *Place._fields])
        self._prescribed: dict[float, np.ndarray] = {}
        self._recent: deque[_Pattern] = deque(maxlen=_REMEMBERED if problem.is_quadratic else 0)
        has_sources = problem.eigenstrain is not None or not problem.added.empty()
        self._needs_probing = has_sources or problem.varies(problem.energy)
        random = np.random.default_rng(problem.comm.rank)
        self._unknowns = [(field, random.normal(size=values(field).shape)) for field in problem.unknowns.values()]
        self._beta = random.random(values(problem.beta).shape)

    def place(self, load: float) -> Place:
        """The place of a load."""
        if load not in self._places:
            self._places[load] = self._classify(float(load))
        return self._places[load]

    def places(self, loads: np.ndarray) -> dict[str, np.ndarray]:
        """The places of many loads, by field. That is quick if they start as those of the last call did."""
        listed = self._listed
        shared = min(len(loads), len(listed))
        listed.truncate(int(np.flatnonzero(listed["t"][:shared] != loads[:shared]).min(initial=len(listed))))
        for load in loads[len(listed) :].tolist():
            listed.append({"t": load, **self.place(load)._asdict()})
        return {name: listed[name][: len(loads)] for name in Place._fields}

    def prescribed(self, load: float) -> np.ndarray:
        """Set the load, and give the displacements that the supports prescribe there."""
        self._set_load(load)
        if load not in self._prescribed or self.problem.memory.driven:
            self._prescribed = dict(list(self._prescribed.items())[-3:]) | {load: self.problem.supports.evaluate()}
        return self._prescribed[load]

    def is_proportional(self, load: float, other: float) -> bool:
        """Whether the data at two loads are in the ratio of the loads, and all terms are quadratic."""
        pattern = self._pattern(load, self._data(load))
        amplitude = self._amplitude(pattern, other, self._data(other))
        return bool(self._recent.maxlen) and abs(amplitude * load / other - 1) < _MATCH

    def _classify(self, load: float) -> Place:
        data = self._data(load)
        for age, pattern in enumerate(self._recent):
            if amplitude := self._amplitude(pattern, load, data):
                del self._recent[age]
                break
        else:
            pattern, amplitude = self._pattern(load, data), 1.0
        self._recent.appendleft(pattern)
        return Place(pattern.number, amplitude, data.toughness, bool(pattern.energies[2]))

    def _data(self, load: float) -> _Data:
        """Set the load, and read its data."""
        prescribed = self.prescribed(load)
        at_rest, _, toughness = self._probe(0.0)
        return _Data(prescribed, self.problem.damage_supports.evaluate(), at_rest, toughness)

    def _pattern(self, load: float, data: _Data) -> _Pattern:
        """The load pattern that starts at the load that is set."""
        # The probe's strain must be of the eigenstrain's size, or the energy would be blind to one of them.
        size = abs(data.at_rest / self._probe(1e6)[0]) ** 0.5 * 1e6 if data.at_rest else 1.0
        return _Pattern(len(self._places), load, data, size, np.array([data.at_rest, *self._probe(size)]))

    def _amplitude(self, pattern: _Pattern, load: float, data: _Data) -> float:
        """The amplitude on a load pattern of the load that is set, or 0 if it is not on it."""
        comm, ours, theirs = self.problem.comm, data.prescribed, pattern.data.prescribed
        square = dot(comm, theirs, theirs)
        amplitude = dot(comm, ours, theirs) / square if square else load / (pattern.load or np.inf)
        matches = (
            _LEAST < amplitude < _GREATEST
            and norm(comm, ours - amplitude * theirs) <= _MATCH * norm(comm, ours)
            and not anywhere(comm, data.damage != pattern.data.damage)
            and np.allclose(
                [data.at_rest, *self._probe(amplitude * pattern.size)],
                pattern.energies * [amplitude**2, amplitude**2, amplitude**2, 1],
                rtol=_MATCH,
                atol=0,
            )
        )
        return amplitude if matches else 0.0

    def _probe(self, size: float) -> tuple[float, float, float]:
        """The elastic energy, the work and the surface energy of the random fields."""
        if not self._needs_probing:
            return 0.0, 0.0, 0.0
        for field, array in self._unknowns:
            set_values(field, size * array)
        set_values(self.problem.beta, self._beta)
        energies = self.problem.energies()
        return energies["elastic"], self.problem.work(), energies["surface"]
