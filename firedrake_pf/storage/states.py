"""The states of the accepted steps in bounded memory: recent ones at hand, and older ones in an archive."""

from collections import deque
from itertools import groupby, islice

from mpi4py import MPI

from ..problem.state import Fields
from .archive import Archive

MEMORY = 16 * 2**20  # bytes of states that a rank keeps


class States:
    """Implements ``Store``. Without an archive, old states are forgotten."""

    def __init__(self, comm: MPI.Comm, archive: Archive | None) -> None:
        self.comm, self.archive = comm, archive
        self._recent: deque[tuple[Fields, int]] = deque()
        self._first = self._saved  # the step of the oldest recent state
        self._capacity, self._sized_for = 2, -1

    def __len__(self) -> int:
        return self._first + len(self._recent)

    def __getitem__(self, step: int) -> Fields:
        if step >= self._first:
            return self._recent[step - self._first][0]
        if self.archive is None:
            raise IndexError(f"The state of step {step} has not been kept.")
        return self.archive.read(step)

    def append(self, fields: Fields, mesh: int) -> None:
        if mesh != self._sized_for:  # all ranks must reckon with the same size, because they save together
            size = self.comm.allreduce(sum(array.nbytes for array in fields.values()), op=MPI.MAX)
            self._capacity, self._sized_for = max(MEMORY // size, 2), mesh
        self._recent.append((fields, mesh))
        while len(self._recent) > self._capacity and (self.archive is None or self._first < self._saved):
            self._recent.popleft()
            self._first += 1

    def truncate(self, end: int) -> None:
        while self._recent and len(self) > end:
            self._recent.pop()
        self._first = min(self._first, end)
        if self.archive is not None:
            self.archive.truncate(end)

    @property
    def full(self) -> bool:
        """Whether memory can be freed only by saving."""
        return len(self) - self._saved >= self._capacity

    def save(self) -> None:
        """Write the states that the archive lacks."""
        if self.archive is not None:
            for mesh, states in groupby(islice(self._recent, self._saved - self._first, None), lambda kept: kept[1]):
                self.archive.append([fields for fields, _ in states], mesh)

    @property
    def _saved(self) -> int:
        return 0 if self.archive is None else len(self.archive)
