"""Ranks that disagree on what the kernel cache holds still run the kernel that they ask for."""

import pytest
from mpi4py import MPI
from pyop2 import compilation
from pyop2.configuration import configuration

from fracpar.parallel.compilation import prepare_compilation


@pytest.mark.parallel([2, 3])
def test_a_kernel_that_only_some_ranks_find(folder, monkeypatch):
    comm = MPI.COMM_WORLD.Dup()
    prepare_compilation(comm)
    monkeypatch.setitem(configuration, "cache_dir", str(folder))
    read, is_late = compilation.CompilerDiskAccess.read, False

    def read_unless_late(cache, path):
        nonlocal is_late
        if is_late:  # as if another job stored it just after this rank had looked
            is_late = False
            raise FileNotFoundError
        return read(cache, path)

    def run(number, comm):
        code = f"/* {folder.name} */ int kernel(void) {{ return {number}; }}"
        return compilation.load(code, "c", comm=comm).kernel()

    monkeypatch.setattr(compilation.CompilerDiskAccess, "read", read_unless_late)
    results = []
    for late_rank in (0, 1):
        stored, new = 2 * late_rank, 2 * late_rank + 1
        run(stored, MPI.COMM_SELF)
        is_late = comm.rank == late_rank
        results.append(run(stored, comm))
        is_late = False
        results.append(run(new, comm))
        assert comm.allgather(results) == [list(range(new + 1))] * comm.size
