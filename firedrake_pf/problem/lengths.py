"""What a model asks of a mesh."""

from ufl import as_ufl

from .body import Body
from .checks import extremes, sample

_ONSET = 1e-6  # a damage so small that only first derivatives show


def least_length(problem: Body) -> float:
    """The least ell in the body."""
    ell = sample(problem.model.material.ell, problem.mesh, problem.quadrature_degree, "ell")
    return float(extremes(problem.comm, ell)[0])


def needed_size(problem: Body) -> float:
    """The size of the cells that the model needs at a crack."""
    return least_length(problem) / problem.model.cells_per_length


def peak_damage(problem: Body) -> float:
    """The damage at the peak stress: 0 if the material is elastic up to there, and else that of AT2."""
    ell = least_length(problem)
    resistance = ell * problem.model.crack.local(as_ufl(_ONSET), as_ufl(ell)) / _ONSET
    greatest = extremes(problem.comm, sample(resistance, problem.mesh, problem.quadrature_degree, "crack"))[1]
    return 0.0 if greatest > 1e-3 else 0.25
