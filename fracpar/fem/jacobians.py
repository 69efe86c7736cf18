"""How a cell's map from the reference cell changes volumes."""

import numpy as np
from firedrake.mesh import MeshGeometry

from fracpar.fem.spaces import fiat_element
from fracpar.mesh.coordinates import cell_coordinates

AT_ONCE = 500_000  # cells times points


def jacobian_sizes(mesh: MeshGeometry, points: np.ndarray) -> np.ndarray:
    """[cell, point]: |det J| in this rank's cells, at these points of the reference cell."""
    dimension, nodes = mesh.topological_dimension, cell_coordinates(mesh)
    table = fiat_element(mesh.coordinates.function_space()).tabulate(1, points)
    slopes = np.array([table[tuple(unit)] for unit in np.eye(dimension, dtype=int)])
    sizes, step = np.empty((len(nodes), len(points))), AT_ONCE // len(points) + 1
    for start in range(0, len(nodes), step):
        some = nodes[start : start + step]
        jacobians = np.einsum("dvq,cvx->cqxd", slopes, some - some[:, :1], optimize=True)
        if dimension < mesh.geometric_dimension:
            jacobians = np.linalg.qr(jacobians, mode="r")
        sizes[start : start + step] = np.abs(np.linalg.det(jacobians))
    return sizes
