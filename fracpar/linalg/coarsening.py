"""Interpolations that are known without algebra. They form the fine levels, above the AMG."""

import numpy as np
from firedrake import FunctionSpace
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm
from scipy.sparse import csr_array

from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.lattice import halve
from fracpar.fem.spaces import basis_at, degree_of, reference_nodes
from fracpar.operators.pencil import Pencil
from fracpar.parallel.reductions import global_any, max_norm

LEAVE_TO_AMG = 5000  # unknowns; below this its set-up costs nothing
MOST_DEGREE = 3  # that AMG copes with alone
MOST_CONTRAST = 100.0  # of the diagonal of K, past which geometry misleads


def _interpolation(
    comm: Intracomm, columns: np.ndarray, weights: np.ndarray, coarse_size: int
) -> PETSc.Mat:
    """From rows of columns and weights; entries with a negative column are left out."""
    kept = np.flatnonzero((columns >= 0) & (np.abs(weights) > 1e-12))
    rows, places = np.divmod(kept, columns.shape[1])
    starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=len(columns)))]
    entries = csr_array(
        (np.broadcast_to(weights, columns.shape)[rows, places], columns.ravel()[kept], starts),
        shape=(len(columns), comm.allreduce(coarse_size)),
    )
    entries.sort_indices()
    pattern = (part.astype(PETSc.IntType, copy=False) for part in (entries.indptr, entries.indices))
    return PETSc.Mat().createAIJ(
        ((len(columns), None), (coarse_size, None)), csr=(*pattern, entries.data), comm=comm
    )


def from_first_degree(free: FreeNodes) -> PETSc.Mat:
    """The embedding of the piecewise linear functions."""
    space, comm = free.space, free.comm
    basis = basis_at(FunctionSpace(space.mesh(), "CG", 1), reference_nodes(space)).T
    nodes = space.cell_node_map().values_with_halo
    at_vertex = basis.argmax(axis=0)

    # Number the free vertices on the fine space, whose halo exchange spreads the numbers.
    is_vertex = np.zeros(space.dof_dset.total_size, dtype=bool)
    is_vertex[nodes[:, at_vertex]] = True
    kept = is_vertex[free.indices]
    count = int(kept.sum())
    numbers = free.function(np.where(kept, np.cumsum(kept) + (comm.exscan(count) or 0), 0))
    vertex_numbers = numbers.dat.data_ro_with_halos[nodes[:, at_vertex]].astype(int) - 1

    place = np.empty(space.dof_dset.total_size, dtype=int)
    place[nodes.ravel()] = np.arange(nodes.size)
    cell, local = np.divmod(place[free.indices], nodes.shape[1])
    return _interpolation(comm, vertex_numbers[cell], basis[local], count)


def known_interpolations(pencil: Pencil) -> list[PETSc.Mat]:
    """From fine to coarse. None on a small mesh of low degree, or a general one of degree 1."""
    nodes, comm, diagonal = pencil.nodes, pencil.comm, pencil.stiffness_diagonal
    indices = nodes.lattice
    if not nodes.is_large:
        return [from_first_degree(nodes)] if degree_of(nodes.space) > MOST_DEGREE else []
    if indices is None or global_any(comm, diagonal * MOST_CONTRAST < max_norm(comm, diagonal)):
        return [from_first_degree(nodes)] if degree_of(nodes.space) > 1 else []
    levels, size = [], nodes.size
    while size > LEAVE_TO_AMG:
        columns, weights, indices = halve(comm, indices)
        fine_size, size = size, comm.allreduce(indices.shape[1])
        # A direction with few nodes left stops the halving, which would lose all of them.
        if size * 1.6 * 2 ** len(indices) < fine_size:
            break
        levels.append(_interpolation(comm, columns, weights, indices.shape[1]))
    return levels
