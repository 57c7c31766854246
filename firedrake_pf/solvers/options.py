"""The tuned PETSc options, chosen by size, dimension and rank count, and how the user's merge over them.

Those in ``SWITCHES`` are not PETSc's. The displacement solver reads them.
"""

from collections.abc import Mapping
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import OptionsManager, flatten_parameters

Options = dict[str, Any]

has_package = PETSc.Sys.hasExternalPackage

SWITCHES = ("pc_own_cycle", "pc_crack_band", "pc_in_blocks", "pc_factor_in_reserve")
_PRECONDITIONER_KEYS = ("pc_", "mg_", "sub_", "mat_", "redundant_")
_CYCLE_KEYS = ("pc_own_cycle", "mg_", "pc_mg_", "ksp_type", "snes_type")

# Unknowns up to which a factor beats multigrid, by dimension. Parallel triangular solves are slow, so each of several
# ranks keeps the whole factor.
_FACTOR_LIMIT = {1: float("inf"), 2: 15_000, 3: 3_000}
_RESERVE_LIMIT = {1: 0, 2: 1_000_000, 3: 100_000}  # up to which a factor of a few GiB can stand in for multigrid
_BAND_LIMIT = 50_000  # unknowns above which exact solves around the crack pay in 2D. In 3D its band is too large.

# PETSc's own LU works on a node's block at a time, and so solves twice as fast as a scalar Cholesky factor.
_BLOCK_FACTOR = {"pc_type": "lu", "pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "metisnd"}


def users_options(parameters: Mapping[str, Any] | None, prefix: str | None) -> Options:
    """The options that the user has set, in the parameters or on the command line."""
    return flatten_parameters(dict(parameters or {})) | ({} if prefix is None else PETSc.Options(prefix).getAll())


def displacement_defaults(unknowns: int, dim: int, ranks: int, named: Options) -> Options:
    """Newton with CG. The line search needs only residuals, and takes the full step unless it overshoots.

    A fast path gives way to the general one if the user has ``named`` an option that it might not honour.
    """

    def leaves(*keys: str) -> bool:
        return not any(name.startswith(keys) for name in named)

    wants_factor = named.get("ksp_type") == "preonly" or not leaves("pc_factor_mat_", "mat_", "redundant_")
    if unknowns > max(_FACTOR_LIMIT[dim], wants_factor * _RESERVE_LIMIT[dim]):
        has_reserve = unknowns <= _RESERVE_LIMIT[dim] and leaves(*_PRECONDITIONER_KEYS)
        preconditioner = _multigrid(unknowns, dim, leaves(*_CYCLE_KEYS)) | {"pc_factor_in_reserve": has_reserve}
    else:
        in_blocks = dim == 2 and has_package("metis") and leaves(*_PRECONDITIONER_KEYS)
        factor = _BLOCK_FACTOR if in_blocks else _serial_factor(dim)
        if ranks > 1:
            factor = {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in factor.items()}
        preconditioner = factor | {"pc_in_blocks": in_blocks}
    return {
        "snes_type": "newtonls",
        "snes_max_it": 200,
        "snes_linesearch_type": "bisection",
        "snes_linesearch_rtol": 0.3,
        "snes_linesearch_atol": 0,
        **({"ksp_type": "cg", "ksp_norm_type": "natural"} if leaves("ksp_type") else {}),  # the norm of the energy
        "ksp_rtol": 0.1,
        "ksp_max_it": 500,
        **preconditioner,
    }


def _serial_factor(dim: int) -> Options:
    if has_package("cholmod"):
        # Small supernodes only slow the many triangular solves down.
        kind = "supernodal" if dim == 3 else "simplicial"
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod", "mat_cholmod_factor": kind}
    if has_package("mumps"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def reserve_factor(comm: MPI.Comm) -> PETSc.PC:
    """The preconditioner that takes over where multigrid stalls."""
    pc, packages = PETSc.PC().create(comm=comm), ("cholmod", "mumps") if comm.size == 1 else ("mumps",)
    if package := next(filter(has_package, packages), None):
        pc.setType("cholesky")
        pc.setFactorSolverType(package)
    else:
        pc.setType("redundant")
    return pc


def _multigrid(unknowns: int, dim: int, own_cycle: bool) -> Options:
    has_band = dim == 2 and unknowns > _BAND_LIMIT
    smoother = {"mg_levels_ksp_max_it": 1 if dim == 3 or has_band else 2, "mg_levels_pc_type": "pbjacobi"}
    return {
        "pc_type": "gamg",
        "pc_own_cycle": own_cycle,
        "pc_crack_band": has_band,
        "pc_gamg_agg_nsmooths": int(dim == 2),  # in 3D smoothed aggregates cost more than they save
        "pc_gamg_reuse_interpolation": dim == 3,  # smoothed aggregates should follow the crack
        "pc_gamg_coarse_eq_limit": 1000,
        **({"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none"} if own_cycle else smoother),
    }


def damage_defaults(ranks: int) -> Options:
    """The active-set method with CG. It builds a new matrix at each step, so only a cheap set-up pays."""
    return {
        "snes_type": "vinewtonrsls",
        "snes_max_it": 1000,  # an active set may grow by only one layer of nodes in a step
        "snes_rtol": 0.05,
        "snes_divergence_tolerance": "unlimited",
        "snes_linesearch_type": "basic",
        "ksp_type": "cg",
        "ksp_rtol": 5e-3,
        **({"pc_type": "icc"} if ranks == 1 else {"pc_type": "bjacobi", "sub_pc_type": "icc"}),
    }


def merge(defaults: Options, parameters: Mapping[str, Any] | None, prefix: str | None) -> OptionsManager:
    """The command line over the user's parameters over the defaults.

    Whoever names a preconditioner gets none of the options that were meant for ours.
    """
    if "pc_type" in users_options(parameters, prefix):
        defaults = {key: value for key, value in defaults.items() if not key.startswith(_PRECONDITIONER_KEYS)}
    return OptionsManager(defaults | flatten_parameters(dict(parameters or {})), prefix, default_prefix="firedrake_pf_")
