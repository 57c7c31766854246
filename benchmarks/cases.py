"""The benchmark problems, in kN and mm, and the line of JSON that each contender prints."""

import argparse
import json
import resource
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np
from firedrake import COMM_WORLD, Constant, DirichletBC, Function, FunctionSpace, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from peer import LOADS, MATERIAL, TOL, write_mesh

import firedrake_pf as pf

T = TypeVar("T")
#: The paper's model. The other contenders have none of our defaults.
PAPER = {"split": pf.Spectral(), "residual_stiffness": 1e-4, "correct_toughness": False}


@dataclass
class Case:
    """A model on a mesh with its fields. ``pull`` is the loaded condition, on one component."""

    mesh: MeshGeometry
    model: pf.Model
    loads: np.ndarray
    bcs: list[DirichletBC] = field(default_factory=list)
    damage_bcs: list[DirichletBC] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.V, self.Q = VectorFunctionSpace(self.mesh, "CG", 1), FunctionSpace(self.mesh, "CG", 1)
        self.u, self.beta, self.t = Function(self.V), Function(self.Q), Constant(0.0)

    @property
    def pull(self) -> DirichletBC:
        return self.bcs[-1]

    def solver(self, **options: bool) -> pf.FractureSolver:
        """Our solver, with no other option but the tolerance."""
        conditions = {"bcs": self.bcs, "damage_bcs": self.damage_bcs, "reactions": {"pull": self.pull}}
        problem = pf.FractureProblem(self.model, self.u, self.beta, self.t, **conditions)
        return pf.FractureSolver(problem, tol=TOL, **options)

    def warm_solver(self, **options: bool) -> pf.FractureSolver:
        """The same, with its kernels compiled and the fields at zero."""
        solver = self.solver(**options)
        pf.evolve(solver, self.loads[:2], progress=False)
        self.u.zero()
        self.beta.zero()
        return solver


def tension(mesh: MeshGeometry, **model: object) -> Case:
    """PhaseFieldX's own example: a notched square, clamped below and pulled on top."""
    case = Case(mesh, pf.Model(pf.Material(**MATERIAL), **model), LOADS)
    case.bcs = [DirichletBC(case.V, 0, pf.tag(mesh, "bottom")), DirichletBC(case.V.sub(1), case.t, pf.tag(mesh, "top"))]
    return case


def plate(mesh: MeshGeometry) -> Case:
    """The notched plate of the demo."""
    steel = pf.Material.from_lame(121.1538, 80.7692, 2.7e-3, 0.0175)
    case = Case(mesh, pf.Model(steel, **PAPER), np.linspace(0, 7e-3, 71))
    (x, y), bottom, top = (case.V.sub(0), case.V.sub(1)), pf.tag(mesh, "bottom"), pf.tag(mesh, "top")
    case.bcs = [
        DirichletBC(y, 0, bottom),
        pf.PointBC(x, 0, (0, 0)),
        DirichletBC(x, 0, top),
        DirichletBC(y, case.t, top),
    ]
    return case


def sheared(mesh: MeshGeometry, ell: float = MATERIAL["ell"], **model: float) -> Case:
    """The notched square in shear, until the crack nears the bottom edge."""
    case = Case(mesh, pf.Model(pf.Material(**MATERIAL | {"ell": ell}), **PAPER | model), np.linspace(0, 0.015, 76))
    bottom, top, left, right = (pf.tag(mesh, name) for name in ("bottom", "top", "left", "right"))
    rollers = DirichletBC(case.V.sub(1), 0, [top, left, right])
    case.bcs = [DirichletBC(case.V, 0, bottom), rollers, DirichletBC(case.V.sub(0), case.t, top)]
    return case


def panel(mesh: MeshGeometry, end: float = 0.5, steps: int = 40) -> Case:
    """The 3D L-panel with the spectral split."""
    concrete = pf.Material(E=25.85, nu=0.18, Gc=9.5e-5, ell=20)
    case = Case(mesh, pf.Model(concrete, **PAPER), np.linspace(0, end, steps + 1))
    return _lifted(case)


def cohesive_panel(ell: float = 10) -> Case:
    """Winkler's L-panel of the demo, in 2D."""
    concrete = pf.CohesiveModel(pf.Material(E=25.85, nu=0.18, Gc=9.5e-5, ell=ell), 2.7e-3, plane_stress=True)
    return _lifted(Case(pf.specimens.winkler_panel(ell / 4), concrete, np.linspace(0, 0.8, 81)))


def _lifted(case: Case) -> Case:
    case.bcs = [DirichletBC(case.V, 0, pf.tag(case.mesh, "bottom")), pf.PointBC(case.V.sub(1), case.t, "load")]
    case.damage_bcs = [pf.PointBC(case.Q, 0, lambda x: np.hypot(x[:, 0] - 470, x[:, 1] - 250) < 50)]
    return case


def from_command_line() -> Case:
    """The case that the command line names."""
    parser = argparse.ArgumentParser()
    parser.add_argument("case", choices=["peer", "peer-spectral", "shear", "panel", "demo-panel", "cohesive"])
    parser.add_argument("mesh", nargs="?", help="the mesh file of the peer case, by default one like PhaseFieldX's")
    args = parser.parse_args()
    if args.case == "shear":
        return sheared(pf.specimens.shear_plate(0.0075))
    if args.case == "panel":
        return panel(pf.specimens.l_panel(11), 0.4, 20)
    if args.case == "cohesive":
        return cohesive_panel()
    if args.case == "demo-panel":
        return panel(pf.specimens.l_panel(6.25))
    model = {"peer": PAPER | {"split": pf.NoSplit()}, "peer-spectral": PAPER}[args.case]
    return tension(peer_mesh(args.mesh), **model)


def peer_mesh(path: str | None) -> MeshGeometry:
    """The mesh in that file, or else one like PhaseFieldX's."""
    with TemporaryDirectory() as folder:
        if path is None:
            write_mesh(path := f"{folder}/peer.msh")
        return pf.read_mesh(path)


def timed(action: Callable[[], T]) -> tuple[T, float]:
    """The result of an action, and the seconds that it took."""
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def peak_memory() -> float:
    """The most memory that the ranks have used, summed, in MiB."""
    return COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def report(seconds: float, iterations: int, forces: Sequence[float] | np.ndarray, surface: float) -> None:
    """Print a contender's result for ``compare.py``."""
    result = {"seconds": seconds, "iterations": int(iterations), "peak": max(forces), "surface": surface}
    print(json.dumps(result | {"memory": peak_memory()}))
