"""Noisy point values, checked, and with repeated locations merged."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fracpar.errors import InputError, warn
from fracpar.parallel.directory import point_keys

EXACT = 1e-24  # the variance that stands for none, over the values' own


@dataclass(frozen=True)
class Points:
    """[point, axis], the same on all ranks. `name` tells a user which one is meant."""

    coordinates: np.ndarray
    name: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.coordinates)


@dataclass(frozen=True)
class Observations:
    """One for each place. Its error has the variance noise² times its weight's reciprocal.

    Where each value came with its own noise, the weights have that, and the noise is 1.
    """

    points: Points
    values: np.ndarray
    weights: np.ndarray
    repeats: int  # how many more values there were than places
    scatter: float  # the weighted squares of those values about their places' means
    log_weights: float  # the sum over the values, less that over the places

    @classmethod
    def merged(
        cls, points: Points, values: np.ndarray, deviations: np.ndarray, fits_noise: bool
    ) -> Self:
        """They are sorted by a key, so that no result depends on the order of the rows."""
        _, first, places = np.unique(
            point_keys(points.coordinates), return_index=True, return_inverse=True
        )
        is_exact = deviations == 0
        _refuse_contradictions(points, values, places, np.flatnonzero(is_exact))
        weights = 1 / np.where(is_exact, EXACT * spread(values) ** 2, deviations**2)
        totals, gaps = np.bincount(places, weights), values - values[first][places]
        shifts = np.bincount(places, weights * gaps) / totals
        distinct = Points(points.coordinates[first], lambda index: points.name(first[index]))
        if fits_noise and len(first) < len(values) and not gaps.any():
            warn(
                f"{len(values) - len(first)} observations repeat both the place and the value of "
                "another, which no noise would do. Each such value is counted once."
            )
            return cls(distinct, values[first], weights[first], 0, 0.0, 0.0)
        is_noisy = np.bincount(places, is_exact) == 0  # an exact value says nothing of the noise
        return cls(
            distinct,
            values[first] + shifts,
            totals,
            int((~is_exact).sum() - is_noisy.sum()),
            float((weights * (gaps - shifts[places]) ** 2)[~is_exact].sum()),
            float(np.log(weights[~is_exact]).sum() - np.log(totals[is_noisy]).sum()),
        )

    def log_likelihood_of_repeats(self, noise: float) -> float:
        if not self.repeats:
            return 0.0
        spent = self.repeats * math.log(2 * math.pi * noise**2) + self.scatter / noise**2
        return (self.log_weights - spent) / 2


def spread(values: np.ndarray) -> float:
    """A positive size of the values' variation."""
    return float(values.std() or abs(values).max() or 1.0)


def _refuse_contradictions(
    points: Points, values: np.ndarray, places: np.ndarray, exact: np.ndarray
) -> None:
    order = exact[np.argsort(places[exact], kind="stable")]
    clashes = np.flatnonzero((np.diff(places[order]) == 0) & (np.diff(values[order]) != 0))
    if len(clashes):
        first, second = order[clashes[0] : clashes[0] + 2]
        raise InputError(
            f"{points.name(first)} and {points.name(second)} have different values at one place, "
            "and no noise. Give a noise above 0, or keep one of them."
        )
