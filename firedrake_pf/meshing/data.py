"""A mesh as plain arrays: as a file has it, and as a DMPlex needs it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .bends import NO_BENDS
from .periodic import Link, glue
from .shapes import SHAPES, distinct, folded, simplices_of

Key = tuple[int, int]  # the dimension and the tag of a group


@dataclass
class MeshData:
    """A mesh with one shape of cell. Elements are rows of vertex indices, with -1 for a node that is in no cell."""

    dim: int
    vertices: np.ndarray
    cells: np.ndarray
    groups: dict[Key, np.ndarray]
    names: dict[Key, str]
    glued: np.ndarray | None = None  # on a periodic mesh, the number of each vertex once the sides are joined
    ignores_case: bool = False  # whether names do
    notices: list[str] = field(default_factory=list)  # what was altered
    faults: dict[str, str] = field(default_factory=dict)  # what makes it another body, by the name that allows that
    kinematics: str = ""  # what the types of its elements say, if it is not plane strain
    bends: np.ndarray = field(default_factory=NO_BENDS.copy)


@dataclass
class RawMesh:
    """A mesh as read. Elements come in blocks of one shape, as rows of their corners' indices into ``points``."""

    dim: int
    points: np.ndarray
    cells: list[np.ndarray]
    groups: dict[Key, list[np.ndarray]]
    names: dict[Key, str]
    order: int
    links: Sequence[Link] = ()
    ignores_case: bool = False
    notices: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    kinematics: str = ""
    bends: np.ndarray = field(default_factory=NO_BENDS.copy)

    def tidied(self, simplices: bool = False) -> MeshData:
        """The mesh with each cell once, no spare point, and one shape of cell, which must be simplices if asked."""
        dim, notices, faults = self.dim, list(self.notices), dict(self.faults)
        number = np.full(len(self.points), -1)
        for block in self.cells:
            number[block] = 0
        vertices = _flat(self.points[number == 0], dim)
        number[number == 0] = np.arange(len(vertices))
        widths = sorted({block.shape[1] for block in self.cells})
        blocks = [distinct(number[np.concatenate([b for b in self.cells if b.shape[1] == w])]) for w in widths]
        if self.order > 1:
            notices.append(
                f"The mesh has elements of order {self.order}. They are reduced to their corners, with straight sides. "
                "An AdaptiveSolver follows their curves as it refines."
            )

        shapes = [SHAPES[dim, width].plural for width in widths]
        collapsed = [block[(np.diff(np.sort(block)) == 0).any(axis=1)] for block in blocks]
        if widths[0] == dim + 1 and len(collapsed[0]):
            centre = ", ".join(f"{x:.6g}" for x in vertices[collapsed[0][0]].mean(axis=0))
            raise InputError(
                f"the cell at ({centre}) is collapsed, as it has the same node twice. Mesh the body again."
            )
        must_cut = widths not in ([dim + 1], [2**dim]) or any(map(len, collapsed))
        if must_cut and not simplices:
            counts = " and ".join(f"{len(block):,} {shape}" for block, shape in zip(blocks, shapes, strict=True))
            counts += ", some of them collapsed" * any(map(len, collapsed))
            notices.append(f"The mesh has {counts}. Its cells are cut into {SHAPES[dim, dim + 1].plural}.")

        if len(folds := folded(blocks, dim, vertices)):
            centre = ", ".join(f"{x:.6g}" for x in folds[0])
            faults["folded cells"] = (
                f"The mesh is folded: cells overlap at {len(folds)} facets, as at ({centre}). Check its nodes."
            )

        def joined(parts: list[np.ndarray], part_dim: int, ranks: np.ndarray) -> np.ndarray:
            if must_cut or simplices or len({part.shape[1] for part in parts}) > 1:
                parts = [simplices_of(part, part_dim, vertices, ranks) for part in parts]
            return np.concatenate(parts)

        ranks, links = np.arange(len(vertices)), [link._replace(pairs=number[link.pairs]) for link in self.links]
        cells = joined(blocks, dim, ranks)
        glued = glue(vertices, cells, links) if links else None
        if glued is not None:  # faces that are joined must be cut alike
            cells = joined(blocks, dim, ranks := glued)
        groups = {key: joined([number[part] for part in parts], key[0], ranks) for key, parts in self.groups.items()}
        stated = self.ignores_case, notices, faults, self.kinematics, self.bends[..., :dim]
        return MeshData(dim, vertices, cells, groups, self.names, glued, *stated)


def _flat(points: np.ndarray, dim: int) -> np.ndarray:
    """The coordinates that a body of this dimension needs."""
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not finite.")
    if np.any(np.ptp(points[:, dim:], axis=0) > 1e-9 * np.ptp(points, axis=0).max()):
        raise InputError(
            f"its {dim}D cells do not lie {'along the x axis' if dim == 1 else 'in a plane of constant z'}. Shells are "
            "not supported. If the body is missing, note that once there are physical groups Gmsh saves nothing else, "
            "so put the body itself in a physical surface or volume."
        )
    return points[:, :dim]
