"""du/dt + A^s u = f."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import cast, overload

from firedrake import Ensemble, Function

from fracpar.approx.method import check_tolerance
from fracpar.errors import ToleranceError
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Source
from fracpar.operators.elliptic import EllipticOperator
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor, State, TrackedProgress
from fracpar.restart.store import Identify
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.solver import Solver
from fracpar.solvers.transient.adaptive import AdaptiveBdf, AdaptiveState
from fracpar.solvers.transient.arguments import Stepping, checked_stepping, checked_times
from fracpar.solvers.transient.bdf2 import Bdf2, SteppingState
from fracpar.solvers.transient.exponential import ExactEvolution, ExponentialState
from fracpar.solvers.transient.forcing import Forcing
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.source import VaryingSource, is_varying
from fracpar.solvers.transient.timetable import Timetable
from fracpar.validation.numbers import checked_number, is_listed


class FractionalDiffusionSolver(Solver):
    """Solves ∂u/∂t + Aˢu = f. All set-up is kept between steps and between solves.

    Args:
        operator: A, an ``EllipticOperator``.
        exponent: s, a positive number.
        tolerance: The largest L2 error of the rational approximants and the linear solves,
            relative to the L2 norm of u. The errors of the mesh and of any time steps are not
            part of it.
        solver_parameters: As for ``FractionalSolver``.
        options_prefix: As for ``FractionalSolver``.
        ensemble: As for ``FractionalSolver``.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    def __init__(
        self,
        operator: EllipticOperator,
        exponent: float,
        *,
        tolerance: float = 1e-8,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        super().__init__(operator, solver_parameters, options_prefix, ensemble)
        self._exponent = checked_number("exponent", exponent)
        check_tolerance(tolerance)
        self._tolerance = tolerance

    @overload
    def solve(
        self,
        initial: Source,
        times: float,
        source: Source | VaryingSource = 0.0,
        *,
        steps: int | None = None,
        time_tolerance: float | None = None,
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
    ) -> Function: ...

    @overload
    def solve(
        self,
        initial: Source,
        times: Iterable[float],
        source: Source | VaryingSource = 0.0,
        *,
        steps: int | None = None,
        time_tolerance: float | None = None,
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
    ) -> list[Function]: ...

    def solve(
        self,
        initial: Source,
        times: float | Iterable[float],
        source: Source | VaryingSource = 0.0,
        *,
        steps: int | None = None,
        time_tolerance: float | None = None,
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
    ) -> Function | list[Function]:
        """Find u at the given times, from its value at t = 0.

        A source that is constant in time needs no steps, as u = exp(−tAˢ)u₀ +
        A⁻ˢ(1 − exp(−tAˢ))f. For any other, steps are chosen to meet ``time_tolerance``, unless
        you give their number. ``report.time_error`` estimates their error either way.

        Args:
            initial: u₀: data, a linear form or a ``Cofunction``.
            times: One time, or a list. None is negative, and at least one is positive.
            source: f, as ``initial``; or a function ``source(t, u)`` that returns data.
                It is called for each value that is needed, with u as a ``Function`` and t as a
                ``Constant``, or as a ``float`` if it cannot take that.
            steps: The number of equal steps of BDF2 up to the last time, for a ``source`` that
                is a function. A large error gets a warning.
            time_tolerance: In place of ``steps``: the largest L2 error of the time steps,
                relative to the largest L2 norm that u has. By default 1e-4.
            checkpoint: Where to keep the state, and to continue from.
            monitor: Called as ``monitor(done, total, level)`` after each time step, with u
                there; where steps are chosen, ``total`` is a forecast. For a source that is
                constant in time, it is called after each shifted solve.

        Returns:
            u as a ``Function``, or a list with one for each time.

        Raises:
            InputError: If an argument is not as described, data are not finite, or the
                checkpoint is another problem's.
            ToleranceError: If a linear solve diverges, a tolerance is missed, u blows up, or the
                steps are too long for the source's change with u. Its ``result`` then has the
                times that were reached.
            Interrupted: If the checkpoint was asked to stop.
            StorageError: If the checkpoint cannot be written.
        """
        wanted, stepping = checked_times(times), checked_stepping(source, steps, time_tolerance)
        with self._reporting() as discretisation:
            problem = self._problem(discretisation, initial, wanted)
            try:
                snapshots = self._evolve(problem, source, stepping, checkpoint, monitor, False)
            except ToleranceError as error:
                if isinstance(error.result, FieldSequence):
                    error.result = error.result.into_list()
                raise
            functions = snapshots.into_list()
            result = functions if is_listed(times) else functions[0]
            self._check(discretisation, result)
            return result

    def solve_on_disk(
        self,
        initial: Source,
        times: Iterable[float],
        source: Source | VaryingSource = 0.0,
        *,
        steps: int | None = None,
        time_tolerance: float | None = None,
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
    ) -> Sequence[Function]:
        """As ``solve``, in memory that does not grow with the number of times.

        The snapshots go into a file as they are made: in the checkpoint's folder, or without one
        in the first rank's temporary folder.

        Returns:
            A sequence that reads u at a time from that file whenever it is asked for it, which
            all ranks of the mesh do together. The ``result`` of a ``ToleranceError`` is one too.

        Raises:
            StorageError: If that file cannot be written or read. The others are as for ``solve``.
        """
        wanted, stepping = checked_times(times), checked_stepping(source, steps, time_tolerance)
        with self._reporting() as discretisation:
            problem = self._problem(discretisation, initial, wanted)
            snapshots = self._evolve(problem, source, stepping, checkpoint, monitor, True)
            self._check(discretisation, snapshots)
            return snapshots

    def _check(self, discretisation: Discretisation, result: Function | Sequence[Function]) -> None:
        rounding = self._exponent * discretisation.spectrum.rounding
        self._reporter.check_tolerance(self._tolerance, rounding, result)

    def _evolve(
        self,
        problem: InitialValueProblem,
        source: Source | VaryingSource,
        stepping: Stepping,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
        on_disk: bool,
    ) -> FieldSequence:
        context, reporter, (steps, time_tolerance) = self.context, self._reporter, stepping

        def track(kind: type[State], identify: Identify) -> TrackedProgress[State]:
            return context.track(kind, checkpoint, identify, monitor, problem.lifting, on_disk)

        if not is_varying(source):
            load = reporter.recorded_load(problem.discretisation, source).values
            evolving = track(ExponentialState, partial(problem.fingerprint, load, None))
            return ExactEvolution(problem, load, evolving).integrate(reporter, on_disk)
        forcing = Forcing(problem, cast(VaryingSource, source), reporter)
        load = forcing.sample_load()
        timetable = Timetable(context.groups.agree(forcing.survey()), problem.times)

        def identify() -> Fingerprint:
            control = Fingerprint({"time tolerance": time_tolerance} if steps is None else {})
            return (
                problem.fingerprint(load, steps) | control | forcing.fingerprint(timetable.survey)
            )

        if steps is not None:
            scheme = Bdf2(problem, forcing, steps, reporter)
            return scheme.integrate(timetable, track(SteppingState, identify))
        progress = track(AdaptiveState, identify)
        return AdaptiveBdf(
            problem, forcing, timetable, time_tolerance, reporter, progress
        ).integrate()

    def _problem(
        self, discretisation: Discretisation, initial: Source, times: list[float]
    ) -> InitialValueProblem:
        lifting = discretisation.lifting()
        start = self._reporter.recorded_load(discretisation, initial, "initial value").values
        if lifting is not None:
            start = start - discretisation.mass_load(lifting)
        return InitialValueProblem(
            discretisation, self._exponent, lifting, start, times, self._tolerance
        )
