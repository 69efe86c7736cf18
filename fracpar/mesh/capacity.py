"""What a mesh of a given size needs, and what the machines have."""

import os

from mpi4py import MPI
from mpi4py.MPI import Intracomm

BYTES_PER_CELL = {1: 300, 2: 500, 3: 800}  # the least that Firedrake needs


def cone_entries(dimension: int, cells: int) -> int:
    """Rank 0 or a stored mesh numbers them all with PETSc's integers: 12 for each tetrahedron."""
    return 4 * dimension * cells


def total_memory(comm: Intracomm) -> float:
    """Of all the machines that these ranks run on."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / machine.size
    machine.Free()
    return comm.allreduce(share)
