"""The specimens of Luege and Orlando's experiments and of the other demos, meshed with Gmsh. Lengths are in mm."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import atan2
from typing import Any

from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI

from .errors import require_number
from .meshing.bends import of_drawing
from .meshing.data import MeshData
from .meshing.gmsh_model import extract, gmsh_model, physical_entities
from .meshing.plex import distribute

Point = tuple[float, float]
Box = tuple[float, float, float, float]  # x_min, x_max, y_min, y_max

_PANEL = [(0, 0), (250, 0), (250, 250), (470, 250), (500, 250), (500, 500), (0, 500)]


def tension_plate(h: float = 0.005, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The unit square with a slit from the left edge to its centre, with cells of size h straight ahead of it.

    Its groups are ``bottom``, ``right``, ``top``, ``left`` and ``slit``.
    """
    return _mesh(_slit_square, h, [(0.48, 1, 0.46, 0.54)], grading=0.5, coarsest=0.05, comm=comm)


def shear_plate(h: float = 0.005, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The same square, with cells of size h along the curve from the slit to the lower right."""
    path = [(0.5, 0.5), (0.53, 0.4), (0.615, 0.2), (0.695, 0.1), (0.79, 0.02), (1.0, 0.02)]
    return _mesh(_slit_square, h, _along(path, 0.027), grading=0.35, coarsest=0.05, comm=comm)


def notched_square(h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The same square, with cells of size h everywhere."""
    return _mesh(_slit_square, h, [(0, 1, 0, 1)], grading=1, coarsest=h, comm=comm)


def l_panel(h: float = 6.25, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Winkler's panel: [0, 500]^2 less the quadrant x > 250, y < 250, and 100 thick, refined left of the corner.

    Its groups are the face ``bottom`` and the curve ``load`` at x = 470, y = 250.
    """

    def draw(gmsh: Any) -> None:
        _prism(gmsh, _PANEL, 100)
        _name(gmsh, "bottom", 2, (0, 250, 0, 0))
        _name(gmsh, "load", 1, (470, 470, 250, 250))

    return _mesh(draw, h, [(0, 265, 238, 303)], grading=0.4, coarsest=35, comm=comm)


def winkler_panel(h: float, *, thickness: float | None = None, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The same panel as a sheet or with a thickness, with a wider band of fine cells, for cohesive models.

    Its groups are ``bottom`` and ``load``, and with a thickness the face ``back`` at z = 0.
    """

    def draw(gmsh: Any) -> None:
        if thickness is None:
            _polygon(gmsh, _PANEL)
        else:
            _prism(gmsh, _PANEL, thickness)
            gmsh.model.addPhysicalGroup(2, [1], name="back")
        dim = gmsh.model.getDimension()
        _name(gmsh, "bottom", dim - 1, (0, 250, 0, 0))
        _name(gmsh, "load", dim - 2, (470, 470, 250, 250))

    return _mesh(draw, h, [(0, 265, 235, 320)], grading=0.3, coarsest=12 if thickness is None else 25, comm=comm)


def bend_bar(depth: float, h: float, *, notch_width: float = 2.0, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A flat beam 3.5 depths long, centred on x = 0, with a notch through half its depth and cells of size h above.

    Its groups are the points ``left`` and ``right``, 2.5 depths apart underneath, and ``load`` on top.
    """
    require_number("depth", depth, above=0)
    require_number("notch_width", notch_width, above=0)
    end, support, side = 1.75 * depth, 1.25 * depth, notch_width / 2

    def draw(gmsh: Any) -> None:
        notch = [(-side, 0), (-side, depth / 2), (side, depth / 2), (side, 0)]
        _polygon(
            gmsh, [(-end, 0), (-support, 0), *notch, (support, 0), (end, 0), (end, depth), (0, depth), (-end, depth)]
        )
        for name, (x, y) in {"left": (-support, 0), "right": (support, 0), "load": (0, depth)}.items():
            _name(gmsh, name, 0, (x, x, y, y))

    band = (-side - 8 * h, side + 8 * h, depth / 2 - 8 * h, depth)
    return _mesh(draw, h, [band], grading=0.15, coarsest=depth / 12, comm=comm)


def notched_beam(h: float = 3.75, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The RILEM beam: 840 long in x, 100 high and 100 thick, with a notch 50 deep and 5 wide at x = 420.

    Its groups are the curves ``left`` and ``right``, 800 apart underneath, and ``load`` on top.
    """

    def draw(gmsh: Any) -> None:
        notch = [(417.5, 0), (417.5, 50), (422.5, 50), (422.5, 0)]
        _prism(gmsh, [(0, 0), (20, 0), *notch, (820, 0), (840, 0), (840, 100), (420, 100), (0, 100)], 100)
        for name, (x, y) in {"left": (20, 0), "right": (820, 0), "load": (420, 100)}.items():
            _name(gmsh, name, 1, (x, x, y, y))

    return _mesh(draw, h, [(401, 439, 44, 100)], grading=0.3, coarsest=20, comm=comm)


def holed_plate(h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The unit square with a thin notch and two holes, in cells of size h, or smaller where the holes need it.

    Its groups are ``bottom``, ``right``, ``top`` and ``left``.
    """

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        cuts = [occ.addRectangle(0, 0.445, 0, 0.2, 0.01)]
        cuts += [occ.addDisk(x, y, 0, radius, radius) for x, y, radius in ((0.45, 0.58, 0.07), (0.75, 0.42, 0.07))]
        occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, cut) for cut in cuts])
        occ.synchronize()
        _round_holes(gmsh)
        _name_sides(gmsh, 1, 1)

    return _mesh(draw, h, [(0, 1, 0, 1)], grading=1, coarsest=h, comm=comm)


def kalthoff_plate(h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Half of Kalthoff and Winkler's plate: [0, 100]^2 with a notch 50 deep and 0.5 wide at y = 25, in cells of size h.

    Its groups are the line of symmetry ``bottom``, and ``impact``, the left edge below the notch.
    """

    def draw(gmsh: Any) -> None:
        _polygon(gmsh, [(0, 0), (100, 0), (100, 100), (0, 100), (0, 25.25), (50, 25.25), (50, 24.75), (0, 24.75)])
        _name(gmsh, "bottom", 1, (0, 100, 0, 0))
        _name(gmsh, "impact", 1, (0, 0, 0, 24.75))

    return _mesh(draw, h, [(50, 50, 25, 25)], grading=1, coarsest=h, comm=comm)


def three_hole_beam(offset: float, depth: float, h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Ingraffea and Grigoriu's beam, 20 by 8 inches about x = 0, with a notch of this depth at x = -offset.

    Its holes of radius 0.25 are at x = -4 and y = 2.75, 4.75 and 6.75. Its groups are the points ``left`` and
    ``right``, 18 apart underneath, and ``load`` on top.
    """

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        cuts = [occ.addRectangle(-offset - 0.025, 0, 0, 0.05, depth)]
        cuts += [occ.addDisk(-4, y, 0, 0.25, 0.25) for y in (2.75, 4.75, 6.75)]
        body, _ = occ.cut([(2, occ.addRectangle(-10, 0, 0, 20, 8))], [(2, cut) for cut in cuts])
        _add_rollers(gmsh, body, 9, 8)
        _round_holes(gmsh)

    return _mesh(draw, h, [(0, 0, 0, 0)], grading=1, coarsest=h, comm=comm)


def gypsum_beam(front: float, back: float, h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A beam of the Damage Mechanics Challenge: 76.2 long about x = 0, 25.4 high and 12.7 thick.

    Its notch, 5.08 deep and 1 wide, runs from x = front at z = 0 to x = back. Its groups are the lines ``left`` and
    ``right``, 60.96 apart underneath, and ``load`` on top.
    """

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        notch = [(3, occ.addBox(-0.5, -1, -50, 1, 6.08, 100))]
        occ.rotate(notch, 0, 0, 0, 0, 1, 0, atan2(back - front, 12.7))
        occ.translate(notch, (front + back) / 2, 0, 6.35)
        body, _ = occ.cut([(3, occ.addBox(-38.1, 0, 0, 76.2, 25.4, 12.7))], notch)
        _add_rollers(gmsh, body, 30.48, 25.4, thickness=12.7)

    return _mesh(draw, h, [(0, 0, 0, 0)], grading=1, coarsest=h, comm=comm)


def notched_bar(h: float, *, thickness: float | None = None, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The bar [-2, 2] x [-5, 5] with a V-notch 0.4 deep in each side at y = 0, and cells of size h where |y| < 4.

    Its groups are ``bottom``, ``top``, and the point ``pin`` at the lower left.
    """

    def draw(gmsh: Any) -> None:
        right = [(2, -5), (2, -0.2), (1.6, 0), (2, 0.2), (2, 5)]
        corners = [*right, *((-x, -y) for x, y in right)]
        _polygon(gmsh, corners) if thickness is None else _prism(gmsh, corners, thickness)
        for name, y in {"bottom": -5, "top": 5}.items():
            _name(gmsh, name, gmsh.model.getDimension() - 1, (-2, 2, y, y))
        gmsh.model.addPhysicalGroup(0, [len(corners)], name="pin")

    return _mesh(draw, h, [(-2, 2, -4, 4)], grading=0.5, coarsest=0.8, comm=comm)


def compact_tension(h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A compact specimen with W = 50, whose load line is x = 0, with cells of size h along its ligament.

    Its notch is 1 wide and ends in a point at x = 23. Its holes of radius 6.25 are at y = -13.75 and 13.75.
    """

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        upper = [(50, 30), (-12.5, 30), (-12.5, 0.5), (0, 0.5), (22, 0.5)]
        points = [occ.addPoint(x, y, 0) for x, y in [*upper, (23, 0), *((x, -y) for x, y in upper[::-1])]]
        rim = occ.addCurveLoop([occ.addLine(*ends) for ends in pairwise([*points, points[0]])])
        holes = [occ.addCurveLoop([occ.addCircle(0, y, 0, 6.25)]) for y in (-13.75, 13.75)]
        occ.addPlaneSurface([rim, *holes])
        occ.synchronize()
        _round_holes(gmsh)

    return _mesh(draw, h, [(22, 50, -3 * h, 3 * h)], grading=0.35, coarsest=6, comm=comm)


def slab(width: float, depth: float, h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The rectangle [0, width] x [0, depth] in unstructured triangles, which favour no direction.

    Its groups are ``bottom``, ``right``, ``top`` and ``left``.
    """

    def draw(gmsh: Any) -> None:
        _polygon(gmsh, [(0, 0), (width, 0), (width, depth), (0, depth)])
        _name_sides(gmsh, width, depth)

    return _mesh(draw, h, [(0, width, 0, depth)], grading=1, coarsest=h, comm=comm)


def disc(radius: float, h: float, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A disc about the origin in cells of size h, with nodes at the ends of its upright diameter.

    Its group is ``rim``.
    """
    require_number("radius", radius, above=0)

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        occ.fragment(
            [(2, occ.addDisk(0, 0, 0, radius, radius))], [(0, occ.addPoint(0, y, 0)) for y in (radius, -radius)]
        )
        occ.synchronize()
        _name(gmsh, "rim", 1, (-2 * radius, 2 * radius, -2 * radius, 2 * radius))

    return _mesh(draw, h, [(0, 0, 0, 0)], grading=1, coarsest=h, comm=comm)


def _mesh(
    draw: Callable[[Any], None], h: float, fine: Sequence[Box], *, grading: float, coarsest: float, comm: MPI.Comm
) -> MeshGeometry:
    """Mesh a drawing with size h in the boxes, growing by ``grading`` times the distance from them."""
    require_number("h", h, above=0)

    def size(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        distance = min(abs(complex(max(x0 - x, x - x1, 0), max(y0 - y, y - y1, 0))) for x0, x1, y0, y1 in fine)
        return min(h + grading * distance, max(coarsest, h))

    def make() -> MeshData:
        with gmsh_model({"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeFromPoints": 0}) as gmsh:
            draw(gmsh)
            dim = gmsh.model.getDimension()
            gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], name="body")
            gmsh.model.mesh.setSizeCallback(size)
            gmsh.model.mesh.generate(dim)
            if draw is _slit_square:
                _open_slit(gmsh)
            return replace(extract(gmsh, physical_entities(gmsh)), bends=of_drawing(gmsh)).tidied()

    return distribute(make, comm)


def _along(path: Sequence[Point], reach: float) -> list[Box]:
    """Overlapping boxes that cover a path."""
    points = [(a + (c - a) * i / 8, b + (d - b) * i / 8) for (a, b), (c, d) in pairwise(path) for i in range(9)]
    return [(x - reach, x + reach, y - reach, y + reach) for x, y in points]


def _polygon(gmsh: Any, corners: Sequence[Point]) -> tuple[int, list[int]]:
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in corners]
    surface = geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(*ends) for ends in pairwise([*points, points[0]])])])
    geo.synchronize()
    return surface, points


def _prism(gmsh: Any, corners: Sequence[Point], thickness: float) -> None:
    gmsh.model.geo.extrude([(2, _polygon(gmsh, corners)[0])], 0, 0, thickness)
    gmsh.model.geo.synchronize()


def _name(gmsh: Any, name: str, dim: int, box: Box, tag: int = -1) -> None:
    x0, x1, y0, y1 = box
    slack = 1e-6 * max(map(abs, gmsh.model.getBoundingBox(-1, -1)))
    inside = gmsh.model.getEntitiesInBoundingBox(x0 - slack, y0 - slack, -1e9, x1 + slack, y1 + slack, 1e9, dim)
    gmsh.model.addPhysicalGroup(dim, [entity for _, entity in inside], tag, name)


def _round_holes(gmsh: Any) -> None:
    for curve in gmsh.model.getEntities(1):
        if gmsh.model.getType(*curve) != "Line":
            gmsh.model.mesh.setTransfiniteCurve(curve[1], 33)


def _add_rollers(gmsh: Any, body: Any, reach: float, height: float, thickness: float = 0) -> None:
    """The three points of a bend test, or across a thickness its lines."""
    occ, places = gmsh.model.occ, {"left": (-reach, 0), "right": (reach, 0), "load": (0, height)}
    dim, rollers = int(thickness > 0), [occ.addPoint(x, y, 0) for x, y in places.values()]
    if thickness:
        rollers = [occ.addLine(a, occ.addPoint(*b, thickness)) for a, b in zip(rollers, places.values(), strict=True)]
    occ.fragment(body, [(dim, roller) for roller in rollers])
    occ.synchronize()
    for name, (x, y) in places.items():
        _name(gmsh, name, dim, (x, x, y, y))


def _name_sides(gmsh: Any, width: float, height: float) -> None:
    _name(gmsh, "bottom", 1, (0, width, 0, 0))
    _name(gmsh, "right", 1, (width, width, 0, height))
    _name(gmsh, "top", 1, (0, width, height, height))
    _name(gmsh, "left", 1, (0, 0, 0, height))


_SLIT, _MOUTH = 10, 11


def _slit_square(gmsh: Any) -> None:
    surface, points = _polygon(gmsh, [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0.5)])
    slit = gmsh.model.geo.addLine(points[-1], gmsh.model.geo.addPoint(0.5, 0.5, 0))
    gmsh.model.geo.synchronize()
    gmsh.model.mesh.embed(1, [slit], 2, surface)
    _name_sides(gmsh, 1, 1)
    gmsh.model.addPhysicalGroup(1, [slit], _SLIT, "slit")
    gmsh.model.addPhysicalGroup(0, [points[-1]], _MOUTH, "mouth")


def _open_slit(gmsh: Any) -> None:
    """Double the slit's nodes, all but the tip."""
    for option, value in {"Dimension": 1, "PhysicalGroup": _SLIT, "OpenBoundaryPhysicalGroup": _MOUTH}.items():
        gmsh.plugin.setNumber("Crack", option, value)
    gmsh.plugin.run("Crack")
    for option, default in {"PhysicalGroup": 1, "OpenBoundaryPhysicalGroup": 0}.items():  # they outlive finalize
        gmsh.plugin.setNumber("Crack", option, default)
