"""Degradation functions with g'(0) = 0, for which intact material is a stationary point at every load."""

from firedrake import assemble

from ..backend.arrays import constant
from ..problem.problem import FractureProblem

_PROBE = 1e-7  # a damage so small that only first derivatives show
_FLAT = 1e-3


def starts_flat(problem: FractureProblem) -> bool:
    """Whether g'(0) is about 0. Refuses a crack density that then keeps the material intact. Collective."""
    model = problem.model
    if not model.may_start_flat:
        return False
    beta, ell = constant(0.0), model.material.ell
    forms = [density * problem.dx for density in (model.g(beta), ell * model.crack.local(beta, ell))]
    volume, cost = (assemble(form) for form in forms)  # since g(0) = 1
    beta.assign(_PROBE)
    softening = (volume - assemble(forms[0])) / (volume * _PROBE)
    resistance = (assemble(forms[1]) - cost) / (volume * _PROBE)
    if abs(softening) < 100 * _PROBE and resistance > _FLAT:
        problem.allowed.require(
            "no onset",
            "The degradation function has g'(0) = 0, and the crack density resists from the start. Intact material is "
            "then a local minimum at every load, so no crack will start in it. Give g a slope at 0, or use AT2.",
        )
    return abs(softening) < _FLAT
