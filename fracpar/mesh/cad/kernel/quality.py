"""Measures of cells: their shape, and how far curving takes them towards being tangled."""

from functools import cache
from itertools import combinations

import numpy as np

from fracpar.mesh.curved.lattice import lagrange_basis, lattice, order_of


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    """[simplex, edge]."""
    first, second = np.transpose(list(combinations(range(corners.shape[1]), 2)))
    return np.linalg.norm(corners[:, first] - corners[:, second], axis=2)


def straight_sizes(corners: np.ndarray) -> np.ndarray:
    """The size of each straight simplex over that of the reference simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))


def shape_quality(corners: np.ndarray) -> np.ndarray:
    """1 for a regular simplex, and 0 for a flat one."""
    dimension = corners.shape[1] - 1
    mean_square = (edge_lengths(corners) ** 2).mean(axis=1)
    return straight_sizes(corners) / np.sqrt((dimension + 1) * (mean_square / 2) ** dimension)


def stretches(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """[cell, sample]: det J over that of the straight cell."""
    parts = np.array_split(nodes, 1 + len(nodes) // 500)
    return np.concatenate([np.linalg.det(jacobians(part, dimension)[0]) for part in parts])


def jacobians(nodes: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """[cell, sample, direction, edge]: the map's derivatives, in the straight cell's edges.

    Also gives [cell, axis, edge], which writes a vector in those edges, on a surface too.
    """
    offsets = nodes - nodes[:, :1]
    to_reference = np.linalg.pinv(offsets[:, 1 : dimension + 1])
    derivatives = slopes(dimension, order_of(nodes, dimension + 1))
    return derivatives @ (offsets @ to_reference)[:, None], to_reference


@cache
def slopes(dimension: int, order: int) -> np.ndarray:
    """[sample, direction, node]: the derivatives of the basis, by central differences."""
    samples = lattice(dimension + 1, order + 2)[:, None] / (order + 2)
    step = 1e-5
    steps = step * (np.eye(dimension + 1)[1:] - np.eye(dimension + 1)[0])
    change = lagrange_basis(order, samples + steps) - lagrange_basis(order, samples - steps)
    return np.moveaxis(change, 0, -1) / (2 * step)
