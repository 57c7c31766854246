"""The text of a deck as cards: a keyword line with its data lines, wherever includes have put them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..text import decoded
from .words import KEYWORDS, PARAMETERS, in_full

MOST_FILES, DEEPEST = 1000, 50  # includes in all, and inside each other

_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
_CONTINUATION = re.compile(r"(?i)[a-z][\w ]*=|(gen(er(ate)?)?|internal|unsorted|unsymm)\b")


class Line(NamedTuple):
    """A line without its margins, and where it stands."""

    text: str
    file: Path
    number: int

    def error(self, problem: str) -> InputError:
        """The error to raise for this line."""
        return InputError(f"{self.file}, line {self.number}: {problem}")

    def fields(self) -> list[str]:
        """The entries between the commas, without any blank ones at the end."""
        text = self.text.rstrip(", \t")
        if '"' in text:
            return [match[0].strip().replace('"', "") for match in _FIELD.finditer(text) if match[0]]
        return [entry.strip() for entry in text.split(",")] if text else []

    def integer(self, entry: str) -> int:
        """One of its entries as the number of a node or an element."""
        if not (entry.isascii() and entry.removeprefix("+").isdigit() and len(entry) < 19):
            raise self.error(f"{entry[:40]!r} is not a whole number. Entries are separated by commas.")
        return int(entry)

    def reals(self, entries: list[str]) -> list[float]:
        """Some of its entries as numbers. A blank is 0, and Fortran's D may stand for E."""
        try:
            numbers = [float(entry.replace("d", "e").replace("D", "e") or 0) for entry in entries]
        except ValueError:
            numbers = [float("nan")]
        if sum(numbers) - sum(numbers) != 0:
            raise self.error(f"{', '.join(entries)[:80]!r} should be finite numbers, separated by commas.")
        return numbers


class Remarks:
    """What the reader of a deck should be told. Each thing is named once, with the first line that has it."""

    def __init__(self) -> None:
        self.left_out: dict[str, Line] = {}
        self.loose: dict[str, Line] = {}

    def notices(self) -> list[str]:
        """The warnings."""
        text = f"Check these in the deck, as their meaning had to be guessed: {_listed(self.loose)}."
        return [text] if self.loose else []

    def faults(self) -> dict[str, str]:
        """What is refused unless it is allowed."""
        text = f"These would be left out of the deck, which changes the answer: {_listed(self.left_out)}."
        return {"left out": text} if self.left_out else {}


def _listed(found: dict[str, Line]) -> str:
    return ", ".join(f"{what} ({line.file.name}, line {line.number})" for what, line in found.items())


@dataclass
class Card:
    """The keyword and the names of its parameters are in full, in lower case and without spaces."""

    line: Line
    keyword: str
    parameters: dict[str, str]
    data: list[Line] = field(default_factory=list)
    position: int = 0  # among the cards

    def __getitem__(self, name: str) -> str:
        if not self.parameters.get(name):
            raise self.line.error(f"{self.line.fields()[0]} needs the parameter {name}=.")
        return self.parameters[name]


def cards(path: Path, remarks: Remarks) -> Iterator[Card]:
    """The cards of a deck, one at a time."""
    card = None
    for position, item in enumerate(_Files(path).read(path, ())):
        if isinstance(item, Card):
            if card is not None:
                yield card
            card, item.position = item, position
        elif card is not None:
            card.data.append(item)
        elif item.text[0].isdigit():
            raise item.error("a deck must start with a keyword, such as *Heading or *Node.")
        else:
            remarks.loose.setdefault("text before the first keyword is skipped", item)
    if card is not None:
        yield card


class _Files:
    """A deck and the files that it includes."""

    def __init__(self, deck: Path) -> None:
        self._folder, self._count = deck.parent, 0

    def read(self, path: Path, outer: tuple[Path, ...]) -> Iterator[Card | Line]:
        """The keywords and data lines of a file that the outer ones include."""
        for line in _joined(_lines(path)):
            if not line.text.startswith("*"):
                yield line
                continue
            first, *rest = line.fields()
            keyword, pairs = in_full(first[1:], KEYWORDS), (entry.partition("=") for entry in rest if entry)
            known = PARAMETERS.get(keyword, ())
            card = Card(line, keyword, {in_full(name, known): value.strip() for name, _, value in pairs})
            if card.keyword != "include":
                yield card
            if card.keyword == "include" or (card.keyword in ("node", "element") and "input" in card.parameters):
                chain = (*outer, path.resolve())
                yield from self.read(self._included(card, chain), chain)

    def _included(self, card: Card, chain: tuple[Path, ...]) -> Path:
        name, line = card["input"].replace("\\", "/"), card.line
        candidates = [folder / name for folder in (line.file.parent, self._folder)]
        # A deck from Windows need not spell a name in the case of the file.
        alike = (f for c in candidates for f in c.parent.glob("*") if f.name.lower() == c.name.lower())
        path = next(filter(Path.is_file, candidates), None) or next(filter(Path.is_file, alike), None)
        self._count += 1
        if path is None:
            raise line.error(f"the included file {name} is not in {line.file.parent}.")
        if path.resolve() in chain:
            raise line.error(f"{name} includes itself, in a loop. Includes may be {DEEPEST} deep, and must end.")
        if len(chain) > DEEPEST or self._count > MOST_FILES:
            raise line.error(f"the limit of {MOST_FILES:,} includes, {DEEPEST} deep, is passed.")
        return path


def _lines(path: Path) -> Iterator[Line]:
    for number, text in enumerate(io.StringIO(decoded(path.read_bytes()), newline=None), 1):
        text = text.strip(" \t\n\x0c\x1a\xa0\ufeff")
        if text and not text.startswith("**"):
            yield Line(text, path, number)


def _joined(lines: Iterator[Line]) -> Iterator[Line]:
    """A keyword line that ends in a comma goes on, unless that comma is only a trailing one."""
    held = None
    for line in lines:
        if held is not None and _CONTINUATION.match(line.text):
            line = held._replace(text=held.text + line.text)
        elif held is not None:
            yield held
        held = line if line.text.startswith("*") and line.text.endswith(",") else None
        if held is None:
            yield line
    if held is not None:
        yield held
