"""Counts over all ranks. Each is collective."""

from firedrake import FunctionSpace, MeshGeometry
from mpi4py import MPI


def cell_count(mesh: MeshGeometry) -> int:
    """A Python integer, which cannot overflow as Firedrake's own counts do."""
    return mesh.comm.allreduce(int(mesh.cell_set.size))


def vertex_count(mesh: MeshGeometry) -> int:
    return int(FunctionSpace(mesh, "CG", 1).dim())


def imbalance(mesh: MeshGeometry) -> float:
    """The largest count of cells on a rank over the mean."""
    count, comm = mesh.cell_set.size, mesh.comm
    return comm.allreduce(count, MPI.MAX) * comm.size / comm.allreduce(count)
