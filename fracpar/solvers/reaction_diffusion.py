"""ε A u + u = f."""

from dataclasses import dataclass

import numpy as np
from firedrake import Function

from fracpar.approx.method import check_tolerance
from fracpar.approx.methods.rational import Rational
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.approx.targets import Resolvent
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Scalar, Source
from fracpar.operators.elliptic import EllipticOperator
from fracpar.operators.parameter import Parameter
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor
from fracpar.solvers.linearised.graph import Graph
from fracpar.solvers.linearised.steady import SteadyCall
from fracpar.solvers.report import refuse_vanished
from fracpar.solvers.solver import Outcome
from fracpar.solvers.steady import SteadyEquation, SteadySolver


@dataclass(frozen=True)
class ReactionDiffusionEquation(SteadyEquation):
    epsilon: float
    tolerance: float

    @property
    def exponent(self) -> float:
        return 1.0

    @property
    def zeroth_order(self) -> float:
        return 1.0

    @property
    def flux_factor(self) -> float:
        return self.epsilon

    def targets(self) -> list[Resolvent]:
        return [Resolvent(self.epsilon)]

    def partial_fractions(self, spectrum: SpectralBounds, tolerance: float) -> RationalApproximant:
        return RationalApproximant((Resolvent(self.epsilon).fractions,), (0, np.inf), 0.0)

    def fingerprint(self) -> Fingerprint:
        return Fingerprint({"epsilon": self.epsilon, "tolerance": self.tolerance})


class ReactionDiffusionSolver(SteadySolver):
    """Solves εAu + u = f. All set-up is kept between solves.

    Args:
        operator: A, an ``EllipticOperator``.
        epsilon: ε, a positive number. A ``Function`` in the space ``"R"`` may be a control.
        tolerance: The largest L2 error that the linear solve may leave, relative to the L2 norm
            of u.
        solver_parameters: As for ``FractionalSolver``.
        options_prefix: As for ``FractionalSolver``.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    def __init__(
        self,
        operator: EllipticOperator,
        epsilon: Scalar,
        *,
        tolerance: float = Rational.tolerance,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
    ) -> None:
        super().__init__(operator, solver_parameters, options_prefix, None)
        self._epsilon = Parameter("epsilon", epsilon)
        check_tolerance(tolerance)
        self._own_data, self._tolerance = [self._epsilon.given], tolerance

    @property
    def equation(self) -> ReactionDiffusionEquation:
        return ReactionDiffusionEquation(self._epsilon.value(), self._tolerance)

    def tighten(self, tolerance: float) -> bool:
        if not tolerance < self._tolerance == Rational.tolerance:
            return False
        self._tolerance = tolerance
        return True

    def solve(
        self, f: Source, *, checkpoint: Checkpoint | None = None, monitor: Monitor | None = None
    ) -> Function:
        """Find u with εAu + u = f.

        Args:
            f: Data, a linear form or a ``Cofunction``.
            checkpoint: Where to keep the state, and to continue from.
            monitor: Called as ``monitor(1, 1, None)`` after the linear solve.

        Returns:
            u as a ``Function``.

        Raises:
            InputError: If f is not finite, PETSc refuses the options, or the checkpoint is
                another problem's.
            ToleranceError: If the linear solve diverges, or the tolerance is missed.
            Interrupted: If the checkpoint was asked to stop.
            StorageError: If the checkpoint cannot be written.
        """
        return self._taped("solve", self._solve, [f], checkpoint, monitor)

    def _solve(
        self, f: Source, checkpoint: Checkpoint | None, monitor: Monitor | None
    ) -> Outcome[Function]:
        with self._reporting() as discretisation:
            tolerance = self._tolerance
            right = self.right_hand_side(discretisation, f)
            (done,) = self._approximations(discretisation, right, tolerance, checkpoint, monitor)
            u = right.solution(done.fields[0])
            refuse_vanished(discretisation, right.reduced, [u])
            assert self.report.bounds is not None
            sensitivity = min(1.0, self.equation.epsilon * self.report.bounds[0])
            rounding = sensitivity * discretisation.spectrum.rounding
            self._reporter.check_tolerance(tolerance, rounding, u)

        def linearise() -> Graph:
            assert done.trace is not None
            call = SteadyCall(discretisation, right.load.source(f), right.lifting, tolerance)
            return self._graph([call.reaction_diffusion(self._epsilon, done.trace, u)], ())

        return u, linearise
