"""The two forms of rational function that shifted solves can apply, and their products.

Each has rows, which are functions with the same poles, so that one set of solves serves all.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

Bounds = tuple[float, float]
ScalarFunction = Callable[[np.ndarray], np.ndarray]  # eigenvalues → [row, eigenvalue]


def sample_points(bounds: Bounds, count: int = 2000) -> np.ndarray:
    """Geometric points over the bounds, crowded at the ends, where errors oscillate fastest."""
    lower, upper = bounds
    return lower * (upper / lower) ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


@dataclass(frozen=True)
class PartialFractions:
    """Row i is constants[i] + sum_j weights[i, j] / (λ + shifts[j]): independent solves."""

    shifts: np.ndarray
    weights: np.ndarray
    constants: np.ndarray

    @classmethod
    def single(cls, shift: float, weight: float = 1.0, constant: float = 0.0) -> Self:
        return cls(np.array([shift]), np.array([[weight]]), np.array([constant]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.constants[:, None] + self.weights @ (1 / np.add.outer(self.shifts, points))

    def times(self, factors: np.ndarray) -> Self:
        """Each row multiplied by its factor."""
        return replace(
            self, weights=factors[:, None] * self.weights, constants=factors * self.constants
        )


@dataclass(frozen=True)
class NewtonForm:
    """Sums of rational Newton basis functions, each of which is one solve from the last.

    The basis is v[0] = 1, v[k+1] = (constants[k] + residues[k] / (λ + shifts[k])) v[k].
    Row i is coefficients[i] @ v.
    """

    shifts: np.ndarray
    constants: np.ndarray
    residues: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def product(cls, shifts: np.ndarray, constants: np.ndarray, residues: np.ndarray) -> Self:
        """The form whose one row is its last basis function."""
        return cls(shifts, constants, residues, np.eye(1, len(shifts) + 1, len(shifts)))

    @property
    def is_product(self) -> bool:
        return len(self.coefficients) == 1 and not self.coefficients[0, :-1].any()

    def basis(self, points: np.ndarray) -> np.ndarray:
        """[k, point]: v[k]."""
        fractions = self.residues[:, None] / np.add.outer(self.shifts, points)
        return np.cumprod([np.ones_like(points), *(self.constants[:, None] + fractions)], axis=0)

    def _horner(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = np.outer(self.coefficients[:, -1], np.ones_like(points))
        gains = np.empty((len(self.coefficients), len(self.shifts)))
        for k in reversed(range(len(self.shifts))):
            gains[:, k] = np.abs(self.residues[k] * tail).max(axis=1)
            factor = self.constants[k] + self.residues[k] / (points + self.shifts[k])
            tail = self.coefficients[:, k, None] + factor * tail
        return tail, gains

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._horner(points)[0]

    def times(self, factors: np.ndarray) -> Self:
        """Each row multiplied by its factor."""
        return replace(self, coefficients=factors[:, None] * self.coefficients)

    def gains(self, bounds: Bounds) -> np.ndarray:
        """[i, k]: the most that an error in solve k is multiplied by on its way to row i."""
        return self._horner(sample_points(bounds, 400))[1]


Factor = PartialFractions | NewtonForm


@dataclass(frozen=True)
class RationalApproximant:
    """A product of factors, to apply in turn. Only the last may have several rows.

    Row i is 2^scales[i] times the product, so it need not lie in floating point's range.
    """

    factors: tuple[Factor, ...]
    bounds: Bounds
    error: float  # the worst over the bounds
    scales: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))

    @classmethod
    def measured(cls, factors: list[Factor], bounds: Bounds, target: ScalarFunction) -> Self:
        """The approximant with its worst relative error against `target`."""
        product = cls(tuple(factors), bounds, np.nan)
        return cls(product.factors, bounds, relative_error(product, target, bounds))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.ldexp(self.product(points), self.scales[:, None])

    def product(self, points: np.ndarray) -> np.ndarray:
        """The rows without their scales."""
        values = np.ones((1, len(points)))
        for factor in self.factors:
            values = values * factor(points)
        return values

    def normalised(self) -> Self:
        """The same function, from factors whose largest values are near 1."""
        points, factors, scales = sample_points(self.bounds, 50), [], self.scales
        for factor in self.factors:
            sizes = np.abs(factor(points)).max(axis=1)
            powers = np.maximum(np.frexp(sizes * np.sqrt(0.5))[1], -1022)
            factors.append(factor.times(np.ldexp(1.0, -powers)))
            scales = scales + powers
        return replace(self, factors=tuple(factors), scales=scales)

    @property
    def solves(self) -> int:
        return sum(len(factor.shifts) for factor in self.factors)


def relative_error(approximation: ScalarFunction, target: ScalarFunction, bounds: Bounds) -> float:
    """max |approximation / target - 1| over the bounds."""
    points = sample_points(bounds, 4000)
    with np.errstate(all="ignore"):
        worst = np.abs(approximation(points) / target(points) - 1).max()
    return float(worst) if np.isfinite(worst) else np.inf
