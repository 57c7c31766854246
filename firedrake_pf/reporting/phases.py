"""The regions of a mesh in a figure, in light colours under the damage."""

from typing import Any

import numpy as np
from firedrake.mesh import MeshGeometry

from ..backend.arrays import tagged
from ..meshing.names import label_name, physical_groups

_CRACK = np.array([0.55, 0.0, 0.05])
_MOST_NAMED = 6


class Phases:
    """Made on all ranks. It is true if the mesh has several regions.

    Attributes
    ----------
    of_cells
        The place among them of each of this rank's cells. Where regions overlap, the smallest counts.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        comm, dim, count = mesh.comm, mesh.topological_dimension, mesh.cell_set.size
        label = mesh.topology_dm.getLabel(label_name(dim, dim))
        tags = sorted(set(comm.allreduce(label.getValueIS().indices.tolist() if label else [])))
        members = {tag: cells[cells < count] for tag in tags for cells in [tagged(mesh, "cell", tag)]}
        sizes = comm.allreduce(np.array([len(cells) for cells in members.values()]))
        marks = np.full(count, -1)
        for place in np.argsort(-sizes, kind="stable"):
            marks[members[tags[place]]] = place
        shown = sorted(set(comm.allreduce(np.unique(marks).tolist())))
        names = {group.tag: group.name for group in physical_groups(mesh) if group.dim == dim}
        self._names = [names.get(tags[place]) or str(tags[place]) if place >= 0 else "other" for place in shown]
        self.of_cells = np.searchsorted(shown, marks)

    def __bool__(self) -> bool:
        return len(self._names) > 1

    def colours(self, places: np.ndarray, damage: np.ndarray | float = 0.0) -> np.ndarray:
        """Those of some points."""
        from matplotlib import colormaps

        count = len(self._names)
        light = (
            np.outer(np.linspace(0.93, 0.62, count), [1, 1, 1])
            if count <= 3
            else colormaps["Set3"](np.arange(count) % 12)
        )
        base = light[places.round().astype(int), :3]
        return base + np.clip(damage, 0, 1)[..., None] * (_CRACK - base)

    def draw(self, ax: Any, mesh: Any, places: np.ndarray, damage: np.ndarray) -> Any:
        """Fill the triangles of a Matplotlib mesh, name the regions, and return what a colour bar needs."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.collections import TriMesh
        from matplotlib.colors import LinearSegmentedColormap, Normalize
        from matplotlib.patches import Patch

        ax.add_collection(TriMesh(mesh, facecolors=self.colours(places, damage), rasterized=True), autolim=False)
        ax.update_datalim(np.c_[mesh.x, mesh.y])
        if (count := len(self._names)) <= _MOST_NAMED:
            patches = [Patch(facecolor=colour, edgecolor="0.5") for colour in self.colours(np.arange(count))]
            legend = ax.legend(
                patches, [" "] * count, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False
            )
            for text, name in zip(legend.get_texts(), self._names, strict=True):
                text.set(text=name, parse_math=False)
        return ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("", [np.full(3, 0.93), _CRACK]))
