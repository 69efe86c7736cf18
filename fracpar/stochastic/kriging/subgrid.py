"""The variance of a Matérn field that lies on scales too fine for its mesh.

That part is all but independent from cell to cell, so at an observation it acts as further noise.
Each cell stands for a uniform grid, whose heat kernel falls short of the exact one at early times.
"""

from functools import reduce

import numpy as np
from FIAT import Lagrange, ufc_simplex
from firedrake.functionspaceimpl import WithGeometry
from scipy.special import gammainc, gammaln, kve

from fracpar.fem.spaces import degree_of
from fracpar.stochastic.grid_variance import HIGHEST_DEGREE, LOG_TIMES, cell_kernels
from fracpar.stochastic.resolution import binned

LEAST_SHARE = 0.15  # of the cell's mean; at a vertex the grid may have too much variance
CHUNK = 2**22  # numbers


class SubgridVariance:
    """Over the field's variance, at places in cells. `log_sides` are of κ times their sides."""

    def __init__(
        self,
        space: WithGeometry,
        log_sides: np.ndarray,
        reference: np.ndarray,
        is_uniform: bool,
    ) -> None:
        degree = min(degree_of(space), HIGHEST_DEGREE)
        self._sides, self._bins = binned(log_sides + np.log(degree / degree_of(space)))
        self._is_uniform = is_uniform
        mesh = space.mesh()
        factors = 1 if mesh.ufl_cell().is_simplex else mesh.topological_dimension
        dimension = mesh.topological_dimension // factors
        kernels = cell_kernels(dimension, degree)
        self._deficits = 1 - np.array([reduce(np.kron, [each] * factors) for each in kernels])
        self._basis = _basis(reference, dimension, degree)
        everywhere = np.random.default_rng(0).dirichlet(np.ones(dimension + 1), (500, factors))
        basis = _basis(everywhere[:, :, 1:].reshape(500, -1), dimension, degree)
        self._mean = basis.T @ basis / len(basis)

    def shares(self, smoothness: float, kappa_ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """At each place, and on average over its cell."""
        edges = np.exp(LOG_TIMES + (LOG_TIMES[1] - LOG_TIMES[0]) / 2)
        times = np.outer((kappa_ratio * self._sides) ** 2, edges)
        deficits = np.tensordot(np.diff(gammainc(smoothness, times), prepend=0), self._deficits, 1)
        if self._is_uniform:  # the nodes have been scaled to make up for theirs
            kept = np.sqrt(np.maximum(1 - np.einsum("bii->bi", deficits), 1e-12))
            deficits = 1 - (1 - deficits) / kept[:, :, None] / kept[:, None, :]
        means = abs(np.tensordot(deficits, self._mean, 2))[self._bins]
        shares, step = np.empty(len(means)), max(CHUNK // self._mean.size, 1)
        for start in range(0, len(shares), step):
            basis, bins = self._basis[start : start + step], self._bins[start : start + step]
            shares[start : start + step] = np.einsum("pi,pij,pj->p", basis, deficits[bins], basis)
        return np.clip(shares, LEAST_SHARE * means, 1), means


def _basis(reference: np.ndarray, dimension: int, degree: int) -> np.ndarray:
    """[place, node], of a product of simplices of this dimension."""
    element, basis = Lagrange(ufc_simplex(dimension), degree), np.ones((len(reference), 1))
    for part in np.split(reference, reference.shape[1] // dimension, axis=1):
        values = element.tabulate(0, np.vstack([part, np.zeros(dimension)]))[(0,) * dimension]
        product = basis[:, :, None] * values.T[:-1, None, :]
        basis = product.reshape(len(part), basis.shape[1] * len(values))
    return basis


def correlation(smoothness: float, distances: np.ndarray) -> np.ndarray:
    """Matérn's, for distances times κ."""
    x = np.clip(distances, 1e-12, 700)
    logs = smoothness * np.log(x / 2) + np.log(2 * kve(smoothness, x)) - x - gammaln(smoothness)
    return np.where(distances > 0, np.exp(np.minimum(logs, 0)), 1.0)
