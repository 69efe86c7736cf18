"""(A^s + c) u = f."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar, cast, overload

import numpy as np
from firedrake import Ensemble, Function

from fracpar.approx.method import Method
from fracpar.approx.methods.rational import Rational
from fracpar.approx.rational_functions import PartialFractions, RationalApproximant
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.approx.targets import InversePowers
from fracpar.errors import InputError
from fracpar.linalg.matrix_function import Trace
from fracpar.linalg.options import SolverParameters
from fracpar.linalg.powers import log2_of_rounding, whole_power_load
from fracpar.linalg.scaling import restored
from fracpar.operators.coefficients import Scalar, Source
from fracpar.operators.elliptic import EllipticOperator
from fracpar.operators.parameter import Parameter
from fracpar.parallel.reductions import global_any
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor, Progress
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.graph import Graph
from fracpar.solvers.linearised.steady import SteadyCall
from fracpar.solvers.report import refuse_vanished
from fracpar.solvers.solver import Outcome
from fracpar.solvers.steady import SteadyEquation, SteadySolver
from fracpar.validation.numbers import is_listed, listed

LARGE_METHOD_ERROR = 1e-3
UNIFORM_TOLERANCE = 1e-9  # for the linear solves of a method that has no tolerance
HIGHEST_EXPONENT = 100

Solution = TypeVar("Solution")  # a Function, or a list with one for each exponent


@dataclass(frozen=True)
class FractionalEquation(SteadyEquation):
    exponents: tuple[float, ...]
    is_list: bool
    shift: float
    method: Method
    siblings: tuple[float, ...] = ()  # of a list's member: the exponents that share its poles

    @property
    def exponent(self) -> float:
        return self.exponents[0]

    @property
    def zeroth_order(self) -> float:
        return self.shift

    def targets(self) -> list[InversePowers]:
        batches = self.method.batches(self.exponents, self.shift)
        return [InversePowers(self.method, batch, self.shift) for batch in batches]

    def partial_fractions(self, spectrum: SpectralBounds, tolerance: float) -> RationalApproximant:
        if self.shift and self.exponent > 1:
            raise InputError("Adaptation with a shift takes exponents of at most 1.")
        exponents = self.siblings or self.exponents
        g = Rational(tolerance=tolerance).approximant(exponents, self.shift, spectrum)
        last, row = g.factors[-1], [exponents.index(self.exponent)]
        assert isinstance(last, PartialFractions)
        own = PartialFractions(last.shifts, last.weights[row], last.constants[row])
        return replace(g, factors=(*g.factors[:-1], own))

    def members(self) -> list["FractionalEquation"]:
        # A whole power is exact by itself, and its flux needs its one pole.
        batches = Rational().batches((s for s in self.exponents if s % 1), self.shift)
        siblings = {s: batch for batch in batches for s in batch}
        return [
            replace(self, exponents=(s,), is_list=False, siblings=siblings.get(s, ()))
            for s in self.exponents
        ]

    def fingerprint(self) -> Fingerprint:
        return Fingerprint(
            {"exponent": self.exponents, "shift": self.shift, "method": self.method.settings()},
            defaults={"method": self.method.default_settings()},
        )

    def first_step(self, spectrum: SpectralBounds) -> RationalApproximant:
        return self.method.first_step(self.exponent, spectrum)

    def check(self, spectrum: SpectralBounds) -> None:
        self.method.check(spectrum)


class _Power(NamedTuple):
    """A^s of a field. `noise` is the relative error that the field's own rounding grows to."""

    field: np.ndarray
    noise: float
    trace: Trace | None


class FractionalSolver(SteadySolver, Generic[Solution]):
    """Solves (Aˢ + shift)u = f. Build it once: all set-up is kept between solves.

    Args:
        operator: A, an ``EllipticOperator``.
        exponent: s, with 0 < s ≤ 100. With a list of exponents each call returns a list, and
            the rational method solves for all at little more than the cost of one. A ``Function``
            in the space ``"R"`` may be assigned to between solves, and may be a control.
        method: ``Rational()``, the default, or ``PseudoTime(...)``. It holds the tolerance.
        shift: A number that is not negative, or such a ``Function``. ``PseudoTime`` takes none.
        solver_parameters: ``"iterative"``, ``"direct"``, or a dictionary of PETSc options that
            may name one of those as its ``"preset"``.
        options_prefix: The prefix of PETSc options on the command line.
        ensemble: A Firedrake ``Ensemble``, whose members share the shifted solves and each get
            the whole result. Make the mesh on ``ensemble.comm``.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    @overload
    def __init__(
        self: "FractionalSolver[Function]",
        operator: EllipticOperator,
        exponent: float | Function,
        method: Method | None = None,
        *,
        shift: Scalar = 0.0,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None: ...

    @overload
    def __init__(
        self: "FractionalSolver[list[Function]]",
        operator: EllipticOperator,
        exponent: Iterable[Scalar],
        method: Method | None = None,
        *,
        shift: Scalar = 0.0,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None: ...

    def __init__(
        self,
        operator: EllipticOperator,
        exponent: Scalar | Iterable[Scalar],
        method: Method | None = None,
        *,
        shift: Scalar = 0.0,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        super().__init__(operator, solver_parameters, options_prefix, ensemble)
        self._exponents = [Parameter("exponent", value) for value in listed(exponent)]
        method = Rational() if method is None else method
        if not isinstance(method, Method):
            raise InputError(f"method must be Rational(...) or PseudoTime(...), not {method!r}.")
        self._shift = Parameter("shift", shift, strict=False)
        self._own_data = [each.given for each in (*self._exponents, self._shift)]
        self._is_list, self._method = is_listed(exponent), method
        self._tolerance = self.equation.method.tolerance or UNIFORM_TOLERANCE

    @property
    def equation(self) -> FractionalEquation:
        exponents, shift = tuple(s.value() for s in self._exponents), self._shift.value()
        if not 0 < max(exponents, default=0) <= HIGHEST_EXPONENT:
            raise InputError(f"Give at least one exponent, and none above {HIGHEST_EXPONENT}.")
        if shift and not self._method.takes_shift:
            raise InputError(
                f"{self._method.name.capitalize()} integration cannot take a shift. Use Rational."
            )
        return FractionalEquation(exponents, self._is_list, shift, self._method)

    def solve(
        self, f: Source, *, checkpoint: Checkpoint | None = None, monitor: Monitor | None = None
    ) -> Solution:
        """Find u with (Aˢ + shift)u = f.

        Args:
            f: Data, a linear form or a ``Cofunction``. With no Dirichlet part, Robin part,
                reaction or shift it must have zero integral, and u has zero mean.
            checkpoint: Where to keep the state, and to continue from.
            monitor: Called as ``monitor(done, total, level)`` after each shifted solve. In
                pseudo-time ``level`` is the current ``Function``; otherwise it is ``None`` or
                an intermediate field.

        Returns:
            u as a ``Function``, or a list with one for each exponent.

        Raises:
            InputError: If f is not finite or has no solution, PETSc refuses the options, or
                the checkpoint is another problem's.
            ToleranceError: If a linear solve diverges, the tolerance is missed, or u is out of
                floating point's range.
            Interrupted: If the checkpoint was asked to stop.
            StorageError: If the checkpoint cannot be written.
        """
        return self._taped("solve", self._solve, [f], checkpoint, monitor)

    def _solve(
        self, f: Source, checkpoint: Checkpoint | None, monitor: Monitor | None
    ) -> Outcome[Solution]:
        with self._reporting() as discretisation:
            right = self.right_hand_side(discretisation, f)
            done = self._approximations(discretisation, right, self._tolerance, checkpoint, monitor)
            fields = [row for each in done for row in each.fields]
            rows = [s for target in self.equation.targets() for s in target.exponents]
            ordered = [right.solution(fields[rows.index(s)]) for s in self.equation.exponents]
            refuse_vanished(discretisation, right.reduced, ordered)
            result = self._checked(discretisation, ordered)

        def linearise() -> Graph:
            call = SteadyCall(discretisation, right.load.source(f), right.lifting, self._tolerance)
            traces = [each.trace for each in done if each.trace is not None]
            return self._graph(
                call.solutions(self._exponents, self._shift, traces, ordered), traces
            )

        return result, linearise

    def tighten(self, tolerance: float) -> bool:
        if self._method != Rational() or tolerance >= self._tolerance:
            return False
        self._method, self._tolerance = Rational(tolerance=tolerance), tolerance
        return True

    def apply(self, u: Source) -> Solution:
        """Compute (Aˢ + shift)u, the inverse of ``solve``.

        Args:
            u: As f in ``solve``. Unless it is a ``Function`` in the operator's space with the
                Dirichlet values, its L2 projection is taken.

        Returns:
            A ``Function``, or a list with one for each exponent.

        Raises:
            InputError: If u is not finite, or PETSc refuses the options.
            ToleranceError: If a linear solve diverges, the tolerance is missed, or the result
                is out of floating point's range.
        """
        return self._taped("apply", self._apply, [u])

    def _apply(self, u: Source, checkpoint: None, monitor: None) -> Outcome[Solution]:
        with self._reporting() as discretisation:
            nodes, project = discretisation.nodes, discretisation.linear.project
            load = self._reporter.recorded_load(discretisation, u, "u")
            lifting, shift = discretisation.lifting(), self.equation.shift
            inner = _without_lifting(discretisation, u, load.values, lifting)
            plain = shift * project(load.values) if shift else 0.0
            powers = [self._power(discretisation, inner, s) for s in self.equation.exponents]
            functions = [nodes.function(power.field + plain) for power in powers]
            refuse_vanished(discretisation, discretisation.pencil.times_stiffness(inner), functions)
            result = self._checked(discretisation, functions, max(each.noise for each in powers))

        def linearise() -> Graph:
            call = SteadyCall(discretisation, load.source(u), lifting, self._tolerance)
            traces, equation = [each.trace for each in powers], (self._exponents, self._shift)
            return self._graph(call.powers(*equation, inner, load.values, traces), traces)

        return result, linearise

    def _power(self, discretisation: Discretisation, field: np.ndarray, exponent: float) -> _Power:
        """As A^-(m - s) A^m. In the other order A^m would amplify the solves' errors."""
        pencil, linear, whole = discretisation.pencil, discretisation.linear, math.ceil(exponent)
        load, power = whole_power_load(linear, field, whole)
        if whole == exponent:
            result, trace = linear.project(load), None
        else:
            rest = InversePowers(self.equation.method, (min(whole - exponent, 1 - 2.0**-53),))
            progress = Progress(self.context.groups)
            approximation = discretisation.functions.apply(rest, load, self._tolerance, progress)
            self._reporter.record(approximation)
            result, trace = approximation.fields[0], approximation.trace
        noise, norm = 0.0, pencil.norm(result)
        if whole > 1 and norm:  # otherwise the estimate for rounding in K covers it
            excess = log2_of_rounding(linear, field, exponent) - power - math.log2(norm)
            noise = self.context.groups.agree(2 ** min(excess, 0))
        return _Power(restored(pencil.comm, result, power), noise, trace and trace.scaled(power))

    def _checked(
        self, discretisation: Discretisation, functions: list[Function], noise: float = 0.0
    ) -> Solution:
        equation, error = self.equation, self.report.method_error
        result = functions if equation.is_list else functions[0]
        tolerance = equation.method.tolerance
        if tolerance is None:
            tolerance = error + max(error / 10, 10 * UNIFORM_TOLERANCE)
            if error > LARGE_METHOD_ERROR:
                self._reporter.warn_once(
                    "uniform",
                    f"Uniform steps are off by up to {100 * error:.1f} % in the "
                    "finest modes, which make up boundary layers. Give the method a tolerance in "
                    "place of steps, or use the rational method.",
                )
        rounding = max(equation.exponents) * discretisation.spectrum.rounding
        if noise > tolerance:
            self._reporter.warn_once(
                "rounding",
                f"The power amplifies rounding in the finest modes, to about {noise:.0e} of the "
                f"result, above the tolerance {tolerance:g}. A coarser mesh or a lower exponent "
                "would lessen it.",
            )
        self._reporter.check_tolerance(tolerance, max(rounding, noise), result)
        return cast(Solution, result)


def _without_lifting(
    discretisation: Discretisation, u: Source, load: np.ndarray, lifting: Function | None
) -> np.ndarray:
    """The field of u - w. A projection's rounding would be amplified by the largest eigenvalue."""
    nodes = discretisation.nodes
    if isinstance(u, Function) and u.function_space() == discretisation.space:
        values = u.dat.data_ro - (0 if lifting is None else lifting.dat.data_ro)
        if not global_any(nodes.comm, values[nodes.fixed] != 0):
            return values[nodes.indices]
    lifted = 0 if lifting is None else discretisation.mass_load(lifting)
    return discretisation.linear.project(load - lifted)
