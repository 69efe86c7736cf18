"""The graphs of an evolution in time: exact, in equal steps, or in steps that were chosen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracpar.approx.targets import InversePowers
from fracpar.linalg.matrix_function import Approximation, Trace
from fracpar.operators.parameter import Parameter
from fracpar.solvers.linearised.algebra import (
    combination,
    extended,
    mass_load,
    null_component,
    projected,
    times_mass,
    total,
)
from fracpar.solvers.linearised.forcing import TapedSource, forcing_of
from fracpar.solvers.linearised.functions import Row, function_of
from fracpar.solvers.linearised.graph import Variable
from fracpar.solvers.linearised.lifting import lifting_of
from fracpar.solvers.linearised.loads import Integrable, load_of
from fracpar.solvers.transient.history import History
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.trajectory import Leg

NEGLIGIBLE = 1e-14  # the weight of a level that a history has forgotten, but for rounding


class Level(NamedTuple):
    """A field of the trajectory, and its change."""

    field: np.ndarray
    change: Variable


Blend = Sequence[tuple[float, Level]]


class Evolution:
    """The methods give the snapshots as whole fields, in the user's order."""

    def __init__(
        self, problem: InitialValueProblem, exponent: Parameter, initial: Integrable
    ) -> None:
        self._problem, self._exponent = problem, exponent
        self._lifting = lifting_of(problem.discretisation, problem.lifting, problem.tolerance)
        self._initial_load = combination(
            (1.0, load_of(initial, "initial value")), (-1.0, mass_load(self._lifting))
        )
        self._initial = projected(self._initial_load)

    def exact(self, source: Integrable, decay: Trace, growth: Trace) -> list[Variable]:
        problem, load = self._problem, load_of(source)
        later = sorted({time for time in problem.times if time > 0})
        rows = [Row(number, self._exponent) for number in range(len(later))]
        decayed = function_of(self._initial_load, decay, rows, problem.tolerance)
        grown = function_of(load, growth, rows, problem.tolerance)
        mean, rate, fields = null_component(self._initial_load), null_component(load), {}
        for time, first, second in zip(later, decayed, grown, strict=True):
            fields[time] = combination((1.0, first), (1.0, second), (1.0, mean), (time, rate))
        return [self._whole(fields[time] if time else self._initial) for time in problem.times]

    def equal_steps(self, source: TapedSource, solves: Sequence[Approximation]) -> list[Variable]:
        """BDF2 after a step of Euler's method, with snapshots interpolated between the levels."""
        problem, step = self._problem, self._problem.end_time / len(solves)
        levels = [Level(problem.initial_field(), self._initial)]
        for count, solve in enumerate(solves):
            now, before = levels[-1], levels[max(count - 1, 0)]
            known = [(4 / 3, now), (-1 / 3, before)] if count else [(1.0, now)]
            guess = [(2.0, now), (-1.0, before)]
            levels.append(self._step(source, (count + 1) * step, guess, known, solve))
        snapshots = []
        for time in problem.times:
            count = min(int(time / step), len(solves) - 1)
            share, (now, after) = time / step - count, levels[count : count + 2]
            snapshots.append(
                self._whole(combination((1 - share, now.change), (share, after.change)))
            )
        return snapshots

    def chosen_steps(self, source: TapedSource, legs: Sequence[Leg]) -> list[Variable]:
        """The history is followed in the weights that it gives to the latest levels."""
        problem = self._problem
        levels = [Level(problem.initial_field(), self._initial)]
        history, reached = (
            History.starting(0.0, np.ones(1)),
            [self._initial] * problem.times.count(0),
        )
        for stride, solves, accuracy, restarts, snapshots in legs:
            for left, solve in zip(reversed(range(stride.count)), solves, strict=True):
                time, history = (
                    stride.end - left * stride.step,
                    history.resampled(stride.order, stride.step),
                )
                guess, known = (
                    list(zip(weights, levels, strict=True))
                    for weights in (history.extrapolated(), history.known_part())
                )
                levels.append(self._step(source, time, guess, known, solve, accuracy))
                history = History(
                    history.time, history.step, np.pad(history.differences, ((0, 0), (0, 1)))
                )
                history = history.extended(time, np.eye(len(levels))[-1])
                first = np.argmax(abs(history.differences).max(axis=0) > NEGLIGIBLE)
                history, levels = (
                    History(time, history.step, history.differences[:, first:]),
                    levels[first:],
                )
            if restarts:
                history, levels = History.starting(history.time, np.ones(1)), levels[-1:]
            reached += [levels[-1].change] * (snapshots - len(reached))
        return [self._whole(reached[row]) for row in np.argsort(problem.order)]

    def _step(
        self,
        source: TapedSource,
        time: float,
        guess: Blend,
        known: Blend,
        solve: Approximation,
        accuracy: float | None = None,
    ) -> Level:
        """(A^s + c)u = f(t, guess) + c known."""
        problem, trace = self._problem, solve.trace
        assert trace is not None and isinstance(trace.target, InversePowers)
        state = problem.solution(np.sum([weight * level.field for weight, level in guess], axis=0))
        forcing = forcing_of(source, time, state.dat.data_ro, self._whole(_change(guess)), accuracy)
        load = combination((1.0, forcing), (trace.target.shift, times_mass(_change(known))))
        (field,) = function_of(load, trace, [Row(0, self._exponent)], problem.tolerance / 10)
        mean = 1 / trace.target.shift, null_component(load)
        return Level(solve.fields[0], combination((1.0, field), mean))

    def _whole(self, field: Variable) -> Variable:
        return total(extended(field), self._lifting)


def _change(blend: Blend) -> Variable:
    return combination(*((weight, level.change) for weight, level in blend))
