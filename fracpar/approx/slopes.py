"""Rational functions for ∂g/∂s, the derivative of a target g by the exponent.

New weights on the poles of g's own approximant, or on those and one more, usually fit it well.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lstsq

from fracpar.approx.greedy import MOST_POLES, fit_newton_form
from fracpar.approx.rational_functions import (
    Factor,
    NewtonForm,
    PartialFractions,
    RationalApproximant,
    ScalarFunction,
    sample_points,
)
from fracpar.errors import ToleranceError

LOSS = 100.0  # the derivative may be this many tolerances off
FINEST = 1e-12  # that a fit is asked for


@dataclass(frozen=True)
class Slopes:
    """The rows of the `approximants`, one after another, are the derivatives of g's rows.

    If `shares_solves`, the solves of each include those of g, in their order.
    """

    approximants: list[RationalApproximant]
    shares_solves: bool = True


def slopes_of_relative(g: RationalApproximant, ratio: ScalarFunction, tolerance: float) -> Slopes:
    """In relative error. `ratio` is the derivative over g."""
    allowed = _allowed(g, ratio, tolerance)
    for poles in (g, _with_low_pole(g)):
        refitted = _refitted(poles, lambda x: ratio(x) * g.product(x), g.product, allowed)
        if refitted is not None:
            return Slopes([refitted])
    approximants = []
    for row, scale in enumerate(np.broadcast_to(g.scales, len(allowed))):
        form = _fitted(g, partial(_row_of, ratio, row), allowed[[row]])
        factors = (*g.factors[:-1], _row(g.factors[-1], row), form)
        approximants.append(replace(g, factors=factors, scales=np.array([scale])))
    return Slopes(approximants)


def slopes_of_decreasing(
    g: RationalApproximant, shape: ScalarFunction, tolerance: float, origin: float
) -> Slopes:
    """In absolute error. `shape` is the derivative over g at the lower bound."""
    allowed, peaks = _allowed(g, shape, tolerance), g.product(np.array(g.bounds[:1]))
    sizes = np.where(peaks == 0, 1.0, peaks)  # a row may have decayed to nothing
    refitted = _refitted(g, lambda points: peaks * shape(points), lambda _: sizes, allowed)
    if refitted is not None:
        return Slopes([refitted])
    form = _fitted(g, shape, allowed, origin).times(peaks[:, 0])
    return Slopes([replace(g, factors=(form,))], shares_solves=False)


def _with_low_pole(g: RationalApproximant) -> RationalApproximant:
    """As s nears 1, one pole near 0 takes all the weight, and the logarithm needs a second."""
    *earlier, last = g.factors
    if isinstance(last, NewtonForm):
        return g
    shifts = np.append(last.shifts, g.bounds[0] / 30)
    more = PartialFractions(shifts, np.pad(last.weights, ((0, 0), (0, 1))), last.constants)
    return replace(g, factors=(*earlier, more))


def _allowed(g: RationalApproximant, function: ScalarFunction, tolerance: float) -> np.ndarray:
    largest = np.abs(function(sample_points(g.bounds, 200))).max(axis=1)
    return max(LOSS * tolerance, FINEST) * np.maximum(largest, 1)


def _refitted(
    g: RationalApproximant, target: ScalarFunction, sizes: ScalarFunction, allowed: np.ndarray
) -> RationalApproximant | None:
    """g with other weights in its last factor, if its errors over `sizes` are then allowed."""
    *earlier, last = g.factors
    if len(last.shifts) > MOST_POLES:
        return None
    points, checks = sample_points(g.bounds, 12 * len(last.shifts) + 40), sample_points(g.bounds)
    if isinstance(last, NewtonForm):
        basis = last.basis(points)
    else:
        basis = np.vstack([np.ones(len(points)), 1 / np.add.outer(last.shifts, points)])
    basis, rows = basis * replace(g, factors=tuple(earlier)).product(points), []
    for values, size in zip(target(points), sizes(points), strict=True):
        scale = np.abs(basis / size).max(axis=1)
        rows.append(lstsq((basis / size).T / scale, values / size, cond=1e-15)[0] / scale)
    weights = np.array(rows)
    if isinstance(last, NewtonForm):
        fit = replace(g, factors=(*earlier, replace(last, coefficients=weights)))
    else:
        fractions = PartialFractions(last.shifts, weights[:, 1:], weights[:, 0])
        fit = replace(g, factors=(*earlier, fractions))
    errors = np.abs((fit.product(checks) - target(checks)) / sizes(checks)).max(axis=1)
    return fit if (errors <= allowed).all() else None


def _fitted(
    g: RationalApproximant, target: ScalarFunction, allowed: np.ndarray, origin: float = 0.0
) -> NewtonForm:
    """With poles of its own."""
    sizes = allowed / (tolerance := min(allowed.min(), 1e-2))
    form, error = fit_newton_form(
        lambda points: target(points) / sizes[:, None], g.bounds, tolerance / 10, origin
    )
    if not error <= tolerance:
        raise ToleranceError(
            f"The derivative by the exponent is out of reach on this spectrum: the best "
            f"approximation is off by {error:.1e}. Raise the tolerance."
        )
    return form.times(sizes)


def _row_of(function: ScalarFunction, row: int, points: np.ndarray) -> np.ndarray:
    return function(points)[[row]]


def _row(factor: Factor, row: int) -> Factor:
    if isinstance(factor, NewtonForm):
        return replace(factor, coefficients=factor.coefficients[[row]])
    return PartialFractions(factor.shifts, factor.weights[[row]], factor.constants[[row]])
