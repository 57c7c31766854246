"""Whether files still hold what was written to them."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from .hdf5 import unreadable


def checksum(paths: Iterable[Path]) -> int:
    """The CRC-32 of these files in turn."""
    total = 0
    for path in paths:
        with path.open("rb") as file:
            while chunk := file.read(2**22):
                total = zlib.crc32(chunk, total)
    return total


def verify(folder: Path, sums: Mapping[str, int], names: Iterable[str]) -> None:
    """Refuse a checkpoint that has changed. One that has no checksum passes."""
    for name in sums.keys() & set(names):
        try:
            if checksum([folder / name]) != sums[name]:
                raise ValueError("its checksum is wrong")
        except (OSError, ValueError) as error:
            raise unreadable(folder / name, error) from None
