"""Many points in a mesh, and the matrix that evaluates a field at them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from firedrake import Function
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from scipy.sparse import csr_array

from fracpar.errors import InputError
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.points import OFF_SURFACE, find_point
from fracpar.fem.spaces import basis_at
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.parallel.reductions import global_min

# A point on a facet is moved this way into one cell, whatever the partition is.
NUDGE, DIRECTION = 1e-7, np.array([0.7548776662, 0.5698402910, 0.4301597090])
INSIDE = 1e-3  # in reference coordinates, so that a point on the boundary may be rounded
MOST_SEARCHES = 2000  # for single points, each of which looks at every cell


@dataclass(frozen=True)
class PointCloud:
    """Those of the points that lie in this rank's cells, by their `indices`."""

    indices: np.ndarray
    cells: np.ndarray
    reference: np.ndarray

    def evaluation(self, nodes: FreeNodes) -> csr_array:
        """Its columns are the free nodes of all ranks."""
        space = nodes.space
        numbers = Function(space)
        numbers.dat.data_wo[:] = free_numbers(nodes)
        columns = numbers.dat.data_ro_with_halos[space.cell_node_map().values[self.cells]]
        weights = basis_at(space, self.reference).T if len(self.cells) else 0.0 * columns
        return sparse_rows(columns.astype(int), weights, nodes.size)


def free_numbers(nodes: FreeNodes) -> np.ndarray:
    """For each node that this rank owns, its row in K; -1 if it is fixed."""
    first = nodes.comm.exscan(nodes.local_size) or 0
    return nodes.extended(first + 1.0 + np.arange(nodes.local_size)).astype(int) - 1


def sparse_rows(columns: np.ndarray, weights: np.ndarray, width: int) -> csr_array:
    """From [row, entry], without the entries whose column is negative."""
    rows, kept = np.indices(columns.shape)[0], columns >= 0
    return csr_array((weights[kept], (rows[kept], columns[kept])), shape=(len(columns), width))


def locate(mesh: MeshGeometry, points: np.ndarray, name: Callable[[int], str]) -> PointCloud:
    """All ranks have all points. `name` says which one a message is about."""
    comm, count = mesh.comm, len(points)
    cells, reference, misses = _quick_search(mesh, points)
    least, owners = np.empty(count), np.empty(count, dtype=np.int32)
    comm.Allreduce(misses, least, MPI.MIN)
    claims = np.where(misses == least, comm.rank, comm.size).astype(np.int32)
    comm.Allreduce(claims, owners, MPI.MIN)
    lost = np.flatnonzero(np.isinf(least))
    for turn, index in enumerate(lost):  # beyond a curved wall, or in a very thin cell
        found = find_point(mesh, points[index]) if turn < MOST_SEARCHES else None
        if found is None:
            others = f", and so may be {len(lost) - turn - 1} more" * (turn + 1 < len(lost))
            place = ", ".join(f"{each:.12g}" for each in points[index])
            raise InputError(
                f"{name(int(index))}: the point ({place}) is outside the mesh{others}. Check the "
                "order and the units of the coordinates, remove the point, or enlarge the mesh."
            )
        owners[index] = found[0]
        if found[0] == comm.rank:
            cells[index], reference[index] = found[1:]
    own = np.flatnonzero(owners == comm.rank)
    own = own[np.argsort(cells[own], kind="stable")]  # for the caches
    return PointCloud(own, cells[own], reference[own])


def _quick_search(
    mesh: MeshGeometry, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Firedrake's: the cells, the places in them, and how far off those are, in cell sizes."""
    corners, dimension = cell_coordinates(mesh), mesh.topological_dimension
    if not len(points):
        return np.zeros(0, dtype=int), np.zeros((0, dimension)), np.zeros(0)
    sizes = np.ptp(corners, axis=1).max(axis=1)
    step = max(NUDGE * global_min(mesh.comm, sizes), 64 * np.spacing(abs(points).max()))
    moved = points + step * DIRECTION[: points.shape[1]]
    cells, padded, outside = mesh.locate_cells_ref_coords_and_dists(moved)
    reference, misses = padded[:, :dimension].copy(), np.full(len(points), np.inf)
    is_surface = dimension < mesh.geometric_dimension
    is_near = (cells >= 0) & (cells < len(corners))
    near = np.flatnonzero(is_near & (outside <= (OFF_SURFACE if is_surface else INSIDE)))
    if len(near):
        basis = basis_at(mesh.coordinates.function_space(), reference[near])
        gaps = np.einsum("np,pnx->px", basis, corners[cells[near]] - moved[near, None])
        away = np.linalg.norm(gaps, axis=1) / sizes[cells[near]]
        is_on = away <= (OFF_SURFACE if is_surface else INSIDE)
        misses[near[is_on]] = (np.maximum(outside[near], 0) + is_surface * away)[is_on]
    return cells, reference, misses
