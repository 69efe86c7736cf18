"""How far coordinates may lie from those that were meant."""

import numpy as np

ARITHMETIC = 2.0**-48  # of the coordinates: what a mesh generator's own sums lose
FEWEST_DIGITS = 6  # coordinates with fewer are round numbers, and not rounded ones
UNSEEN = 1e-5  # of the extent: rounding may be this large, where a later map has hidden it


def evident_rounding(points: np.ndarray) -> float:
    """As the digits of the points [point, axis] show it."""
    return float(np.linalg.norm([_of_axis(np.unique(abs(axis))) for axis in points.T]))


def possible_rounding(points: np.ndarray) -> float:
    return max(evident_rounding(points), UNSEEN * float(np.ptp(points, axis=0).max()))


def _of_axis(values: np.ndarray) -> float:
    largest = values[-1]
    if not 1e-30 < largest < 1e30:
        return ARITHMETIC * largest
    values = values[values > 1e-12 * largest]
    found = ARITHMETIC * largest
    if (values.astype(np.float32) == values).all():
        found = 2.0**-24 * largest
    decades = 10.0 ** np.ceil(np.log10(values))
    for digits in range(FEWEST_DIGITS, 14):
        scaled = values / decades * 10.0**digits
        if (abs(scaled - np.rint(scaled)) <= 2.0**-50 * scaled).all():
            return max(found, 0.5 * decades[-1] / 10.0**digits)
    return found
