"""Keep libraries from starting threads, which would fight the ranks for their cores."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

_LINKED = ctypes.CDLL(PETSc.__file__)  # finds the symbols of all that PETSc is linked to


@contextmanager
def without_openmp() -> Iterator[None]:
    """CHOLMOD asks for four threads, whatever OMP_NUM_THREADS says."""
    if not hasattr(_LINKED, "omp_set_max_active_levels"):
        yield
        return
    levels = _LINKED.omp_get_max_active_levels()
    _LINKED.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        _LINKED.omp_set_max_active_levels(levels)
