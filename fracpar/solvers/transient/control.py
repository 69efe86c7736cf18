"""Choose the length and the order of each step, so that its local error is within a tolerance.

Unlike a Runge–Kutta method, a BDF keeps its order in the stiff modes, and a step is one solve.
Steps are such that the implicit shift is a power of two over the end time, whatever the order, so
a few fits serve them all. Only the last steps before a stop may have another length.
"""

import math
from dataclasses import dataclass
from typing import Self

from fracpar.errors import ToleranceError
from fracpar.linalg.matrix_function import Approximation
from fracpar.restart.state import Record
from fracpar.solvers.transient.forcing import NotFinite
from fracpar.solvers.transient.history import History, leading_coefficient
from fracpar.solvers.transient.imex import ImexBdf, Stride
from fracpar.solvers.transient.timetable import Timetable

HIGHEST_ORDER = 5
FEWEST_STEPS = 32  # with fewer, an instability could grow from a small seed unseen
MOST_STEPS, TRIAL_STEPS = 1_000_000, 2000  # the first is foreseen from the pace of the second
SAFETY = 0.6  # the share of the tolerance that a new step aims at
NEGLIGIBLE = 1e-4  # of the tolerance: below it an estimate is noise, which must decide nothing
LANDING = 8  # equal steps, at most, up to a stop
SHORTEST = 2.0**-46  # step, relative to the time


class Breakdown(ToleranceError):
    """No step is short enough to go on."""


@dataclass
class ControlState:
    """`order` and `wanted` are for the next step, and `held` counts the steps that had them.

    Local errors are relative to the `largest` norm of u so far, or to `least_size`.
    """

    history: History
    tolerance: float
    longest: float
    least_size: float
    largest: float
    wanted: float
    order: int = 1
    held: int = 0
    steps: int = 0
    trial_start: float = 0.0

    @classmethod
    def read(cls, record: Record) -> Self | None:
        history = History.read(record, "control.history")
        if history is None:
            return None
        tolerance, longest, least_size, largest, wanted = record.notes["control.sizes"]
        order, held, steps = record.notes["control.counts"]
        trial = record.notes["control.trial"]
        return cls(
            history, tolerance, longest, least_size, largest, wanted, order, held, steps, trial
        )

    def write(self, record: Record) -> None:
        self.history.write(record, "control.history")
        sizes = [self.tolerance, self.longest, self.least_size, self.largest, self.wanted]
        record.put("control.sizes", sizes)
        record.put("control.counts", [self.order, self.held, self.steps])
        record.put("control.trial", self.trial_start)


def first_state(
    start: History, size: float, least_size: float, tolerance: float, longest: float
) -> ControlState:
    """`size` is the norm of the initial value."""
    return ControlState(start, tolerance, longest, least_size, size, longest)


class StepControl:
    """One that `prefers_order` takes the highest order that lets the step double, and not the
    order that allows the longest. That is for what moves unseen in u, as its derivatives may.
    """

    def __init__(self, scheme: ImexBdf, timetable: Timetable, prefers_order: bool = False) -> None:
        self._scheme, self._timetable, self._problem = scheme, timetable, scheme.problem
        self._enough_growth = 2.0 if prefers_order else math.inf

    def advance(self, state: ControlState) -> tuple[Stride, list[Approximation]]:
        """Take one step that passes the test of its error. Returns it, and its solves."""
        self._check_pace(state)
        if state.history.is_starting:
            state.order, state.held = 1, 0
            state.wanted = min(state.wanted, 16 * state.longest * math.sqrt(state.tolerance))
        rejections = 0
        while True:
            stride, failure = self._next_stride(state), None
            try:
                history, stride, error, size, solves = self._attempt(state, stride)
            except NotFinite as caught:
                error, failure = math.inf, caught
            if error <= 1:
                break
            rejections, length = rejections + 1, stride.step * stride.count
            shrinking = min(max((SAFETY / error) ** (1 / (state.order + 1)), 1 / 16), 0.7)
            state.wanted, state.held = length * shrinking, 0
            if rejections > 1:  # the history is not smooth, or this order is not stable
                state.order = max(state.order - 1, 1)
            if state.wanted < self._shortest(state):
                raise self._breakdown(state, failure)
        self._accept(state, history)
        state.largest, state.held = max(state.largest, size), state.held + 1
        if not state.history.is_starting and state.held > state.order:
            self._choose(state)
        return stride, solves

    def repeat(self, state: ControlState, stride: Stride) -> list[Approximation]:
        """Take a step that has passed its test in an earlier run."""
        history, solves = self._scheme.take(state.history, stride)
        self._accept(state, history)
        return solves

    def _accept(self, state: ControlState, history: History) -> None:
        is_switch = self._timetable.is_switch(history.time)
        state.history = History.starting(history.time, history.field) if is_switch else history
        state.steps += 1

    def _next_stride(self, state: ControlState) -> Stride:
        time, end = state.history.time, self._problem.end_time
        rung = leading_coefficient(state.order) * end
        allowed = self._timetable.longest_step(time, min(state.wanted, state.longest))
        step = rung * 2.0 ** math.floor(math.log2(allowed / rung) + 1e-9)
        if step < self._shortest(state) / 2:
            raise self._breakdown(state, None)
        stop = self._timetable.next_stop(time)
        count = math.ceil((stop - time) / step * (1 - 1e-9))
        if count <= LANDING:
            step = (stop - time) / count
        return Stride(stop if count == 1 else time + step, state.order, step)

    def _attempt(
        self, state: ControlState, stride: Stride
    ) -> tuple[History, Stride, float, float, list[Approximation]]:
        """Also the error as a share of what is allowed, the norm of the new u, and the solves."""
        pencil, agree = self._problem.discretisation.pencil, self._scheme.groups.agree
        history, solves = self._scheme.take(state.history, stride)
        if state.history.is_starting:  # nothing predicts the first step: compare it with halves
            whole, stride = history.field, stride.halved()
            history, solves = self._scheme.take(state.history, stride)
            error = pencil.norm(history.field - whole)
        else:
            error = pencil.norm(history.differences[-2]) / (stride.order + 1)
        size = self._problem.norm(history.field)
        # What inexact solves add to the differences does not shrink with the step.
        noise = 30 * solves[-1].solver_error * pencil.norm(history.field)
        allowed = state.tolerance * max(state.largest, state.least_size, size) + noise
        error, size = agree((float(error / allowed) if allowed else 0.0, float(size)))
        if not math.isfinite(error + size):
            return history, stride, math.inf, size, solves
        if not (state.largest or state.least_size):  # u leaves 0, and nothing foretold its size
            state.least_size = 1e-3 * size
        return history, stride, error, size, solves

    def _choose(self, state: ControlState) -> None:
        """Among this order and its neighbours, the one that allows the longest step."""
        pencil, history = self._problem.discretisation.pencil, state.history
        allowed = state.tolerance * max(state.largest, state.least_size)
        choices = []
        for order in range(max(state.order - 1, 1), min(state.order + 1, HIGHEST_ORDER) + 1):
            error = pencil.norm(history.differences[order + 1]) / (order + 1)
            share = max(float(error / allowed), NEGLIGIBLE) if allowed else NEGLIGIBLE
            growth = (SAFETY / share) ** (1 / (order + 1))
            choices.append((min(growth, self._enough_growth), order, growth))
        _, state.order, growth = self._scheme.groups.agree(max(choices))
        state.wanted, state.held = history.step * min(growth, 8.0), 0

    def _shortest(self, state: ControlState) -> float:
        return SHORTEST * max(state.history.time, SHORTEST * self._problem.end_time)

    def _check_pace(self, state: ControlState) -> None:
        if not state.steps or state.steps % TRIAL_STEPS:
            return
        time = state.history.time
        step, state.trial_start = (time - state.trial_start) / TRIAL_STEPS, time
        if self._problem.end_time - time > MOST_STEPS * step:
            raise Breakdown(
                f"At t = {time:.4g} the source changes so fast, with t or with u, that steps of "
                f"{step:.1e} are needed: more than {MOST_STEPS:,} of them. Shorten the time, "
                "raise the time tolerance, or make the source milder."
            )

    def _breakdown(self, state: ControlState, failure: NotFinite | None) -> Breakdown:
        time = state.history.time
        if failure is not None:
            return Breakdown(f"At t = {time:.4g} the {failure.reason}")
        return Breakdown(
            f"At t = {time:.4g} the time steps have shrunk to rounding, and the L2 norm of u has "
            f"reached {state.largest:.3g}: u or the source blows up there. End the run before it."
        )
