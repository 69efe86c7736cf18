"""Put refined cells on their ancestors' maps, with bits that do not depend on the ranks."""

import numpy as np
from firedrake import FunctionSpace, MeshGeometry

from fracpar.mesh.curved.lattice import (
    CHUNK,
    affine,
    evaluate,
    lattice,
    order_of,
    reordered,
    rising_corners,
)
from fracpar.mesh.curved.nodes import with_nodes
from fracpar.mesh.periodic.coordinates import with_cell_nodes
from fracpar.mesh.uniform.ancestry import Ancestry, cell_order
from fracpar.mesh.uniform.cells import Cells, vertex_places


def descended_nodes(
    fine: MeshGeometry, ancestry: Ancestry, coarse: Cells, closures: np.ndarray
) -> np.ndarray:
    """[cell, node, axis] for this rank's cells. `closures` are the coarse DMPlex's corners."""
    vertices, weights = FunctionSpace(fine, "CG", 1).cell_node_map().values, ancestry.root_weights()
    ancestors = np.argsort(cell_order(fine)) >> fine.topological_dimension * ancestry.levels
    rising, is_curved = rising_corners(coarse.corners), coarse.nodes.shape != coarse.corners.shape
    in_fine = np.empty(len(coarse.points), dtype=int)
    in_fine[closures] = ancestry.roots
    roots = in_fine[np.take_along_axis(coarse.vertices, rising, axis=1)]
    maps = reordered(coarse.nodes, rising) if is_curved else _in_order(coarse.nodes, rising)
    nodes = np.empty((len(vertices), *maps.shape[1:]))
    step = CHUNK // maps.shape[1]
    for start in range(0, len(nodes), step):
        part = slice(start, start + step)
        rows, columns = np.broadcast_arrays(vertices[part, :, None], roots[ancestors[part], None])
        places = weights[rows.ravel(), columns.ravel()].reshape(rows.shape)
        nodes[part] = (_curved if is_curved else affine)(maps[ancestors[part]], places)
    return nodes


def _in_order(by_corner: np.ndarray, orders: np.ndarray) -> np.ndarray:
    return np.take_along_axis(by_corner, orders[:, :, None], axis=1)


def _curved(maps: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The nodes of the simplices whose corners have these barycentric coordinates."""
    rising, corners = rising_corners(places), places.shape[1]
    order = order_of(maps, corners)
    nodes = evaluate(maps, affine(_in_order(places, rising), lattice(corners, order) / order))
    return reordered(nodes, np.argsort(rising, axis=1))


def shaped(straight: MeshGeometry, nodes: np.ndarray, is_periodic: bool) -> MeshGeometry:
    """The mesh with these nodes. The vertices of `straight` and of its DMPlex move. Collective."""
    corners, plex = straight.ufl_cell().num_vertices, straight.topology_dm
    points = vertex_places(straight, nodes[:, :corners])
    straight.coordinates.dat.data_wo_with_halos.reshape(points.shape)[:] = points
    stored = plex.getCoordinatesLocal()
    rows = straight.cell_closure[:, :corners] - plex.getDepthStratum(0)[0]
    cells = straight.coordinates.cell_node_map().values_with_halo
    stored.array.reshape(points.shape)[rows] = points[cells]
    plex.setCoordinatesLocal(stored)
    if is_periodic:
        return with_cell_nodes(straight, nodes)
    return straight if nodes.shape[1] == corners else with_nodes(straight, nodes)
