"""The error of steps that the user has chosen: their distance from controlled steps.

Halved steps would not do, as they miss a short pulse just as well.
"""

from dataclasses import dataclass
from typing import Self

from fracpar.errors import ToleranceError
from fracpar.parallel.groups import Groups
from fracpar.restart.state import Record
from fracpar.solvers.report import Reporter
from fracpar.solvers.transient.control import FEWEST_STEPS, ControlState, StepControl, first_state
from fracpar.solvers.transient.forcing import Forcing
from fracpar.solvers.transient.history import History
from fracpar.solvers.transient.imex import ImexBdf
from fracpar.solvers.transient.problem import FINEST, InitialValueProblem
from fracpar.solvers.transient.snapshots import Snapshots
from fracpar.solvers.transient.timetable import Timetable

LARGE = 1e-2  # a time error that gets a warning
SPARE_STEPS, STEPS_PER_STEP = 2000, 10  # the most that the estimate may cost
CURE = "Take more steps, or leave their number out to have them chosen to a tolerance."


@dataclass
class ReferenceState:
    """`failure` says why the reference has stopped. `largest` is the checked steps' norm of u."""

    control: ControlState
    largest: float
    snapshots: Snapshots
    failure: str = ""

    @classmethod
    def read(cls, record: Record) -> Self | None:
        control = ControlState.read(record)
        if control is None:
            return None
        largest, failure = record.notes["reference.state"]
        return cls(control, largest, Snapshots.read(record, "reference"), failure)

    def write(self, record: Record) -> None:
        self.control.write(record)
        self.snapshots.write(record, "reference")
        record.put("reference.state", [self.largest, self.failure])


class Reference:
    """It keeps just ahead of the `steps` that it checks, so that one checkpoint holds both."""

    def __init__(
        self,
        problem: InitialValueProblem,
        forcing: Forcing,
        timetable: Timetable,
        steps: int,
        groups: Groups,
    ) -> None:
        self._problem, self._forcing, self._timetable = problem, forcing, timetable
        self._steps, self._groups = steps, groups
        self._local = min(max(0.01 / steps**2, 1e-10), 1e-4)  # well below BDF2's error
        scheme = ImexBdf(problem, forcing, groups, max(self._local / 300, FINEST), self._local / 10)
        self._control = StepControl(scheme, timetable)

    def start(self, snapshots: Snapshots) -> ReferenceState:
        start = History.starting(0.0, self._problem.initial_field())
        size, least = self._groups.agree(
            (self._problem.norm(start.field), self._forcing.least_size(self._timetable))
        )
        longest = self._problem.end_time / FEWEST_STEPS
        snapshots.add_reached(self._problem, start)
        return ReferenceState(
            first_state(start, size, least, self._local, longest), size, snapshots
        )

    def catch_up(self, state: ReferenceState, time: float, size: float) -> None:
        """The checked steps have reached this time, where u has this norm."""
        state.largest, control = max(state.largest, size), state.control
        while not state.failure and control.history.time < time:
            if self._timetable.is_over(control.history.time):
                return
            try:
                self._control.advance(control)
            except ToleranceError as error:
                state.failure = str(error)
            state.snapshots.add_reached(self._problem, control.history)
            if control.steps > SPARE_STEPS + STEPS_PER_STEP * self._steps:
                state.failure = (
                    f"They took {control.steps} to reach t = {control.history.time:.4g}."
                )

    def judge(self, state: ReferenceState, snapshots: Snapshots, reporter: Reporter) -> None:
        """Report the error of the snapshots that have been reached, and warn of a large one."""
        own, checked, problem = state.snapshots.fields, snapshots.fields, self._problem
        if not len(checked):
            return
        if len(checked) > len(own):
            reporter.report.time_error = 1.0
            reporter.warn_once(
                "time failure",
                "The time steps may be wholly wrong: controlled steps could not follow them. "
                + state.failure,
            )
            return
        own.share()
        checked.share()
        distance, size = 0.0, state.largest
        with self._groups.together():
            for row in range(len(checked)):
                controlled = own[row]
                gap = problem.discretisation.pencil.norm(checked[row] - controlled)
                distance, size = max(gap, distance), max(size, problem.norm(controlled))
        error = self._groups.agree(float(distance / size) + 3 * self._local if size else 0.0)
        reporter.report.time_error = error
        if error > LARGE:
            reporter.warn_once(
                f"time error {error:.1e}",
                f"With {self._steps} time steps the error is about {error:.1e} of the largest "
                f"norm of u. {CURE}",
            )
