"""Rational Newton forms for bounded functions that are not Stieltjes, such as exp(-t λ^s).

With real poles their partial fractions cancel catastrophically. Products of the factors
(λ - node) / (λ + node) span the same space but are bounded by 1, so the sum is stable.
"""

import numpy as np
from scipy.linalg import lstsq

from fracpar.approx.rational_functions import Bounds, NewtonForm, ScalarFunction, sample_points

MOST_POLES = 400
LARGEST_COEFFICIENT = 100.0  # past this the sum cancels, and amplifies the errors of the solves


def _greedy(
    points: np.ndarray, values: np.ndarray, tolerance: float, follow_error: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, the sizes of the basis functions before scaling, and the coefficients."""
    basis = [np.ones_like(points)]
    orthonormal = np.empty((MOST_POLES + 1, len(points)))
    residual = values.copy()
    nodes: list[float] = []
    sizes: list[float] = []
    for k in range(MOST_POLES + 1):
        direction = basis[-1]
        for _ in range(2):
            direction = direction - (orthonormal[:k] @ direction) @ orthonormal[:k]
        orthonormal[k] = direction / np.linalg.norm(direction)
        residual -= np.outer(residual @ orthonormal[k], orthonormal[k])
        errors = np.abs(residual).max(axis=0)
        if errors.max() <= tolerance or k == (MOST_POLES // 3 if follow_error else MOST_POLES):
            break
        nodes.append(points[(errors if follow_error else np.abs(basis[-1])).argmax()])
        product = basis[-1] * (points - nodes[-1]) / (points + nodes[-1])
        sizes.append(np.abs(product).max())
        basis.append(product / sizes[-1])
    return np.array(nodes), np.array(sizes), lstsq(np.array(basis).T, values.T, cond=1e-17)[0].T


def fit_points(bounds: Bounds, origin: float) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the origin at which a fit is made, and those at which it is checked."""
    distances = (bounds[0] - origin, max(bounds[1] - origin, 2 * (bounds[0] - origin)))
    return sample_points(distances, 3000), sample_points(distances, 7001)


def fit_newton_form(
    target: ScalarFunction, bounds: Bounds, tolerance: float, origin: float = 0.0
) -> tuple[NewtonForm, float]:
    """A fit to the rows of `target`, which are of size 1, and its largest absolute error.

    Poles mirror the nodes about `origin`. Put that as far below the bounds as the width
    over which the target varies there.
    """
    points, distances = fit_points(bounds, origin)
    checks = origin + distances
    values, exact = target(origin + points), target(checks)
    fits = []
    # Nodes at the largest error need half as many solves; Leja's nodes are the stable ones.
    for follow_error in (True, False):
        nodes, sizes, coefficients = _greedy(points, values, 0.8 * tolerance, follow_error)
        form = NewtonForm(nodes - origin, 1 / sizes, -2 * nodes / sizes, coefficients)
        error = float(np.abs(form(checks) - exact).max())
        if error <= tolerance and np.abs(coefficients).max() <= LARGEST_COEFFICIENT:
            return form, error
        fits.append((form, error))
    return min(fits, key=lambda fit: fit[1])
