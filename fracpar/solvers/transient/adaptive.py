"""Integrate to a tolerance on the global error.

Local errors say little of what the equation makes of them later. So a second trajectory halves
each controlled step. It is the result, and its distance from the first is the error that is
reported. Where that is too large, both start again with a tighter local tolerance.
"""

import math
from dataclasses import dataclass
from typing import Self

from fracpar.errors import ToleranceError
from fracpar.linalg.matrix_function import Approximation
from fracpar.restart.progress import TrackedProgress
from fracpar.restart.state import Record
from fracpar.solvers.report import Reporter
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.transient.control import (
    FEWEST_STEPS,
    Breakdown,
    ControlState,
    StepControl,
    first_state,
)
from fracpar.solvers.transient.forcing import Forcing, NotFinite
from fracpar.solvers.transient.history import History, leading_coefficient
from fracpar.solvers.transient.imex import ImexBdf, Stride
from fracpar.solvers.transient.problem import FINEST, InitialValueProblem
from fracpar.solvers.transient.snapshots import Snapshots
from fracpar.solvers.transient.timetable import Timetable
from fracpar.solvers.transient.trajectory import Leg, Schedule, Trajectories

TIME_TOLERANCE = 1e-4
TIGHTEST_LOCAL = 1e-12
MOST_PASSES = 6
APART = 0.3  # a relative distance at which the trajectories say nothing of each other any more


@dataclass
class Pass:
    """One integration from t = 0. `fine` is None once it has lost the controlled trajectory.

    `distance` is the largest between the two so far. `snapshot_error` is the largest that the
    relative error has been at a snapshot.
    """

    control: ControlState
    fine: History | None
    snapshots: Snapshots
    largest: float
    distance: float = 0.0
    method_error: float = 0.0
    solver_error: float = 0.0
    snapshot_error: float = 0.0

    @property
    def time_error(self) -> float:
        return self.distance / self.largest if self.largest else 0.0


@dataclass
class AdaptiveState:
    """`steps` counts those of all passes."""

    passes: int = 0
    steps: int = 0
    current: Pass | None = None

    @classmethod
    def read(cls, record: Record) -> Self:
        control = ControlState.read(record)
        if control is None or record.has_lost_fields:
            return cls()
        largest, distance, method_error, solver_error = record.notes["pass.sizes"]
        current = Pass(
            control,
            History.read(record, "pass.fine"),
            Snapshots.read(record, "snapshot"),
            largest,
            distance,
            method_error,
            solver_error,
            max(record.notes["pass.snapshot_errors"], default=0.0),
        )
        return cls(record.notes["passes"], record.notes["steps"], current)

    def write(self, record: Record) -> None:
        now = self.current
        assert now is not None
        record.put("passes", self.passes)
        record.put("steps", self.steps)
        record.put("pass.sizes", [now.largest, now.distance, now.method_error, now.solver_error])
        record.put("pass.snapshot_errors", [now.snapshot_error])
        now.control.write(record)
        now.snapshots.write(record, "snapshot")
        if now.fine is not None:
            now.fine.write(record, "pass.fine")


class AdaptiveBdf:
    """With a schedule to be `finer_than`, no step is over half as long as that had there."""

    def __init__(
        self,
        problem: InitialValueProblem,
        forcing: Forcing,
        timetable: Timetable,
        tolerance: float,
        reporter: Reporter,
        progress: TrackedProgress[AdaptiveState],
        finer_than: Schedule | None = None,
    ) -> None:
        self._halvings = 0
        if finer_than is not None:
            timetable = Timetable(finer_than.halved(), problem.times)
            self._halvings = finer_than.halvings + 1
        self.trajectories = Trajectories(problem.discretisation.nodes)  # if it is traced
        self._problem, self._forcing, self._timetable = problem, forcing, timetable
        self._tolerance, self._reporter, self._progress = tolerance, reporter, progress

    def integrate(self) -> FieldSequence:
        """u at the problem's times."""
        state, tolerance = self._progress.state, self._tolerance
        if state.current is None:
            least = self._progress.groups.agree(self._forcing.least_size(self._timetable))
            # A tighter tolerance has more steps to share it.
            local = min(tolerance / 6 * (tolerance / TIME_TOLERANCE) ** 0.2, 1e-4)
            state.current = self._new_pass(local, self._problem.end_time / FEWEST_STEPS, least)
        state.current.snapshots.migrate(self._problem)
        while True:
            current = state.current
            try:
                self._run(current)
            except Breakdown as breakdown:
                if self._is_final(current) or self._is_sure_to_break(current):
                    raise ToleranceError(str(breakdown), self._partial_result(current)) from None
                error = max(current.snapshot_error, 10 * tolerance)
            except ToleranceError as failure:
                failure.result = self._partial_result(current)
                raise
            else:
                error = current.time_error
                if error <= tolerance or self._is_final(current):
                    return self._result(current)
            control = current.control
            tightening = min(max((0.3 * tolerance / error) ** 1.25, 1e-4), 0.2)
            state.passes += 1
            state.current = self._new_pass(
                control.tolerance * tightening,
                control.longest / 2,
                min(control.least_size, 1e-3 * current.largest),
            )

    def repeat(self, schedule: Schedule) -> FieldSequence | None:
        """u by an earlier run's steps, if they still see the source and meet the tolerance.

        The result is then a smooth function of the data, as an optimisation needs.
        """
        timetable = self._timetable
        if schedule.switches != timetable.survey.switches or any(
            timetable.longest_step(each.end - each.count * each.step, each.step) < each.step / 2
            for each in schedule.strides
        ):
            return None
        current = self._new_pass(schedule.local_tolerance, math.inf, schedule.least_size)
        for stride in schedule.strides:
            scheme = self._scheme(current.control)
            try:
                solves = StepControl(scheme, timetable).repeat(current.control, stride)
                self._follow(current, scheme, stride, solves)
            except ToleranceError:
                return None
            if current.fine is None:
                return None
        if current.time_error > self._tolerance:
            return None
        self._progress.state.current, self._halvings = current, schedule.halvings
        return self._result(current)

    @property
    def schedule(self) -> Schedule:
        """Of the result, if it was traced."""
        assert self._progress.state.current is not None
        control = self._progress.state.current.control
        strides = [leg.stride for leg in self.trajectories.coarse]
        switches = self._timetable.survey.switches
        return Schedule(strides, control.tolerance, control.least_size, switches, self._halvings)

    def _new_pass(self, local: float, longest: float, least_size: float) -> Pass:
        self.trajectories = Trajectories(self._problem.discretisation.nodes)
        start = History.starting(0.0, self._problem.initial_field())
        size = self._progress.groups.agree(self._problem.norm(start.field))
        control = first_state(start, size, least_size, max(local, TIGHTEST_LOCAL), longest)
        fresh = Pass(control, start, Snapshots(self._progress.new_series()), size)
        self._keep_snapshots(fresh)
        return fresh

    def _run(self, current: Pass) -> None:
        state, end = self._progress.state, self._problem.end_time
        while not self._timetable.is_over(current.control.history.time):
            scheme = self._scheme(current.control)
            control = StepControl(scheme, self._timetable, prefers_order=self._halvings > 0)
            stride, solves = control.advance(current.control)
            if current.fine is not None:
                self._follow(current, scheme, stride, solves)
            state.steps += 1
            is_over = self._timetable.is_over(stride.end) and current.time_error <= self._tolerance
            left = math.ceil(current.control.steps * min(end / stride.end - 1, 1e3))
            total = state.steps + (0 if is_over else max(left, 1))
            shown = current.fine or current.control.history
            self._progress.reached(state.steps, total, shown.field)

    def _scheme(self, control: ControlState) -> ImexBdf:
        """The solves share the method's tolerance, though their number is not known.

        The first 128 steps take up to 0.6 of it. Each later batch has 16 times as many, and takes
        a quarter as much. A step is two solves, whose errors BDF5 passes on 2.3 times as large.
        """
        batch = (15 * control.steps // 128 + 1).bit_length() - 1 >> 2
        share = self._problem.tolerance / 1000 / 64**batch
        tolerance = max(min(share, control.tolerance / 1000), FINEST)
        groups = self._progress.groups
        return ImexBdf(self._problem, self._forcing, groups, tolerance, control.tolerance / 5)

    def _follow(
        self, current: Pass, scheme: ImexBdf, stride: Stride, controlled: list[Approximation]
    ) -> None:
        """In halves of a stride that the `controlled` solves have taken."""
        assert current.fine is not None
        try:
            fine, solves = scheme.take(current.fine, stride.halved(), recorded=True)
        except NotFinite:
            current.fine, current.distance = None, max(current.distance, current.largest)
            return
        gain = leading_coefficient(stride.order)
        current.method_error += gain * sum(solve.method_error for solve in solves)
        current.solver_error += gain * sum(solve.solver_error for solve in solves)
        self._reporter.report.bounds = solves[-1].bounds
        gap = self._problem.discretisation.pencil.norm(fine.field - current.control.history.field)
        gap, size = scheme.groups.agree((float(gap), self._problem.norm(fine.field)))
        current.largest, current.distance = max(current.largest, size), max(current.distance, gap)
        if current.control.history.is_starting:
            fine = History.starting(fine.time, fine.field)
        is_lost = not gap <= APART * max(current.largest, current.control.least_size)
        current.fine = None if is_lost else fine
        if is_lost:
            current.distance = max(current.distance, current.largest)
        self._keep_snapshots(current)
        if solves[-1].trace is not None:
            log, restarts = self.trajectories, current.control.history.is_starting
            after = scheme.accuracy, restarts, len(current.snapshots)
            log.fine.append(Leg(stride.halved(), log.kept(solves), *after))
            log.coarse.append(Leg(stride, log.kept(controlled), *after))

    def _keep_snapshots(self, current: Pass) -> None:
        if current.fine is not None and current.snapshots.add_reached(self._problem, current.fine):
            size = max(current.largest, current.control.least_size)
            error = current.distance / size if size else 0.0
            current.snapshot_error = max(current.snapshot_error, error)

    def _is_final(self, current: Pass) -> bool:
        """Whether shorter steps can do no better."""
        return (
            self._progress.state.passes + 1 == MOST_PASSES
            or current.control.tolerance == TIGHTEST_LOCAL
            or current.solver_error > max(self._problem.tolerance, self._tolerance)
        )

    def _is_sure_to_break(self, current: Pass) -> bool:
        """The snapshots so far are good, and the time of the breakdown is not in doubt."""
        time, control = current.control.history.time, current.control
        doubt = min(1e3 * control.tolerance, 0.1) * time
        missed = current.snapshots.next_time(self._problem)
        is_clear = missed > time + doubt or self._progress.state.passes > 1
        return is_clear and current.snapshot_error <= self._tolerance

    def _partial_result(self, current: Pass) -> FieldSequence | None:
        self._reporter.record_errors(current.method_error, current.solver_error)
        self._reporter.report.time_error = (
            current.snapshot_error if len(current.snapshots) else None
        )
        return current.snapshots.functions(self._problem) or None

    def _result(self, current: Pass) -> FieldSequence:
        self._reporter.record_errors(current.method_error, current.solver_error)
        self._reporter.report.time_error = error = current.time_error
        functions = current.snapshots.functions(self._problem)
        if error <= self._tolerance:
            return functions
        if current.solver_error > max(self._problem.tolerance, self._tolerance):
            cause = "the linear solves are too inexact. Leave ksp_rtol and ksp_atol out."
        else:
            cause = (
                "rounding forbids less, or the equation amplifies small errors too much. Raise "
                "the time tolerance, or shorten the time."
            )
        raise ToleranceError(
            f"The time steps may have left an error of {error:.1e}, above the time tolerance "
            f"{self._tolerance:g}: {cause}",
            functions or None,
        )
