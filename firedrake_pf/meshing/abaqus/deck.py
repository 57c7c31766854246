"""From cards to the parts, instances and sets that they define, still in the deck's own numbers."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import placing
from .cards import Card, Line, Remarks
from .elements import Kind, fuller_counts, kind_of_shape, kind_of_type, kinematics_of_type
from .placing import Frame
from .words import CONSTRAINTS, GENERATORS, PARAMETERS, in_full


class Block(NamedTuple):
    """The nodes or the elements of one card. For each, ``lines`` has its place among ``files`` and its line."""

    numbers: np.ndarray
    content: np.ndarray  # coordinates, or the numbers of nodes
    files: list[Path]
    lines: np.ndarray
    kind: Kind | None = None

    def line(self, row: int) -> Line:
        """Where an entry stands."""
        return Line("", self.files[self.lines[row, 0]], int(self.lines[row, 1]))


@dataclass
class Scope:
    """A part, an instance, or the deck outside them. Each has numbers and names of its own."""

    name: str = ""
    frame: Frame = Frame()
    nodes: list[Block] = field(default_factory=list)
    elements: list[Block] = field(default_factory=list)
    #: By kind (nset, elset, surface or nodesurface) and name in lower case: the name as written, and all that adds to
    #: the set, each with the position of its card in the deck.
    sets: dict[tuple[str, str], tuple[str, list[tuple[int, Card | np.ndarray]]]] = field(default_factory=dict)

    def add(self, kind: str, name: str, card: Card, numbers: np.ndarray | None = None) -> None:
        """Add to a set, or start it: the numbers that a card defines, or else what it lists."""
        self.sets.setdefault((kind, name.casefold()), (name, []))[1].append(
            (card.position, card if numbers is None else numbers)
        )


class Deck:
    """What a deck says of its mesh. Materials, sections and steps are skipped.

    Attributes
    ----------
    scopes
        The deck's own, and then each instance.
    kinematics
        What its plane elements say of the body, if that is not plane strain.
    user_kinds
        The shapes of its user elements, by type.
    """

    def __init__(self, cards: Iterable[Card], remarks: Remarks) -> None:
        self.scopes, self.remarks, self.kinematics = [Scope()], remarks, ""
        self._scope, self._system = self.scopes[0], Frame()
        self._opened: Card | None = None
        self._parts: dict[str, Scope] = {}
        self.user_kinds: dict[str, Kind | None] = {}
        for card in cards:
            self._take(card)
        if self._opened is not None:
            raise self._opened.line.error(f"this {self._opened.keyword} has no end. The file may be cut off.")
        if len(self.scopes) == 1:  # without an assembly, each part stands where it was drawn
            self.scopes += self._parts.values()

    def _take(self, card: Card) -> None:
        keyword, scope = card.keyword, self._scope
        for name in card.parameters if keyword in PARAMETERS else ():
            if name not in PARAMETERS[keyword]:
                self.remarks.loose.setdefault(f"the parameter {name} of {card.line.fields()[0]} is ignored", card.line)
        if keyword in ("part", "instance"):
            self._open(card)
        elif keyword in ("endpart", "endinstance"):
            self._scope, self._system, self._opened = self.scopes[0], Frame(), None
        elif keyword == "system":
            self._system = placing.system(card)
        elif keyword == "node":
            self._add(scope.nodes, "nset", card, self._nodes(card))
        elif keyword == "userelement":
            dim, nodes = (card.line.integer(card[name]) for name in ("coordinates", "nodes"))
            self.user_kinds[card["type"].upper()] = kind_of_shape(min(dim, 3), nodes) or kind_of_shape(2, nodes)
        elif keyword == "element":
            self._add(scope.elements, "elset", card, self._elements(card))
        elif keyword in ("nset", "elset"):
            scope.add(keyword, card[keyword], card)
        elif keyword == "surface":
            kinds = {"element": "surface", "node": "nodesurface"}
            if kind := kinds.get(in_full(card.parameters.get("type", "element"), kinds)):
                scope.add(kind, card["name"], card)
        elif keyword in CONSTRAINTS:
            self.remarks.left_out.setdefault(card.line.fields()[0], card.line)
        elif keyword in GENERATORS:
            raise card.line.error(f"{card.line.fields()[0]} is not supported. Export the deck with every node written.")
        elif meant := get_close_matches(keyword, ("node", "element", "nset", "elset", "include"), 1, 0.88):
            raise card.line.error(f"{card.line.fields()[0]} is no keyword. Is it *{meant[0].title()}?")

    def _open(self, card: Card) -> None:
        if self._opened is not None:
            raise card.line.error(f"the {self._opened.keyword} of line {self._opened.line.number} has not ended.")
        name, taken = card["name"], self._parts if card.keyword == "part" else [s.name.casefold() for s in self.scopes]
        if name.casefold() in taken:
            raise card.line.error(f"there is already a {card.keyword} called {name}.")
        self._opened, self._system = card, Frame()
        if card.keyword == "part":
            self._scope = self._parts[name.casefold()] = Scope(name)
            return
        if (part := self._parts.get(card["part"].casefold())) is None:
            raise card.line.error(f"there is no part called {card['part']}.")
        sets = {key: (written, list(members)) for key, (written, members) in part.sets.items()}
        self._scope = Scope(name, placing.instance(card), list(part.nodes), list(part.elements), sets)
        self.scopes.append(self._scope)

    def _add(self, blocks: list[Block], kind: str, card: Card, block: Block) -> None:
        blocks.append(block)
        if kind in card.parameters:
            self._scope.add(kind, card[kind], card, block.numbers)

    def _nodes(self, card: Card) -> Block:
        numbers, coordinates = array("q"), array("d")
        for line in card.data:
            number, *position = line.fields() or [""]
            numbers.append(line.integer(number))
            if not position:
                self.remarks.loose.setdefault("a node without coordinates lies at the origin", line)
            coordinates.extend([*line.reals(position[:3]), 0.0, 0.0, 0.0][:3])
        points = self._system(placing.cartesian(card, np.reshape(coordinates, (-1, 3))))
        return Block(np.array(numbers, dtype=int), points, *_places(card.data))

    def _elements(self, card: Card) -> Block:
        name = card["type"].upper()
        kind = self.user_kinds[name] if name in self.user_kinds else kind_of_type(name)
        if name.removeprefix("V").removeprefix("U").isdigit() and name not in self.user_kinds:
            raise card.line.error(f"no *User Element before this line says what shape {name} has.")
        if kind is None:
            self.remarks.left_out.setdefault(f"elements of type {name}", card.line)
        elif kind.dim == 2 and not kind.is_rigid and (stated := kinematics_of_type(name)):
            self.kinematics = stated

        entries, starts, missing, rest = array("q"), list[Line](), 0, list[int]()
        for line in card.data:
            row = [line.integer(entry) for entry in line.fields()]
            is_rest, rest = len(row) in rest, []
            if is_rest:
                continue
            if not missing:
                starts.append(line)
            if kind is None:  # only its number is needed, for the sets that name it
                entries.extend(row[: not missing])
                missing = line.text.endswith(",") and len(row) == 16
                continue
            wanted = missing or kind.nodes + 1
            entries.extend(row[:wanted])
            missing = wanted - len(row)
            if missing < 0 and line is starts[-1]:  # as when C3D20 was changed to C3D8, which may leave a second line
                self.remarks.loose.setdefault(f"numbers after the {kind.nodes} nodes of {name} are dropped", line)
                counts = fuller_counts(kind) if line.text.endswith(",") else []
                missing, rest = 0, [count + 1 - len(row) for count in counts if count - len(row) != kind.nodes]
            if missing < 0 or (missing and line is card.data[-1]):
                raise starts[-1].error(f"an element of type {name} needs its number and {kind.nodes} nodes.")
        rows = np.array(entries, dtype=int).reshape(len(starts), 1 + (kind.nodes if kind else 0))
        return Block(rows[:, 0], rows[:, 1:], *_places(starts), kind)


def _places(lines: list[Line]) -> tuple[list[Path], np.ndarray]:
    files: dict[Path, int] = {}
    places = np.fromiter((n for line in lines for n in (files.setdefault(line.file, len(files)), line.number)), int)
    return list(files), places.reshape(-1, 2)
