"""The tuned PETSc options, chosen by size, dimension and rank count, and how the user's merge over them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import OptionsManager, flatten_parameters

from ...backend import block_factor, triangle
from ...errors import InputError

Options = dict[str, Any]

has_package = PETSc.Sys.hasExternalPackage

PRECONDITIONER_KEYS = ("pc_", "mg_", "sub_", "mat_", "redundant_")
_FACTOR_KEYS = ("pc_factor_", "mat_cholmod_", "mat_mumps_", "redundant_")
_CYCLE_KEYS = ("mg_", "pc_mg_", "pc_own_cycle", "pc_type", "ksp_type", "ksp_view_mat", "snes_type")
_OWN_FACTOR_KEYS = ("pc_in_blocks", "pc_type", "ksp_type", "snes_type")
_USUAL = {"snes_type": "newtonls", "ksp_type": "cg"}

# Unknowns up to which a factor beats multigrid, by dimension. Parallel triangular solves are slow, so each of several
# ranks keeps the whole factor.
_FACTOR_LIMIT = {1: float("inf"), 2: 15_000, 3: 3_000}
_TUNED_FACTOR_LIMIT = {1: float("inf"), 2: 50_000, 3: 20_000}  # for users whose options may count on a factor
# Up to here a factor of a few GiB can stand in for multigrid.
_RESERVE_LIMIT = {1: float("inf"), 2: 1_000_000, 3: 100_000}
_SIMPLICIAL_LIMIT = 20_000
_BAND_LIMIT = 50_000  # unknowns above which exact solves around the crack pay in 2D. In 3D its band is too large.

# These work on a node's block at a time, and so solve twice as fast as a scalar Cholesky factor.
_BLOCK_LU = {"pc_type": "lu", "pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "metisnd"}
_OWN_FACTOR = {"pc_type": "python", "pc_python_type": f"{block_factor.__name__}.BlockFactor"}


class Switches(NamedTuple):
    """The options that are ours and not PETSc's. Their names there start with ``pc_``."""

    own_cycle: bool
    crack_band: bool
    in_blocks: bool
    reserve_factor: bool
    renew_soon: bool

    @classmethod
    def read(cls, options: PETSc.Options) -> "Switches":
        def switch(name: str) -> bool:
            try:
                return options.getBool(name, False)
            except PETSc.Error as error:
                raise InputError(f"The option {name} must be True or False, not {options[name]!r}.") from error

        return cls(*(switch(f"pc_{name}") for name in cls._fields))


def users_options(parameters: Mapping[str, Any] | None, prefix: str | None) -> Options:
    """The options that the user has set, in the parameters or on the command line."""
    return flatten_parameters(dict(parameters or {})) | ({} if prefix is None else PETSc.Options(prefix).getAll())


def displacement_defaults(
    unknowns: int, dim: int, comm: MPI.Comm, named: Options, yields: bool, is_definite: bool = True
) -> Options:
    """Newton with CG. The line search needs only residuals, and takes the full step unless it overshoots.

    A fast path gives way to the general one if the user has ``named`` an option that it might not honour. In a body
    that ``yields`` at constant volume multigrid stalls, so it gets a factor for as long as one fits.
    """
    changed = {name: value for name, value in named.items() if name not in _USUAL or value != _USUAL[name]}
    is_tuned = _sets(changed, *_FACTOR_KEYS, "ksp_type")
    if unknowns > (_RESERVE_LIMIT if yields else _TUNED_FACTOR_LIMIT if is_tuned else _FACTOR_LIMIT)[dim]:
        preconditioner = _multigrid(unknowns, dim, comm, changed)
    else:
        preconditioner = _factor(unknowns, dim, comm, changed, yields, is_definite)
    return {
        **_USUAL,
        "snes_max_it": 2000,  # where a pressed body collapses into grains, a solve takes hundreds
        "snes_max_funcs": "unlimited",
        "snes_linesearch_type": "bisection",
        "snes_linesearch_rtol": 0.3,
        "snes_linesearch_atol": 0,
        **({} if _sets(changed, "ksp_type") else {"ksp_norm_type": "natural"}),  # that of the energy
        "ksp_rtol": 1e-3 if yields else 0.1,  # the soft motions of a broken metal would hide the error of the others
        "ksp_max_it": 500,
        **preconditioner,
    }


def _sets(options: Options, *keys: str) -> bool:
    return any(name.startswith(keys) for name in options)


def _factor(unknowns: int, dim: int, comm: MPI.Comm, changed: Options, yields: bool, is_definite: bool) -> Options:
    is_large, by_metis = unknowns > _TUNED_FACTOR_LIMIT[dim], dim == 2 and has_package("metis")
    in_blocks = by_metis and not is_large and not _sets(changed, *_FACTOR_KEYS)
    is_own = in_blocks and not _sets(changed, *_OWN_FACTOR_KEYS) and block_factor.is_available(comm)
    if in_blocks:
        factor = _OWN_FACTOR if is_own else _BLOCK_LU
    else:
        factor = _serial_factor(dim == 3 or yields or unknowns > _SIMPLICIAL_LIMIT, is_definite)
        factor |= {"pc_factor_mat_ordering_type": "metisnd"} if yields and by_metis else {}
    if comm.size > 1 and is_large and has_package("mumps"):  # too large for each rank
        factor = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    elif comm.size > 1:  # the factor is then an inner one, and the user's options for it must follow it there
        factor = factor | {key: value for key, value in changed.items() if key.startswith(_FACTOR_KEYS[:-1])}
        factor = {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in factor.items()}
    return factor | {"pc_in_blocks": in_blocks, "pc_renew_soon": is_own or (yields and dim == 2)}


def _serial_factor(is_expensive: bool, is_definite: bool) -> Options:
    if has_package("cholmod") and is_definite:  # it raises an error at a negative pivot
        # Small supernodes only slow the many triangular solves down.
        kind = "supernodal" if is_expensive else "simplicial"
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod", "mat_cholmod_factor": kind}
    if has_package("mumps"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def reserve_factor(comm: MPI.Comm, is_definite: bool) -> PETSc.PC:
    """The preconditioner that takes over where multigrid stalls."""
    pc, packages = PETSc.PC().create(comm=comm), ("cholmod", "mumps") if comm.size == 1 and is_definite else ("mumps",)
    if package := next(filter(has_package, packages), None):
        pc.setType("cholesky")
        pc.setFactorSolverType(package)
    else:
        pc.setType("redundant")
    return pc


def _multigrid(unknowns: int, dim: int, comm: MPI.Comm, changed: Options) -> Options:
    own_cycle = not _sets(changed, *_CYCLE_KEYS) and triangle.is_available(dim, comm)
    has_band = dim == 2 and unknowns > _BAND_LIMIT
    # An aggregate of one node has a singular block, which only the point form of Jacobi's method copes with.
    smoother = {"mg_levels_ksp_max_it": 1 if dim == 3 or has_band else 2, "mg_levels_pc_type": "jacobi"}
    return {
        "pc_type": "gamg",
        "pc_own_cycle": own_cycle,
        "pc_crack_band": has_band,
        "pc_reserve_factor": unknowns <= _RESERVE_LIMIT[dim] and not _sets(changed, "ksp_type"),
        "pc_gamg_agg_nsmooths": int(dim == 2),  # in 3D smoothed aggregates cost more than they save
        "pc_gamg_reuse_interpolation": dim == 3,  # smoothed aggregates should follow the crack
        "pc_gamg_coarse_eq_limit": 1000,
        **({"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none"} if own_cycle else smoother),
    }


def damage_defaults(dim: int, ranks: int, named: Options) -> Options:
    """The active-set method with CG. It builds a new matrix at each step, so only a cheap set-up pays.

    Eisenstat's form of Gauss-Seidel has none, which saves a tenth in 2D. It is serial, and a user's options may count
    on incomplete Cholesky. That is also exact for a bar, whose uniform damage an inexact solve would upset.
    """
    preconditioner = {"pc_type": "bjacobi", "sub_pc_type": "icc"}
    if ranks == 1:
        is_tuned = any(name.startswith(("pc_", "ksp_type")) for name in named)
        preconditioner = {"pc_type": "icc" if is_tuned or dim != 2 else "eisenstat"}
    return {
        "snes_type": "vinewtonrsls",
        "snes_max_it": 1000,  # an active set may grow by only one layer of nodes in a step
        "snes_rtol": 0.05,
        "snes_stol": 0,  # read only when a line search fails, which a short step would then pass for convergence
        "snes_linesearch_type": "none",
        "ksp_type": "cg",
        "ksp_rtol": 5e-3,
        **preconditioner,
    }


class MergedOptions(OptionsManager):
    """The command line over the user's parameters over the defaults.

    Whoever names a preconditioner gets none of the options that were meant for ours.

    Attributes
    ----------
    unread
        The user's options that PETSc has not asked for on this rank.
    """

    def __init__(self, defaults: Options, parameters: Mapping[str, Any] | None, prefix: str | None) -> None:
        named = users_options(parameters, prefix)
        if "pc_type" in named:
            defaults = {key: value for key, value in defaults.items() if not key.startswith(PRECONDITIONER_KEYS)}
        # Firedrake's users are used to naming a matrix's format, which changes no answer.
        self.unread = set(named) - {"mat_type", "pmat_type"}
        super().__init__(defaults | flatten_parameters(dict(parameters or {})), prefix, default_prefix="firedrake_pf_")

    @contextmanager
    def inserted_options(self) -> Iterator[None]:
        with super().inserted_options():
            yield
            used = PETSc.Options(self.options_prefix).used
            self.unread = {name for name in self.unread if not (used(name) or used(f"redundant_{name}"))}
