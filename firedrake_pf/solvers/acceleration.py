"""Better starting points for the sweeps of alternating minimisation. Plain NumPy."""

from collections import deque

import numpy as np
from mpi4py import MPI

from ..parallel import dot
from ..problem.state import Fields

_MEMORY = 6  # sweeps that Anderson's method combines
SETTLING = 2e-3  # the change of the damage below which a sweep is close enough to linear for that
_HEAD_START = 3  # Nesterov's weights k / (k + 3) start from this k, as few runs of momentum are long
_OVER_RELAXATION = 0.3  # more is no faster, and leaves wider cracks


class Accelerator:
    """Momentum while a crack runs, and Anderson's method while the damage settles.

    Anderson's method seeks any fixed point, saddles too. So it is used only when no mode of the recent sweeps grows;
    otherwise momentum carries the damage away from the saddle, as plain sweeps would.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self._sweeps: deque[tuple[Fields, np.ndarray]] = deque(maxlen=_MEMORY)
        self._k = _HEAD_START

    def restart(self) -> None:
        """Forget all but the last sweep, because the point that was proposed raised the energy."""
        self._k = _HEAD_START
        while len(self._sweeps) > 1:
            self._sweeps.popleft()

    def propose(self, result: Fields, change: np.ndarray, size: float) -> Fields | None:
        """Where to start the next sweep, or None for where this one ended. ``size`` is the largest ``change``."""
        self._sweeps.append((result, change))
        if len(self._sweeps) == 1:
            return None
        return (self._anderson() if size < SETTLING else None) or self._momentum()

    def _momentum(self) -> Fields | None:
        (previous, _), (result, change) = self._sweeps[-2], self._sweeps[-1]
        if dot(self.comm, change, result.beta - previous.beta) < 0:  # the sweep has turned round
            self._k = _HEAD_START
            return None
        self._k += 1
        relaxed = Fields(result, beta=result.beta + _OVER_RELAXATION * change)
        return relaxed.beyond(previous, self._k / (self._k + 3))

    def _anderson(self) -> Fields | None:
        results, changes = zip(*self._sweeps, strict=True)
        # Differences of the sweeps' changes f, and of their starting points y.
        n = len(changes) - 1
        rows = np.empty((2 * n + 1, len(changes[-1])))
        dy, df, rows[-1] = rows[:n], rows[n:-1], changes[-1]
        for k in range(n):
            df[k] = changes[k + 1] - changes[k]
            dy[k] = results[k + 1].beta - results[k].beta - df[k]
        products = self.comm.reduce(rows[:-1] @ rows.T)
        weights = self.comm.bcast(None if products is None else _anderson_weights(products))
        if weights is None:
            return None
        return Fields({name: weights @ np.array([result[name] for result in results]) for name in results[0]})


def _anderson_weights(products: np.ndarray) -> np.ndarray | None:
    """The weights of the sweeps whose combined change is least, from the products of [dy, df] with [dy, df, f]."""
    n = len(products) // 2
    (yy, yf), (ff, last) = (products[:n, :n], products[:n, n:-1]), (products[n:, n:-1], products[n:, -1])
    growth = np.linalg.eigvals(np.linalg.lstsq(yy, yf, rcond=1e-12)[0])  # Ritz values of df / dy
    if growth.real.max() > 0:
        return None
    return np.diff(np.linalg.lstsq(ff, last, rcond=1e-12)[0], prepend=0, append=1)
