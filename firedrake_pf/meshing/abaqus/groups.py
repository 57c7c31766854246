"""A deck as a mesh whose groups are its sets. The kinds of set under one name share a tag."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..cover import Blocks, Cover, merged
from ..data import Key, RawMesh
from ..shapes import SHAPES, facets_of, row_keys
from .assembly import SIDES, Assembly
from .cards import Remarks, cards
from .deck import Deck


def read_deck(path: Path) -> RawMesh:
    """The body of a deck: its elements of the highest dimension that are not rigid."""
    remarks = Remarks()
    assembly = Assembly(deck := Deck(cards(path, remarks), remarks))
    notices = _soften_flat_rigid_elements(assembly)
    body = _Body(assembly, remarks)
    groups: dict[Key, Blocks] = {}
    names: dict[Key, str] = {}
    for name, sets in _by_name(assembly):
        for family in body.families(sets):
            tag = 1 + (next(reversed(names))[1] if names else 0)
            groups |= {(dim, tag): blocks for dim, blocks in family.items()}
            names |= {(dim, tag): name for dim in family}
    mesh = RawMesh(body.dim, assembly.points, body.cells, groups, names, body.order, ignores_case=True)
    mesh.notices, mesh.faults = notices + remarks.notices(), remarks.faults()
    mesh.kinematics, mesh.bends = deck.kinematics if body.dim == 2 else "", np.concatenate(assembly.bends)
    return mesh


def _soften_flat_rigid_elements(assembly: Assembly) -> list[str]:
    """meshio calls all triangles R3D3. In a deck that lies in one plane, no rigid surface can be meant."""
    blocks = assembly.blocks
    rigid = [place for place, block in enumerate(blocks) if block.kind.is_rigid and block.kind.dim == 2]
    if not rigid or np.ptp(np.concatenate([assembly.points[block.corners.ravel(), 2] for block in blocks])):
        return []
    for place in rigid:
        blocks[place] = blocks[place]._replace(kind=blocks[place].kind._replace(is_rigid=False))
    return ["The deck is flat, so its rigid elements such as R3D3 are taken for cells of the body."]


def _by_name(assembly: Assembly) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """An instance's set is called ``instance.set``. Its bare name, if free, stands for that set of all instances."""
    sets, written = list(assembly.sets()), dict[str, str]()
    taken = {name.casefold() for scope, _, name, _ in sets if not scope.name}
    members: dict[str, dict[str, Blocks]] = defaultdict(lambda: defaultdict(list))
    for scope, kind, name, indices in sets:
        aliases = [f"{scope.name}.{name}"] if scope.name else [name]
        if scope.name and name.casefold() not in taken:
            aliases.append(name)
        for alias in aliases:
            members[written.setdefault(alias.casefold(), alias)][kind].append(indices)
    for name, kinds in members.items():
        yield name, {kind: np.unique(np.concatenate(parts)) for kind, parts in kinds.items()}


class _Body:
    """The cells of a deck, and the parts of them that sets stand for."""

    def __init__(self, assembly: Assembly, remarks: Remarks) -> None:
        self._assembly = assembly
        solid = [block for block in assembly.blocks if not block.kind.is_rigid]
        if not solid:
            rigid = " Its elements are rigid ones, such as R3D3, which make no body." * bool(assembly.blocks)
            lack = f"it holds no element of a type that we can use, such as CPS4 or C3D8.{rigid}"
            raise InputError(" ".join([lack, *remarks.faults().values(), *remarks.notices()]))
        self.dim = max(block.kind.dim for block in solid)
        solid = [block for block in solid if block.kind.dim == self.dim]
        self.order = 1 + any(block.kind.nodes > len(block.kind.corners) for block in solid)
        self.cells = merged(block.corners for block in solid)
        self._cover = Cover(self.cells, self.dim, len(assembly.points))

    def families(self, sets: dict[str, np.ndarray]) -> Iterator[dict[int, Blocks]]:
        """The groups, by dimension, for the sets of one name. Sets that disagree in a dimension are kept apart."""
        family, *of_surface = [
            self._cover.of_nodes(sets[kind]) for kind in ("nset", "nodesurface") if kind in sets
        ] or [{}]
        others = self._of_elements(sets["elset"]) if "elset" in sets else {}
        others |= {dim: blocks for part in of_surface for dim, blocks in part.items() if dim == self.dim - 1}
        if "surface" in sets and (surface := self._attached(self._of_surface(sets["surface"]))):
            others[self.dim - 1] = surface
        if self.dim in family and self.dim in others:
            del family[self.dim]
        if any(dim < self.dim and not _same(family.get(dim, []), others[dim]) for dim in others) and family:
            yield family
            family = {}
        if family | others:
            yield family | others

    def _of_elements(self, elements: np.ndarray) -> dict[int, Blocks]:
        by_dim: dict[int, Blocks] = defaultdict(list)
        for corners, kind in self._assembly.chosen(elements):
            if kind.dim < self.dim or (kind.dim == self.dim and not kind.is_rigid):
                by_dim[kind.dim].append(corners)
        return {dim: attached for dim, blocks in by_dim.items() if (attached := self._attached(blocks))}

    def _of_surface(self, faces: np.ndarray) -> Iterator[np.ndarray]:
        elements, sides = np.divmod(faces, SIDES)
        for side in np.unique(sides).tolist():
            chosen = list(self._assembly.chosen(elements[sides == side]))
            cells = [corners for corners, kind in chosen if kind.dim == self.dim]
            if side in (0, SIDES - 1):
                yield from (corners for corners, kind in chosen if kind.dim == self.dim - 1)
            if side == 0:
                free = (block for cell_block in cells for block in facets_of(cell_block, self.dim))
                for block in free:
                    outer = [row_keys(other) for other in self._cover.boundary if other.shape[1] == block.shape[1]]
                    yield from (block[np.isin(row_keys(block), keys)] for keys in outer)
            elif side < SIDES - 1:
                yield from (block[:, SHAPES[self.dim, block.shape[1]].facets[side - 1]] for block in cells)

    def _attached(self, blocks: Iterable[np.ndarray]) -> Blocks:
        """Without the elements that stand beside the body, as a rigid platen does."""
        return merged(block[self._cover.is_vertex[block].all(axis=1)] for block in blocks)


def _same(ours: Blocks, theirs: Blocks) -> bool:
    keys = [[np.sort(row_keys(block)).tobytes() for block in blocks] for blocks in (ours, theirs)]
    return keys[0] == keys[1]
