"""BDF2 in equal steps, with the source taken at the extrapolated u. The first step is Euler's."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fracpar.errors import ToleranceError
from fracpar.parallel.groups import Groups
from fracpar.restart.progress import TrackedProgress
from fracpar.restart.state import Record
from fracpar.solvers.report import Reporter
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.transient.forcing import Forcing
from fracpar.solvers.transient.imex import implicit_solve
from fracpar.solvers.transient.problem import FINEST, InitialValueProblem
from fracpar.solvers.transient.reference import Reference, ReferenceState
from fracpar.solvers.transient.snapshots import Snapshots
from fracpar.solvers.transient.timetable import Timetable
from fracpar.solvers.transient.trajectory import Trajectories

GROWTH = 1.5  # each step's error stays in u, and BDF2 passes it on enlarged by up to this
STABLE_STEP = 1.0  # step times |df/du|; the explicit part is stable up to 4/3


@dataclass
class SteppingState:
    """The errors are sums over the steps. A checkpoint of format 1 has no `reference`."""

    snapshots: Snapshots
    level: int = 0
    now: np.ndarray | None = None
    before: np.ndarray | None = None
    method_error: float = 0.0
    solver_error: float = 0.0
    reference: ReferenceState | None = None

    @classmethod
    def read(cls, record: Record) -> Self:
        if not record.notes or record.has_lost_fields:
            return cls(Snapshots(record.new_series()))
        fields, errors = record.fields, record.notes["errors"]
        return cls(
            Snapshots.read(record, "snapshot"),
            record.notes["level"],
            fields["now"],
            fields["before"],
            errors["method_error"],
            errors["solver_error"],
            ReferenceState.read(record),
        )

    def write(self, record: Record) -> None:
        record.put("level", self.level)
        record.put("errors", {"method_error": self.method_error, "solver_error": self.solver_error})
        record.put_field("now", self.now)
        record.put_field("before", self.before)
        self.snapshots.write(record, "snapshot")
        if self.reference is not None:
            self.reference.write(record)


class Bdf2:
    def __init__(
        self, problem: InitialValueProblem, forcing: Forcing, steps: int, reporter: Reporter
    ) -> None:
        self._problem, self._forcing, self._reporter = problem, forcing, reporter
        self._steps, self._step = steps, problem.end_time / steps
        self._tolerance = max(problem.tolerance / (GROWTH * steps), FINEST)
        self.trajectories = Trajectories(problem.discretisation.nodes)  # if it is traced

    def integrate(
        self, timetable: Timetable, progress: TrackedProgress[SteppingState]
    ) -> FieldSequence:
        """u at the problem's times."""
        problem, state, groups = self._problem, progress.state, progress.groups
        reference = Reference(problem, self._forcing, timetable, self._steps, groups)
        if state.now is None:
            state.now = state.before = problem.initial_field()
            state.reference = reference.start(Snapshots(progress.new_series()))
        state.snapshots.migrate(problem)
        if state.reference is not None:
            state.reference.snapshots.migrate(problem)
        self._reporter.record_errors(state.method_error, state.solver_error)
        try:
            while state.level < self._steps:
                self._advance(state, groups)
                if state.reference is not None:
                    time = state.level * self._step * (1 + 2e-9)  # past the snapshots it has taken
                    reference.catch_up(state.reference, time, problem.norm(state.now))
                progress.reached(state.level, self._steps, state.now)
        except ToleranceError as error:
            self._report_time_error(reference, state)
            raise ToleranceError(str(error), state.snapshots.functions(problem) or None) from None
        self._report_time_error(reference, state)
        return state.snapshots.functions(problem)

    def _report_time_error(self, reference: Reference, state: SteppingState) -> None:
        if state.reference is not None:
            reference.judge(state.reference, state.snapshots, self._reporter)
            return
        self._reporter.warn_once(
            "no time error",
            "The error of the time steps is not estimated: the checkpoint is from a release "
            "that made no estimate. Start afresh to have one.",
        )

    def _advance(self, state: SteppingState, groups: Groups) -> None:
        step, level = self._step, state.level
        pencil, now, before = self._problem.discretisation.pencil, state.now, state.before
        assert now is not None and before is not None
        shift, history = (1.5 / step, 2 * now - before / 2) if level else (1 / step, now)
        self._check_stable((level + 1) * step, 2 * now - before)
        load = self._forcing.load((level + 1) * step, 2 * now - before)
        load = load + pencil.times_mass(history) / step
        after, implicit = implicit_solve(self._problem, shift, load, self._tolerance, groups)
        if implicit.trace is not None:
            self.trajectories.solves += self.trajectories.kept([implicit])
        while (steps := state.snapshots.next_time(self._problem) / step) - 1e-9 <= level + 1:
            state.snapshots.add(now + (steps - level) * (after - now))
        state.level, state.now, state.before = level + 1, after, now
        state.method_error += GROWTH * implicit.method_error
        state.solver_error += GROWTH * implicit.solver_error
        self._reporter.record_errors(state.method_error, state.solver_error)
        self._reporter.report.bounds = implicit.bounds

    def _check_stable(self, time: float, field: np.ndarray) -> None:
        step, steepest = self._step, self._forcing.steepest_slope(time, field)
        if step * steepest > STABLE_STEP:
            raise ToleranceError(
                f"At t = {time:.4g} the source changes with u at the rate "
                f"{steepest:.3g}, too fast for steps of {step:.3g}. Take at least "
                f"{math.ceil(min(self._steps * step * steepest, 1e12))} steps, unless u blows up."
            )
