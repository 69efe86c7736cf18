"""Tangents and normals of simplices, in a space of any dimension."""

import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import ufc_simplex

from fracpar.mesh.curved.lattice import lagrange_basis, order_of

STEP = 1e-30  # of a complex-step derivative


def basis_slopes(order: int, barycentric: np.ndarray) -> np.ndarray:
    """[point, direction, node], along the edges from corner 0."""
    identity = np.eye(barycentric.shape[1])
    shifted = barycentric[:, None] + 1j * STEP * (identity[1:] - identity[0])
    return np.moveaxis(lagrange_basis(order, shifted).imag, 0, 2) / STEP


def tangents(nodes: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[simplex, point, direction, axis]"""
    slopes = basis_slopes(order_of(nodes, barycentric.shape[1]), barycentric)
    return np.einsum("pdn,sna->spda", slopes, nodes - nodes[:, :1], optimize=True)


def gradients(directions: np.ndarray) -> np.ndarray:
    """[..., corner, axis]: those of the barycentric coordinates, from the tangents."""
    orthogonal, triangular = np.linalg.qr(directions.swapaxes(-1, -2))
    rest = np.linalg.solve(triangular, orthogonal.swapaxes(-1, -2))
    return np.concatenate([-rest.sum(axis=-2, keepdims=True), rest], axis=-2)


def normal_projectors(directions: np.ndarray) -> np.ndarray:
    """[..., axis, axis]"""
    along = directions.swapaxes(-1, -2) @ gradients(directions)[..., 1:, :]
    return np.eye(directions.shape[-1]) - along


def measure_rule(corners: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and weights that add up to the reference simplex's measure."""
    if corners == 1:
        return np.ones((1, 1)), np.ones(1)
    rule = create_quadrature(ufc_simplex(corners - 1), degree)
    points = np.array(rule.get_points())
    return np.column_stack([1 - points.sum(axis=1), points]), np.array(rule.get_weights())


def sizes_at(directions: np.ndarray) -> np.ndarray:
    """The length, area or volume that the tangents span."""
    return abs(np.linalg.qr(directions.swapaxes(-1, -2))[1].diagonal(0, -2, -1).prod(axis=-1))


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def sums(numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each number, the sum of the rows that have it."""
    total = np.zeros((numbers.max(initial=-1) + 1, *rows.shape[numbers.ndim :]))
    np.add.at(total, numbers, rows)
    return total
