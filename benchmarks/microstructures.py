"""What pictures cost, and which way a crack goes at an interface. Usage: microstructures.py read | cube | turn"""

import resource
import subprocess
import sys
from functools import partial

import firedrake as fd
import numpy as np
from cases import timed
from scipy.ndimage import gaussian_filter

import firedrake_pf as pf

NAMES = {0: "matrix", 1: "grain"}


def grains(shape: tuple[int, ...]) -> np.ndarray:
    """Blobs that fill a third of a periodic picture."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=shape), shape[0] / 10, mode="wrap")
    return noise > np.quantile(noise, 2 / 3)


def unknowns(mesh: fd.MeshGeometry) -> tuple[fd.Function, fd.Function, fd.Constant]:
    """The displacement, the damage and the load."""
    return (
        fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)),
        fd.Function(fd.FunctionSpace(mesh, "CG", 1)),
        fd.Constant(0),
    )


def deflection(ratio: float, ell: float = 0.02) -> float:
    """How far a crack runs along an interface that it meets squarely, before it goes on, in units of ell."""
    count = round(2 / ell)
    mesh = pf.read_image(np.ones((count, 1)) * (np.arange(count) >= count / 2), 1 / count, names=NAMES)
    u, beta, t = unknowns(mesh)
    pf.precrack(beta, (0, 0.5), (0.4, 0.5))
    V, x = u.function_space(), mesh.coordinates.dat.data_ro
    bcs = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V, fd.as_vector([0, t * (1 - fd.SpatialCoordinate(mesh)[0])]), 4)]
    model, interface = (
        pf.Model(pf.Material(1, 0.3, 1e-4, ell), crack=pf.AT1()),
        pf.Interface(tuple(NAMES.values()), Gc=1e-4 * ratio),
    )
    solver = pf.FractureSolver(pf.FractureProblem(model, u, beta, t, bcs, interfaces=[interface]), tol=1e-3)
    while not (x[beta.dat.data_ro > 0.9, 0] > 0.5 + 3 * ell).any():
        t.assign(max(1.03 * float(t), 0.01))
        solver.solve()
        solver.accept()
    return np.ptp(x[(beta.dat.data_ro > 0.9) & (abs(x[:, 0] - 0.5) < 2 * ell), 1]) / ell


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["read"]:
            for shape in ("316 316", "1000 1000", "30 30 30", "64 64 64"):
                subprocess.run([sys.executable, __file__, "read", *shape.split()], check=True)
        case ["read", *sides]:
            picture, before = grains(tuple(map(int, sides))), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            _, seconds = timed(lambda: pf.read_image(picture, 1, names=NAMES, periodic=True).coordinates)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(f"{' x '.join(sides)}: {seconds:.1f} s, and {(peak - before) / 2**20:.2f} GiB beyond the imports")
        case ["cube"]:
            u, beta, t = unknowns(mesh := pf.read_image(grains((32,) * 3), 1, names=NAMES, periodic=True))
            material = pf.Material(pf.by_region(mesh, {"matrix": 1, "grain": 3}), 0.2, 1e-4, 2)
            problem = pf.FractureProblem(
                pf.Model(material, crack=pf.AT1()), u, beta, t, load=pf.MeanLoad(strain={"yy": t})
            )
            history, seconds = timed(partial(pf.evolve, pf.FractureSolver(problem), pf.AutoSteps(until=0.05)))
            print(f"The cube breaks in {seconds:.0f} s, {len(history)} steps and {history['iterations'].sum()} sweeps.")
        case _:
            for ratio in (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.5):
                print(f"At {ratio} of the toughness, the crack runs {deflection(ratio):.1f} ell along the interface.")
