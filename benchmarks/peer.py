"""The data of the peer case. PhaseFieldX's environment imports this too, so it needs only NumPy and Gmsh."""

import gmsh
import numpy as np

MATERIAL = {"E": 210.0, "nu": 0.3, "Gc": 2.7e-3, "ell": 0.015}
LOADS = np.r_[np.arange(51) * 1e-4, 5e-3 + np.arange(1, 100) * 1e-5]
TOL = 1e-5


def write_mesh(path: str) -> None:
    """A square with a thin wedge for a notch, in about 10,000 triangles, with the groups ``bottom`` and ``top``."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    geo = gmsh.model.geo
    outline = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, 0.001), (0, 0), (-0.5, -0.001)]
    points = [geo.addPoint(x, y, 0) for x, y in outline]
    lines = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    surface = geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    for dim, entity, name in ((1, lines[0], "bottom"), (1, lines[2], "top"), (2, surface, "plate")):
        gmsh.model.addPhysicalGroup(dim, [entity], name=name)
    gmsh.model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, size: min(0.003 + 0.3 * max(-x - 0.03, abs(y) - 0.025, 0), 0.05)
    )
    gmsh.model.mesh.generate(2)
    gmsh.write(path)
    gmsh.finalize()
