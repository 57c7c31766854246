"""Properties that differ from region to region."""

from collections.abc import Mapping

import numpy as np
from firedrake import Function, FunctionSpace
from firedrake.mesh import MeshGeometry

from ..backend.arrays import tagged, values_with_halo
from ..errors import InputError
from ..meshing.names import check_dimension, each_marker, find_group
from ..parallel import anywhere
from ..physics.constants import Scalar


def by_region(mesh: MeshGeometry, regions: Mapping[str | int, Scalar], *, default: Scalar = None) -> Function:
    """A field that is constant in each cell, from values by the name or tag of a region.

    Cells outside the regions take ``default``. Where regions overlap, the last one wins.
    """
    field, dim = Function(FunctionSpace(mesh, "DG", 0)), mesh.topological_dimension
    covered = np.full(len(values_with_halo(field)), default is not None)
    if default is not None:
        field.interpolate(default)
    for key, value in regions.items():
        if isinstance(value, list | tuple) or getattr(value, "ufl_shape", getattr(value, "shape", ())):
            raise InputError(f"by_region makes one scalar field, but {key!r} has several values. Call it for each.")
        for marker in each_marker(key):
            check_dimension(marker, dim, "by_region", "Use the name or tag of a region.")
            region = find_group(mesh, marker, [dim]).tag if isinstance(marker, str) else marker
            cells = tagged(mesh, "cell", region)
            if not anywhere(mesh.comm, len(cells) > 0):
                raise InputError(f"No cell has the tag {marker}. Use the name or tag of a region of the mesh.")
            field.interpolate(value, subset=mesh.cell_subset(region))
            covered[cells] = True
    if anywhere(mesh.comm, ~covered):
        raise InputError(f"Some cells lie outside the regions {list(regions)}. Add their region, or give a default.")
    return field
