"""The path of a sharp crack in the three-hole beam, with no phase field. Usage: sharp_crack.py OFFSET DEPTH [STEP]

The beam is meshed anew after each step, and the crack turns to the largest hoop stress. Run it on one rank.
"""

import sys
import tempfile
from pathlib import Path

import firedrake as fd
import numpy as np

import firedrake_pf as pf

HOLES = {"bottom": (-4, 2.75), "middle": (-4, 4.75), "top": (-4, 6.75)}
offset, depth, step = [*map(float, sys.argv[1:]), 0.05][:3]


def script(outline: np.ndarray, tip: np.ndarray) -> str:
    """The beam with this outline, in cells that shrink towards the tip."""
    count = len(outline)
    lines = ['SetFactory("OpenCASCADE");']
    lines += [f"Point({i + 1}) = {{{x:.17g}, {y:.17g}, 0}};" for i, (x, y) in enumerate(outline)]
    lines += [f"Line({i + 1}) = {{{i + 1}, {(i + 1) % count + 1}}};" for i in range(count)]
    lines += [f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"]
    lines += [f"Disk({i + 2}) = {{{x}, {y}, 0, 0.25}};" for i, (x, y) in enumerate(HOLES.values())]
    lines += ["BooleanDifference{Surface{1}; Delete;}{Surface{2:4}; Delete;}", "Mesh.MeshSizeFromCurvature = 40;"]
    size = f"{step / 100} + 0.25 * Sqrt((x - ({tip[0]}))^2 + (y - {tip[1]})^2)"
    return "\n".join([*lines, f'Field[1] = MathEval; Field[1].F = "{size}"; Background Field = 1;', ""])


def mixity(path: np.ndarray, along: np.ndarray, folder: Path) -> float:
    """K_II over K_I, as the sliding of the faces over their opening just behind the tip."""
    behind, across = path[-1] - step / 5 * along, np.array([-along[1], along[0]])
    left, right = (np.vstack([path[:-1] + [-side, 0], behind + side * across]) for side in (1e-5, -1e-5))
    outer = [(9, 0), (10, 0), (10, 8), (0, 8), (-10, 8), (-10, 0), (-9, 0)]
    (folder / "beam.geo").write_text(script(np.vstack([left, path[-1:], right[::-1], outer]), path[-1]))
    V = fd.VectorFunctionSpace(pf.read_mesh(folder / "beam.geo"), "CG", 2)
    u = fd.Function(V)
    bcs = [pf.PointBC(V, 0, (-9, 0)), pf.PointBC(V.sub(1), 0, (9, 0)), pf.PointBC(V.sub(1), -1, (0, 8))]
    energy = (fd.inner(strain := fd.sym(fd.grad(u)), strain) + 0.75 * fd.div(u) ** 2) * fd.dx
    fd.solve(fd.derivative(energy, u) == 0, u, bcs)
    jump = np.subtract(*(u.dat.data_ro[pf.PointBC(V, 0, face[-1]).nodes[0]] for face in (left, right)))
    return (jump @ along) / (jump @ across)


path, angle, gaps = np.array([(-offset, 0), (-offset, depth)]), np.pi / 2, dict.fromkeys(HOLES, np.inf)
with tempfile.TemporaryDirectory() as folder:
    while min(gaps.values()) > 1.2 * step and path[-1, 1] < 7.5:
        ratio = mixity(path, np.array([np.cos(angle), np.sin(angle)]), Path(folder))
        angle -= 2 * np.arctan(2 * ratio / (1 + np.sqrt(1 + 8 * ratio**2)))
        path = np.vstack([path, path[-1] + step * np.array([np.cos(angle), np.sin(angle)])])
        gaps = {name: np.linalg.norm(path - centre, axis=1).min() - 0.25 for name, centre in HOLES.items()}
print(f"It ends at {path[-1].round(2)}. Its least distances from the holes are:")
print(", ".join(f"{name} {gap:.2f}" for name, gap in gaps.items()))
