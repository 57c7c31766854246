"""Detection of proportional loading, where the elastic energy at one load gives that at another for free."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..parallel import dot, norm
from ..problem.assembly import set_values, values
from ..problem.problem import FractureProblem

_MATCH = 1e-10
_REMEMBERED = 4  # rays: one for each sign of a cyclic load, and the zeros between them
# Amplitudes relative to a ray's first load. Outside them one of the two loads may be a rounded zero.
_LEAST, _GREATEST = 1e-4, 1e8


class _Ray(NamedTuple):
    number: int
    load: float
    prescribed: np.ndarray
    size: float  # of the probing displacement
    energies: np.ndarray


class Loading:
    """Sorts steps into rays. On a ray all data are positive multiples of those at its first step.

    If the split is homogeneous of degree two, then at fixed damage the elastic energy goes as the amplitude squared.
    The data are compared by value, which covers whatever ``update`` does: the boundary values directly, and the
    rest through the energies of fixed random fields. Classifying may overwrite ``u`` and ``beta``.
    """

    def __init__(self, problem: FractureProblem, times: np.ndarray) -> None:
        self.problem, self.times = problem, times
        self.rays = np.zeros(len(times), dtype=int)
        self.amplitudes = np.ones(len(times))
        #: Equal for two steps when the surface energy of any damage is.
        self.toughness = np.zeros(len(times))
        self._classified = 0
        self._recent: deque[_Ray] = deque(maxlen=_REMEMBERED if problem.model.split.is_homogeneous() else 0)
        self._needs_probing = problem.varies(problem.energy) or problem.eigenstrain is not None
        random = np.random.default_rng(problem.comm.rank)
        self._u, self._beta = random.normal(size=values(problem.u).shape), random.random(values(problem.beta).shape)

    def classify(self, steps: int) -> None:
        """Fill in the arrays for the first steps."""
        for step in range(self._classified, steps):
            self._classify(step)
            self._classified += 1

    def _classify(self, step: int) -> None:
        load, comm = float(self.times[step]), self.problem.comm
        self.problem.set_load(load)
        prescribed = self.problem.supports.evaluate()
        at_rest, self.toughness[step] = self._probe(0.0)
        for age, ray in enumerate(self._recent):
            square = dot(comm, ray.prescribed, ray.prescribed)
            amplitude = dot(comm, prescribed, ray.prescribed) / square if square else load / (ray.load or np.inf)
            if (
                _LEAST < amplitude < _GREATEST
                and norm(comm, prescribed - amplitude * ray.prescribed) <= _MATCH * norm(comm, prescribed)
                and np.allclose(
                    [at_rest, *self._probe(amplitude * ray.size)],
                    ray.energies * [amplitude**2, amplitude**2, 1],
                    rtol=_MATCH,
                    atol=0,
                )
            ):
                self.rays[step], self.amplitudes[step] = ray.number, amplitude
                del self._recent[age]
                self._recent.appendleft(ray)
                return
        # The probe's strain must be of the eigenstrain's size, or the energy would be blind to one of them.
        size = (at_rest / self._probe(1e6)[0]) ** 0.5 * 1e6 if at_rest else 1.0
        self._recent.appendleft(_Ray(step, load, prescribed, size, np.array([at_rest, *self._probe(size)])))
        self.rays[step] = step

    def _probe(self, size: float) -> tuple[float, float]:
        """The elastic and surface energies of the random fields."""
        if not self._needs_probing:
            return 0.0, 0.0
        set_values(self.problem.u, size * self._u)
        set_values(self.problem.beta, self._beta)
        energies = self.problem.energies()
        return energies["elastic"], energies["surface"]
