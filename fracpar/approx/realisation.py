"""λ^-α as cᵀ(λE + F)⁻¹c, with small symmetric matrices E and F.

With K and M in place of λ and 1, the covariance A^-α M⁻¹ is then a part of the inverse of one
sparse matrix with a few unknowns at each node. No product of K's is formed, to spoil its condition.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fracpar.approx.rational_functions import PartialFractions, relative_error
from fracpar.approx.stieltjes import fit_weights, interpolant_shifts, inverse_powers

NEARLY_WHOLE = 2e-4  # closer to a whole power, a pole would cancel against the one at 0
FAR = 1e3  # times the largest λ: the pole that stands for a constant
MOST_POLES = 16


@dataclass(frozen=True)
class Realisation:
    """Of λ^-whole times the `fractions`, for λ from 1."""

    whole: int
    fractions: PartialFractions
    with_stiffness: np.ndarray
    with_mass: np.ndarray
    output: np.ndarray

    @property
    def shifts(self) -> np.ndarray:
        """det(λE + F) is a constant times the product of λ + shift."""
        return np.r_[self.fractions.shifts, np.zeros(self.whole)]

    @property
    def log_constant(self) -> float:
        at_one = np.linalg.slogdet(self.with_stiffness + self.with_mass)[1]
        return float(at_one - np.log1p(self.shifts).sum())


def _split(exponent: float) -> tuple[int, float]:
    whole = math.floor(exponent + NEARLY_WHOLE)
    return whole, exponent - whole if exponent - whole > NEARLY_WHOLE else 0.0


def _fractions(fraction: float, ratio: float, poles: int) -> PartialFractions:
    if not fraction:
        return PartialFractions(np.zeros(0), np.zeros((1, 0)), np.ones(1))
    shifts = interpolant_shifts(fraction, 0.0, (1.0, ratio), poles)
    return fit_weights(inverse_powers([fraction], 0.0), (1.0, ratio), shifts)


def realisation_error(exponent: float, ratio: float, poles: int) -> float:
    """The largest relative one, for λ from 1 to `ratio`."""
    whole, fraction = _split(exponent)
    target = inverse_powers([exponent - whole], 0.0)
    return relative_error(_fractions(fraction, ratio, poles), target, (1.0, ratio))


def needed_poles(exponent: float, ratio: float, tolerance: float) -> int:
    counts = range(1, MOST_POLES)
    enough = (n for n in counts if realisation_error(exponent, ratio, n) <= tolerance)
    return next(enough, MOST_POLES)


def realise(exponent: float, ratio: float, poles: int) -> Realisation:
    """For a fixed count of poles it is a smooth function of the other two, as a fit needs."""
    whole, fraction = _split(exponent)
    fractions = _fractions(fraction, ratio, poles)
    shifts, weights, constant = fractions.shifts, fractions.weights[0], fractions.constants[0]
    if not whole:
        shifts, weights = np.append(shifts, FAR * ratio), np.append(weights, FAR * ratio * constant)
        fractions = PartialFractions(shifts, weights[None], np.zeros(1))
    elif whole % 2:  # one 1/λ goes into the partial fractions
        weights = np.append(-weights / shifts, constant + (weights / shifts).sum())
        shifts, constant = np.append(shifts, 0.0), 0.0
    signs = np.where(weights < 0, -1.0, 1.0)
    stiff, mass, output = np.diag(signs), np.diag(signs * shifts), np.sqrt(abs(weights))
    for _ in range(whole // 2):  # a new output u with λu = the old one, and its multiplier
        stiff = block_diag(stiff, [[0.0, 1.0], [1.0, 0.0]]) if len(output) else 1 - np.eye(2)
        mass = np.pad(mass, (0, 2))
        mass[-2, :-2], mass[:-2, -2], mass[-2, -2] = -output, -output, -constant
        output, constant = np.eye(len(mass))[-1], 0.0
    return Realisation(whole, fractions, stiff, mass, output)
