"""The exact evolution of u' + λ^s u = f over given times, as chains of shifted solves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracpar.approx.functions import Bounds, Plan, Scalar
from fracpar.approx.greedy import fit_chain


def _scaled_plan(
    shape: Scalar, sizes: np.ndarray, bounds: Bounds, tolerance: float, origin: float = 0.0
) -> Plan:
    chain, error = fit_chain(shape, bounds, tolerance, origin)
    return Plan((replace(chain, mix=sizes[:, None] * chain.mix),), bounds, error)


def decay_plan(exponent: float, times: Sequence[float], bounds: Bounds, tolerance: float) -> Plan:
    """exp(-t λ^s) for each t, within `tolerance` times its value at the lower bound."""
    lower = bounds[0]
    rates = np.asarray(times) * lower**exponent
    sizes = np.exp(-rates)
    rates = np.where(sizes > 0, rates, 0.0)  # nothing is left to fit after an underflow

    def shape(points: np.ndarray) -> np.ndarray:
        return np.exp(-np.outer(rates, np.expm1(exponent * np.log(points / lower))))

    width = min(1.0, 4 / max(exponent * rates.max(), 1e-300))
    return _scaled_plan(shape, sizes, bounds, tolerance, origin=lower * (1 - width))


def growth_plan(exponent: float, times: Sequence[float], bounds: Bounds, tolerance: float) -> Plan:
    """(1 - exp(-t λ^s)) / λ^s for each t > 0, within `tolerance` times its largest value."""

    def growth(points: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.outer(times, points**exponent)) / points**exponent

    sizes = growth(np.array(bounds[:1]))
    return _scaled_plan(lambda points: growth(points) / sizes, sizes[:, 0], bounds, tolerance)
