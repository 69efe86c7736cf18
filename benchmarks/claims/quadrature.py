"""Composite Gauss rules, and the contour that inverts a Laplace transform."""

import numpy as np
from scipy.special import roots_jacobi

RAY = np.exp(0.75j * np.pi)
RAY_STEP = 0.15  # in log r; the trapezoid rule's error is about exp(-π² / (2 RAY_STEP))


def gauss(edges: np.ndarray, points: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on the panels between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def simplex_rule(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A collapsed Gauss rule on the unit simplex, with `count` points an axis."""
    local, weights = np.empty((1, 0)), np.ones(1)
    for axis in range(dimension):
        nodes, own = roots_jacobi(count, axis, 0)
        local = np.vstack([np.c_[local * (1 - t), np.full(len(local), t)] for t in (nodes + 1) / 2])
        weights = np.outer(own / 2 ** (axis + 1), weights).ravel()
    return local, weights


def graded_half() -> tuple[np.ndarray, np.ndarray]:
    """A rule on (0, 1/2) that resolves a layer of any width at 0."""
    return gauss(np.r_[0, 2.0 ** np.arange(-54, -3), np.linspace(0.125, 0.5, 4)])


def contour(vertex: float, shortest_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Points z and weights w with f(t) = Im Σ w exp(zt) F(z), where F is f's Laplace transform.

    F may be singular on the real axis up to 0, and `vertex` times t must be of order 1 or less.
    """
    radii = np.exp(np.arange(np.log(vertex) - 33, np.log(60 / shortest_time), RAY_STEP))
    return vertex + radii * RAY, radii * RAY * RAY_STEP / np.pi
