"""The states of the accepted steps in bounded memory: recent ones at hand, and older ones in an archive."""

from ..problem.state import Fields
from .archive import Archive

MEMORY = 16 * 2**20  # bytes of states that a rank keeps


class States:
    """Fields by step, from the initial ones at step -1. Without an archive, old states are forgotten."""

    def __init__(self, initial: Fields, archive: Archive | None, bytes_each: float) -> None:
        self.archive = archive
        self._initial = initial
        self._recent: dict[int, Fields] = {}
        self._capacity = max(int(MEMORY / bytes_each), 2)

    def __getitem__(self, step: int) -> Fields:
        if step < 0:
            return self._initial
        if step in self._recent or self.archive is None:
            return self._recent[step]
        return self.archive.read(step)

    def put(self, step: int, fields: Fields) -> None:
        """Make these the last fields, in place of any from the step on."""
        saved = step if self.archive is None else self.archive.truncate(step)
        oldest = min(saved, step + 1 - self._capacity)
        self._recent = {index: kept for index, kept in self._recent.items() if oldest <= index < step}
        self._recent[step] = fields

    @property
    def unsaved(self) -> dict[int, Fields]:
        """The states that the archive lacks."""
        archive = self.archive
        return {} if archive is None else {step: kept for step, kept in self._recent.items() if step >= len(archive)}

    @property
    def full(self) -> bool:
        """Whether memory can be freed only by saving."""
        return len(self.unsaved) >= self._capacity

    def save(self) -> None:
        """Write the states that the archive lacks."""
        if self.archive is not None and (unsaved := self.unsaved):
            self.archive.append(list(unsaved.values()))
