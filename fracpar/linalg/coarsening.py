"""Interpolations that are known without algebra. They form the fine levels, above the AMG."""

import numpy as np
from firedrake import Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm
from scipy.sparse import csr_array

from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.lattice import halve
from fracpar.fem.spaces import basis_at, degree_of, reference_nodes
from fracpar.mesh.uniform.ancestry import ancestries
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
    degree = degree_of(nodes.space)
    if not nodes.is_large:
        return [from_first_degree(nodes)] if degree > MOST_DEGREE else []
    if nodes.lattice is not None and not global_any(
        comm, diagonal * MOST_CONTRAST < max_norm(comm, diagonal)
    ):
        return _on_lattice(comm, nodes.lattice, nodes.size)
    return ([from_first_degree(nodes)] if degree > 1 else []) + _from_refinement(pencil)


def _on_lattice(comm: Intracomm, indices: np.ndarray, size: int) -> list[PETSc.Mat]:
    levels = []
    while size > LEAVE_TO_AMG:
        columns, weights, indices = halve(comm, indices)
        fine_size, size = size, comm.allreduce(indices.shape[1])
        # A direction with few nodes left stops the halving, which would lose all of them.
        if size * 1.6 * 2 ** len(indices) < fine_size:
            break
        levels.append(_interpolation(comm, columns, weights, indices.shape[1]))
    return levels


def _from_refinement(pencil: Pencil) -> list[PETSc.Mat]:
    """Those of degree 1, down to the first level whose cells a jump in the coefficients cuts."""
    free, comm, mesh = pencil.nodes, pencil.comm, pencil.nodes.space.mesh()
    if (ancestry := ancestries.get(mesh.topology)) is None:
        return []
    linear, levels = FunctionSpace(mesh, "CG", 1), []
    vertices = _vertices_at(free, linear)
    vertices, diagonal = vertices[vertices >= 0], pencil.stiffness_diagonal[vertices >= 0]
    everywhere = _with_halo(linear, vertices, diagonal, np.inf)
    for level in range(ancestry.levels, 0, -1):
        is_old = ancestry.births[vertices] < level
        count = int(is_old.sum())
        if comm.allreduce(len(vertices)) <= LEAVE_TO_AMG or not comm.allreduce(count):
            break
        columns, weights = ancestry.interpolation(vertices, level)
        # All cells at a vertex lie in cells at each parent, so only such a jump makes it stiffer.
        softest = np.where(weights > 0, everywhere[columns], np.inf).min(axis=1)
        if global_any(comm, everywhere[vertices] > MOST_CONTRAST * softest):
            break
        vertices = vertices[is_old]
        numbers = _with_halo(linear, vertices, np.arange(count) + (comm.exscan(count) or 0), -1)
        levels.append(_interpolation(comm, numbers.astype(PETSc.IntType)[columns], weights, count))
    return levels


def _vertices_at(free: FreeNodes, linear: WithGeometry) -> np.ndarray:
    """For each free node, the node of degree 1 at the same vertex, or -1."""
    if degree_of(free.space) == 1:
        return free.indices
    at_vertex = basis_at(linear, reference_nodes(free.space)).argmax(axis=1)
    vertices = np.full(free.space.dof_dset.total_size, -1)
    vertices[free.space.cell_node_map().values[:, at_vertex]] = linear.cell_node_map().values
    return vertices[free.indices]


def _with_halo(
    space: WithGeometry, nodes: np.ndarray, values: np.ndarray, elsewhere: float
) -> np.ndarray:
    function = Function(space)
    function.dat.data_wo[:] = elsewhere
    function.dat.data[nodes] = values
    return function.dat.data_ro_with_halos
