"""Checks of a problem's fields and data. All are collective."""

from typing import Any

import numpy as np
from firedrake import Constant, Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from ufl import H1, Form, Identity, Interpolate, as_tensor, as_ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..backend.arrays import is_misread, tagged, values
from ..backend.assemblers import check_not_taping
from ..errors import InputError
from ..meshing.names import check_dimension, each_marker, facet_tags
from ..parallel import anywhere
from ..physics.base import BaseModel
from ..physics.constants import Scalar, check_length, check_range, uniform_value
from .geometry import cell_coordinates
from .inputs import as_constant, parts_of

_ROUNDING = 1e-10
_FLAT = 1e-14  # a thickness below this share of a cell's coordinates is their rounding error
_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def check_fields(u: Function, beta: Function, t: Constant) -> None:
    """Refuse unknowns in the wrong spaces, a load parameter that cannot be set, and a mesh that cannot be used."""
    if not (isinstance(u, Function) and isinstance(beta, Function)):
        raise InputError("u and beta must be Firedrake Functions.")
    mesh = u.function_space().mesh()
    dim = mesh.topological_dimension
    if beta.function_space().mesh() is not mesh:
        raise InputError("u and beta must live on the same mesh.")
    if mesh.geometric_dimension != dim or mesh.extruded:
        raise InputError(
            "Shells, curves in space and extruded meshes are not supported. Use a plain flat or solid mesh."
        )
    if not _is_lagrange(u) or not (u.ufl_shape == (dim,) or (dim == 1 and u.ufl_shape == ())):
        raise InputError(f'u must be a continuous vector of {dim} components: use VectorFunctionSpace(mesh, "CG", 1).')
    if not is_linear_scalar(beta):
        raise InputError(
            "The damage space must be scalar, continuous and linear, because nodal bounds bound no other field: "
            'use FunctionSpace(mesh, "CG", 1).'
        )
    is_real_function = isinstance(t, Function) and t.ufl_element().family() == "Real"
    if not (isinstance(t, Constant) or is_real_function) or t.ufl_shape != ():
        raise InputError(f"The load parameter t must be a scalar Constant, such as Constant(0.0), not {t!r}.")
    check_not_taping()
    check_cells(beta.function_space())


def check_cells(space: WithGeometry) -> None:
    """Refuse cells of no volume. The nodes of the space are the vertices."""
    corners = cell_coordinates(space)
    _, count, dim = corners.shape
    if count == dim + 1:
        sides = corners[:, 1:] - corners[:, :1]
    else:  # the mean of each set of parallel edges, for corners in binary order
        sides = (2 * (np.arange(count) >> np.arange(dim)[:, None] & 1) - 1) @ corners / (count / 2)
    noise = _FLAT * abs(corners).max(axis=(1, 2)) * abs(sides).max(axis=(1, 2)) ** (dim - 1)
    flat = np.concatenate(space.comm.allgather(corners[~(abs(np.linalg.det(sides)) > noise)].mean(axis=1)))
    if len(flat):
        centre = ", ".join(f"{x:.6g}" for x in min(flat.tolist()))
        others = f", nor have {len(flat) - 1} more" if len(flat) > 1 else ""
        raise InputError(
            f"The cell at ({centre}) has no {('length', 'area', 'volume')[dim - 1]}{others}. Mesh the body again, "
            "without doubled points or slivers in its geometry."
        )


def _is_lagrange(function: Function) -> bool:
    element = function.ufl_element()
    return element.family() in ("Lagrange", "Q") and element.sobolev_space == H1


def is_linear_scalar(function: Function) -> bool:
    """Whether its nodal values are those at the vertices."""
    return _is_lagrange(function) and function.ufl_shape == () and function.ufl_element().degree() == 1


def check_positive(name: str, value: Scalar, mesh: MeshGeometry, *, or_zero: bool = False) -> None:
    """Refuse a constant of a process that is not positive everywhere."""
    least, greatest = extremes(mesh.comm, sample(value, mesh, 2, name))
    check_range(name, greatest if or_zero and least == 0 else least, greatest)


def check_damage(comm: MPI.Comm, damage: np.ndarray, name: str) -> None:
    """Refuse damage outside [0, 1]."""
    least, greatest = extremes(comm, damage)
    if least < -_ROUNDING or not greatest <= 1 + _ROUNDING:
        raise InputError(
            f"The {name} must lie in [0, 1], but it ranges from {least:g} to {greatest:g}. "
            "Clip it with min_value and max_value, and interpolate rather than project."
        )


def check_model(model: BaseModel, u: Function, beta: Function) -> None:
    """Refuse a model that sees ``u`` other than through the strain, since its stress would miss that."""
    dim, strain = u.function_space().mesh().topological_dimension, Constant(np.eye(3))
    density = model.elastic_density(strain, beta, dim) + model.local_density(beta) + model.gradient_density(beta)
    if any(part is u for part in parts_of(density, Function)):
        raise InputError(
            "The material or the model depends on u. Only a split may, through the strain that it is given: write the "
            "energy as a Split of your own."
        )
    if abs(angle := uniform_value(model.constants().get("angle")) or 0) > 2 * np.pi + _ROUNDING:
        raise InputError(
            f"The angle of the axes is taken in radians, and {angle:g} is over a full turn. For degrees, use "
            "np.radians, and for radians, take the full turns off."
        )


def check_material(model: BaseModel, mesh: MeshGeometry, degree: int) -> None:
    """Refuse constants that leave their range at a quadrature point or, for a ``Function``, at a node."""
    for name, constant in model.constants().items():
        if any(map(is_misread, parts_of(constant, Constant))):
            raise InputError(
                f"{name} comes from a Constant of a transposed array, which Firedrake misreads. Use "
                "Constant(np.ascontiguousarray(array)), or the array itself."
            )
        check_range(name, *(span := extremes(mesh.comm, sample(constant, mesh, degree, name))))
        if name == "nu":
            model.check_poisson(span[1])
        if isinstance(constant, Function):
            check_range(name, *extremes(mesh.comm, values(constant)))
    for complaint, excess in model.material.faults(mesh.topological_dimension).items():
        if not extremes(mesh.comm, sample(excess, mesh, degree, "axes"))[1] < 0:
            raise InputError(complaint)
    if (longest := model.longest_length()) is not None:
        ell, longest = np.broadcast_arrays(*(sample(x, mesh, degree, "ell") for x in (model.material.ell, longest)))
        worst = [(longest[i] / ell[i], ell[i], longest[i]) for i in np.argsort(longest / ell)[:1]]
        _, length, limit = min(mesh.comm.allreduce(worst))
        check_length(length, limit, varies=any(extract_domains(as_ufl(x)) for x in model.constants().values()))


def sample(constant: Scalar, mesh: MeshGeometry, degree: int, name: str) -> np.ndarray:
    """The values of a material constant at the quadrature points."""
    if (number := uniform_value(constant)) is not None:
        return np.array([number])
    if any(domain is not mesh for domain in extract_domains(constant)):
        raise InputError(f"The material constant {name} lives on another mesh than u. Interpolate it to that mesh.")
    # Firedrake has no quadrature space on hexahedra, but the nodes of this one are the same Gauss points.
    element = ("DQ", degree // 2) if mesh.ufl_cell().cellname == "hexahedron" else ("Quadrature", degree)
    return values(Function(FunctionSpace(mesh, *element)).interpolate(constant))


def extremes(comm: MPI.Comm, array: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value on all ranks, or NaN if there is one."""
    if anywhere(comm, np.isnan(array)):
        return np.nan, np.nan
    return comm.allreduce(array.min(initial=np.inf), MPI.MIN), comm.allreduce(array.max(initial=-np.inf), MPI.MAX)


def check_load(load: Form, u: Function) -> None:
    """Refuse a load that is not the work of the forces on ``u``."""
    if not isinstance(load, Form) or load.arguments() or u not in load.coefficients():
        raise InputError(
            "load must be a Traction, Pressure, BodyForce or CrackPressure, their work as a form in u, or a list."
        )


def check_potential(potential: Form, mesh: MeshGeometry, term: str) -> None:
    """Refuse the energy of a term if it is no functional on the mesh."""
    if not isinstance(potential, Form) or potential.arguments():
        raise InputError(f"The potential of {term} must be a scalar form, such as problem.whole(density).")
    if any(domain is not mesh for domain in extract_domains(potential)):
        raise InputError(f"The {term.lower()} has parts on another mesh than u. Make it from the mesh of u alone.")
    check_tags(potential, term.lower())


def check_tags(form: Form, name: str) -> None:
    """Refuse a user's form with a tag that selects nothing, or that belongs to a group of another dimension."""
    for integral in form.integrals():
        mesh, kind = integral.ufl_domain(), integral.integral_type()
        if kind not in _MEASURES:
            raise InputError(f"The {name} may have only integrals over dx, ds and dS, not of the type {kind!r}.")
        for marker in each_marker(integral.subdomain_id()):
            if isinstance(marker, str):
                continue
            advice = "Use dx for regions, ds for the boundary, dS for facets inside, and PointBC for anything smaller."
            dim = mesh.topological_dimension - (kind != "cell")
            check_dimension(marker, dim, f"In the {name}, {_MEASURES[kind]}", advice)
            known = kind == "cell" or marker in facet_tags(mesh)
            if not (known and anywhere(mesh.comm, len(tagged(mesh, kind, marker)) > 0)):
                what = kind.replace("_", " ")
                raise InputError(f"The {name} is empty: no {what} has the tag {marker}. Check the tag and the measure.")


def as_eigenstrain(eigenstrain: Any, mesh: MeshGeometry) -> Expr:
    """A 3 x 3 tensor, from one or from a scalar."""
    try:
        tensor = as_tensor(eigenstrain) if isinstance(eigenstrain, list | tuple | np.ndarray) else as_ufl(eigenstrain)
    except ValueError as error:
        raise InputError(f"eigenstrain must be a scalar or a 3 x 3 tensor: {error}") from None
    if tensor.ufl_shape not in ((), (3, 3)):
        raise InputError(f"eigenstrain must be a scalar or 3 x 3, in 2D too, but it has the shape {tensor.ufl_shape}.")
    if any(domain is not mesh for domain in extract_domains(tensor)) and not parts_of(tensor, Interpolate):
        raise InputError("eigenstrain lives on another mesh than u. Interpolate it to that mesh.")
    return tensor if tensor.ufl_shape else tensor * Identity(3)


def as_vector_of(name: str, vector: Any, dim: int) -> Expr:
    """A vector of this dimension, from UFL or from a list. Its numbers are constants, so that others reuse kernels."""
    try:
        is_list = isinstance(vector, list | tuple | np.ndarray)
        result = as_tensor([as_constant(entry) for entry in vector]) if is_list else as_ufl(as_constant(vector))
        result = as_tensor([result]) if dim == 1 and not result.ufl_shape else result
        if result.ufl_shape == (dim,):
            return result
    except (TypeError, ValueError, AttributeError, IndexError):
        pass
    raise InputError(f"{name} must be a vector of {dim} components, not {vector}.")


def as_point(name: str, point: Any, dim: int | None = None) -> np.ndarray:
    """The finite coordinates of a point, as many as the dimension if that is given."""
    try:
        array = np.atleast_1d(np.asarray(point, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not np.isfinite(array).all() or len(array) not in ([dim] if dim else [1, 2, 3]):
        raise InputError(f"{name} must be {dim or 'one to three'} finite coordinates, not {point!r}.")
    return array
