"""How much of the error one degree more does not see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SAFETY = 1.1
LEAST_UNSEEN = 0.1
UNTESTED = 20.0  # the factor until the gap has been seen to fall
FALL = 2.5
SLIT_ORDER = 1.0  # the power of h in the error at a slit, or where a Dirichlet wall ends
LEAST_POWER = 0.7  # of the degree, that a cell's error is taken to fall by


class Comparison(NamedTuple):
    """Of two degrees on one mesh: the higher one's goal, and the gap to the lower one's.

    `drift` is how far both may be off because this mesh samples a file's data.
    """

    best: float
    gap: float
    drift: float = 0.0


def left_by_next_degree(degree: int, order: float) -> float:
    """Where the error falls like h^order whatever the degree, it falls like (p + 1)^(-2 order)."""
    return ((degree + 1) / (degree + 2)) ** (2 * order)


def unseen_in_layer(degree: int, order: float) -> float:
    """The error of degree p + 1 in such a place, over its gap to degree p."""
    left = left_by_next_degree(degree, order)
    return left / (1 - left)


def untested_factor(degree: int, layer_order: float) -> float:
    return max(UNTESTED, SAFETY * (1 + unseen_in_layer(degree, layer_order)))


def has_fallen(history: Sequence[Comparison]) -> bool:
    return 0 < FALL * history[-1].gap <= max(each.gap for each in history)


def error_factor(history: Sequence[Comparison], degree: int, layer_order: float) -> float:
    """The true error over the gap between two degrees, from each step's best value and gap.

    If the higher degree's own error is ρ times the gap, its value moves ρ times as far as the
    gap falls. So the history measures ρ, for corners and jumps as well as for layers.
    """
    if not has_fallen(history):
        return untested_factor(degree, layer_order)
    values, gaps, drifts = np.array(history, dtype=float).T
    start = np.flatnonzero(gaps >= FALL * gaps[-1])[-1]
    moves, fall = np.abs(np.diff(values[start:])), gaps[start] - gaps[-1]
    unexplained = np.maximum(moves - drifts[start:-1] - drifts[start + 1 :], 0)
    # A value that moves with the data measures nothing, and then ρ is as if untested.
    measured = min(moves.sum() / fall, max(unexplained.sum() / fall, UNTESTED))
    return SAFETY * (1 + max(measured, unseen_in_layer(degree, layer_order), LEAST_UNSEEN))


def next_degree_factor(
    history: Sequence[Comparison], ratio: float, degree: int, layer_order: float
) -> float:
    """The true error of degree p + 1 over its gap to p + 2, which is `ratio` times the last gap."""
    if not has_fallen(history) or ratio >= 1:
        return untested_factor(degree + 1, layer_order)
    by_degrees = max(1 / (1 - ratio), 1 + unseen_in_layer(degree + 1, layer_order))
    # At a singularity ρ grows about in proportion to the degree.
    by_meshes = error_factor(history, degree, layer_order) * (degree + 2) / (degree + 1)
    return max(SAFETY * min(by_degrees, UNTESTED), by_meshes)


def tails_by_cell(first: np.ndarray, second: np.ndarray, degree: int) -> np.ndarray:
    """Each cell's error of degree p + 1, from its gaps p to p + 1 and p + 1 to p + 2.

    They fix the power of the degree that its error falls by. A singular cell can hide behind
    many smooth ones in the sum of the gaps, and yet hold most of what lies beyond them.
    """
    ratios = np.clip(second / np.maximum(first, 1e-300), 1e-9, 1)
    powers = np.log(ratios) / np.log((degree + 1.5) / (degree + 2.5)) - 1
    left = ((degree + 2) / (degree + 3)) ** np.maximum(powers, LEAST_POWER)
    return SAFETY * second / (1 - left)
