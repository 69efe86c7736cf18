"""Solutions of the modified Bessel equation, for orders and arguments of any size."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from scipy.special import ive, kve

GROWING, DECAYING = 1, -1  # I and K
DEBYE_FROM, DEBYE_TERMS = 40, 11  # in √(ν² + x²)
RAY_STEP = 0.14
SINH = np.exp(np.arange(-97, 20, RAY_STEP) + 0.25j * np.pi)
"""sinh t along a path on which both exp(-νt) and exp(ix sinh t) decay."""
PATH, PATH_WEIGHTS = np.arcsinh(SINH), RAY_STEP * SINH / np.sqrt(1 + SINH**2)


@cache
def _debye_polynomials() -> list[tuple[np.ndarray, np.ndarray]]:
    """Debye's uₖ(p) and vₖ(p) over pᵏ, as coefficients in p²."""
    p, u = Polynomial([0, 1]), Polynomial([1])
    pairs = [(u.coef, u.coef)]
    for k in range(1, DEBYE_TERMS):
        last, u = u, p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        v = u + p * (p**2 - 1) * (last / 2 + p * last.deriv())
        pairs.append((u.coef[k::2], v.coef[k::2]))
    return pairs


def _slow_parts(kind: int, order: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Z without Debye's exponent, and x Z′/Z."""
    order, x = np.broadcast_arrays(order, x)
    root = np.hypot(order, x)
    clipped, u, v = np.maximum(root, DEBYE_FROM), 0, 0
    for of_u, of_v in reversed(_debye_polynomials()):
        u = u * kind / clipped + polyval((order / clipped) ** 2, of_u)
        v = v * kind / clipped + polyval((order / clipped) ** 2, of_v)
    amplitude = np.log(u * np.sqrt(np.pi**-kind / (2 * clipped)))
    slope, near = kind * root * v / u, root < DEBYE_FROM
    order, x, root, scaled = order[near], x[near], root[near], ive if kind == GROWING else kve
    value = scaled(order, x)
    amplitude[near] = np.log(value) + kind * (x - root - order * np.log(x / (order + root)))
    slope[near] = order + kind * x * scaled(order + 1, x) / value
    return amplitude, slope


def modified(
    kind: int, order: np.ndarray, rate: np.ndarray, r: np.ndarray | float, anchor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Z(rate r) / Z(rate anchor), and its derivative in r."""
    amplitude, slope = _slow_parts(kind, order, rate * r)
    here, there = np.hypot(order, rate * r), np.hypot(order, rate * anchor)
    rise = rate**2 * (r - anchor) * (r + anchor) / (here + there)
    bend = np.log1p(np.abs(rise) / (order + np.minimum(here, there))) * np.sign(rise)
    exponent = kind * (rise + order * (np.log(r / anchor) - bend))
    value = np.exp(exponent + amplitude - _slow_parts(kind, order, rate * anchor)[0])
    return value, value * slope / r


class Lommel:
    """P(r) = ν ∫ exp(-νt) cos(κr sinh t) dt over t > 0, by rate κ and order ν.

    It falls from 1 to 0, and (1 - P) / κ² solves -w″ - w′/r + (ν²/r² + κ²) w = 1.
    """

    def __init__(self, orders: np.ndarray, rates: np.ndarray) -> None:
        self._weights = orders * np.exp(-np.outer(PATH, orders)) * PATH_WEIGHTS[:, None]
        self._exponents = 1j * np.outer(rates, SINH)

    def at(self, r: float) -> tuple[np.ndarray, np.ndarray]:
        """P and P′."""
        waves = np.exp(r * self._exponents)
        return (waves @ self._weights).real, (self._exponents * waves @ self._weights).real

    def moment(self, r: float) -> np.ndarray:
        """∫Pr dr from 0 to r."""
        c = r * self._exponents
        is_small = np.abs(c) < 1
        small, large = np.where(is_small, c, 0), np.where(is_small, -1, c)
        k = np.arange(20.0)
        series = polyval(small, 1 / ((k + 2) * np.cumprod(np.maximum(k, 1))))
        inner = np.where(is_small, series, (np.exp(large) * (large - 1) + 1) / large**2)
        return r**2 * (inner @ self._weights).real
