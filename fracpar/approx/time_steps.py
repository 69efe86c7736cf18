"""Pseudo-time steps as scalar factors.

y(t) = (δ + t(λ - δ))^-s runs from δ^-s to λ^-s as t goes from 0 to 1. Every step is made of
factors (δ + top (λ - δ)) / (δ + bottom (λ - δ)), each of which costs one shifted solve.
"""

import numpy as np
from scipy.special import roots_jacobi

from fracpar.approx.rational_functions import NewtonForm

HIGHEST_ORDER = 12
MOST_STEPS = 2000


def _product(exponent: float, delta: float, top: np.ndarray, bottom: np.ndarray) -> NewtonForm:
    constants = top / bottom
    residues = delta * (bottom - top) / bottom**2
    constants[0] *= delta**-exponent
    residues[0] *= delta**-exponent
    return NewtonForm.product(delta * (1 - bottom) / bottom, constants, residues)


def uniform_steps(exponent: float, delta: float, steps: int, sigma: float) -> NewtonForm:
    """Vabishchevich's weighted two-level scheme."""
    time = np.arange(steps) + sigma
    top, bottom = time - exponent * (1 - sigma), time + exponent * sigma
    return _product(exponent, delta, top / steps, bottom / steps)


def uniform_log_slope(
    exponent: float, delta: float, steps: int, sigma: float, points: np.ndarray
) -> np.ndarray:
    """The derivative by the exponent of the logarithm of `uniform_steps`."""
    slope, rate = np.full(len(points), -np.log(delta)), (points - delta) / steps
    for time in np.arange(steps) + sigma:
        slope -= (1 - sigma) * rate / (delta + (time - exponent * (1 - sigma)) * rate)
        slope -= sigma * rate / (delta + (time + exponent * sigma) * rate)
    return slope


def _pade_roots(exponent: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """a and b in the diagonal Padé approximant prod (1 + a z) / (1 + b z) of (1 + z)^-s."""
    with np.errstate(all="ignore"):  # SciPy's recurrence has a removable 0/0 where α + β = 0
        nodes = roots_jacobi(order, -exponent, exponent)[0]
    return (1 - nodes[::-1]) / 2, (1 + nodes) / 2


def graded_steps(exponent: float, delta: float, upper: float, tolerance: float) -> NewtonForm:
    """Geometric steps with Padé factors: the count and order that need the fewest solves.

    The method is that of Duan, Lazarov and Pasciak, arXiv:1803.10055.
    """
    ratio = max(upper / delta, 2.0)
    counts = np.arange(1, MOST_STEPS + 1)
    # A step's error has one sign and is largest at the top of the spectrum, where z is this.
    z = np.expm1(np.log(ratio) / counts)
    choices = []
    for order in range(1, HIGHEST_ORDER + 1):
        a, b = _pade_roots(exponent, order)
        logs = (np.log1p(np.outer(z, a)) - np.log1p(np.outer(z, b))).sum(axis=1)
        errors = counts * np.abs(logs + exponent * np.log1p(z))
        enough = np.flatnonzero(errors <= 0.99 * np.log1p(tolerance))
        best = enough[0] if len(enough) else errors.argmin()
        choices.append((not len(enough), order * counts[best], order, counts[best]))
    _, _, order, steps = min(choices)
    a, b = _pade_roots(exponent, order)
    times = np.expm1(np.log(ratio) * np.arange(steps + 1) / steps) / (ratio - 1)
    start, length = times[:-1, None], np.diff(times)[:, None]
    return _product(exponent, delta, (start + length * a).ravel(), (start + length * b).ravel())
