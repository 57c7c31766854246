"""The baseline: alternating minimisation as one would first write it, with Firedrake's default LU and vinewtonrsls.

It shares the energy densities with the package, so the comparison is of the solvers alone.
"""

import time

import numpy as np
from cases import from_command_line, report
from firedrake import (
    Function,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunction,
    TrialFunction,
    assemble,
    derivative,
    dx,
    grad,
    inner,
)
from peer import TOL

case = from_command_line()
model, u, beta, dim = case.model, case.u, case.beta, case.mesh.geometric_dimension
measure = dx(degree=2)
strain, virtual, increment = (model.strain(grad(w)) for w in (u, TestFunction(case.V), TrialFunction(case.V)))
surface = (model.local_density(beta) + model.gradient_density(beta)) * measure
energy = model.elastic_density(strain, beta, dim) * measure + surface
residual = inner(model.stress(strain, beta, dim), virtual) * measure
jacobian = inner(model.tangent(strain, increment, beta, dim), virtual) * measure

displacement = NonlinearVariationalSolver(
    NonlinearVariationalProblem(residual, u, case.bcs, jacobian), solver_parameters={"snes_rtol": TOL}
)
damage = NonlinearVariationalSolver(
    NonlinearVariationalProblem(derivative(energy, beta), beta),
    solver_parameters={"snes_type": "vinewtonrsls", "snes_rtol": TOL, "snes_max_it": 1000},
)
floor, ceiling = Function(case.Q), Function(case.Q).assign(1)
for bc in case.damage_bcs:
    bc.apply(ceiling)


def run(loads: np.ndarray) -> tuple[int, list[float]]:
    iterations, forces = 0, []
    for function in (u, beta, floor):
        function.assign(0)
    for load in loads:
        case.t.assign(load)
        change = np.inf
        while change > TOL:
            before = beta.dat.data_ro.copy()
            displacement.solve()
            damage.solve(bounds=(floor, ceiling))
            change = abs(beta.dat.data_ro - before).max()
            iterations += 1
        floor.assign(beta)
        forces.append(assemble(residual).dat.data_ro[case.pull.nodes, case.pull.function_space().component].sum())
    return iterations, forces


run(case.loads[:2])  # compiles the kernels
start = time.perf_counter()
iterations, forces = run(case.loads)
report(time.perf_counter() - start, iterations, forces, assemble(surface))
