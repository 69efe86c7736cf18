"""A simplex's polynomial map, given by its nodes [cell, node, axis] on an even lattice.

Sums are taken term by term in a fixed order. Equal cells then give equal bits, on any rank.
"""

import math
from functools import cache, reduce
from itertools import product

import numpy as np

STRAIGHT = 2.0**-48  # a bulge below this share of the coordinates is rounding
CHUNK = 200_000  # values of basis functions at a time


@cache
def lattice(corners: int, order: int) -> np.ndarray:
    """[node, corner]: barycentric coordinates times the order. The corners come first."""
    rows = [row for row in product(range(order, -1, -1), repeat=corners) if sum(row) == order]
    return np.array(sorted(rows, key=lambda row: order not in row))


def order_of(nodes: np.ndarray, corners: int) -> int:
    return next(q for q in range(1, 99) if math.comb(q + corners - 1, q) == nodes.shape[1])


def lagrange_basis(order: int, barycentric: np.ndarray) -> np.ndarray:
    """[node, ...] from [..., corner]. On a face, the nodes off it have exactly 0."""
    weights = np.moveaxis(barycentric, -1, 0)
    factors = [np.ones(weights.shape)]
    for step in range(order):
        factors.append(factors[-1] * (order * weights - step) / (step + 1))
    table, indices = np.array(factors), lattice(len(weights), order)
    return reduce(np.multiply, (table[column, corner] for corner, column in enumerate(indices.T)))


def affine(corners: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[cell, point, axis] in straight cells. It is exact at corners, and in planes of the axes."""
    weights = np.broadcast_to(barycentric, (len(corners), *barycentric.shape[-2:]))
    nearest = np.take_along_axis(corners, weights.argmax(axis=2)[:, :, None], axis=1)
    steps = (
        weights[:, :, corner, None] * (corners[:, None, corner] - nearest)
        for corner in range(corners.shape[1])
    )
    return nearest + sum(steps)


def straight_nodes(corners: np.ndarray, order: int) -> np.ndarray:
    return affine(corners, lattice(corners.shape[1], order) / order)


def bulges(nodes: np.ndarray, corners: int) -> np.ndarray:
    """The nodes less those of the straight cell; 0 in a cell where that is all rounding."""
    offsets = nodes - straight_nodes(nodes[:, :corners], order_of(nodes, corners))
    sizes = [abs(each).max(axis=(1, 2), initial=0) for each in (offsets, nodes)]
    return offsets * (sizes[0] > STRAIGHT * sizes[1])[:, None, None]


def interpolate(values: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[cell, point, axis] from values at the nodes, at places as for `evaluate`."""
    count, corners = barycentric.shape[-2:]
    weights = np.broadcast_to(barycentric, (len(values), count, corners))
    result, order = np.zeros((len(values), count, values.shape[2])), order_of(values, corners)
    cells = np.flatnonzero(values.any(axis=(1, 2)))
    for part in np.array_split(cells, 1 + len(cells) * count * values.shape[1] // CHUNK):
        basis, own = lagrange_basis(order, weights[part]), values[part]
        result[part] = sum(phi[:, :, None] * own[:, None, n] for n, phi in enumerate(basis))
    return result


def evaluate(nodes: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[cell, point, axis]: the map at [cell, point, corner], or at [point, corner] in each cell."""
    corners = barycentric.shape[-1]
    points = affine(nodes[:, :corners], barycentric)
    if nodes.shape[1] == corners:
        return points
    return points + interpolate(bulges(nodes, corners), barycentric)


def reordered(nodes: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The same cells, whose corner k is the one that was `orders[cell, k]`."""
    order, corners = order_of(nodes, orders.shape[1]), orders.shape[1]
    indices, digits = lattice(corners, order), (order + 1) ** np.arange(corners)
    places = np.zeros((order + 1) ** corners, dtype=int)
    places[indices @ digits] = np.arange(len(indices))
    return np.take_along_axis(nodes, places[digits[orders] @ indices.T][:, :, None], axis=1)


def rising_corners(corners: np.ndarray) -> np.ndarray:
    """[cell, corner]: their lexicographic order, on which neighbours agree."""
    return np.lexsort(np.moveaxis(corners, 2, 0)[::-1])
