"""u(t) = exp(-t A^s) u0 + A^-s (1 - exp(-t A^s)) f, for a source that is constant in time.

A few snapshots are summed as the solves go. For many that are to be on disk, the solves' basis
functions go there first, and the snapshots are summed from them, a few at a time.
"""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np

from fracpar.approx.evolution import Decay, Growth
from fracpar.approx.rational_functions import Bounds
from fracpar.approx.shared_basis import AT_ONCE, batches
from fracpar.linalg.matrix_function import ScaledApproximation, Trace
from fracpar.linalg.states import FunctionState
from fracpar.parallel.reductions import global_any
from fracpar.restart.progress import TrackedProgress
from fracpar.restart.series import MemorySeries
from fracpar.restart.state import Record
from fracpar.solvers.report import Reporter
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.transient.basis import Basis, Term
from fracpar.solvers.transient.problem import FINEST, InitialValueProblem
from fracpar.solvers.transient.snapshots import Snapshots
from fracpar.solvers.transient.verdict import Verdict

_STORED_TERMS = ("term.decay", "term.growth")
_STORED_BASES = ("basis.decay", "basis.growth")


@dataclass
class ExponentialState:
    """One pass: its accuracy, which of the two terms are done, and the term in hand.

    For many snapshots it has the terms' `bases` instead, and the snapshots summed so far.
    """

    snapshots: Snapshots
    accuracy: float | None = None
    terms: dict[int, ScaledApproximation] = field(default_factory=dict)
    current: FunctionState = field(default_factory=FunctionState)
    bases: dict[int, Basis] = field(default_factory=dict)
    verdict: Verdict = field(default_factory=Verdict)

    @classmethod
    def read(cls, record: Record) -> Self:
        if record.has_lost_fields:
            return cls(Snapshots(record.new_series()))
        state = cls(Snapshots.read(record, "snapshot"), record.notes.get("accuracy"))
        for number, name in enumerate(_STORED_TERMS):
            if name in record.notes:
                method, solver, scales = np.array(record.notes[name][1])
                fields = record.series(f"{name}.")
                state.terms[number] = ScaledApproximation(fields, method, solver, scales, None)
            if basis := Basis.read(record, _STORED_BASES[number]):
                state.bases[number] = basis
        if not state.bases:
            state.current = FunctionState.read(record)
        state.verdict = Verdict(*record.notes.get("verdict", []))
        return state

    def write(self, record: Record) -> None:
        record.put("accuracy", self.accuracy)
        for number, term in self.terms.items():
            errors = np.array([term.method_errors, term.solver_errors, term.scales])
            record.put(_STORED_TERMS[number], [len(term.fields), errors.tolist()])
            record.put_series(f"{_STORED_TERMS[number]}.", term.fields)
        self.current.write(record)
        for number, basis in self.bases.items():
            basis.write(record, _STORED_BASES[number])
        record.put("verdict", astuple(self.verdict))
        self.snapshots.write(record, "snapshot")


class ExactEvolution:
    def __init__(
        self,
        problem: InitialValueProblem,
        load: np.ndarray,
        progress: TrackedProgress[ExponentialState],
    ) -> None:
        self._problem, self._progress, self._state = problem, progress, progress.state
        self._discretisation, self._loads = problem.discretisation, (problem.initial_load, load)
        self._later = tuple(sorted({time for time in problem.times if time > 0}))
        self._traces: dict[int, Trace | None] = {}

    def traces(self) -> list[Trace]:
        """Of both terms. One that has no data has not been solved, and yet has a derivative."""
        assert self._state.accuracy is not None
        terms = enumerate(
            zip(self._both_targets(self._state.accuracy / 2), self._loads, strict=True)
        )
        return [self._traces.get(number) or Trace(target, load) for number, (target, load) in terms]

    def integrate(self, reporter: Reporter, on_disk: bool) -> FieldSequence:
        """u at the problem's times.

        Both functions are fitted in absolute error. How small that must be depends on how much
        of the data survives, which only a first pass shows.
        """
        state = self._state
        accuracy = state.accuracy or max(min(self._problem.tolerance, 1e-8) / 100, FINEST)
        is_many = on_disk and len(self._later) > AT_ONCE
        has_sums = bool(state.terms) or state.current.approximant is not None
        take = self._from_bases if state.bases or (is_many and not has_sums) else self._from_sums
        while True:
            state.accuracy = accuracy
            reporter.report.bounds = take(self._targets(accuracy / 2))
            if state.verdict.shortfall >= 1 or accuracy == FINEST:
                break
            accuracy = max(accuracy * state.verdict.shortfall / 10, FINEST)
            state.terms, state.bases, state.verdict = {}, {}, Verdict()
            state.snapshots = Snapshots(self._progress.new_series())
        state.verdict.report(reporter)
        return state.snapshots.functions(self._problem)

    def _both_targets(self, tolerance: float) -> list[Decay | Growth]:
        arguments = self._problem.exponent, self._later, tolerance
        return [Decay(*arguments), Growth(*arguments)]

    def _targets(self, tolerance: float) -> dict[int, Decay | Growth]:
        """By the number of the term, for those that have data."""
        comm, targets = self._discretisation.nodes.comm, self._both_targets(tolerance)
        return {n: targets[n] for n, load in enumerate(self._loads) if global_any(comm, load != 0)}

    def _from_sums(self, targets: dict[int, Decay | Growth]) -> Bounds | None:
        state, functions = self._state, self._discretisation.functions
        for number, target in targets.items():
            if number not in state.terms:
                state.terms[number] = functions.apply_decreasing(
                    target, self._loads[number], target.tolerance, self._progress, state.current
                )
                state.current, self._traces[number] = FunctionState(), state.terms[number].trace
        state.snapshots = Snapshots(MemorySeries())  # the sums are in memory as it is
        return self._keep(self._later, [state.terms.pop(number) for number in targets])

    def _from_bases(self, targets: dict[int, Decay | Growth]) -> Bounds | None:
        state, progress, terms = self._state, self._progress, []
        for number, target in targets.items():
            basis = state.bases.setdefault(number, Basis(progress.new_series()))
            terms.append(Term(self._discretisation, target, self._loads[number], basis))
            terms[-1].solve(progress)
        first = state.snapshots.next_time(self._problem)
        for batch in batches([time for time in self._later if time >= first]):
            with progress.groups.together():
                parts = [term.at(batch) for term in terms]
            self._keep(batch, parts)
            progress.reached(len(state.snapshots), len(self._problem.times))
        return terms[-1].bounds if terms else None

    def _keep(
        self, times: tuple[float, ...], parts: Iterable[ScaledApproximation]
    ) -> Bounds | None:
        """Judge and store the snapshots that these terms add up to."""
        problem, state, pencil = self._problem, self._state, self._discretisation.pencil
        mean, rate = (pencil.null_space.component(each) for each in self._loads)
        fields = [np.full(pencil.nodes.local_size, mean + time * rate) for time in times]
        errors, bounds = np.zeros((3, len(times))), None
        for part in parts:
            for row, more in zip(fields, part.fields, strict=True):
                row += more
            part.fields.clear()
            errors += part.method_errors, part.solver_errors, part.scales
            bounds = part.bounds or bounds
        norms = np.array([pencil.norm(row) for row in fields])
        norms, errors = self._progress.groups.agree((norms, errors))
        total = ScaledApproximation(fields, errors[0], errors[1], errors[2], bounds)
        state.verdict.add(times, total, norms, problem.tolerance)
        by_time = dict(zip(times, fields, strict=True))
        while (time := state.snapshots.next_time(problem)) <= times[-1]:
            state.snapshots.add(by_time[time] if time else problem.initial_field())
        return bounds
