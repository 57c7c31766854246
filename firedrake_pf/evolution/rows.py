"""A table of numbers that grows by rows and is read by the names of its columns."""

from collections.abc import Iterable, Mapping

import numpy as np


class Rows:
    """Appending takes constant time on average. A column is a view, which can be written to."""

    def __init__(self, names: Iterable[str]) -> None:
        self._index = {name: position for position, name in enumerate(names)}
        self._data, self._length = np.empty((len(self._index), 0)), 0

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray]) -> "Rows":
        """The table that holds copies of these columns."""
        rows = cls(columns)
        rows._data = np.array(list(columns.values()), dtype=float)
        rows._length = rows._data.shape[1]
        return rows

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> np.ndarray:
        return self._data[self._index[name], : self._length]

    def keys(self) -> list[str]:
        """The names of the columns."""
        return list(self._index)

    def row(self, position: int) -> dict[str, float]:
        """A copy of a row. Negative positions count from the end."""
        return dict(zip(self._index, self._data[:, : self._length][:, position].tolist(), strict=True))

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row. Entries that have no column are left out."""
        if self._length == self._data.shape[1]:
            self._data = np.pad(self._data, ((0, 0), (0, self._length + 16)))
        self._data[:, self._length] = [row[name] for name in self._index]
        self._length += 1

    def truncate(self, end: int) -> None:
        """Forget the rows from ``end`` on."""
        self._length = min(self._length, end)
