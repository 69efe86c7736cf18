"""The exact evolution of u' + λ^s u = f over given times, as targets."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from fracpar.approx.greedy import fit_newton_form
from fracpar.approx.rational_functions import Bounds, RationalApproximant, ScalarFunction
from fracpar.approx.slopes import Slopes, slopes_of_decreasing
from fracpar.approx.spectral_bounds import SpectralBounds

LOG_RANGE = 1455.0  # from the largest number to the least: no data survive more decay than this


def split_sizes(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(logs), as factors near 1 and powers of two."""
    scales = np.where(np.isfinite(logs), np.rint(logs / np.log(2)), 0).astype(int)
    return np.exp(logs - scales * np.log(2)), scales


@dataclass(frozen=True)
class Shapes:
    """Row i of a target is exp(logs[i]) times that of `function`, which is 1 at the lower bound."""

    function: ScalarFunction
    logs: np.ndarray
    origin: float = 0.0

    def fitted(self, bounds: Bounds, tolerance: float) -> RationalApproximant:
        form, error = fit_newton_form(self.function, bounds, tolerance, self.origin)
        factors, scales = split_sizes(self.logs)
        return RationalApproximant((form.times(factors),), bounds, error, scales)


def _log_rates(exponent: float, times: tuple[float, ...], lower: float) -> np.ndarray:
    """Of t λ^s at the lower bound. The power alone may be out of floating point's range."""
    return np.log(times) + exponent * np.log(lower)


def _rates(exponent: float, times: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """[time, point]: t λ^s, capped far past the decay of any data."""
    return np.exp(np.minimum(np.add.outer(np.log(times), exponent * np.log(points)), 50))


def _log_saturation(logs: np.ndarray) -> np.ndarray:
    """Of (1 - exp(-z)) / z, from that of z."""
    z = np.exp(np.clip(logs, -50, 50))
    return np.log(-np.expm1(-z) / z) - np.maximum(logs - 50, 0)


@dataclass(frozen=True)
class Decay:
    """exp(-t λ^s) for each t, within `tolerance` times its value at the lower bound."""

    exponent: float
    times: tuple[float, ...]
    tolerance: float

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant:
        return self.shapes(spectrum.sharp_bounds).fitted(spectrum.sharp_bounds, self.tolerance)

    def shapes(self, bounds: Bounds) -> Shapes:
        lower, exponent = bounds[0], self.exponent
        logs = _log_rates(exponent, self.times, lower)
        survives = logs < np.log(LOG_RANGE)
        logs = np.where(survives, logs, -np.inf)  # nothing is left to fit in the other rows
        rates = np.exp(logs)

        def shape(points: np.ndarray) -> np.ndarray:
            powers = exponent * np.log(points / lower)
            return np.exp(np.exp(np.minimum(logs[:, None] + powers, 700)) * np.expm1(-powers))

        width = min(1.0, 4 / max(exponent * rates.max(), 1e-300))
        sizes = np.where(survives, -rates, -np.inf)
        return Shapes(shape, sizes, origin=lower * (1 - width))

    def slopes(self, g: RationalApproximant, spectrum: SpectralBounds, tolerance: float) -> Slopes:
        shapes = self.shapes(g.bounds)

        def slope(points: np.ndarray) -> np.ndarray:
            rates = _rates(self.exponent, self.times, points)
            return (
                -rates * np.log(points) * shapes.function(points) * (shapes.logs > -np.inf)[:, None]
            )

        return slopes_of_decreasing(g, slope, tolerance, shapes.origin)


@dataclass(frozen=True)
class Growth:
    """(1 - exp(-t λ^s)) / λ^s for each t > 0, within `tolerance` times its largest value."""

    exponent: float
    times: tuple[float, ...]
    tolerance: float

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant:
        return self.shapes(spectrum.sharp_bounds).fitted(spectrum.sharp_bounds, self.tolerance)

    def shapes(self, bounds: Bounds) -> Shapes:
        logs = _log_rates(self.exponent, self.times, bounds[0])
        # Far past saturation the shape no longer depends on the time.
        capped = np.minimum(logs, 40)[:, None]

        def shape(points: np.ndarray) -> np.ndarray:
            powers = self.exponent * np.log(points / bounds[0])
            return np.exp(_log_saturation(capped + powers) - _log_saturation(capped))

        sizes = np.log(self.times) + _log_saturation(logs)
        return Shapes(shape, sizes)

    def slopes(self, g: RationalApproximant, spectrum: SpectralBounds, tolerance: float) -> Slopes:
        shapes = self.shapes(g.bounds)

        def slope(points: np.ndarray) -> np.ndarray:
            rates = _rates(self.exponent, self.times, points)
            return (1 / exprel(rates) - 1) * np.log(points) * shapes.function(points)

        return slopes_of_decreasing(g, slope, tolerance, shapes.origin)
