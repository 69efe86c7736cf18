"""What a mesh of a given size needs, and what the machines have."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
from mpi4py.MPI import Intracomm

BYTES_PER_CELL = {1: 300, 2: 500, 3: 800}  # the least that Firedrake needs


def cone_entries(dimension: int, cells: int) -> int:
    """Rank 0 or a stored mesh numbers them all with PETSc's integers: 12 for each tetrahedron."""
    return 4 * dimension * cells


def total_memory(comm: Intracomm, most: float = math.inf) -> float:
    """Of all the machines that these ranks run on, with at `most` so much on this one."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), most) / machine.size
    machine.Free()
    return comm.allreduce(share)


def permitted_memory(comm: Intracomm) -> float:
    """Within the limits of a job or a container, each taken to be for all ranks of a machine."""
    addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
    most = math.inf if addresses == resource.RLIM_INFINITY else addresses
    return total_memory(comm, min(most, cgroup_limit(Path("/"))))


def cgroup_limit(root: Path) -> float:
    """The least on the memory of this process's control groups and their parents."""
    limits = [math.inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)  # version 2 names no controller
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" is no limit
                    file = root / "sys/fs/cgroup" / controllers / each / name
                    limits.append(int(file.read_text()))
    return min(limits)
