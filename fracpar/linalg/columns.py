"""Stretched cells, and the columns of vertices that their short edges join across layers."""

from itertools import combinations

import numpy as np
from firedrake import FunctionSpace
from firedrake.mesh import MeshGeometry
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fracpar.fem.spaces import basis_at, fiat_element
from fracpar.mesh.coordinates import corner_places, is_periodic, max_over_cells, vertex_coordinates
from fracpar.parallel.directory import point_keys, reduce_by_key
from fracpar.parallel.reductions import global_any

SAMPLE, FEW_CELLS = 5000, 40_000  # about this many cells are looked at, unless there are few
SHORT = 3.1  # a cell's longest edge over a short one; no ratio that regular meshes have


def _corners(mesh: MeshGeometry, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[cell, corner, axis]. A periodic mesh's coordinates belong to its cells, not its vertices."""
    space = mesh.coordinates.function_space()
    points, nodes = vertex_coordinates(mesh), space.cell_node_map().values[cells]
    if not is_periodic(mesh):
        return points[nodes[:, corner_places(mesh)]]
    vertices = np.array(fiat_element(space).get_reference_element().get_vertices())
    return basis_at(space, vertices).T @ points[nodes]


def _sample(mesh: MeshGeometry) -> np.ndarray | slice:
    """Of the cells, by geometry, so that any number of ranks take the same ones."""
    nodes = mesh.coordinates.cell_node_map().values
    if (count := mesh.comm.allreduce(len(nodes))) < FEW_CELLS:
        return slice(None)
    if is_periodic(mesh):
        keys = point_keys(np.maximum.reduce(_corners(mesh), axis=1))
    else:
        of_points = point_keys(vertex_coordinates(mesh)).astype(np.uint32)
        keys = np.add.reduce([of_points[nodes[:, place]] for place in corner_places(mesh)])
    return np.flatnonzero(keys % (count // SAMPLE) == 0)


def stretched_share(mesh: MeshGeometry, most: float) -> float:
    """Of the cells whose length over their width is above `most`, from a sample."""
    comm, corners = mesh.comm, _corners(mesh, _sample(mesh))
    # About the centre: the order of a cell's vertices changes with the number of ranks.
    widths = np.linalg.svd(corners - corners.mean(axis=1)[:, None], compute_uv=False)
    stretched = widths[:, 0] > most * widths[:, mesh.topological_dimension - 1]
    return comm.allreduce(int(stretched.sum())) / max(comm.allreduce(len(corners)), 1)


def vertex_columns(mesh: MeshGeometry, most_vertices: float) -> np.ndarray:
    """[cell, corner], with the halo's cells: a number that the vertices of a column share.

    Where a column would have too many vertices, only shorter edges join.
    """
    space, corners = FunctionSpace(mesh, "CG", 1), _corners(mesh)
    cells, owned = space.cell_node_map().values, space.dof_dset.size
    pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
    lengths = np.linalg.norm(corners[:, pairs[:, 0]] - corners[:, pairs[:, 1]], axis=2)
    limits = lengths.max(axis=1) / SHORT
    while True:
        columns = space.dof_dset.lgmap.indices.astype(float)
        start, end = cells[:, pairs][lengths < limits[:, None]].T
        edges = coo_array((np.ones(len(start)), (start, end)), shape=(len(columns),) * 2)
        count, parts = connected_components(edges, directed=False)
        has_changed = True
        while has_changed:
            greatest = np.zeros(count)
            np.maximum.at(greatest, parts, columns)
            before, columns = columns, max_over_cells(space, greatest[parts][cells])
            has_changed = global_any(mesh.comm, before != columns)
        is_owned = (np.arange(len(columns)) < owned).astype(int)
        sizes = reduce_by_key(mesh.comm, columns.astype(np.uint64), is_owned, np.add)
        is_crowded = (sizes[cells] > max(most_vertices, 1)).any(axis=1)
        if not global_any(mesh.comm, is_crowded):
            return columns.astype(int)[space.cell_node_map().values_with_halo]
        limits[is_crowded] /= 1.5
