"""The solves of a rational approximant r, gone through forward or backward for its derivatives.

A change δK of the stiffness changes each solution x = (K + dM)⁻¹b by −(K + dM)⁻¹ δK x. So a
derivative of r(A) M⁻¹ load takes the same solves, with the solutions of the first pass at hand.
"""

from collections.abc import Callable, Mapping

import numpy as np

from fracpar.approx.rational_functions import NewtonForm, PartialFractions, RationalApproximant
from fracpar.linalg.scaling import unit_of
from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.subspace import Recycler

Solve = Callable[[float, np.ndarray], np.ndarray]  # (K + shift M)⁻¹ load
Pair = Callable[[int, np.ndarray], None]  # a solve's number, and its adjoint solution


class Sweeps:
    """Each solve's error is relative to its own energy norm, which is what δK meets."""

    def __init__(
        self, linear: ShiftedSolver, approximant: RationalApproximant, tolerance: float
    ) -> None:
        self._linear, self._pencil, self._approximant = linear, linear.pencil, approximant
        # Errors add up along a chain of solves; those of a sum are weighted like its terms.
        chained = sum(
            len(factor.shifts) if isinstance(factor, NewtonForm) else 1
            for factor in approximant.factors
        )
        self._relative = tolerance / max(chained, 2)
        linear.note_lowest(approximant.bounds[0])

    def solver(self, seed: np.ndarray | None = None) -> Solve:
        """Its solves start from the span of `seed` and of the earlier ones."""
        recycler = Recycler(self._linear)
        if seed is not None:
            recycler.add(seed)

        def solve(shift: float, load: np.ndarray) -> np.ndarray:
            unit = unit_of(self._pencil.comm, load)
            return unit * recycler.solve(shift, load / unit, relative=self._relative)[0]

        return solve

    def _project(self, load: np.ndarray) -> np.ndarray:
        return self._linear.project(load, self._relative)

    def forward(self, load: np.ndarray, solve: Solve) -> list[np.ndarray]:
        """The rows of r(A) M⁻¹ load. It calls `solve` in the order in which `Evaluation` solves."""
        load, rows = self._pencil.null_space.deflated_load(load), list[np.ndarray]()
        for factor in self._approximant.factors:
            if rows:
                field, load = rows[0], self._pencil.times_mass(rows[0])
            elif isinstance(factor, NewtonForm) or factor.constants.any():
                field = self._project(load)
            else:
                field = np.zeros(len(load))
            if isinstance(factor, PartialFractions):
                rows = [constant * field for constant in factor.constants]
                for j in np.argsort(factor.shifts):
                    _add(rows, factor.weights[:, j], solve(factor.shifts[j], load))
                continue
            rows = [coefficient * field for coefficient in factor.coefficients[:, 0]]
            for k, shift in enumerate(factor.shifts):
                solution = solve(shift, self._pencil.times_mass(field))
                field = factor.constants[k] * field + factor.residues[k] * solution
                _add(rows, factor.coefficients[:, k + 1], field)
        powers = np.broadcast_to(self._approximant.scales, len(rows))
        return [np.ldexp(row, power) for row, power in zip(rows, powers, strict=True)]

    def backward(self, duals: Mapping[int, np.ndarray], pair: Pair) -> np.ndarray:
        """The field z with z · load = Σ duals[row] · row, for the rows that `forward` gives.

        A change δK changes that sum by −Σ zᵢ · δK xᵢ, where `pair` is given each i and zᵢ.
        """
        pencil, factors, scales = self._pencil, self._approximant.factors, self._approximant.scales
        duals = {
            row: np.ldexp(pencil.null_space.deflated_load(dual), scales[row % len(scales)])
            for row, dual in duals.items()
        }
        first = self._approximant.solves
        for number, factor in reversed(list(enumerate(factors))):
            first -= len(factor.shifts)
            if isinstance(factor, NewtonForm):
                load = self._back_through_chain(factor, duals, first, pair)
                result = load if number else self._project(load)
            else:
                field = self._back_through_sum(factor, duals, first, pair)
                result = pencil.times_mass(field) if number else field
            duals = {0: result}  # a load for the factor before, and in the end a field
        return pencil.null_space.deflated_field(duals[0])

    def _back_through_sum(
        self, factor: PartialFractions, duals: Mapping[int, np.ndarray], first: int, pair: Pair
    ) -> np.ndarray:
        total = np.zeros(self._pencil.nodes.local_size)
        if factor.constants.any():
            total = self._project(_combined(factor.constants, duals))
        solve = self.solver(total)
        for number, j in enumerate(np.argsort(factor.shifts), start=first):
            solution = solve(factor.shifts[j], _combined(factor.weights[:, j], duals))
            pair(number, solution)
            total += solution
        return total

    def _back_through_chain(
        self, factor: NewtonForm, duals: Mapping[int, np.ndarray], first: int, pair: Pair
    ) -> np.ndarray:
        """By Horner's rule, in loads."""
        solve, load = self.solver(), _combined(factor.coefficients[:, -1], duals)
        for k in reversed(range(len(factor.shifts))):
            solution = solve(factor.shifts[k], factor.residues[k] * load)
            pair(first + k, solution)
            load = factor.constants[k] * load + self._pencil.times_mass(solution)
            load += _combined(factor.coefficients[:, k], duals)
        return load


def _add(rows: list[np.ndarray], weights: np.ndarray, field: np.ndarray) -> None:
    for row, weight in zip(rows, weights, strict=True):
        if weight:
            row += weight * field


def _combined(weights: np.ndarray, duals: Mapping[int, np.ndarray]) -> np.ndarray:
    first, *others = (weights[row] * dual for row, dual in duals.items())
    return sum(others, first)
