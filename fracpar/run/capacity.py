"""Whether a case fits in the machines' memory and in PETSc's integers."""

import math
import os

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from mpi4py.MPI import Intracomm

from fracpar.case.case import Case
from fracpar.errors import InputError

BYTES_PER_CELL = {1: 300, 2: 500, 3: 800}  # the least that Firedrake needs
BYTES_PER_ENTRY = 36  # K, M and K + dM


def _memory(comm: Intracomm) -> float:
    """Of all the machines that these ranks run on."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / machine.size
    machine.Free()
    return comm.allreduce(share)


def check_size(case: Case, comm: Intracomm, dimension: int, cells: int) -> None:
    """Refuse a mesh that cannot fit, before time and memory are spent on it."""
    degree = 2 if case.mesh.degree == "auto" else case.mesh.degree
    unknowns = cells * degree**dimension // math.factorial(dimension)
    entries = unknowns * 2 * math.comb(degree + dimension, dimension)
    # Rank 0 holds the whole mesh before it is distributed, with 12 cone entries for each cell.
    largest = max(4 * dimension * cells, unknowns, entries // comm.size)
    fields = case.problem.field_count
    needed = BYTES_PER_CELL[dimension] * cells + BYTES_PER_ENTRY * entries + 8 * fields * unknowns
    available = _memory(comm)
    start = f"{case.path}: [mesh] has {cells:.3g} cells and about {unknowns:.3g} unknowns"
    if largest > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"{start}, too many for this PETSc's integers. Use fewer cells, or a PETSc built "
            "with --with-64-bit-indices."
        )
    if needed > available:
        stored = f" in each of {fields} fields" if fields > 1 else ""
        raise InputError(
            f"{start}{stored}, which need over {needed / 1e9:.0f} GB of memory; there are "
            f"{available / 1e9:.0f}. Use fewer cells, a lower degree or more machines."
        )
