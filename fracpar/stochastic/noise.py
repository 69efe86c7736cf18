"""White noise as a load, with covariance M, that is the same on any number of ranks."""

import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from firedrake.functionspaceimpl import WithGeometry
from scipy.special import ndtri

from fracpar.fem.jacobians import jacobian_sizes
from fracpar.fem.numbering import cell_node_keys
from fracpar.fem.quadrature import cell_rule
from fracpar.fem.spaces import degree_of, fiat_element, sum_over_cells
from fracpar.mesh.curved.nodes import is_affine
from fracpar.parallel.directory import scramble


def _cell_mass_roots(space: WithGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's largest Jacobian, and the square root of the rest of its mass matrix.

    The symmetric root, unlike Cholesky's, does not depend on the order of the cell's nodes.
    """
    mesh, element = space.mesh(), fiat_element(space)
    dimension, is_straight = mesh.topological_dimension, is_affine(mesh)
    if dimension == 3 and mesh.ufl_cell().is_simplex and not is_straight:
        points, weights = cell_rule(mesh, 2 * degree_of(space))  # M's own, which is symmetric
    else:
        rule = create_quadrature(element.get_reference_element(), 2 * degree_of(space) + 2)
        points, weights = rule.get_points(), rule.get_weights()
    basis = element.tabulate(0, points)[(0,) * dimension]
    volumes = jacobian_sizes(mesh, points[:1] if is_straight else points)
    factors = volumes.max(axis=1)
    densities = np.ones((1, 1)) if is_straight else volumes / factors[:, None]
    values, vectors = np.linalg.eigh((basis * (densities * weights)[:, None]) @ basis.T)
    return factors, (vectors * np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)


def keyed_normals(keys: np.ndarray, seed: int, index: int) -> np.ndarray:
    """An independent standard normal number for each key."""
    stream = scramble(scramble(np.array([seed], dtype=np.uint64)) + np.uint64(index))
    bits = scramble(keys + stream) >> np.uint64(12)
    return ndtri((bits + 0.5) * 2.0**-52)


class WhiteNoise:
    """Each node of each cell has its own stream of numbers, named by its place in the mesh."""

    def __init__(self, space: WithGeometry, amplitudes: np.ndarray) -> None:
        self._space = space
        self.keys = cell_node_keys(space)
        self.jacobians, self._roots = _cell_mass_roots(space)
        self._factors = (np.sqrt(self.jacobians) * amplitudes)[:, None]

    def normals(self, seed: int, index: int) -> np.ndarray:
        """[cell, node] independent standard normal numbers."""
        return keyed_normals(self.keys, seed, index)

    def cell_constants(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's volume, and the unit normals [cell, node] that make the noise constant."""
        sums = np.broadcast_to(self._roots.sum(axis=2), self.keys.shape)
        squares = (sums**2).sum(axis=1)
        return self.jacobians * squares, sums / np.sqrt(squares)[:, None]

    def load(self, normals: np.ndarray) -> np.ndarray:
        """On all the nodes that this rank owns."""
        if len(self._roots) == 1:
            local = normals @ self._roots[0]
        else:
            local = np.einsum("ci,cij->cj", normals, self._roots)
        return sum_over_cells(self._space, self._factors * local)
