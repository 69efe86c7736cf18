"""ε A u + u = f."""

from dataclasses import dataclass, replace

import numpy as np
from firedrake import Function

from fracpar.approx.method import check_tolerance
from fracpar.approx.methods.rational import Rational
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.approx.targets import Resolvent
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Source
from fracpar.operators.elliptic import EllipticOperator
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor
from fracpar.solvers.report import refuse_vanished
from fracpar.solvers.steady import SteadyEquation, SteadySolver
from fracpar.validation.numbers import checked_number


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
        epsilon: ε, a positive number.
        tolerance: The largest L2 error that the linear solve may leave, relative to the L2 norm
            of u.
        solver_parameters: As for ``FractionalSolver``.
        options_prefix: As for ``FractionalSolver``.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    equation: ReactionDiffusionEquation

    def __init__(
        self,
        operator: EllipticOperator,
        epsilon: float,
        *,
        tolerance: float = Rational.tolerance,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
    ) -> None:
        super().__init__(operator, solver_parameters, options_prefix, None)
        epsilon = checked_number("epsilon", epsilon)
        check_tolerance(tolerance)
        self.equation = ReactionDiffusionEquation(epsilon, tolerance)

    def tighten(self, tolerance: float) -> bool:
        if not tolerance < self.equation.tolerance == Rational.tolerance:
            return False
        self.equation = replace(self.equation, tolerance=tolerance)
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
        with self._reporting() as discretisation:
            tolerance = self.equation.tolerance
            right = self.right_hand_side(discretisation, f)
            u = right.solution(*self._fields(discretisation, right, tolerance, checkpoint, monitor))
            refuse_vanished(discretisation, right.reduced, [u])
            assert self.report.bounds is not None
            sensitivity = min(1.0, self.equation.epsilon * self.report.bounds[0])
            rounding = sensitivity * discretisation.spectrum.rounding
            self._reporter.check_tolerance(tolerance, rounding, u)
            return u
