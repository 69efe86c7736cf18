"""Default PETSc options."""

from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError

PRESETS = ("iterative", "direct")
FACTORISATIONS = ("cholesky", "lu")

ITERATIVE: dict[str, object] = {
    "ksp_type": "cg",
    "ksp_max_it": 300,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 200,
    "pc_gamg_mis_k_minimum_degree_ordering": True,  # saves a twelfth of the cycles
    # GAMG's shortcuts do harm in parallel: its low-memory filter is quadratic, and with no
    # symmetrising and CG for its estimate, an indefinite operator can fail on one rank only.
    # SOR needs no eigenvalue estimate, so a new shift needs no new set-up.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    # A user's Chebyshev smoother must estimate again: K's eigenvalues do not hold for a shift.
    "pc_gamg_use_sa_esteig": False,
}
MASS = {
    "mass_ksp_type": "cg",
    "mass_ksp_max_it": 2000,
    "mass_pc_type": "sor",
}


def preset_parameters(preset: str, comm: Intracomm) -> dict[str, object]:
    if preset == "iterative":
        return dict(ITERATIVE)
    # CG refines the factorisation's answer, and lets that of a small shift solve a singular K.
    direct = {"ksp_type": "cg", "ksp_max_it": 100, "pc_type": "cholesky"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        # On several ranks MUMPS shares out its work as it goes, and can outgrow its margin of 20 %.
        margin = {"mat_mumps_icntl_14": 100} if comm.size > 1 else {}
        return direct | {"pc_factor_mat_solver_type": "mumps"} | margin
    if comm.size > 1:
        raise InputError('This PETSc has no MUMPS to factor in parallel. Use preset "iterative".')
    return direct | {"pc_factor_mat_ordering_type": "nd"}
