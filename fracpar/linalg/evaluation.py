"""Apply a rational approximant r to a load, solve by solve, within a budget of errors."""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg.blas import daxpy

from fracpar.approx.rational_functions import (
    NewtonForm,
    PartialFractions,
    RationalApproximant,
    sample_points,
)
from fracpar.linalg.scaling import power_of
from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.states import EvaluationState, FactorState
from fracpar.linalg.subspace import Recycler
from fracpar.restart.progress import Progress

OVERSHOOT = 2.5  # a solve's error is typically this far below what it was allowed


@dataclass(frozen=True)
class Outcome:
    """One field for each row of the approximant."""

    fields: list[np.ndarray]
    errors: np.ndarray  # L2 norms of what the linear solves left
    lowest_seen: float  # no Rayleigh quotient that came up was below this
    peaks: np.ndarray  # the norms that the fields would have if no mode had been damped more


def _add_scaled(target: np.ndarray, factor: float, field: np.ndarray) -> None:
    if factor and len(field):
        daxpy(field, target, a=factor)


def _budget(left: np.ndarray, solves: int, at_once: int = 1) -> np.ndarray:
    """For the next of these solves. It is above an even share, as most stop well below theirs."""
    return left / max(solves / OVERSHOOT, min(solves, 2 * at_once))


class Evaluation:
    """r(A) M⁻¹ load.

    It works in multiples of `unit`, a power of two near the load's size, so that no square
    overflows whatever the user's units. It leaves the approximant's scales out too.
    """

    def __init__(
        self,
        linear: ShiftedSolver,
        approximant: RationalApproximant,
        load: np.ndarray,
        progress: Progress,
        unit: float = 1.0,
        keeps_solutions: bool = False,
    ) -> None:
        self.solutions: list[np.ndarray] | None = [] if keeps_solutions else None
        self._linear, self._approximant, self._progress = linear, approximant, progress
        self._pencil = linear.pencil
        self._load, self._unit = self._pencil.null_space.deflated_load(load / unit), unit
        self._source: np.ndarray | None = None  # M⁻¹ load
        self._earlier_solves = 0  # of the factors that are done
        self._lowest_seen = np.inf
        self._subspace = Recycler(linear)
        linear.note_lowest(approximant.bounds[0])

    def expected_sizes(self, relative: float) -> np.ndarray:
        """The results' norms, roughly and rather too small: Gauss quadrature on two vectors."""
        linear, subspace, approximant = self._linear, self._subspace, self._approximant
        first, (lower, upper) = approximant.factors[0], approximant.bounds
        if isinstance(first, NewtonForm) or first.constants.any():
            accuracy = 1e-14 if isinstance(first, NewtonForm) else relative / 10
            self._source = linear.project(self._load, accuracy)
        subspace.add(linear.project(self._load, 0.01) if self._source is None else self._source)
        if not subspace.size:
            return np.zeros(len(approximant.product(np.array([lower]))))
        if not linear.configuration.is_direct:
            shift = max(first.shifts.min(initial=upper), 0.0)
            subspace.add(linear.solve(shift, self._load, relative=0.1, count=False)[0])
        values, vectors = subspace.ritz(lower)
        weights = subspace.moments(self._load) @ vectors
        return (
            np.linalg.norm(approximant.product(np.clip(values, lower, upper)) * weights, axis=1)
            * 0.8
        )

    @PETSc.Log.EventDecorator("FracparApply")
    def run(self, allowed: np.ndarray, state: EvaluationState) -> Outcome:
        """`allowed` is, for each row, the L2 norm of the error that the solves may leave."""
        factors, bounds = self._approximant.factors, self._approximant.bounds
        points = sample_points(bounds, 200)
        errors = np.zeros(len(allowed)) if state.errors is None else state.errors
        for number in range(state.factors, len(factors)):
            factor, later = factors[number], factors[number + 1 :]
            if state.source is not None:
                self._source, self._load = state.source, self._pencil.times_mass(state.source)
                self._subspace = Recycler(self._linear)
            self._earlier_solves = sum(len(earlier.shifts) for earlier in factors[:number])
            gains = np.abs(RationalApproximant(later, bounds, 0.0)(points)).max(axis=1)
            left = np.maximum(allowed - errors, allowed / len(factors))
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.nan_to_num(left / gains / (len(factors) - number), nan=np.inf)
            share = share.min(keepdims=True) if later else share
            if isinstance(factor, PartialFractions):
                fields, spent = self._partial_fractions(factor, share, state.current)
            else:
                fields, spent = self._newton_form(factor, share, state.current)
            self._note_lowest()
            errors = errors + gains * spent
            if later and isinstance(factor, PartialFractions):
                peaks = gains * self._pencil.norm(fields[0])
                state.peaks = peaks if state.peaks is None else np.maximum(state.peaks, peaks)
            state.factors, state.errors, state.source = number + 1, errors, fields[0]
            state.current = FactorState()
        if self._linear.configuration.is_direct:  # its solutions are not kept for recycling
            self._subspace = Recycler(self._linear)
            self._subspace.add(fields[-1])
            self._note_lowest()
        peaks = np.zeros(len(fields)) if state.peaks is None else state.peaks
        return Outcome(fields, errors, self._lowest_seen, peaks)

    def _partial_fractions(
        self, factor: PartialFractions, allowed: np.ndarray, state: FactorState
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The groups share the solves."""
        groups, shifts = self._progress.groups, factor.shifts
        sums = state.sums = state.sums or [np.zeros(len(self._load)) for _ in allowed]
        spent = np.zeros(len(allowed)) if state.spent is None else state.spent
        shares = sums if groups.across.size == 1 else [np.zeros_like(row) for row in sums]

        def gather() -> None:
            if shares is not sums:
                for row, share in zip(sums, shares, strict=True):
                    row += self._pencil.nodes.sum_over_groups(groups, share)
                    share[:] = 0

        for batch, mine in groups.rounds(np.argsort(shifts)[state.solves :].tolist()):
            errors = np.zeros(len(allowed))
            with groups.together():
                if mine is not None:
                    weights = factor.weights[:, mine]
                    budget = _budget(allowed - spent, len(shifts) - state.solves, len(batch))
                    field, errors = self._solve(shifts[mine], self._load, abs(weights), budget)
                    for share, weight in zip(shares, weights, strict=True):
                        _add_scaled(share, weight, field)
            spent = state.spent = spent + groups.across.allreduce(errors)
            state.solves += len(batch)
            done = self._earlier_solves + state.solves
            self._progress.reached(done, self._approximant.solves, gather=gather)
        gather()
        if factor.constants.any():
            for row, constant in zip(sums, factor.constants, strict=True):
                _add_scaled(row, constant, self._projected_source())
        return sums, spent

    def _newton_form(
        self, factor: NewtonForm, allowed: np.ndarray, state: FactorState
    ) -> tuple[list[np.ndarray], np.ndarray]:
        if not factor.is_product:
            state.sums = state.sums or [np.zeros(len(self._load)) for _ in allowed]
        spent = np.zeros(len(allowed)) if state.spent is None else state.spent
        count, gains = len(factor.shifts), factor.gains(self._approximant.bounds)
        latest = self._projected_source() if state.basis_function is None else state.basis_function
        for k in range(state.solves, count + 1):
            for row, coefficient in zip(state.sums, factor.coefficients[:, k], strict=False):
                _add_scaled(row, coefficient, latest)
            if k == count:
                break
            load, budget = self._pencil.times_mass(latest), _budget(allowed - spent, count - k)
            field, errors = self._solve(factor.shifts[k], load, gains[:, k], budget)
            latest, spent = (
                factor.constants[k] * latest + factor.residues[k] * field,
                spent + errors,
            )
            state.solves, state.spent, state.basis_function = k + 1, spent, latest
            done = self._earlier_solves + state.solves
            self._progress.reached(done, self._approximant.solves, self._level(factor, latest))
        return state.sums or [factor.coefficients[0, -1] * latest], spent

    def _level(self, factor: NewtonForm, latest: np.ndarray) -> np.ndarray:
        """For a monitor. In a product it is the result so far, in the user's units."""
        with np.errstate(over="ignore"):
            if not factor.is_product:
                return self._unit * latest
            power = self._approximant.scales[0] + power_of(self._unit)
            return np.ldexp(factor.coefficients[0, -1] * latest, power)

    def _projected_source(self) -> np.ndarray:
        if self._source is None:
            self._source = self._linear.project(self._load)
        return self._source

    def _solve(
        self, shift: float, load: np.ndarray, gains: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution, and its error in each row, where it is multiplied by `gains`."""
        least_energy = np.sqrt(self._approximant.bounds[0] + shift)  # for a unit L2 norm
        felt = gains > 0
        absolute = least_energy * (np.maximum(allowed[felt], 0) / gains[felt]).min(initial=1e300)
        if self._subspace.is_full:
            self._note_lowest()
        solution, error = self._subspace.solve(shift, load, absolute)
        if self.solutions is not None:
            self.solutions.append(solution)
        return solution, gains * error / least_energy

    def _note_lowest(self) -> None:
        if self._subspace.size:
            lowest = self._subspace.ritz(self._approximant.bounds[0])[0][0]
            self._lowest_seen = min(self._lowest_seen, lowest)
