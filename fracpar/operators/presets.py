"""Default PETSc options, and the choice between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.errors import InputError, warn
from fracpar.operators.matrices import Matrices
from fracpar.operators.numbering import cell_coordinates

SolverParameters = Mapping[str, Any] | str | None
PRESETS = ("iterative", "direct")
FACTORISATIONS = ("cholesky", "lu")
MOST_STRETCH = 12.0  # longest edge over least height, past which point smoothers stall
CHEAP_TO_FACTOR = {1: np.inf, 2: 3_000_000, 3: 30_000}  # unknowns
POSSIBLE_TO_FACTOR = {1: np.inf, 2: 5_000_000, 3: 600_000}

ITERATIVE = {
    "ksp_type": "cg",
    "ksp_max_it": 300,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 200,
    # SOR needs no eigenvalue estimate, so a new shift needs no new set-up.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
MASS = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 2000, "pc_type": "sor"}


def checked_parameters(given: SolverParameters) -> dict[str, Any]:
    """Flat PETSc options, with "preset" among them where one is named."""
    if not isinstance(given, Mapping | str | None):
        raise InputError("solver_parameters must be a dictionary or the name of a preset.")
    nested = {"preset": given} if isinstance(given, str) else dict(given or {})
    if nested.get("preset") not in (None, *PRESETS):
        raise InputError(f"There is no preset {nested['preset']!r}. Choose from {PRESETS}.")
    return petsctools.flatten_parameters(nested)


def preset_parameters(preset: str, comm: Any) -> dict[str, Any]:
    if preset == "iterative":
        return dict(ITERATIVE)
    # CG refines the factorisation's answer, and lets that of a small shift solve a singular K.
    direct = {"ksp_type": "cg", "ksp_max_it": 100, "pc_type": "cholesky"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        return direct | {"pc_factor_mat_solver_type": "mumps"}
    if comm.size > 1:
        raise InputError('This PETSc has no MUMPS to factor in parallel. Use preset "iterative".')
    return direct | {"pc_factor_mat_ordering_type": "nd"}


def stretch(mesh: Any, most_cells: int = 2**62) -> np.ndarray:
    """Longest edge over least height, roughly, of this rank's simplices or tensor cells."""
    corners = cell_coordinates(mesh)[:most_cells]
    edges = corners[:, 1:] - corners[:, :1]
    widths = np.linalg.svd(edges, compute_uv=False)[:, : mesh.topological_dimension]
    return widths[:, 0] / widths[:, -1]


def choose_preset(matrices: Matrices, prefer_direct: bool) -> str:
    """AMG, unless the cells are so stretched that it would stall."""
    mesh, comm = matrices.space.mesh(), matrices.comm
    dimension = mesh.topological_dimension
    can_factor = comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
    if not can_factor or matrices.size > POSSIBLE_TO_FACTOR[dimension]:
        return "iterative"
    if prefer_direct and matrices.size <= CHEAP_TO_FACTOR[dimension]:
        return "direct"
    stretched = comm.allreduce(int((stretch(mesh) > MOST_STRETCH).sum()), MPI.SUM)
    if stretched <= 0.01 * comm.allreduce(mesh.cell_set.size):
        return "iterative"
    if not prefer_direct:
        warn(
            "The mesh has stretched cells, on which AMG stalls: using the direct solver. "
            'Name the preset "direct" or "iterative" to choose for yourself.'
        )
    return "direct"
