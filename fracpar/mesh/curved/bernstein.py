"""Polynomials on a simplex by their Bernstein coefficients, which bound them.

Coefficients are [lattice node, ...]. Those at the corners, which come first, are values.
"""

from functools import cache, reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.special import comb, factorial

from fracpar.mesh.curved.lattice import lattice
from fracpar.mesh.curved.node_order import lattice_of, places_in


def basis(degree: int, barycentric: np.ndarray) -> np.ndarray:
    """[point, coefficient] from [point, corner]."""
    indices = lattice(barycentric.shape[1], degree)
    powers = barycentric.T[:, None] ** np.arange(degree + 1)[:, None]
    factors = (each[column] for each, column in zip(powers, indices.T, strict=True))
    return _multinomials(indices) * reduce(np.multiply, factors).T


def control_points(nodes: np.ndarray, corners: int) -> np.ndarray:
    """[cell, node, axis], like `nodes`. A cell lies in their convex hull."""
    origins = nodes[:, :1]
    return origins + _from_values(corners, nodes.shape[1]) @ (nodes - origins)


def jacobians(nodes: np.ndarray, corners: int) -> np.ndarray:
    """[cell, coefficient, axis, edge]: the derivatives along the edges that leave corner 0."""
    order = int(lattice_of(corners, nodes.shape[1]).max())
    raised = lattice(corners, order - 1)[:, None] + np.eye(corners, dtype=int)
    points = control_points(nodes - nodes[:, :1], corners)
    points = points[:, places_in(lattice(corners, order), raised)]
    return order * (points[:, :, 1:] - points[:, :, :1]).swapaxes(2, 3)


def product(first: np.ndarray, second: np.ndarray, corners: int) -> np.ndarray:
    """Of polynomials given as [coefficient, cell]; `first` should have the lower degree."""
    places, weights = _product_table(corners, len(first), len(second))
    total = np.zeros((places.max() + 1, first.shape[1]))
    for row, its_places, its_weights in zip(first, places, weights, strict=True):
        total[its_places] += its_weights[:, None] * row * second
    return total


def halves(coefficients: np.ndarray, corners: int, generation: int) -> np.ndarray:
    """[coefficient, piece] on both halves of each piece, by Maubach's bisection."""
    far_end = corners - 1 - generation % (corners - 1)
    return np.hstack([m @ coefficients for m in _bisection(corners, len(coefficients), far_end)])


def _multinomials(indices: np.ndarray) -> np.ndarray:
    return factorial(indices.sum(axis=-1)) / factorial(indices).prod(axis=-1)


@cache
def _from_values(corners: int, count: int) -> np.ndarray:
    indices = lattice_of(corners, count)
    return np.linalg.inv(basis(int(indices.max()), indices / indices.max()))


@cache
def _product_table(corners: int, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    left, right = lattice_of(corners, first), lattice_of(corners, second)
    indices = lattice(corners, int(left.max() + right.max()))
    places = places_in(indices, left[:, None] + right)
    weights = np.outer(_multinomials(left), _multinomials(right))
    return places, weights / _multinomials(indices)[places]


@cache
def _bisection(corners: int, count: int, far_end: int) -> list[csr_array]:
    """De Casteljau's rule, for a cut through the edge from corner 0 to corner `far_end`."""
    indices = lattice_of(corners, count)
    rows, moved = np.nonzero(np.arange(indices.max() + 1) <= indices[:, far_end, None])
    weights = comb(indices[rows, far_end], moved) / 2.0 ** indices[rows, far_end]
    near = indices[rows]
    far = near.copy()
    far[:, : far_end + 1] = np.roll(near[:, : far_end + 1], 1, axis=1)
    step = np.eye(corners, dtype=int)[0] - np.eye(corners, dtype=int)[far_end]
    sources = near + moved[:, None] * step, far - moved[:, None] * step
    return [csr_array((weights, (rows, places_in(indices, each)))) for each in sources]
