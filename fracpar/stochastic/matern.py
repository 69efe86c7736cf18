"""Gaussian random fields with Matérn covariance."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from firedrake import Function

from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.sequence import FieldSequence
from fracpar.stochastic.field import NO_DERIVATIVE, MaternField
from fracpar.stochastic.state import SamplingState
from fracpar.tape.barrier import bar
from fracpar.validation.numbers import checked_count


class MaternSampler(MaternField):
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
        uniform_variance: Whether to scale the field at each free node so that it has that
            variance there, within 5 %. Otherwise a boundary, a coarse mesh or a sudden change of
            the range moves it. The set-up takes some hundreds to thousands of solves, and
            ``report.variance_error`` estimates the error.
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
            spde = self.spde(discretisation)
            function = self._sample(spde, spde.noise_load(self._seed, index))
        bar([function], self.context.space.mesh(), self.inputs(), NO_DERIVATIVE)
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
        bar(functions, self.context.space.mesh(), self.inputs(), NO_DERIVATIVE)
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
        return self._barred(functions, (), NO_DERIVATIVE)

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
                shares = {}
                if mine is not None:
                    shares[mine] = self._standard(spde, spde.noise_load(self._seed, mine))
            for index in batch:
                share = shares.get(index, np.zeros(nodes.local_size))
                state.samples.append(nodes.sum_over_groups(groups, share))
            state.method_error = groups.across.allreduce(self.report.method_error, max)
            state.solver_error = groups.across.allreduce(self.report.solver_error, max)
            self._reporter.record_errors(state.method_error, state.solver_error)
            progress.reached(len(state.samples), count)
        return FieldSequence(state.samples, range(count), lambda u: nodes.function(deviation * u))

    def _fingerprint(self, discretisation: Discretisation) -> Fingerprint:
        settings = {
            "smoothness": self._smoothness,
            "seed": self._seed,
            "tolerance": self._method.tolerance,
        }
        return Fingerprint(settings) | discretisation.fingerprint()
