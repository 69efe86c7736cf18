"""Coordinates that belong to the cells, as a vertex of joined sides is in several places."""

import numpy as np
from firedrake import Function, Mesh, MeshGeometry, VectorFunctionSpace

from fracpar.mesh.curved.lattice import order_of, reordered
from fracpar.mesh.curved.nodes import fetch_cells, lattice_places


def unwrapped(wrapped: MeshGeometry, corners: np.ndarray, nodes: np.ndarray) -> MeshGeometry:
    """The mesh in which the cells that have these `corners` in `wrapped` have these `nodes`.

    Both are [cell, node, axis], and the cells may be on any ranks and in any order. Collective.
    """
    found, orders = fetch_cells(wrapped, corners, nodes)
    if wrapped.ufl_cell().is_simplex:
        return with_cell_nodes(wrapped, reordered(found, orders))
    return with_cell_nodes(wrapped, np.take_along_axis(found, orders[:, :, None], 1))


def with_cell_nodes(wrapped: MeshGeometry, nodes: np.ndarray) -> MeshGeometry:
    """A mesh on the same topology, in which each of this rank's cells has its own nodes."""
    cell = wrapped.ufl_cell()
    order = order_of(nodes, cell.num_vertices) if cell.is_simplex else 1
    space = VectorFunctionSpace(
        wrapped, "DG" if cell.is_simplex else "DQ", order, variant="equispaced", dim=nodes.shape[2]
    )
    coordinates = Function(space, name=f"{wrapped.name}_coordinates")
    values = coordinates.dat.data_wo.reshape(-1, nodes.shape[2])
    # Q and DQ both list the corners as binary numbers.
    places = lattice_places(space, order) if cell.is_simplex else slice(None)
    values[space.cell_node_map().values] = nodes[:, places]
    return Mesh(coordinates, name=wrapped.name)
