"""What is too small for ell: the body, a ligament, or a weak layer. Each check gives its finding in words, if any."""

import numpy as np
from ufl import as_ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..backend.arrays import cell_nodes, node_coordinates, on_any_rank, owned_nodes, values_with_halo
from ..backend.nearest import PointTree
from ..parallel import anywhere, largest
from ..problem.checks import extremes
from ..problem.geometry import body_size, cell_coordinates, image_shifts, place_of_largest, with_images
from ..problem.inputs import parts_of
from ..problem.lengths import least_length
from ..problem.measures.means import CellMeans
from ..problem.problem import FractureProblem

_BODIES = 20  # an ell of so many bodies is in another unit. One of a few may be meant, for uniform damage.
_SOUND, _UNSOUND = 10, 5  # ligaments, in units of ell
_UNEVEN = 0.25  # the share of its largest strain below which that along a ligament falls, unless it is uniform
_WEAKER = 1.3  # the least contrast of a layer
_LEVELS = 6  # the most contrasts that are looked at
_BAND = 2  # the width that a layer needs, in units of ell
_TAPER = 4  # the distance from a wide part up to which a thin one is its corner, likewise


def long_for_the_body(problem: FractureProblem) -> str | None:
    """No crack fits into the body."""
    size = body_size(problem.beta.function_space())
    if (ell := least_length(problem)) <= _BODIES * size:
        return None
    return (
        f"ell = {ell:.3g} is far larger than the body, of size {size:.3g}, so no crack can form. Check that it is in "
        f"the units of the mesh. A crack needs an ell of {size / _SOUND:.3g} or less."
    )


def long_for_the_ligament(problem: FractureProblem) -> str | None:
    """The ell of a cohesive model is a numerical length, and must be small beside the section that will break.

    That is taken through the most stretched cell that may break, and across the strain around it.
    """
    comm, dim, space = problem.comm, problem.dim, problem.beta.function_space()
    if dim == 1 or problem.model.longest_length() is None or problem.cell is not None:
        return None
    ell, cells, centres = least_length(problem), cell_nodes(space), cell_coordinates(space).mean(axis=1)
    is_held = on_any_rank(space, problem.damage_supports.dofs)[cells].any(axis=1)
    is_whole = (values_with_halo(problem.beta)[cells] < 0.5).all(axis=1)
    strains = _by_cells(problem, problem.strain).reshape(-1, 3, 3)[:, :dim, :dim] * is_whole[:, None, None]
    stretches = np.linalg.eigvalsh(strains)[:, -1]
    offsets = centres - place_of_largest(comm, stretches * ~is_held, centres)
    distances = np.linalg.norm(offsets, axis=1)
    normal = np.linalg.eigh(comm.allreduce(strains[distances < 2 * ell].sum(axis=0)))[1][:, -1]
    is_cut = is_whole & (abs(offsets @ normal) < ell / 2)
    least, most = extremes(comm, (strains @ normal @ normal)[is_cut])
    if (ligament := largest(comm, distances[is_cut])) >= _UNSOUND * ell or not least < _UNEVEN * most > 0:
        return None
    return (
        f"ell = {ell:.3g} is too coarse for a ligament of about {ligament:.2g}, so the body will be too strong. "
        f"A cohesive model needs an ell of {ligament / _SOUND:.2g} or less there."
    )


def thin_layer(problem: FractureProblem) -> str | None:
    """A crack feels the mean of the material over its band, so it takes little notice of a thinner layer."""
    for name in ("strength", "Gc"):
        value = as_ufl(problem.model.constants().get(name, 0))
        changes = any(field in parts_of(value, type(field)) for field in problem.memory.fields.values())
        if changes or not extract_domains(value):
            continue
        means, ell = _by_cells(problem, value).ravel(), least_length(problem)
        least, most = extremes(problem.comm, means)
        count = min(int(np.log(most / least) / np.log(_WEAKER)), _LEVELS)
        shifts = image_shifts(problem.beta.function_space())
        for level in np.geomspace(most, least, count, endpoint=False) * (1 - 1e-6):
            if found := _thinnest(problem, means < level, means < level / _WEAKER, ell, shifts):
                width, place = found
                return (
                    f"The {name} is low in a layer at ({', '.join(f'{x:.3g}' for x in place)}) that is too thin for "
                    f"ell = {ell:.3g}, so the layer will be too strong. It is about {width:.2g} wide. Widen it to "
                    f"{_BAND * ell:.3g}, or take an ell of {width / _BAND:.2g} or less."
                )
    return None


def _thinnest(
    problem: FractureProblem, is_weak: np.ndarray, counts: np.ndarray, ell: float, shifts: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """The width and the place of weak cells that count, and are far from any wide part of the weak material."""
    comm, space = problem.comm, problem.beta.function_space()
    cells, corners, points = cell_nodes(space), cell_coordinates(space), node_coordinates(space)
    on_rim = on_any_rank(space, cells[is_weak]) & on_any_rank(space, cells[~is_weak])
    rim = with_images(comm, points[: owned_nodes(space)][on_rim[: owned_nodes(space)]], shifts)
    if not len(rim):
        return None
    corners, counts, touches = corners[is_weak], counts[is_weak], on_rim[cells[is_weak]].any(axis=1)
    centres = corners.mean(axis=1)
    halves = np.linalg.svd(corners - centres[:, None], compute_uv=False)[:, -1] / 2**0.5
    depths = PointTree(rim).nearest(centres)[0]
    depths = np.where(touches, np.minimum(depths, halves), depths) + halves
    is_deep = depths > 0.9 * _BAND / 2 * ell
    # A deep cell with none that is shallow nearby is not needed on other ranks.
    deep = with_images(comm, centres[is_deep & (depths < _TAPER * ell + 4 * halves)], shifts)
    is_thin = counts & ~is_deep
    if len(deep):
        is_thin[is_thin] = PointTree(deep).nearest(centres[is_thin])[0] > _TAPER * ell
    if not anywhere(comm, is_thin):
        return None
    return 2 * largest(comm, depths[is_thin]), place_of_largest(comm, depths[is_thin], centres[is_thin])


def _by_cells(problem: FractureProblem, expression: Expr) -> np.ndarray:
    """Its means, a row for each of this rank's cells."""
    means = CellMeans(expression, problem.dx(degree=1))
    space = means.function.function_space()
    return means.update().reshape(-1, space.block_size)[cell_nodes(space)[:, 0]]
