"""g(A) M⁻¹ load for a scalar function g, to a tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracpar.approx.evolution import Decay, Growth
from fracpar.approx.method import SCALAR_SHARE
from fracpar.approx.rational_functions import Bounds, RationalApproximant
from fracpar.approx.slopes import Slopes
from fracpar.approx.targets import InversePowers, Target
from fracpar.errors import ToleranceError
from fracpar.linalg.evaluation import Evaluation, Outcome
from fracpar.linalg.scaling import power_of, refuse_underflow, restored, unit_of
from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.spectrum import Spectrum
from fracpar.linalg.states import EvaluationState, FunctionState
from fracpar.restart.progress import Progress

# A restart must match to 1e-9, so the solves may leave no more; less where digits are cheap.
REPRODUCIBLE, CHEAP_UNKNOWNS = 1e-9, 100_000
ATTEMPTS = 3
# Up to this amplification, the estimate for rounding in K covers that in the solves.
HARMLESS_AMPLIFICATION = 100.0


@dataclass(frozen=True)
class Trace:
    """What the derivatives of one application need. What it lacks, they work out again.

    `solutions` are those of the solves in turn, in multiples of `unit`.
    """

    target: Target
    load: np.ndarray
    approximant: RationalApproximant | None = None
    solutions: list[np.ndarray] | None = None
    unit: float = 1.0

    @property
    def vectors(self) -> int:
        return 1 + len(self.solutions or ())

    def scaled(self, power: int) -> "Trace":
        """For 2^power times the load."""
        with np.errstate(over="ignore"):  # the derivative then says that it is not finite
            return replace(self, load=np.ldexp(self.load, power), unit=np.ldexp(self.unit, power))


@dataclass(frozen=True)
class Approximation:
    """A field for each row of a target, and the worst errors relative to the fields' norms."""

    fields: list[np.ndarray]
    method_error: float
    solver_error: float
    bounds: Bounds
    amplification: float = 1.0  # of rounding, by cancellation; not stored in checkpoints
    trace: Trace | None = None


@dataclass(frozen=True)
class ScaledApproximation:
    """A field for each row, the L2 norms of its errors, and the most that its norm could be."""

    fields: list[np.ndarray]
    method_errors: np.ndarray
    solver_errors: np.ndarray
    scales: np.ndarray
    bounds: Bounds | None  # not stored in checkpoints
    trace: Trace | None = None


class MatrixFunctions:
    """Functions of one operator. Each target's approximant is fitted once.

    While `is_tracing`, each result comes with its `Trace`.
    """

    def __init__(self, linear: ShiftedSolver, spectrum: Spectrum) -> None:
        self._linear, self._spectrum, self._pencil = linear, spectrum, linear.pencil
        self._approximants: dict[Target, RationalApproximant] = {}
        self._slopes: dict[tuple[Target, Bounds, float], Slopes] = {}
        self.is_tracing = False

    def approximant(self, target: Target) -> RationalApproximant:
        if target not in self._approximants:
            self._approximants[target] = target.approximant(self._spectrum).normalised()
        return self._approximants[target]

    def slopes(
        self, target: InversePowers | Decay | Growth, g: RationalApproximant, tolerance: float
    ) -> Slopes:
        """The derivative by the exponent of the target, whose approximant is g."""
        if (key := (target, g.bounds, tolerance)) not in self._slopes:
            self._slopes[key] = target.slopes(g, self._spectrum, tolerance)
        return self._slopes[key]

    def apply(
        self,
        target: Target,
        load: np.ndarray,
        tolerance: float,
        progress: Progress,
        state: FunctionState | None = None,
        log_factor: float = 0.0,
    ) -> Approximation:
        """For exp(log_factor) times the load, to a tolerance that is relative to the result.

        The solves aim at their share of `tolerance` times a guess of the result's norm. Where
        the guess or the bounds turn out wrong, they are repeated with better ones.
        """
        pencil, agree, state = self._pencil, progress.groups.agree, state or FunctionState()
        relative = min(
            (1 - SCALAR_SHARE) * tolerance, REPRODUCIBLE if progress.must_reproduce else 1
        )
        relative /= 4 if pencil.nodes.size < CHEAP_UNKNOWNS else 1
        if state.unit is None:
            state.unit = agree(unit_of(pencil.comm, load))
        for attempt in range(ATTEMPTS):
            approximant = self._approximant(target, progress, state)
            evaluation = Evaluation(
                self._linear, approximant, load, progress, state.unit, self.is_tracing
            )
            if state.sizes is None:
                state.sizes = agree(evaluation.expected_sizes(relative))
            outcome = evaluation.run(relative * state.sizes, state.evaluation)
            state.evaluation = EvaluationState()
            norms = np.array([pencil.norm(field) for field in outcome.fields])
            norms, errors, peaks = agree((norms, outcome.errors, outcome.peaks))
            if not self._bounds_held(outcome, progress, state, attempt):
                continue
            if (errors <= relative * norms).all():
                break
            state.sizes = np.minimum(state.sizes, norms) / 2
        if not np.isfinite(norms).all():
            raise ToleranceError("The result overflows. Rescale the problem's units.")
        norms = np.where(norms > 0, norms, np.inf)
        amplification = max(float((peaks / norms).max()), 1.0)
        power = round(log_factor / math.log(2))
        rest = math.exp(log_factor - power * math.log(2))
        powers = np.broadcast_to(approximant.scales + power_of(state.unit) + power, len(norms))
        return Approximation(
            [
                restored(pencil.comm, rest * row, n)
                for row, n in zip(outcome.fields, powers, strict=True)
            ],
            method_error=approximant.error,
            solver_error=float((errors / norms).max()) + agree(self._cancellation(amplification)),
            bounds=approximant.bounds,
            amplification=amplification,
            trace=_trace(target, load, approximant, evaluation, state.unit),
        )

    def apply_decreasing(
        self,
        target: Target,
        load: np.ndarray,
        tolerance: float,
        progress: Progress,
        state: FunctionState,
    ) -> ScaledApproximation:
        """To a tolerance that is relative to the most that a decreasing g makes of such data."""
        pencil, agree = self._pencil, progress.groups.agree
        if state.unit is None:  # format 1 stored none, and worked in the user's units
            state.unit = agree(unit_of(pencil.comm, load)) if state.approximant is None else 1.0
        size = pencil.norm(
            self._linear.project(pencil.null_space.deflated_load(load / state.unit), 1e-3)
        )
        for attempt in range(ATTEMPTS):
            approximant = self._approximant(target, progress, state)
            scales = size * np.abs(approximant.product(np.array(approximant.bounds[:1]))[:, 0])
            evaluation = Evaluation(
                self._linear, approximant, load, progress, state.unit, self.is_tracing
            )
            outcome = evaluation.run(tolerance * scales, state.evaluation)
            state.evaluation = EvaluationState()
            if self._bounds_held(outcome, progress, state, attempt):
                break
        powers = np.broadcast_to(approximant.scales + power_of(state.unit), len(scales))
        fields = [
            restored(pencil.comm, row, n) for row, n in zip(outcome.fields, powers, strict=True)
        ]
        if size and not isinstance(target, Decay):  # to decay to nothing is no fault of the units
            for field in fields:
                refuse_underflow(pencil.comm, field)
        errors = agree(np.ldexp([approximant.error * scales, outcome.errors, scales], powers))
        trace = _trace(target, load, approximant, evaluation, state.unit)
        return ScaledApproximation(
            fields, errors[0], errors[1], errors[2], approximant.bounds, trace
        )

    def _bounds_held(
        self, outcome: Outcome, progress: Progress, state: FunctionState, attempt: int
    ) -> bool:
        """If a solve has met a Rayleigh quotient below them, start again with better ones."""
        assert state.approximant is not None
        lower, lowest = (
            state.approximant.bounds[0],
            progress.groups.across.allreduce(outcome.lowest_seen, min),
        )
        if lowest >= 0.999 * lower:
            return True
        if attempt == ATTEMPTS - 1 or lowest <= 0:
            raise ToleranceError(
                f"No lower bound of the spectrum could be found: the solves met {lowest:.3g}, "
                f"below {lower:.3g}. Check that the operator is positive definite, or try the "
                'preset "direct".'
            )
        self._spectrum.admit(lowest)
        self._approximants.clear()
        state.approximant = state.sizes = None
        return False

    def _cancellation(self, amplification: float) -> float:
        """The relative error from rounding in one factor that the later ones amplify.

        Rounding is spread over all modes, and the lowest gets its random share. Errors measured
        against exact discrete eigenvectors reach about three times that.
        """
        if amplification <= HARMLESS_AMPLIFICATION:
            return 0.0
        return 3 * amplification * self._spectrum.rounding / math.sqrt(self._pencil.nodes.size)

    def _approximant(
        self, target: Target, progress: Progress, state: FunctionState
    ) -> RationalApproximant:
        if state.approximant is None:
            state.approximant = progress.groups.agree(self.approximant(target))
        return state.approximant


def _trace(
    target: Target,
    load: np.ndarray,
    approximant: RationalApproximant,
    evaluation: Evaluation,
    unit: float,
) -> Trace | None:
    if evaluation.solutions is None:
        return None
    is_whole = len(evaluation.solutions) == approximant.solves  # not where groups share them
    return Trace(target, load, approximant, evaluation.solutions if is_whole else None, unit)
