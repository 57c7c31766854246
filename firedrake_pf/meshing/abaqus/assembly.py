"""The instances of a deck as one mesh, with its sets as indices into it."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..bends import NO_BENDS, of_elements
from ..shapes import SHAPES
from .cards import Card, Line
from .deck import Block, Deck, Scope
from .elements import Kind, kind_of_shape
from .words import in_full

MOST_GENERATED = 50_000_000
_DEEPEST = 100  # sets inside sets
#: A surface lists element * SIDES + side. Side 0 is an element's free faces, and the last is the element itself.
SIDES = 8
_NOUNS = {"nset": "node set", "elset": "element set", "surface": "surface", "nodesurface": "surface of nodes"}
_COINCIDENT = 1e-6  # of an element's size


class Elements(NamedTuple):
    """A block of one shape, whose first element has the index ``start``."""

    start: int
    corners: np.ndarray
    kind: Kind


class _Numbers:
    """From the numbers of one scope to indices into the whole."""

    def __init__(self, blocks: list[Block], start: int, noun: str) -> None:
        numbers = np.concatenate([np.empty(0, dtype=int), *(block.numbers for block in blocks)])
        order = np.argsort(numbers, kind="stable")
        self.sorted, self.indices, self.noun = numbers[order], start + order, noun
        if len(twice := order[1:][np.diff(self.sorted) == 0]):
            row = int(twice.min())
            for block in blocks:
                if row < len(block.numbers):
                    raise block.line(row).error(f"{noun} {block.numbers[row]} is defined twice.")
                row -= len(block.numbers)

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """Their indices, or -1."""
        if not len(self.sorted):
            return np.full(numbers.shape, -1)
        position = np.searchsorted(self.sorted, numbers).clip(max=len(self.sorted) - 1)
        return np.where(self.sorted[position] == numbers, self.indices[position], -1)

    def listed(self, numbers: list[int], line: Line) -> np.ndarray:
        """The indices of numbers that must all exist."""
        found = self.find(np.array(numbers, dtype=int))
        if (found < 0).any():
            raise line.error(f"there is no {self.noun} {numbers[found.argmin()]}.")
        return found

    def generated(self, line: Line) -> np.ndarray:
        """The indices of those numbers of a range that exist."""
        numbers = [line.integer(entry) for entry in line.fields()]
        first, last, step = [*numbers, 1, 1, 1][:3]
        if len(numbers) not in (2, 3) or step == 0 or last < first:
            raise line.error("generate takes a first number, a last one, and perhaps a step.")
        if (last - first) // step >= MOST_GENERATED:
            raise line.error(f"this range has more than {MOST_GENERATED:,} numbers, which is the limit.")
        within = slice(*np.searchsorted(self.sorted, [first, last + 1]))
        if not len(found := self.indices[within][(self.sorted[within] - first) % step == 0]):
            raise line.error(f"this range has no {self.noun}. In an assembly, a set needs its instance=.")
        return found


class Assembly:
    """All nodes and elements of a deck, numbered through.

    Attributes
    ----------
    points, blocks
        The nodes, and the elements whose shapes are known.
    """

    def __init__(self, deck: Deck) -> None:
        self._remarks, self._may_be_glued = deck.remarks, bool(deck.user_kinds)
        self._scopes = {scope.name.casefold(): scope for scope in deck.scopes}
        self._numbers: dict[tuple[str, str], _Numbers] = {}
        self._members: dict[tuple[str, int], np.ndarray] = {}  # that each card adds to its set, in each scope
        self._resolving: list[tuple[str, int]] = []
        self.points = np.concatenate([np.empty((0, 3)), *(s.frame(b.content) for s in deck.scopes for b in s.nodes)])
        self.blocks: list[Elements] = []
        self.bends = [NO_BENDS]
        nodes = elements = 0
        for scope in deck.scopes:
            self._numbers[scope.name, "nset"] = own = _Numbers(scope.nodes, nodes, "node")
            self._numbers[scope.name, "elset"] = _Numbers(scope.elements, elements, "element")
            nodes += len(own.sorted)
            for block in scope.elements:
                if block.kind is not None and len(block.numbers):
                    self.blocks += self._placed(block, block.kind, own, elements)
                elements += len(block.numbers)
        self._most_members = max(nodes, SIDES * elements)

    def sets(self) -> Iterator[tuple[Scope, str, str, np.ndarray]]:
        """The scope, the kind, the name and the members of each set."""
        for scope in self._scopes.values():
            for (kind, key), (name, _) in scope.sets.items():
                yield scope, kind, name, self._resolved(scope, kind, key)

    def chosen(self, elements: np.ndarray) -> Iterator[tuple[np.ndarray, Kind]]:
        """The corners of the elements with these sorted indices, block by block."""
        for start, corners, kind in self.blocks:
            if len(rows := elements[slice(*np.searchsorted(elements, [start, start + len(corners)]))] - start):
                yield corners[rows], kind

    def _placed(self, block: Block, kind: Kind, nodes: _Numbers, start: int) -> Iterator[Elements]:
        indices = nodes.find(block.content)
        if (indices < 0).any():
            row, column = np.argwhere(indices < 0)[0]
            raise block.line(row).error(f"there is no node {block.content[row, column]}.")
        is_glue = _has_no_thickness(self.points, indices) if self._may_be_glued else np.zeros(len(indices), dtype=bool)
        if is_glue.any():
            line = block.line(int(is_glue.argmax()))
            self._remarks.left_out.setdefault("cohesive user elements of no thickness", line)
        if kind.dim == 3 and not np.ptp(self.points[indices[:, : len(kind.corners)], 2]):
            kind = kind_of_shape(2, kind.nodes) or kind  # a user element may claim three coordinates, and be flat
        if kind.dim > 1 and not kind.is_rigid:
            self.bends.append(of_elements(self.points, indices, len(kind.corners)))
        for first, end in np.flatnonzero(np.diff(is_glue, prepend=True, append=True)).reshape(-1, 2).tolist():
            yield Elements(start + first, indices[first:end, kind.corners], kind)

    def _resolved(self, scope: Scope, kind: str, key: str, before: float = np.inf) -> np.ndarray:
        """A set as it stood before a position in the deck, or if it comes only later, the whole of it."""
        sources = scope.sets[kind, key][1]
        parts, is_member = [], np.zeros(self._most_members, dtype=bool)
        for position, source in [entry for entry in sources if entry[0] < before] or sources:
            if (entry := (scope.name, position)) not in self._members:
                if not isinstance(source, Card):
                    self._members[entry] = self._numbers[scope.name, kind].find(source)
                elif entry in self._resolving or len(self._resolving) > _DEEPEST:
                    raise source.line.error(f"sets are made of each other in a loop, or over {_DEEPEST} deep.")
                else:
                    self._resolving.append(entry)
                    self._members[entry] = _new_members(self._of_card(scope, kind, source), is_member)
                    self._resolving.pop()
            parts.append(self._members[entry])
            is_member[parts[-1]] = True
        return np.unique(np.concatenate(parts))

    def _of_card(self, scope: Scope, kind: str, card: Card) -> Iterator[np.ndarray]:
        if name := card.parameters.get("instance"):
            if name.casefold() not in self._scopes:
                raise card.line.error(f"there is no instance called {name}.")
            scope = self._scopes[name.casefold()]
        if kind == "nset" and "elset" in card.parameters:
            elements = self._named(scope, "elset", card["elset"], card.line)
            yield from (corners.ravel() for corners, _ in self.chosen(elements))
        numbers = self._numbers[scope.name, "nset" if kind in ("nset", "nodesurface") else "elset"]
        absent: list[tuple[Line, str]] = []

        def listed(of: str, entries: list[str], line: Line) -> np.ndarray:
            own = [line.integer(entry) for entry in entries if entry.removeprefix("+").isdigit()]
            found = numbers.find(np.array(own, dtype=int))
            absent.extend((line, f"{numbers.noun} {own[place]}") for place in np.flatnonzero(found < 0)[:1])
            named = [
                self._named(scope, of, entry, line)
                for entry in dict.fromkeys(entries)
                if not entry.removeprefix("+").isdigit()
            ]
            return np.concatenate([found[found >= 0], *named])

        def of_line(line: Line) -> Iterator[np.ndarray]:
            entries = [entry for entry in line.fields() if entry]
            if "generate" in card.parameters:
                yield numbers.generated(line)
            elif card.keyword != "surface":
                yield listed(kind, entries, line)
            elif "combine" in card.parameters:
                if in_full(card["combine"], ["union"]) != "union":
                    raise card.line.error("only a union of surfaces is supported.")
                yield from (self._named(scope, kind, entry, line) for entry in entries)
            elif kind == "nodesurface":  # the second entry is a weight
                yield listed("nset", entries[:1], line)
            else:
                elements = listed("elset", entries[:1], line)
                yield SIDES * elements + self._side(np.sort(elements), entries[1:], line)

        is_empty = True
        for members in chain.from_iterable(map(of_line, card.data)):
            is_empty &= not len(members)
            yield members
        for line, what in absent[:1]:
            if is_empty:
                raise line.error(f"there is no {what}.")
            self._remarks.loose.setdefault(f"a set goes without {what}, which does not exist", line)

    def _side(self, elements: np.ndarray, label: list[str], line: Line) -> int:
        text = "".join(label).upper()
        if text in ("", "SPOS", "SNEG"):
            return SIDES - 1 if text else 0
        most = min((len(SHAPES[kind.dim, len(kind.corners)].facets) for _, kind in self.chosen(elements)), default=6)
        if text not in [f"{letter}{side + 1}" for letter in "SE" for side in range(most)]:
            raise line.error(f"these elements have the faces S1 to S{most}, and none called {text}.")
        return int(text[1])

    def _named(self, scope: Scope, kind: str, name: str, line: Line) -> np.ndarray:
        """The members of a set, or of an instance's set or number, as in ``Plate-1.top`` or ``Plate-1.7``."""
        key = name.casefold().removeprefix("assembly.")
        if (kind, key) not in scope.sets:
            outer, _, inner = key.rpartition(".")
            if outer and outer in self._scopes and kind in ("nset", "elset") and inner.isdigit():
                return self._numbers[self._scopes[outer].name, kind].listed([line.integer(inner)], line)
            if not outer or outer not in self._scopes or (kind, inner) not in self._scopes[outer].sets:
                raise line.error(f"{name[:80]!r} is neither a number nor the name of a {_NOUNS[kind]}.")
            scope, key = self._scopes[outer], inner
        return self._resolved(scope, kind, key, before=self._resolving[-1][1])


def _new_members(lines: Iterable[np.ndarray], is_member: np.ndarray) -> np.ndarray:
    """Those that a set lacks, which are marked as its members. So what a deck repeats takes no memory."""
    found = [np.empty(0, dtype=int)]
    for members in lines:
        found.append(members[~is_member[members]])
        is_member[members] = True
    return np.concatenate(found)


def _has_no_thickness(points: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Whether each node of an element lies where another of its nodes does, as on the two faces of a joint."""
    suspects = np.arange(len(elements))
    for node in range(elements.shape[1]):
        gaps = np.linalg.norm(points[elements[suspects]] - points[elements[suspects, node], None], axis=2)
        suspects = suspects[(gaps <= _COINCIDENT * gaps.max(axis=1, keepdims=True)).sum(axis=1) > 1]
    return np.isin(np.arange(len(elements)), suspects)
