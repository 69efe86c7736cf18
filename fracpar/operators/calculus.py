"""Apply a plan's rational function of A to a load, with a bound on the solves' errors."""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg.blas import daxpy

from fracpar.approx.functions import Chain, Fractions, Plan, sample_points
from fracpar.operators.journal import Journal
from fracpar.operators.shifted import ShiftedSolver
from fracpar.operators.subspace import Recycler

OVERSHOOT = 2.5  # a solve's error is typically this far below what it was allowed


@dataclass(frozen=True)
class Outcome:
    """One field for each row of the plan."""

    fields: list[np.ndarray]
    errors: np.ndarray  # L2 norms of what the linear solves left
    lowest_seen: float  # no Rayleigh quotient that came up was below this


def _add_scaled(target: np.ndarray, factor: float, field: np.ndarray) -> None:
    if factor and len(field):
        daxpy(field, target, a=factor)


def _budget(left: np.ndarray, solves: int, at_once: int = 1) -> np.ndarray:
    """For the next of these solves. It is above an even share, as most stop well below theirs."""
    return left / max(solves / OVERSHOOT, min(solves, 2 * at_once))


class Application:
    """One run of a plan. Its state is in the journal, under "run.".

    It works in multiples of `unit`, a power of two near the load's size, so that no square
    overflows whatever the user's units.
    """

    def __init__(
        self,
        linear: ShiftedSolver,
        plan: Plan,
        load: np.ndarray,
        journal: Journal,
        unit: float = 1.0,
    ):
        self._linear, self._plan, self._journal = linear, plan, journal
        self._matrices = linear.matrices
        self._load, self._unit = self._matrices.deflated_load(load / unit), unit
        self._source: np.ndarray | None = None
        self._lowest_seen = np.inf
        self._subspace = Recycler(linear)

    def expected_sizes(self, relative: float) -> np.ndarray:
        """The results' norms, roughly and rather too small: Gauss quadrature on two vectors."""
        linear, subspace, (lower, upper) = self._linear, self._subspace, self._plan.bounds
        first = self._plan.stages[0]
        if isinstance(first, Chain) or first.constants.any():
            accuracy = 1e-14 if isinstance(first, Chain) else relative / 10
            self._source = linear.project(self._load, accuracy)
        subspace.add(linear.project(self._load, 0.01) if self._source is None else self._source)
        if not subspace.size:
            return np.zeros(len(self._plan(np.ones(1))))
        if not linear.exact:
            shift = max(first.shifts.min(initial=upper), 0.0)
            subspace.add(linear.solve(shift, self._load, relative=0.1, count=False)[0])
        values, vectors = subspace.ritz(lower)
        weights = subspace.moments(self._load) @ vectors
        return np.linalg.norm(self._plan(np.clip(values, lower, upper)) * weights, axis=1) * 0.8

    @PETSc.Log.EventDecorator("FracparApply")
    def run(self, allowed: np.ndarray) -> Outcome:
        """`allowed` is, for each row, the L2 norm of the error that the solves may leave."""
        journal, stages = self._journal, self._plan.stages
        notes = journal.notes
        points = sample_points(self._plan.bounds, 200)
        errors = np.array(notes.get("run.errors", np.zeros(len(allowed))))
        for number in range(notes.get("run.stage", 0), len(stages)):
            stage, last = stages[number], number == len(stages) - 1
            if number:
                self._source = journal.fields["run.source"]
                self._load = self._matrices.times_mass(self._source)
                self._subspace = Recycler(self._linear)
            self._done_before = sum(len(earlier.shifts) for earlier in stages[:number])
            later = Plan(stages[number + 1 :], self._plan.bounds, 0.0)
            gains = np.abs(later(points)).max(axis=1)
            left = np.maximum(allowed - errors, allowed / len(stages))
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.nan_to_num(left / gains / (len(stages) - number), nan=np.inf)
            share = share if last else share.min(keepdims=True)
            apply = self._fractions if isinstance(stage, Fractions) else self._chain
            fields, stage_errors = apply(stage, share)  # type: ignore[arg-type]
            errors = errors + gains * stage_errors
            journal.forget("run.")
            if not last:
                notes["run.stage"], notes["run.errors"] = number + 1, errors.tolist()
                journal.fields["run.source"] = fields[0]
        return Outcome(fields, errors, self._lowest_seen)

    def _projected_source(self) -> np.ndarray:
        if self._source is None:
            self._source = self._linear.project(self._load)
        return self._source

    def _solve(
        self, shift: float, load: np.ndarray, gains: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution, and its error in each row, where it is multiplied by `gains`."""
        least_energy = np.sqrt(self._plan.bounds[0] + shift)  # of a function with unit L2 norm
        felt = gains > 0
        absolute = least_energy * (np.maximum(allowed[felt], 0) / gains[felt]).min(initial=1e300)
        if self._subspace.is_full:
            self._note_lowest()
        solution, error = self._subspace.solve(shift, load, absolute)
        return solution, gains * error / least_energy

    def _note_lowest(self) -> None:
        if self._subspace.size:
            lowest = self._subspace.ritz(self._plan.bounds[0])[0][0]
            self._lowest_seen = min(self._lowest_seen, lowest)

    def _stored_rows(self, count: int) -> list[np.ndarray]:
        fields = self._journal.fields
        return [fields.setdefault(f"run.sum{i}", np.zeros(len(self._load))) for i in range(count)]

    def _fractions(
        self, stage: Fractions, allowed: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        journal, groups = self._journal, self._journal.groups
        sums = self._stored_rows(len(allowed))
        spent = np.array(journal.notes.get("run.spent", np.zeros(len(allowed))))
        done = journal.notes.get("run.done", 0)
        shares = sums if groups.across.size == 1 else [np.zeros_like(row) for row in sums]

        def gather() -> None:
            if shares is not sums:
                for row, share in zip(sums, shares, strict=True):
                    row += groups.total(self._matrices, share)
                    share[:] = 0

        for batch, mine in groups.rounds(np.argsort(stage.shifts)[done:].tolist()):
            errors = np.zeros(len(allowed))
            with groups.together():
                if mine is not None:
                    weights = stage.weights[:, mine]
                    budget = _budget(allowed - spent, len(stage.shifts) - done, len(batch))
                    field, errors = self._solve(
                        stage.shifts[mine], self._load, abs(weights), budget
                    )
                    for share, weight in zip(shares, weights, strict=True):
                        _add_scaled(share, weight, field)
            spent, done = spent + groups.across.allreduce(errors), done + len(batch)
            journal.notes.update({"run.done": done, "run.spent": spent.tolist()})
            journal.reached(self._done_before + done, self._plan.solves, gather=gather)
        gather()
        self._note_lowest()
        if stage.constants.any():
            for row, constant in zip(sums, stage.constants, strict=True):
                _add_scaled(row, constant, self._projected_source())
        return sums, spent

    def _chain(self, stage: Chain, allowed: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        journal, links = self._journal, len(stage.shifts)
        is_product = len(stage.mix) == 1 and not stage.mix[0, :-1].any()
        sums = [] if is_product else self._stored_rows(len(allowed))
        spent = np.array(journal.notes.get("run.spent", np.zeros(len(allowed))))
        done = journal.notes.get("run.done", 0)
        gains = stage.gains(self._plan.bounds)
        link = journal.fields["run.link"] if done else self._projected_source()
        for k in range(done, links + 1):
            for row, coefficient in zip(sums, stage.mix[:, k], strict=False):
                _add_scaled(row, coefficient, link)
            if k == links:
                break
            load = self._matrices.times_mass(link)
            budget = _budget(allowed - spent, links - k)
            field, errors = self._solve(stage.shifts[k], load, gains[:, k], budget)
            link = journal.fields["run.link"] = stage.keep[k] * link + stage.add[k] * field
            spent = spent + errors
            journal.notes.update({"run.done": k + 1, "run.spent": spent.tolist()})
            journal.reached(self._done_before + k + 1, self._plan.solves, self._unit * link)
        self._note_lowest()
        return sums or [stage.mix[0, -1] * link], spent
