"""Interpolations that are known without algebra. They form the fine levels, above the AMG."""

from itertools import product
from typing import Any

import numpy as np
from firedrake import FunctionSpace
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.operators.elliptic import degree_of
from fracpar.operators.matrices import Matrices
from fracpar.operators.numbering import basis_at, node_coordinates, reference_nodes

LEAVE_TO_AMG = 20_000  # unknowns; below this its set-up costs nothing
MOST_CONTRAST = 100.0  # of the diagonal of K, past which geometry misleads


def _interpolation(
    comm: Any, columns: np.ndarray, weights: np.ndarray, coarse_size: int
) -> PETSc.Mat:
    """From rows of columns and weights; entries with a negative column are left out."""
    kept = (columns >= 0) & (np.abs(weights) > 1e-12)
    starts = np.zeros(len(columns) + 1, dtype=PETSc.IntType)
    np.cumsum(kept.sum(axis=1), out=starts[1:])
    return PETSc.Mat().createAIJ(
        ((len(columns), None), (coarse_size, None)),
        csr=(starts, columns[kept].astype(PETSc.IntType), weights[kept]),
        comm=comm,
    )


def _lattice_indices(matrices: Matrices) -> np.ndarray | None:
    """[node, axis] where the nodes fill a box with nearly equal spacings, or else None."""
    comm, space = matrices.comm, matrices.space
    points = node_coordinates(space)
    indices = np.empty(points.shape, dtype=np.int32)
    spacings, total = [], 1
    for axis, values in enumerate(points.T):
        start = comm.allreduce(values.min(initial=np.inf), MPI.MIN)
        length = comm.allreduce(values.max(initial=-np.inf), MPI.MAX) - start
        offsets = values - start
        nearest = comm.allreduce(offsets[offsets > 1e-9 * length].min(initial=np.inf), MPI.MIN)
        if not np.isfinite(nearest):
            return None
        count = round(length / nearest)
        positions = offsets * (count / length)
        indices[:, axis] = np.rint(positions)
        if matrices.any(np.abs(positions - indices[:, axis]) > 1e-3):
            return None
        spacings.append(length / count)
        total *= count + 1
    fills_box = total == space.dim() and max(spacings) <= 2.01 * min(spacings)
    return indices[matrices.free] if fills_box else None


def _halve_lattice(comm: Any, indices: np.ndarray) -> tuple[PETSc.Mat, np.ndarray]:
    """Multilinear interpolation from every second node, and those nodes' new indices."""
    is_coarse = ~(indices & 1).any(axis=1)
    coarse = indices[is_coarse] >> 1
    # Each rank needs the numbers of the coarse nodes in its own bounding box, and no others.
    low = indices.min(axis=0, initial=2**30) >> 1
    high = (indices.max(axis=0, initial=0) + 1) >> 1
    numbers = np.arange(len(coarse)) + (comm.exscan(len(coarse)) or 0)
    parcels = []
    for their_low, their_high in comm.allgather((low, high)):
        apart = (their_low > high).any() or (their_high < low).any()
        inside = [] if apart else ((coarse >= their_low) & (coarse <= their_high)).all(axis=1)
        parcels.append((coarse[inside], numbers[inside]))
    table = np.full(np.maximum(high - low + 1, 1), -1, dtype=PETSc.IntType)
    for nodes, their_numbers in comm.alltoall(parcels):
        table[tuple((nodes - low).T)] = their_numbers

    strides = np.array(table.strides) // table.itemsize
    first = ((indices >> 1) - low) @ strides
    odd = (indices & 1).astype(bool)
    corners = list(product((0, 1), repeat=indices.shape[1]))
    columns = np.empty((len(indices), len(corners)), dtype=PETSc.IntType)
    for k, corner in enumerate(corners):
        used = odd[:, np.flatnonzero(corner)].all(axis=1)
        columns[:, k] = np.where(used, table.ravel()[(first + strides @ corner) * used], -1)
    weights = np.broadcast_to((0.5 ** odd.sum(axis=1))[:, None], columns.shape)
    return _interpolation(comm, np.sort(columns, axis=1), weights, len(coarse)), coarse


def _from_first_degree(matrices: Matrices) -> PETSc.Mat:
    """The embedding of the piecewise linear functions."""
    space, comm = matrices.space, matrices.comm
    basis = basis_at(FunctionSpace(space.mesh(), "CG", 1), reference_nodes(space)).T
    nodes = space.cell_node_map().values_with_halo
    at_vertex = basis.argmax(axis=0)

    # Number the free vertices on the fine space, whose halo exchange spreads the numbers.
    is_vertex = np.zeros(space.dof_dset.total_size, dtype=bool)
    is_vertex[nodes[:, at_vertex]] = True
    kept = is_vertex[matrices.free]
    count = int(kept.sum())
    numbers = matrices.function(np.where(kept, np.cumsum(kept) + (comm.exscan(count) or 0), 0))
    vertex_numbers = numbers.dat.data_ro_with_halos[nodes[:, at_vertex]].astype(int) - 1

    place = np.empty(space.dof_dset.total_size, dtype=int)
    place[nodes.ravel()] = np.arange(nodes.size)
    cell, local = np.divmod(place[matrices.free], nodes.shape[1])
    order = np.argsort(vertex_numbers[cell], axis=1)
    columns, weights = (
        np.take_along_axis(rows, order, axis=1) for rows in (vertex_numbers[cell], basis[local])
    )
    return _interpolation(comm, columns, weights, count)


def known_interpolations(matrices: Matrices) -> list[PETSc.Mat]:
    """From fine to coarse. None on a small or a general first-degree mesh."""
    comm, diagonal = matrices.comm, matrices.stiffness_diagonal
    if matrices.size <= LEAVE_TO_AMG:
        return []
    largest = comm.allreduce(diagonal.max(initial=0), MPI.MAX)
    is_mild = not matrices.any(diagonal * MOST_CONTRAST < largest)
    indices = _lattice_indices(matrices) if is_mild else None
    if indices is None:
        return [_from_first_degree(matrices)] if degree_of(matrices.space) > 1 else []
    levels = []
    while comm.allreduce(len(indices)) > LEAVE_TO_AMG:
        interpolation, indices = _halve_lattice(comm, indices)
        # A direction with few nodes left stops the halving, which would lose all of them.
        if interpolation.getSize()[1] * 1.6 * 2 ** indices.shape[1] < interpolation.getSize()[0]:
            break
        levels.append(interpolation)
    return levels
