"""Let one rank on each node look for a compiled kernel, and compile it if there is none.

In PyOP2 each rank looks for itself, and those that find nothing wait for a broadcast. But caches
differ between nodes, and another job or group may store the kernel between two ranks' looks. Then
the ranks hang, or one takes the broadcast that was meant for the kernel before, and runs that.
"""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
from pyop2 import compilation, mpi

from fracpar.stack.hooks import is_checked_firedrake

_PREPARED = MPI.Comm.Create_keyval()
_PYOP2_MAKE_SO: Any = getattr(compilation, "make_so", None)


def prepare_compilation(comm: MPI.Intracomm) -> None:
    """Collective. Other communicators keep PyOP2's way: their ranks may not all know ours."""
    if comm.size > 1 and is_checked_firedrake():
        compilation.make_so = _make_library
        with mpi.temp_internal_comm(comm) as internal:
            internal.Set_attr(_PREPARED, True)


def _make_library(compiler: Hashable, code: str, extension: str, comm: MPI.Intracomm) -> Path:
    make = partial(_PYOP2_MAKE_SO, compiler, code, extension)
    with mpi.temp_internal_comm(comm) as internal:
        if not internal.Get_attr(_PREPARED):
            return make(comm)
        node = mpi.compilation_comm(internal, compiler)
        return mpi.safe_noncollective(node, partial(make, mpi.COMM_SELF), root=0)
