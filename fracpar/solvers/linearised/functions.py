"""The change of g(A) M⁻¹ load with the load, the operator and the exponent."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fracpar.approx.evolution import Decay, Growth
from fracpar.approx.rational_functions import NewtonForm, RationalApproximant
from fracpar.approx.targets import InversePowers
from fracpar.linalg.matrix_function import Trace
from fracpar.linalg.sweeps import Solve, Sweeps
from fracpar.operators.parameter import Parameter
from fracpar.parallel.reductions import global_any
from fracpar.solvers.linearised.algebra import symmetric
from fracpar.solvers.linearised.graph import Step, Variable, Vectors
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent
from fracpar.solvers.linearised.symbolic import controls_in
from fracpar.tape.inputs import Control


class Row(NamedTuple):
    """One of a target's rows. Its exponent changes by `sign` times the change of `exponent`."""

    number: int
    exponent: Parameter
    sign: float = 1.0


class _Function(Step):
    def __init__(self, load: Variable, trace: Trace, rows: Sequence[Row], tolerance: float) -> None:
        super().__init__(load)
        self._trace, self._rows, self._tolerance = trace, rows, tolerance

    def coefficient_controls(self, sweep: Sweep) -> Collection[Control]:
        return [*sweep.of_operator, *self._of_exponents(sweep)]

    def _of_exponents(self, sweep: Sweep) -> list[Control]:
        return controls_in([row.exponent.controls for row in self._rows], sweep.controls)

    def _approximant(self, sweep: Sweep) -> RationalApproximant:
        trace = self._trace
        return trace.approximant or sweep.discretisation.functions.approximant(trace.target)

    def _sweeps(self, sweep: Sweep, approximant: RationalApproximant | None = None) -> Sweeps:
        approximant = approximant or self._approximant(sweep)
        return Sweeps(sweep.discretisation.linear, approximant, self._tolerance)

    def _solutions(self, sweep: Sweep) -> Sequence[np.ndarray] | None:
        """In multiples of the trace's unit. None where no control meets them."""
        trace, pencil = self._trace, sweep.discretisation.pencil
        if sweep.of_operator:
            if isinstance(trace.target, InversePowers):
                trace.target.method.check_differentiable()
            if pencil.is_singular:
                sweep.stiffness.check_null_space_stays(sweep.of_operator)
        if not self.coefficient_controls(sweep) or not global_any(pencil.comm, trace.load != 0):
            return None
        if trace.solutions is not None:
            return trace.solutions
        sweeps, solutions = self._sweeps(sweep), list[np.ndarray]()
        solve = sweeps.solver()

        def keep(shift: float, load: np.ndarray) -> np.ndarray:
            solutions.append(solve(shift, load))
            return solutions[-1]

        sweeps.forward(trace.load / trace.unit, keep)
        return solutions

    def _slopes(self, sweep: Sweep, solutions: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The derivative of each of the target's rows by its exponent."""
        trace, g = self._trace, self._approximant(sweep)
        assert isinstance(trace.target, InversePowers | Decay | Growth)
        slopes = sweep.discretisation.functions.slopes(trace.target, g, self._tolerance)
        rows = []
        for approximant in slopes.approximants:
            sweeps = self._sweeps(sweep, approximant)
            known = zip(_shifts(g), solutions, strict=True) if slopes.shares_solves else ()
            rows += sweeps.forward(trace.load / trace.unit, _reusing(list(known), sweeps.solver()))
        return [trace.unit * row for row in rows]

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        solutions, sweeps = self._solutions(sweep), self._sweeps(sweep)
        zero, solve = np.zeros(len(self._trace.load)), sweeps.solver()
        results = [zero] * len(self._rows)
        is_perturbed, earlier = solutions is not None and sweep.of_operator, iter(solutions or ())

        def perturbed(shift: float, load: np.ndarray) -> np.ndarray:
            change = sweep.times_stiffness_change(sweep.extended(next(earlier)))
            return solve(shift, load - self._trace.unit * change)

        if changes[0] is not None or is_perturbed:
            load = zero if changes[0] is None else changes[0]
            fields = sweeps.forward(load, perturbed if is_perturbed else solve)
            results = [fields[row.number] for row in self._rows]
        if solutions is not None and self._of_exponents(sweep):
            slopes = self._slopes(sweep, solutions)
            for i, (number, exponent, sign) in enumerate(self._rows):
                results[i] = results[i] + sign * sweep.change_of(exponent) * slopes[number]
        return results

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        solutions = self._solutions(sweep)
        if solutions is not None and self._of_exponents(sweep):
            slopes = self._slopes(sweep, solutions)
            for i, dual in duals.items():
                number, exponent, sign = self._rows[i]
                sweep.add_to_parameter(exponent, dual, sign * slopes[number])

        def pair(number: int, z: np.ndarray) -> None:
            if solutions is not None and sweep.of_operator:
                x = -self._trace.unit * solutions[number]
                sweep.add_stiffness(sweep.extended(z), sweep.extended(x))

        if not (wanted[0] or (solutions is not None and sweep.of_operator)):
            return ()
        by_row: dict[int, np.ndarray] = {}
        for i, dual in duals.items():
            by_row[self._rows[i].number] = by_row.get(self._rows[i].number, 0) + dual
        return [self._sweeps(sweep).backward(by_row, pair)]


def _shifts(g: RationalApproximant) -> Iterator[float]:
    """In the order of the solves."""
    for factor in g.factors:
        yield from factor.shifts if isinstance(factor, NewtonForm) else np.sort(factor.shifts)


def _reusing(known: list[tuple[float, np.ndarray]], solve: Solve) -> Solve:
    """It takes each known solution in its turn, and solves at the shifts between."""
    known.reverse()
    return lambda shift, load: (
        known.pop()[1] if known and known[-1][0] == shift else solve(shift, load)
    )


def fixed_function_of(load: Variable, trace: Trace, tolerance: float) -> Variable:
    """The field of a trace's one row, as if g(A) did not depend on the controls."""
    approximant = trace.approximant
    assert approximant is not None

    def apply(sweep: Sweep, values: np.ndarray) -> np.ndarray:
        sweeps = Sweeps(sweep.discretisation.linear, approximant, tolerance)
        return sweeps.forward(values, sweeps.solver())[0]

    return symmetric(load, apply)


def function_of(
    load: Variable, trace: Trace, rows: Sequence[Row], tolerance: float
) -> list[Variable]:
    """A field for each of these rows, without any constants that a singular operator has."""
    step = _Function(load, trace, rows, tolerance)
    return [Variable(step, output) for output in range(len(rows))]
