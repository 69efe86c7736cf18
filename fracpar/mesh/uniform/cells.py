"""One rank's cells of any shape as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from firedrake import FunctionSpace, MeshGeometry

from fracpar.mesh.coordinates import cell_coordinates, is_periodic, max_over_cells
from fracpar.mesh.curved.nodes import cell_nodes


@dataclass(frozen=True)
class Cells:
    """In the order of the DMPlex's points, which removing an overlap keeps."""

    vertices: np.ndarray  # [cell, corner]: numbers from 0, in that order too
    nodes: np.ndarray  # [cell, node, axis], with the corners first
    points: np.ndarray  # [vertex, axis]

    @classmethod
    def of(cls, mesh: MeshGeometry) -> Self:
        """Collective."""
        count, cell = mesh.cell_set.size, mesh.ufl_cell()
        closure = mesh.cell_closure[:count]
        nodes = cell_nodes(mesh) if cell.is_simplex else cell_coordinates(mesh)
        corners = nodes[:, : cell.num_vertices]
        if is_periodic(mesh):
            numbers = FunctionSpace(mesh, "CG", 1).cell_node_map().values
            corners = vertex_places(mesh, corners)[numbers]
        _, first, vertices = np.unique(
            closure[:, : cell.num_vertices], return_index=True, return_inverse=True
        )
        order, points = np.argsort(closure[:, -1]), corners.reshape(-1, nodes.shape[2])[first]
        return cls(vertices.reshape(count, cell.num_vertices)[order], nodes[order], points)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.vertices.shape[1]]


def vertex_places(mesh: MeshGeometry, corners: np.ndarray) -> np.ndarray:
    """[node of degree 1, axis], with the halo's: of several places, the last in rising order."""
    space, axes = FunctionSpace(mesh, "CG", 1), list[np.ndarray]()
    is_last = np.ones(corners.shape[:2], dtype=bool)
    for values in np.moveaxis(corners, 2, 0):
        axes.append(max_over_cells(space, np.where(is_last, values, -np.inf)))
        is_last &= values == axes[-1][space.cell_node_map().values]
    return np.column_stack(axes)
