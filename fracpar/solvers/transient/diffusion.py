"""du/dt + A^s u = f."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import cast, overload

from firedrake import Ensemble, Function
from pyadjoint import annotate_tape

from fracpar.approx.method import check_tolerance
from fracpar.errors import ToleranceError
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Scalar, Source
from fracpar.operators.elliptic import EllipticOperator
from fracpar.operators.parameter import Parameter
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.checked_steps import CheckedSteps, Pair
from fracpar.solvers.linearised.transient import Evolution
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.solver import Outcome, Solver
from fracpar.solvers.transient.arguments import checked_stepping, checked_times
from fracpar.solvers.transient.integration import Integration, Request
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.source import VaryingSource, is_varying
from fracpar.tape.block import Linearisation
from fracpar.tape.watch import WatchedSource
from fracpar.validation.numbers import is_listed

MOST_HALVINGS = 4  # of the steps, for a derivative's sake


class FractionalDiffusionSolver(Solver):
    """Solves ∂u/∂t + Aˢu = f. All set-up is kept between steps and between solves.

    Args:
        operator: A, an ``EllipticOperator``.
        exponent: s, a positive number. A ``Function`` in the space ``"R"`` may be a control.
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
        exponent: Scalar,
        *,
        tolerance: float = 1e-8,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        super().__init__(operator, solver_parameters, options_prefix, ensemble)
        self._exponent = Parameter("exponent", exponent)
        self._own_data = [self._exponent.given]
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
        request = Request(checked_times(times), *checked_stepping(source, steps, time_tolerance))
        run, data = partial(self._solve, request, is_listed(times)), [initial, source]
        if not (annotate_tape() and is_varying(source)):
            return self._taped("solve", run, data, checkpoint, monitor)
        watched = WatchedSource(cast(VaryingSource, source), self.context.space.comm)
        return self._taped(
            "solve", run, [initial, watched], checkpoint, monitor, watched.stop_watching
        )

    def _solve(
        self,
        request: Request,
        is_list: bool,
        initial: Source,
        source: Source | VaryingSource,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
    ) -> Outcome[Function | list[Function]]:
        with self._reporting() as discretisation:
            integration = self._integration(discretisation, request, initial)
            try:
                snapshots = integration.run(source, checkpoint, monitor, on_disk=False)
            except ToleranceError as error:
                if isinstance(error.result, FieldSequence):
                    error.result = error.result.into_list()
                raise
            functions = snapshots.into_list()
            result = functions if is_list else functions[0]
            self._check(discretisation, result)
        again = partial(self._solve, request, is_list, initial, source)
        return result, partial(self._linearise, integration, request, again)

    def _linearise(
        self, integration: Integration, request: Request, again: Callable[..., Outcome[object]]
    ) -> Linearisation:
        graphs = integration.graphs(self._setting)
        if len(graphs) == 1:
            return graphs[0]

        def finer() -> Pair | None:
            if request.schedule is None or request.schedule.halvings == MOST_HALVINGS:
                return None
            request.wants_finer = True
            try:
                return cast(CheckedSteps, self._traced(again)[1]).graphs
            except ToleranceError:  # of more steps than the user has asked for
                return None
            finally:
                request.wants_finer = False

        comm, groups = self.context.space.comm, self.context.groups
        return CheckedSteps((graphs[0], graphs[1]), finer, request.time_tolerance, comm, groups)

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
        request = Request(checked_times(times), *checked_stepping(source, steps, time_tolerance))
        watched = None
        if annotate_tape() and is_varying(source):
            source = watched = WatchedSource(cast(VaryingSource, source), self.context.space.comm)
        with self._reporting() as discretisation:
            integration = self._integration(discretisation, request, initial)
            snapshots = integration.run(source, checkpoint, monitor, on_disk=True)
            self._check(discretisation, snapshots)
        refusal = "solve_on_disk has no derivative, and depends on a control. Call solve instead."
        data = [initial, source if watched is None else watched.stop_watching()]
        return self._barred(snapshots, data, refusal)

    def _check(self, discretisation: Discretisation, result: Function | Sequence[Function]) -> None:
        rounding = self._exponent.value() * discretisation.spectrum.rounding
        self._reporter.check_tolerance(self._tolerance, rounding, result)

    def _integration(
        self, discretisation: Discretisation, request: Request, initial: Source
    ) -> Integration:
        lifting = discretisation.lifting()
        load = self._reporter.recorded_load(discretisation, initial, "initial value")
        start = load.values if lifting is None else load.values - discretisation.mass_load(lifting)
        problem = InitialValueProblem(
            discretisation, self._exponent.value(), lifting, start, request.times, self._tolerance
        )
        evolution = partial(Evolution, problem, self._exponent, load.source(initial))
        return Integration(problem, request, self.context, self._reporter, evolution)
