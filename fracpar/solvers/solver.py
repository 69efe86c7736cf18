"""The base of all solvers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from firedrake import Ensemble
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, annotate_tape, stop_annotating

from fracpar.errors import InputError
from fracpar.linalg.matrix_function import Trace
from fracpar.linalg.options import LinearOptions, SolverParameters
from fracpar.operators.elliptic import EllipticOperator
from fracpar.parallel.groups import Groups
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor
from fracpar.solvers.context import SolverContext
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.graph import Graph, Setting, Variable
from fracpar.solvers.linearised.stiffness import StiffnessDerivatives
from fracpar.solvers.report import Report, Reporter
from fracpar.solvers.sequence import FieldSequence
from fracpar.tape.annotation import untaped
from fracpar.tape.barrier import bar
from fracpar.tape.block import Call, Linearisation, Output, record
from fracpar.tape.inputs import Input, inputs_of, pinned

Result = TypeVar("Result")  # an output, or a list of them
Outcome = tuple[Result, Callable[[], Linearisation]]


class Solver:
    _own_data: Sequence[object] = ()  # that the equation reads, besides the operator

    def __init__(
        self,
        operator: EllipticOperator,
        solver_parameters: SolverParameters,
        options_prefix: str | None,
        ensemble: Ensemble | None,
    ) -> None:
        if not isinstance(operator, EllipticOperator):
            raise InputError(f"Expected an EllipticOperator, not {type(operator).__name__}.")
        self.context = SolverContext(
            operator.weak_form,
            LinearOptions.checked(solver_parameters, options_prefix),
            Groups(operator.function_space.comm, ensemble),
        )
        self._reporter = Reporter(self.context.cost)

    @property
    def report(self) -> Report:
        """The errors and the work of the last call."""
        return self._reporter.report

    @untaped
    def inputs(self) -> list[Input]:
        """Those of the operator, of its conditions and of the equation."""
        return self._inputs(self.context.weak_form.dirichlet_expressions())

    def _inputs(self, *more: object) -> list[Input]:
        return inputs_of([self.context.weak_form.form, self._own_data, more])

    def _taped(
        self,
        name: str,
        run: Callable[..., Outcome[Result]],
        data: Sequence[Any],
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
        more_inputs: Callable[[], list[Input]] = list,
    ) -> Result:
        """`run(*data, checkpoint, monitor)`, as one block if pyadjoint is annotating."""
        if not annotate_tape():
            return run(*data, checkpoint, monitor)[0]
        data = [pinned(each) for each in data]
        result, linearisation = self._traced(partial(run, *data), checkpoint, monitor)

        def replay() -> tuple[Sequence[Output], Linearisation]:
            again, linearisation = self._traced(partial(run, *data))
            assert linearisation is not None
            return _as_list(again), linearisation

        record(
            self._call(f"{type(self).__name__}.{name}", [data, more_inputs()], replay),
            _as_list(result),
            linearisation,
        )
        return result

    def _barred(self, fields: FieldSequence, data: object, refusal: str) -> FieldSequence:
        """Fields that have no derivative, and say so if a sweep of the tape asks for one."""
        if annotate_tape():
            mesh, link = self.context.space.mesh(), AdjFloat(0.0)
            bar([link], mesh, inputs_of([self.inputs(), data]), refusal)
            fields.on_read = lambda field: bar([field], mesh, inputs_of(link), refusal)
        return fields

    @untaped
    def _call(
        self, name: str, data: object, replay: Callable[[], tuple[Sequence[Output], Linearisation]]
    ) -> Call:
        weak_form = self.context.weak_form
        dirichlet = weak_form.dirichlet_expressions()
        inputs = self._inputs(dirichlet, data)
        scene = partial(weak_form.with_dirichlet, dirichlet)
        return Call(
            name, weak_form.space.mesh(), self.context.groups.everyone, inputs, scene, replay
        )

    @untaped
    def _traced(
        self,
        run: Callable[..., Outcome[Result]],
        checkpoint: Checkpoint | None = None,
        monitor: Monitor | None = None,
    ) -> tuple[Result, Linearisation | None]:
        """A run that may have continued from a checkpoint has no record of its earlier part."""
        functions = self.context.discretisation().functions
        functions.is_tracing = checkpoint is None
        try:
            result, linearise = run(checkpoint, monitor)
            return result, linearise() if functions.is_tracing else None
        finally:
            functions.is_tracing = False

    @cached_property
    def _setting(self) -> Setting:
        return Setting(self.context.discretisation, StiffnessDerivatives(self.context.weak_form))

    def _graph(self, outputs: Sequence[Variable], traces: Sequence[Trace | None]) -> Graph:
        vectors = 3 * len(outputs) + sum(trace.vectors for trace in traces if trace is not None)
        return Graph(self._setting, outputs, vectors * self.context.discretisation().nodes.share)

    @contextmanager
    def _reporting(self) -> Iterator[Discretisation]:
        """The frame of each public call."""
        with stop_annotating(), self._reporter.measuring():
            discretisation = self.context.discretisation()
            if (message := discretisation.unresolved_data) is not None:
                self._reporter.warn_once("unresolved", message)
            yield discretisation
            self.report.preconditioner = discretisation.linear.configuration.preconditioner
            PETSc.garbage_cleanup(discretisation.pencil.mass.comm)


def _as_list(result: Any) -> list[Output]:
    return result if isinstance(result, list) else [result]
