"""Compute the table in fracpar/fem/tetrahedron_rules.py, by eliminating orbits.

    python benchmarks/tetrahedron_rules.py 6 8 10

Non-negative least squares picks an exact rule from random orbits. Then one orbit at a time is
dropped, or moved to a plane of symmetry, for as long as Gauss-Newton makes the rule exact again.
"""

import sys
from itertools import combinations, permutations

import numpy as np
from FIAT import ufc_simplex
from FIAT.quadrature_schemes import create_quadrature
from scipy.optimize import nnls

SEEDS = 8
# Which of an orbit's four barycentric coordinates are equal.
KINDS = [(0, 0, 0, 0), (0, 0, 0, 1), (0, 0, 1, 1), (0, 0, 1, 2), (0, 1, 2, 3)]
Rule = tuple[np.ndarray, np.ndarray]  # [orbit, 4] coordinates, and each orbit's whole weight


class Invariants:
    """An orthonormal basis of the symmetric polynomials, by Arnoldi's recurrence."""

    def __init__(self, degree: int) -> None:
        gauss = create_quadrature(ufc_simplex(3), 2 * degree, "canonical")
        points, weights = gauss.get_points(), 6 * gauss.get_weights()
        sums = self._power_sums(np.column_stack([points, 1 - points.sum(axis=1)]))
        powers = [p for p in np.ndindex(*[degree] * 3) if np.dot(p, (2, 3, 4)) <= degree]
        powers.sort(key=lambda p: (np.dot(p, (2, 3, 4)), p))
        basis, self._steps = np.ones((len(powers), len(points)), np.longdouble), []
        for row, power in enumerate(powers[1:], 1):
            axis = np.flatnonzero(power)[0]
            parent = powers.index(tuple(power - np.eye(3, dtype=int)[axis]))
            new, along = sums[axis] * basis[parent], np.zeros(row)
            for _ in range(2):
                more = basis[:row] @ (weights * new)
                new, along = new - more @ basis[:row], along + more
            size = np.sqrt(weights @ new**2)
            basis[row] = new / size
            self._steps.append((axis, parent, along, size))

    @staticmethod
    def _power_sums(points: np.ndarray) -> list[np.ndarray]:
        centred = points.astype(np.longdouble) - 0.25  # the recurrence loses digits
        square = centred * centred
        return [terms.sum(axis=1) for terms in (square, square * centred, square * square)]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        sums = self._power_sums(points)
        basis = np.ones((len(self._steps) + 1, len(points)), np.longdouble)
        for row, (axis, parent, along, size) in enumerate(self._steps, 1):
            basis[row] = (sums[axis] * basis[parent] - along @ basis[:row]) / size
        return basis.astype(float)


def count(points: np.ndarray) -> int:
    return sum(len(set(permutations(point))) for point in points.tolist())


def scaled(points: np.ndarray) -> np.ndarray:
    return points / points.sum(axis=-1, keepdims=True)


def made_exact(basis: Invariants, points: np.ndarray, weights: np.ndarray) -> Rule | None:
    """Levenberg-Marquardt on logarithms, which keeps points inside and weights positive."""
    equal = (points[:, :, None] == points[:, None, :]).swapaxes(0, 1)  # [direction, orbit, 4]
    damping, errors = 1e-2, []
    values = basis(points)
    residual = values @ weights - np.eye(len(values))[0]
    for step in range(150):
        errors.append(np.linalg.norm(residual))
        if errors[-1] < 1e-11 and errors[-1] >= min(errors[:-1], default=1):
            return (points, weights) if points.min() > 1e-4 else None
        if damping > 1e4 or (step >= 12 and errors[-1] > 0.85 * errors[-10]):
            break
        moved = basis(scaled(points * (1 + 1e-7 * equal)).reshape(-1, 4))
        slopes = (moved.reshape(len(values), 4, -1) - values[:, None]) / 1e-7
        jacobian = (np.concatenate([slopes, values[:, None]], 1) * weights).reshape(len(values), -1)
        normal = jacobian @ jacobian.T + (damping * errors[-1] + 1e-15) * np.eye(len(values))
        change = np.clip(-np.linalg.solve(normal, residual) @ jacobian, -1, 1).reshape(5, -1)
        trial = scaled(points * np.exp((change[:4, :, None] * equal).sum(axis=0)))
        trial_weights, trial_values = weights * np.exp(change[4]), basis(trial)
        left = trial_values @ trial_weights - np.eye(len(values))[0]
        if np.linalg.norm(left) < errors[-1]:
            points, weights, values, residual = trial, trial_weights, trial_values, left
            damping /= 3
        else:
            damping *= 6
    return None


def smaller_rules(basis: Invariants, points: np.ndarray, weights: np.ndarray) -> list[Rule]:
    """Inexact ones, the most promising first."""
    values, found = basis(points), []
    for orbit, point in enumerate(points):
        rest = np.delete(points, orbit, 0), np.delete(weights, orbit)
        harm = weights[orbit] * np.linalg.norm(values[:, orbit])
        found.append((harm / count(point[None]), rest))
        for pair in combinations(set(point), 2):
            moved, chosen = points.copy(), np.isin(point, pair)
            moved[orbit, chosen] = point[chosen].mean()
            harm = weights[orbit] * np.linalg.norm(basis(moved[[orbit]])[:, 0] - values[:, orbit])
            found.append((harm / (count(point[None]) - count(moved[[orbit]])), (moved, weights)))
    return [rule for _, rule in sorted(found, key=lambda entry: entry[0])]


def search(basis: Invariants, seed: int) -> Rule | None:
    random = np.random.default_rng(seed)
    points = np.vstack([scaled(random.gamma(0.8, size=(600, 4))[:, kind]) for kind in KINDS[1:]])
    points = points[points.min(axis=1) > 2e-3]
    values = basis(points)
    weights = nnls(values, np.eye(len(values))[0], maxiter=10**5)[0]
    rule, best = made_exact(basis, points[weights > 0], weights[weights > 0]), None
    while rule is not None:
        attempts = (made_exact(basis, *each) for each in smaller_rules(basis, *rule)[:25])
        best, rule = rule, next(filter(None, attempts), None)
    return best


if __name__ == "__main__":
    for degree in map(int, sys.argv[1:]):
        invariants = Invariants(degree)
        rules = filter(None, (search(invariants, seed) for seed in range(4)))
        points, weights = min(rules, key=lambda rule: count(rule[0]))
        print(f"    {degree}: (  # {count(points)} points")
        for point, weight in sorted(zip(np.sort(points).tolist(), weights.tolist(), strict=True)):
            print(f"        ({weight!r}, {', '.join(map(repr, point[:3]))}),")
        print("    ),", flush=True)
