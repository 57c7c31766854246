"""The shapes behind Abaqus' names of elements."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_FAMILIES = {
    1: r"T[23]D|DC1D|R[B]?2D|RB3D|RAX",
    2: r"CPS|CPEG?|CG?AX|DC{1,2}2D|DC{1,2}AX|AC2D|ACAX|M3D|SFM3D|R3D|D?S|STRI",
    3: r"C3D|DC{1,2}3D|AC3D|Q3D|EC3D|CSS",
}
# The corners of an element, by its dimension and number of nodes.
_CORNERS: dict[int, dict[int, Sequence[int]]] = {
    1: {2: (0, 1), 3: (0, 2)},
    2: {nodes: range(corners) for nodes, corners in {3: 3, 4: 4, 6: 3, 8: 4, 9: 4}.items()},
    3: {nodes: range(corners) for nodes, corners in {4: 4, 5: 5, 6: 6, 8: 8, 10: 4, 15: 6, 20: 8, 27: 8}.items()},
}


class Kind(NamedTuple):
    """A type of element whose shape is plain."""

    dim: int
    nodes: int
    corners: tuple[int, ...]
    is_rigid: bool = False


def kind_of_shape(dim: int, nodes: int, is_rigid: bool = False) -> Kind | None:
    """The element of a dimension with this many nodes, if there is one."""
    corners = _CORNERS.get(dim, {}).get(nodes)
    return None if corners is None else Kind(dim, nodes, tuple(corners), is_rigid)


def fuller_counts(kind: Kind) -> list[int]:
    """The numbers of nodes of the elements of higher order that have this shape."""
    return [n for n, corners in _CORNERS[kind.dim].items() if n > kind.nodes and len(corners) == len(kind.corners)]


def kinematics_of_type(name: str) -> str:
    """What a plane element says of the body, if that is not plane strain. Flat shells and membranes are sheets."""
    return "axisymmetric" if "AX" in name else "plane stress" if re.match(r"CPS|M3D|S\d|STRI", name) else ""


def kind_of_type(name: str) -> Kind | None:
    """What a name in capitals stands for. The letters after the number of nodes do not change the shape."""
    if beam := re.fullmatch(r"(?:B|PIPE)[23]([123])[A-Z]*", name):
        return kind_of_shape(1, 3 if beam[1] == "2" else 2)
    for dim, family in _FAMILIES.items():
        if match := re.fullmatch(rf"(?:{family})(\d+)(?:[A-Z]+5?)?", name.replace("STRI65", "STRI6")):
            return kind_of_shape(dim, int(match[1]), name.startswith("R"))
    return None
