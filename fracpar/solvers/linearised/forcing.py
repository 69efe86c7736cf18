"""The change of the load of source(t, u), with u and with the controls."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from fracpar.errors import InputError
from fracpar.fem.load import ACCURACY
from fracpar.solvers.linearised.graph import Step, Variable, Vectors
from fracpar.solvers.linearised.loads import add_load_gradient, load_change, transposed
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent
from fracpar.solvers.linearised.symbolic import change_of, check_differentiable, controls_in
from fracpar.solvers.transient.source import SourceFunction
from fracpar.tape.block import Directions
from fracpar.tape.inputs import Control
from fracpar.tape.watch import Sketch, WatchedSource


class TapedSource:
    def __init__(self, function: SourceFunction, watched: WatchedSource) -> None:
        self._function, self._watched, self.u = function, watched, function.u

    @cached_property
    def controls(self) -> list[Control]:
        return controls_in(self._watched.inputs)

    def at(self, sweep: Sweep, time: float, state: np.ndarray, is_checked: bool) -> Expr:
        """It holds until the next call. Refuses a source whose expression hides a dependence."""
        if controls_in(self._watched.hidden, sweep.controls):
            raise _hidden("a control")
        if not is_checked:
            self.u.dat.data_wo[:] = state + 2.0**-20 * (abs(state) + 2.0**-20)
            nearby = Sketch.of(self._function.at(time), self.u)
        self.u.dat.data_wo[:] = state
        value = self._function.at(time)
        if not is_checked:
            has_changed = not Sketch.of(value, self.u).has_values_of(nearby)
            if self.u.comm.allreduce(has_changed, MPI.LOR):
                raise _hidden("u")
        check_differentiable(value, [self.u, *sweep.controls], "source")
        return value


def _hidden(what: str) -> InputError:
    return InputError(
        f"The source function computes with {what}, as by assemble, interpolate or assign, so "
        "its derivative is not known. Return a UFL expression of it, or take the steps in a loop "
        "of your own with FractionalSolver and its shift."
    )


class _Forcing(Step):
    has_curvature = True

    def __init__(
        self, source: TapedSource, time: float, state: np.ndarray, change: Variable, accuracy: float
    ) -> None:
        super().__init__(change)
        self._source, self._time, self._state, self._accuracy = source, time, state, accuracy
        self._is_checked = False

    def data_controls(self, sweep: Sweep) -> Collection[Control]:
        return controls_in(self._source.controls, sweep.controls)

    def _expression(self, sweep: Sweep) -> Expr:
        value = self._source.at(sweep, self._time, self._state, self._is_checked)
        self._is_checked = True
        return value

    def _directions(self, changes: Vectors, sweep: Tangent) -> Directions:
        if changes[0] is None:
            return sweep.directions
        return {**sweep.directions, self._source.u: sweep.function(changes[0])}

    def _transposed(self, sweep: Gradient, value: Expr, dual: np.ndarray) -> Vectors:
        add_load_gradient(sweep, value, dual, "source", self._accuracy)
        by_state = transposed(sweep, value, self._source.u, dual, "source", self._accuracy)
        return [None if by_state is None else by_state.dat.data_ro.copy()]

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        directions = self._directions(changes, sweep)
        return [load_change(sweep, self._expression(sweep), directions, "source", self._accuracy)]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        return self._transposed(sweep, self._expression(sweep), duals[0])

    def curvature(
        self, duals: dict[int, np.ndarray], changes: Vectors, tangent: Tangent, sweep: Gradient
    ) -> Vectors:
        change = change_of(self._expression(sweep), self._directions(changes, tangent))
        return () if change is None else self._transposed(sweep, change, duals[0])


def forcing_of(
    source: TapedSource, time: float, state: np.ndarray, change: Variable, accuracy: float | None
) -> Variable:
    """`state` and its `change` are whole fields."""
    return Variable(_Forcing(source, time, state, change, accuracy or ACCURACY))
