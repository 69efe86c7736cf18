"""Gaussian random fields with Matérn covariance."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from firedrake import Constant, Ensemble, Function
from firedrake.functionspaceimpl import WithGeometry

from fracpar.approx.methods.rational import Rational
from fracpar.errors import InputError
from fracpar.fem.seam import interpolated
from fracpar.fem.spaces import check_space
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Data, as_scalar, check_sign, samples
from fracpar.operators.elliptic import Conditions, EllipticOperator, RobinData
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.solver import Solver
from fracpar.stochastic.spde import WhittleSpde
from fracpar.stochastic.state import SamplingState
from fracpar.validation.numbers import checked_count, checked_number


class MaternSampler(Solver):
    """Draws Matérn fields by solving (κ² − div(k grad))ᵝu = white noise.

    For the smoothness ν on a mesh of dimension d, β = ν/2 + d/4 and κ = √(8ν)/range. The noise
    is scaled to give the variance. A sample depends on the seed, its index, the mesh and the
    degree, and not on the number of ranks. A mesh that is too coarse for the range gets a warning
    with the variance to expect.

    Args:
        V: ``FunctionSpace(mesh, "CG", degree)``.
        smoothness: ν, a positive number.
        range: The distance at which the correlation is about 0.14: positive data.
        variance: The marginal variance, away from the boundary: data that is not negative.
        diffusivity: k, as for ``EllipticOperator``. A matrix stretches the range by the square
            roots of its eigenvalues.
        bcs: Zero Dirichlet conditions. Without these or ``robin`` the boundary is natural.
        robin: As for ``EllipticOperator``.
        seed: A whole number that is not negative.
        tolerance: The largest L2 error of the rational approximant and the linear solves,
            relative to the L2 norm of the sample.
        solver_parameters: As for ``FractionalSolver``.
        options_prefix: As for ``FractionalSolver``.
        ensemble: A Firedrake ``Ensemble``, whose members share the work of ``samples``.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    def __init__(
        self,
        V: WithGeometry,
        *,
        smoothness: float,
        range: Data,
        variance: Data = 1.0,
        diffusivity: Data = 1.0,
        bcs: Conditions = None,
        robin: RobinData = None,
        seed: int = 0,
        tolerance: float = 1e-8,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        check_space(V)
        mesh = V.mesh()
        self._smoothness = checked_number("smoothness", smoothness)
        self._seed = checked_count("seed", seed, least=0) % 2**64
        self._method = Rational(tolerance=tolerance)
        self._variance = as_scalar(mesh, variance, "variance")
        length = as_scalar(mesh, range, "range")
        check_sign(mesh, samples(mesh, length), "range", strict=True)
        self._kappa_squared = Constant(8 * self._smoothness) / length**2
        operator = EllipticOperator(
            V, diffusivity, bcs=bcs, reaction=self._kappa_squared, robin=robin
        )
        if operator.weak_form.boundary_values() is not None:
            raise InputError("A Matérn field takes only zero Dirichlet data. Add its mean later.")
        super().__init__(operator, solver_parameters, options_prefix, ensemble)
        self._spde: WhittleSpde | None = None

    def sample(self, index: int = 0) -> Function:
        """Draw one field. Members of an ensemble may each ask for their own.

        Args:
            index: Which of the seed's samples, from 0.

        Returns:
            The field.

        Raises:
            InputError: If ``index`` or the variance is negative.
            ToleranceError: If a linear solve diverges, or the tolerance is missed.
        """
        index = checked_count("index", index, least=0)
        with self._reporting() as discretisation:
            deviation, spde = self._deviation(discretisation), self.spde(discretisation)
            function = discretisation.nodes.function(deviation * self._standard(spde, index))
            self._check(spde, function)
            return function

    def samples(
        self, count: int, *, checkpoint: Checkpoint | None = None, monitor: Monitor | None = None
    ) -> list[Function]:
        """Draw the samples 0 to ``count`` − 1. Each member of an ensemble gets them all.

        Args:
            count: How many.
            checkpoint: Where to keep the samples so far, and to continue from.
            monitor: Called as ``monitor(done, count, None)`` as the samples are made.

        Returns:
            The fields.

        Raises:
            InputError: If ``count`` is not positive, the variance is negative, or the
                checkpoint is another problem's.
            ToleranceError: If a linear solve diverges, or the tolerance is missed.
            Interrupted: If the checkpoint was asked to stop.
            StorageError: If the checkpoint cannot be written.
        """
        count = checked_count("count", count)
        with self._reporting() as discretisation:
            functions = self._draw(discretisation, count, checkpoint, monitor, False).into_list()
            self._check(self.spde(discretisation), functions)
            return functions

    def samples_on_disk(
        self, count: int, *, checkpoint: Checkpoint | None = None, monitor: Monitor | None = None
    ) -> Sequence[Function]:
        """As ``samples``, in memory that does not grow with their number.

        The samples go into a file as they are made: in the checkpoint's folder, or without one
        in the first rank's temporary folder.

        Returns:
            A sequence that reads a sample from that file whenever it is asked for it, which all
            ranks of the mesh do together. The ``result`` of a ``ToleranceError`` is one too.

        Raises:
            StorageError: If that file cannot be written or read. The others are as for
                ``samples``.
        """
        count = checked_count("count", count)
        with self._reporting() as discretisation:
            functions = self._draw(discretisation, count, checkpoint, monitor, True)
            self._check(self.spde(discretisation), functions)
            return functions

    def _draw(
        self,
        discretisation: Discretisation,
        count: int,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
        on_disk: bool,
    ) -> FieldSequence:
        deviation, spde = self._deviation(discretisation), self.spde(discretisation)
        identify = partial(self._fingerprint, discretisation)
        progress = self.context.track(SamplingState, checkpoint, identify, monitor, on_disk=on_disk)
        nodes, groups, state = discretisation.nodes, progress.groups, progress.state
        self._reporter.record_errors(state.method_error, state.solver_error)
        while state.inherited:
            state.samples.append(state.inherited.pop(0))
        for batch, mine in groups.rounds(range(len(state.samples), count)):
            with groups.together():
                shares = {} if mine is None else {mine: self._standard(spde, mine)}
            for index in batch:
                share = shares.get(index, np.zeros(nodes.local_size))
                state.samples.append(nodes.sum_over_groups(groups, share))
            state.method_error = groups.across.allreduce(self.report.method_error, max)
            state.solver_error = groups.across.allreduce(self.report.solver_error, max)
            self._reporter.record_errors(state.method_error, state.solver_error)
            progress.reached(len(state.samples), count)
        return FieldSequence(state.samples, range(count), lambda u: nodes.function(deviation * u))

    def spde(self, discretisation: Discretisation) -> WhittleSpde:
        if self._spde is None or self._spde.discretisation is not discretisation:
            self._spde = WhittleSpde(
                discretisation, self._smoothness, self._kappa_squared, self._method
            )
            if self._spde.warning:
                self._reporter.warn_once("coarse", self._spde.warning)
        return self._spde

    def _standard(self, spde: WhittleSpde, index: int) -> np.ndarray:
        approximation = spde.sample(self._seed, index)
        self._reporter.record(approximation)
        return approximation.fields[0]

    def _deviation(self, discretisation: Discretisation) -> np.ndarray:
        space = discretisation.space
        if isinstance(self._variance, Constant):
            values = self._variance.values()
        else:
            values = discretisation.nodes.restrict(interpolated(space, self._variance))
        check_sign(space.mesh(), values, "variance", strict=False)
        return np.sqrt(values)

    def _check(self, spde: WhittleSpde, result: Function | Sequence[Function]) -> None:
        rounding = spde.exponent * spde.discretisation.spectrum.rounding
        self._reporter.check_tolerance(self._method.tolerance, rounding, result)

    def _fingerprint(self, discretisation: Discretisation) -> Fingerprint:
        settings = {
            "smoothness": self._smoothness,
            "seed": self._seed,
            "tolerance": self._method.tolerance,
        }
        return Fingerprint(settings) | discretisation.fingerprint()
