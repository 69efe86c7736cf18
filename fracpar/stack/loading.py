"""The one import of Firedrake that comes before all others."""

from functools import cache
from importlib import import_module

from fracpar.errors import InputError, warn


@cache
def load_firedrake() -> None:
    """Collective, as importing Firedrake is. Raises InputError for a build that will not do."""
    from fracpar.stack.hooks import check_hooks
    from fracpar.stack.sqlite_caches import keep_in_memory_without_locks

    without_locks = keep_in_memory_without_locks()
    import_module("firedrake")
    check_scalars()
    check_hooks()
    for folder in sorted(without_locks):
        warn(
            f"The file system of {folder} has no locks, so loopy's cache stays in memory. "
            "Compiled kernels are stored as usual."
        )


def check_scalars() -> None:
    import numpy as np
    from petsc4py import PETSc

    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        kind = "complex numbers" if scalar.kind == "c" else "another precision"
        raise InputError(
            f"This Firedrake's PETSc is built for {kind} ({scalar.name}), and fracpar needs real "
            "numbers in double precision. Use a Firedrake that is built so, as it is by default."
        )
