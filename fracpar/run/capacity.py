"""Whether a case fits in the machines' memory and in PETSc's integers."""

import math

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.case.case import Case
from fracpar.errors import InputError
from fracpar.mesh.capacity import BYTES_PER_CELL, cone_entries, total_memory

BYTES_PER_ENTRY = 36  # K, M and K + dM
BYTES_PER_FIELD = 600  # on each rank: a sample's or a snapshot's entry in the summary


def check_size(case: Case, comm: Intracomm, dimension: int, cells: int) -> None:
    """Refuse a mesh that cannot fit, before time and memory are spent on it."""
    degree = 2 if case.mesh.degree == "auto" else case.mesh.degree
    unknowns = cells * degree**dimension // math.factorial(dimension)
    entries = unknowns * 2 * math.comb(degree + dimension, dimension)
    largest = max(cone_entries(dimension, cells), unknowns, entries // comm.size)
    needed = BYTES_PER_CELL[dimension] * cells + BYTES_PER_ENTRY * entries
    available = total_memory(comm)
    fewer = "a smaller mesh.refine" if case.mesh.refine else "fewer cells"
    start = f"{case.path}: [mesh] has {cells:.3g} cells and about {unknowns:.3g} unknowns"
    if largest > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"{start}, too many for this PETSc's integers. Use {fewer}, or a PETSc built "
            "with --with-64-bit-indices."
        )
    if needed > available:
        raise InputError(
            f"{start}, which need over {needed / 1e9:.0f} GB of memory; there are "
            f"{available / 1e9:.0f}. Use {fewer}, a lower degree or more machines."
        )
    if needed + BYTES_PER_FIELD * case.problem.field_count * comm.size > available:
        raise InputError(
            f"{case.path}: [problem] asks for {case.problem.field_count} fields, whose summary "
            "alone would not fit in memory. Ask for fewer in one run."
        )
