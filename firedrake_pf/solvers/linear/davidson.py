"""The least eigenvalue of a Schur complement, by Davidson's method. Plain NumPy."""

from typing import NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from ...errors import ConvergenceError
from ...parallel import dot, reduced

_ROOM, _KEPT = 24, 6  # vectors of a basis, and those that stay when it is full
_MOST_STEPS = 2000
_DEPENDENT = 1e-14  # the share of a vector's square below which nothing of it is new


class Blocks(Protocol):
    """A symmetric matrix [[K, B], [B', D]] with K positive, as products with this rank's parts of vectors."""

    def K(self, u: np.ndarray) -> np.ndarray: ...
    def B(self, v: np.ndarray) -> np.ndarray: ...
    def Bt(self, u: np.ndarray) -> np.ndarray: ...
    def D(self, v: np.ndarray) -> np.ndarray: ...

    def M(self, v: np.ndarray) -> np.ndarray:
        """The product with the matrix that the eigenvalue is measured against."""

    def solve_K(self, force: np.ndarray) -> np.ndarray:
        """A rough solve with K."""

    def solve_M(self, force: np.ndarray) -> np.ndarray:
        """A rough solve with M, within the space that is searched."""


class Indefinite(Exception):
    """M is not positive."""


class Eigenpair(NamedTuple):
    """The value is never below the true one."""

    value: float
    vector: np.ndarray


class _Basis:
    """Orthonormal vectors, each with its products. The first of those is with the matrix of the inner product."""

    def __init__(self, comm: MPI.Comm, *sizes: int) -> None:
        self._comm, self._room, self.count = comm, [np.empty((_ROOM, size)) for size in sizes], 0

    def __getitem__(self, part: int) -> np.ndarray:
        return self._room[part][: self.count]

    def add(self, *parts: np.ndarray) -> bool:
        """Take in what is new of a vector, and say whether anything is."""
        whole = dot(self._comm, *parts[:2])
        weights = reduced(self._comm, self[1] @ parts[0])
        if (rest := whole - weights @ weights) <= _DEPENDENT * abs(whole):
            if rest < -1e-6 * abs(whole):
                raise Indefinite
            return False
        for room, part in zip(self._room, parts, strict=True):
            np.divide(part - weights @ room[: self.count], rest**0.5, out=room[self.count])
        self.count += 1
        return True

    def keep(self, combinations: np.ndarray) -> None:
        """Shrink to some combinations, a column each."""
        for room in self._room:
            room[: combinations.shape[1]] = combinations.T @ room[: self.count]
        self.count = combinations.shape[1]


def least_eigenpair(
    comm: MPI.Comm, blocks: Blocks, start: np.ndarray, error: float, share: float = 0, steps: int = 3
) -> Eigenpair:
    """Of (D - B' K^-1 B) v = value M v, until the residual is below ``error`` or a ``share`` of the value.

    It takes at least so many ``steps``, in which a mode can show that the start holds little of. The vectors u have a
    basis of their own, which grows along with that of v. So no solve with K need be exact.
    """
    pushes = blocks.B(start)
    us, vs = _Basis(comm, len(pushes), len(pushes), len(start)), _Basis(comm, *[len(start)] * 3, len(pushes))
    v = start

    def ritz() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues in the bases, their vectors, and the response of u to each."""
        products = reduced(comm, np.concatenate([us[2] @ vs[0].T, vs[2] @ vs[0].T]))
        coupling = products[: us.count]
        values, vectors = comm.bcast(tuple(np.linalg.eigh(products[us.count :] - coupling.T @ coupling)))
        return values, vectors, coupling @ vectors

    for step in range(1, _MOST_STEPS + 1):
        is_new = vs.add(v, blocks.M(v), blocks.D(v), blocks.B(v) if vs.count else pushes)
        values, vectors, responses = ritz()
        force = vectors[:, 0] @ vs[3] - responses[:, 0] @ us[1]
        u = blocks.solve_K(force)
        unbalanced = dot(comm, u, force)
        is_new |= us.add(u, blocks.K(u), blocks.Bt(u))

        values, vectors, responses = ritz()
        value, best = float(values[0]), vectors[:, 0]
        residual = best @ vs[2] - responses[:, 0] @ us[2] - value * (best @ vs[1])
        v = blocks.solve_M(residual)
        allowed = max(error, share * abs(value))
        if not is_new or (dot(comm, v, residual) <= allowed**2 and unbalanced <= allowed and step >= steps):
            return Eigenpair(value, best @ vs[0])
        if max(us.count, vs.count) == _ROOM:
            vs.keep(vectors[:, :_KEPT])
            us.keep(np.linalg.qr(responses[:, :_KEPT])[0])
    raise ConvergenceError(f"the test of stability found no mode in {_MOST_STEPS} steps. Check the preconditioners.")
