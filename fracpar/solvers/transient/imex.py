"""One step of a BDF that is implicit in A^s, with the source taken at the extrapolated u."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracpar.approx.methods.rational import Rational
from fracpar.approx.targets import InversePowers
from fracpar.linalg.matrix_function import Approximation
from fracpar.parallel.groups import Groups
from fracpar.restart.progress import Progress
from fracpar.solvers.transient.forcing import Forcing
from fracpar.solvers.transient.history import History, leading_coefficient
from fracpar.solvers.transient.problem import InitialValueProblem

SHIFT_BITS = 38  # steps that differ by rounding alone share one fit


def implicit_solve(
    problem: InitialValueProblem, shift: float, load: np.ndarray, tolerance: float, groups: Groups
) -> tuple[np.ndarray, Approximation]:
    """(A^s + shift)⁻¹ M⁻¹ load, and the record of its errors."""
    discretisation = problem.discretisation
    approximation = discretisation.functions.apply(
        InversePowers(Rational(tolerance=tolerance), (problem.exponent,), shift),
        load,
        tolerance,
        Progress(groups, must_reproduce=True),
    )
    mean = discretisation.pencil.null_space.component(load) / shift
    field = approximation.fields[0] + mean
    return field, replace(approximation, fields=[field])


@dataclass(frozen=True)
class Stride:
    """Equal steps of one order, up to `end`."""

    end: float
    order: int
    step: float
    count: int = 1

    def halved(self) -> "Stride":
        return Stride(self.end, self.order, self.step / 2, 2 * self.count)


@dataclass(frozen=True)
class ImexBdf:
    """`tolerance` is that of each implicit solve, and `accuracy` that of each load."""

    problem: InitialValueProblem
    forcing: Forcing
    groups: Groups
    tolerance: float
    accuracy: float

    def take(
        self, history: History, stride: Stride, recorded: bool = False
    ) -> tuple[History, list[Approximation]]:
        """The loads' errors go into the report if they are `recorded`."""
        pencil, solves = self.problem.discretisation.pencil, []
        mantissa, power = math.frexp(leading_coefficient(stride.order) / stride.step)
        shift = math.ldexp(round(math.ldexp(mantissa, SHIFT_BITS)), power - SHIFT_BITS)
        for left in reversed(range(stride.count)):
            time = stride.end - left * stride.step
            history = history.resampled(stride.order, stride.step)
            load = self.forcing.load(time, history.extrapolated(), self.accuracy, recorded)
            load = load + shift * pencil.times_mass(history.known_part())
            field, solve = implicit_solve(self.problem, shift, load, self.tolerance, self.groups)
            history = history.extended(time, field)
            solves.append(solve)
        return history, solves
