"""Variational phase-field fracture for Firedrake, with exact irreversibility and energy-based backtracking."""

from . import _scalars, specimens  # noqa: F401 (the first refuses an unsuitable Firedrake)
from .adaptivity.solver import AdaptiveSolver
from .driver import evolve
from .errors import ConvergenceError, FractureError, FractureWarning, InputError, OutputError
from .evolution.backtracking import Backtracking
from .evolution.steppers.auto import AutoSteps
from .evolution.steppers.cycles import Cycles
from .evolution.steppers.follow import FollowPath
from .meshing.image import read_image
from .meshing.names import tag
from .meshing.read import read_mesh
from .physics.cohesive import CohesiveModel, CornelissenSoftening, ExponentialSoftening, LinearSoftening, Softening
from .physics.cracks import AT1, AT2, CrackDensity
from .physics.ductile import DuctileModel
from .physics.granular import Frictional, NoTension
from .physics.material import Material
from .physics.model import Model
from .physics.rubber import RubberModel
from .physics.splits import NoSplit, Orthogonal, Spectral, Split, StarConvex, VolumetricDeviatoric
from .problem.conditions import PointBC
from .problem.flat_cracks import precrack_disc, precrack_polygon
from .problem.intact import intact
from .problem.interfaces import Interface
from .problem.loads import BodyForce, CrackPressure, Pressure, Traction
from .problem.measures.gauge import Gauge
from .problem.measures.release import EnergyReleaseRate
from .problem.periodic_cell import MeanLoad
from .problem.precracks import precrack
from .problem.problem import FractureProblem
from .problem.processes.base import Process
from .problem.processes.fatigue import Fatigue
from .problem.processes.heat import HeatConduction
from .problem.processes.inertia import Inertia
from .problem.regions import by_region
from .problem.terms import Term
from .problem.tools import Platen, Roller
from .reporting.picture import plot_damage
from .reporting.plots import plot_bounds, plot_energies, plot_force
from .reporting.tracing import trace_crack
from .solvers.irreversibility import Bounds, Penalty
from .solvers.solver import FractureSolver
from .storage.history import History
from .storage.results import Results
from .version import __version__

__all__ = [
    "AT1",
    "AT2",
    "AdaptiveSolver",
    "AutoSteps",
    "Backtracking",
    "BodyForce",
    "Bounds",
    "CohesiveModel",
    "ConvergenceError",
    "CornelissenSoftening",
    "CrackDensity",
    "CrackPressure",
    "Cycles",
    "DuctileModel",
    "EnergyReleaseRate",
    "ExponentialSoftening",
    "Fatigue",
    "FollowPath",
    "FractureError",
    "FractureProblem",
    "FractureSolver",
    "FractureWarning",
    "Frictional",
    "Gauge",
    "HeatConduction",
    "History",
    "Inertia",
    "InputError",
    "Interface",
    "LinearSoftening",
    "Material",
    "MeanLoad",
    "Model",
    "NoSplit",
    "NoTension",
    "Orthogonal",
    "OutputError",
    "Penalty",
    "Platen",
    "PointBC",
    "Pressure",
    "Process",
    "Results",
    "Roller",
    "RubberModel",
    "Softening",
    "Spectral",
    "Split",
    "StarConvex",
    "Term",
    "Traction",
    "VolumetricDeviatoric",
    "__version__",
    "by_region",
    "evolve",
    "intact",
    "plot_bounds",
    "plot_damage",
    "plot_energies",
    "plot_force",
    "precrack",
    "precrack_disc",
    "precrack_polygon",
    "read_image",
    "read_mesh",
    "specimens",
    "tag",
    "trace_crack",
]
