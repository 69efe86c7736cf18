"""One integration in time, by the scheme that suits the source, and the graphs of its steps."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import cast

from fracpar.operators.coefficients import Source
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor, State, TrackedProgress
from fracpar.restart.store import Identify
from fracpar.solvers.context import SolverContext
from fracpar.solvers.linearised.forcing import TapedSource
from fracpar.solvers.linearised.graph import Graph, Setting
from fracpar.solvers.linearised.loads import Integrable
from fracpar.solvers.linearised.transient import Evolution
from fracpar.solvers.report import Reporter
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.transient.adaptive import AdaptiveBdf, AdaptiveState
from fracpar.solvers.transient.bdf2 import Bdf2, SteppingState
from fracpar.solvers.transient.exponential import ExactEvolution, ExponentialState
from fracpar.solvers.transient.forcing import Forcing
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.source import VaryingSource, is_varying
from fracpar.solvers.transient.timetable import Timetable
from fracpar.solvers.transient.trajectory import Schedule
from fracpar.tape.watch import WatchedSource


@dataclass
class Request:
    """A call's times and steps. A taped call keeps its `schedule` for replays."""

    times: list[float]
    steps: int | None
    time_tolerance: float
    schedule: Schedule | None = None
    wants_finer: bool = False


class Integration:
    def __init__(
        self,
        problem: InitialValueProblem,
        request: Request,
        context: SolverContext,
        reporter: Reporter,
        evolution: Callable[[], Evolution],
    ) -> None:
        self._problem, self._request, self._evolution = problem, request, evolution
        self._context, self._reporter = context, reporter
        self._scheme: ExactEvolution | Bdf2 | AdaptiveBdf | None = None
        self._source: Integrable | TapedSource | None = None

    def run(
        self,
        source: Source | VaryingSource,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
        on_disk: bool,
    ) -> FieldSequence:
        problem, request, reporter = self._problem, self._request, self._reporter

        def track(kind: type[State], identify: Identify) -> TrackedProgress[State]:
            return self._context.track(
                kind, checkpoint, identify, monitor, problem.lifting, on_disk
            )

        if not is_varying(source):
            constant = reporter.recorded_load(problem.discretisation, source)
            evolving = track(ExponentialState, partial(problem.fingerprint, constant.values, None))
            self._source = constant.source(source)
            self._scheme = ExactEvolution(problem, constant.values, evolving)
            return self._scheme.integrate(reporter, on_disk)
        forcing = Forcing(problem, cast(VaryingSource, source), reporter)
        if isinstance(source, WatchedSource):
            source.expect_replay()
            self._source = TapedSource(forcing.source, source)
        load = forcing.sample_load()
        with source.without_zeros() if isinstance(source, WatchedSource) else nullcontext():
            timetable = Timetable(self._context.groups.agree(forcing.survey()), problem.times)
        steps, tolerance = request.steps, request.time_tolerance

        def identify() -> Fingerprint:
            control = Fingerprint({"time tolerance": tolerance} if steps is None else {})
            return (
                problem.fingerprint(load, steps) | control | forcing.fingerprint(timetable.survey)
            )

        if steps is not None:
            self._scheme = Bdf2(problem, forcing, steps, reporter)
            return self._scheme.integrate(timetable, track(SteppingState, identify))
        progress = track(AdaptiveState, identify)
        finer_than = request.schedule if request.wants_finer else None
        self._scheme = AdaptiveBdf(
            problem, forcing, timetable, tolerance, reporter, progress, finer_than
        )
        if request.schedule is None or request.wants_finer:
            return self._scheme.integrate()
        return self._scheme.repeat(request.schedule) or self._scheme.integrate()

    def graphs(self, setting: Setting) -> list[Graph]:
        """After a traced run. Chosen steps have a second one, for the coarser trajectory."""
        scheme, source, evolution = self._scheme, self._source, self._evolution()
        if isinstance(scheme, ExactEvolution):
            traces, nodes = scheme.traces(), self._problem.discretisation.nodes
            size = sum(trace.vectors for trace in traces) * nodes.share
            return [Graph(setting, evolution.exact(source, *traces), size)]
        assert scheme is not None and isinstance(source, TapedSource)
        log = scheme.trajectories
        if isinstance(scheme, Bdf2):
            return [Graph(setting, evolution.equal_steps(source, log.solves), log.size)]
        self._request.schedule = scheme.schedule
        both = (evolution.chosen_steps(source, legs) for legs in (log.fine, log.coarse))
        return [Graph(setting, outputs, log.size) for outputs in both]
