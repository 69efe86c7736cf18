"""One rational approximant, applied to hundreds of loads.

Where they fit in memory each shift keeps a factorisation, and solves for a block of loads at once.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fracpar.approx.rational_functions import PartialFractions, RationalApproximant
from fracpar.linalg.choice import can_keep_factors
from fracpar.linalg.shifted import ShiftedSolver

BLOCK = 32  # loads
RELATIVE = 1e-11  # so that the result is the same on any number of ranks
FAR = 1e5  # times the upper bound: a shift at which the solve is a projection


class ManyLoads:
    """The approximant has one row, and factors that are partial fractions."""

    def __init__(self, linear: ShiftedSolver, approximant: RationalApproximant) -> None:
        self._pencil, self._factors = linear.pencil, list[PartialFractions]()
        for factor in approximant.factors:
            assert isinstance(factor, PartialFractions)
            is_first = not self._factors
            self._factors.append(_without_constant(factor, approximant) if is_first else factor)
        shifts = sorted({shift for factor in self._factors for shift in factor.shifts})
        options = linear.options
        if not options.chooses_solver and can_keep_factors(self._pencil.nodes, len(shifts)):
            options = replace(options, preset="direct", auxiliary=True)
            self._solvers = {shift: linear.with_options(options) for shift in shifts}
        else:
            self._solvers = dict.fromkeys(shifts, linear)

    def fields(self, loads: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """For each load in turn, without the approximant's scales."""
        waiting = iter(loads)
        while block := list(itertools.islice(waiting, BLOCK)):
            fields = np.zeros((len(block), len(block[0])))
            for number, factor in enumerate(self._factors):
                current = np.array(list(map(self._pencil.times_mass, fields)) if number else block)
                fields *= factor.constants[0]
                for shift, weight in zip(factor.shifts, factor.weights[0], strict=True):
                    fields += weight * self._solvers[shift].solve_block(shift, current, RELATIVE)
            yield from fields


def _without_constant(factor: PartialFractions, whole: RationalApproximant) -> PartialFractions:
    """The constant would take a projection of each load, which costs more than a block's solve."""
    if not factor.constants.any():
        return factor
    far = FAR * max(whole.bounds[1], factor.shifts.max())
    weights = np.column_stack([factor.weights, far * factor.constants])
    return PartialFractions(np.append(factor.shifts, far), weights, 0 * factor.constants)
