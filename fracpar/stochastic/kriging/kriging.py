"""One kriging, from its checked input through any fit to the posterior."""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np
from firedrake.mesh import MeshGeometry
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError, ToleranceError, warn
from fracpar.mesh.box import box_mesh
from fracpar.parallel.finalisation import prepare_exit
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_dot, global_sum
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint, up_to_rounding
from fracpar.restart.progress import Checkpointer, Monitor, Saved
from fracpar.solvers.report import Reporter
from fracpar.stochastic.kriging.accuracy import likelihood_error, mesh_errors, warn_of_misfit
from fracpar.stochastic.kriging.conditioning import Conditioning, Solution
from fracpar.stochastic.kriging.deviation import posterior_variance
from fracpar.stochastic.kriging.fitting import Fitter
from fracpar.stochastic.kriging.limits import (
    limits_and_start,
    relative_errors,
    warn_of_undetermined,
)
from fracpar.stochastic.kriging.observations import Observations, Points, spread
from fracpar.stochastic.kriging.parameters import Model
from fracpar.stochastic.kriging.posterior import Posterior
from fracpar.stochastic.kriging.result import ConditionalSamples, Fit, KrigingResult
from fracpar.stochastic.kriging.stages import Stages
from fracpar.stochastic.kriging.state import FitState
from fracpar.tape.annotation import untaped

MOST_SMOOTHNESS = 10
MEAN_ERROR, STD_ERROR = 0.1, 0.07  # above which the user is warned
LIKELIHOOD_ERROR = 0.01  # for each point, and 1 more: above that a fit gets a warning
SOLVER_ERROR = 1e-3


class Kriging:
    """`given` has the range, variance, smoothness and noise; a fitted one may be None.

    `deviations` are the values' own noises, if they have any.
    """

    def __init__(
        self,
        points: Points,
        values: np.ndarray,
        deviations: np.ndarray | None,
        targets: Points,
        model: Model,
        given: Mapping[str, float | None],
        fitted: Collection[str],
        comm: Intracomm,
    ) -> None:
        self._has_own_noises, self._model, self._comm = deviations is not None, model, comm
        self._given_noise = given["noise"]
        if deviations is None and "noise" not in fitted and not given["noise"]:
            deviations = np.zeros(len(values))
        given = {**given, "noise": given["noise"] if deviations is None else 1.0}
        if "smoothness" not in fitted and (given["smoothness"] or 0) > MOST_SMOOTHNESS:
            raise InputError(f"With observations, the smoothness may be at most {MOST_SMOOTHNESS}.")
        own = np.ones(len(values)) if deviations is None else deviations
        observations = Observations.merged(points, values, own, "noise" in fitted)
        self.stages = Stages(observations, targets, model, "smoothness" in fitted, comm)
        self._limits, start = limits_and_start(
            given, fitted, observations, self.stages.mesher, model.mean
        )
        self._start, self._reporter = start, Reporter(self.stages.cost)
        phase = "done" if not fitted else "rough" if model.space is None else "fine"
        self._state = FitState(start, start, phase, self.stages.plan(start, phase == "rough"))
        prepare_exit(comm)

    @untaped
    def first_stage(self) -> Conditioning:
        """All that can be refused is, by the time it is set up."""
        return self.stages.set_up(self._state.anchor, self._state.plan, not self._limits)

    @untaped
    def run(
        self,
        samples: int,
        checkpoint: Checkpoint | None,
        on_step: Callable[[Fit], None] | None,
        monitor: Monitor | None,
    ) -> KrigingResult:
        def step(solution: Solution) -> None:
            if on_step is not None:
                on_step(self._fit(solution))

        def on_block(done: int, total: int) -> None:
            if monitor is not None:
                monitor(done, total, None)
            pause()

        with self._reporter.measuring():
            pause = self._resumed(checkpoint)
            state = self._state
            Fitter(self.stages, self._limits, state, step, pause).run()
            conditioning = self.stages.set_up(state.anchor, state.plan, for_map=True)
            result = self._posterior(conditioning, samples, on_block)
        self._check(result)
        return result

    def _resumed(self, checkpoint: Checkpoint | None) -> Callable[[], None]:
        """Takes up any stored state, and gives the call that saves it and may stop."""
        if checkpoint is None:
            return lambda: None
        store, fingerprint = checkpoint.store, self._fingerprint()
        if notes := store.recall(self._comm, "kriging", lambda: fingerprint):
            self._state = FitState.from_notes(notes)

        def prepare() -> Saved:
            store.note("kriging", fingerprint, self._state.notes())
            return Saved(self._small_mesh)

        checkpointer = Checkpointer(checkpoint, Groups(self._comm), self.stages.cost)
        return lambda: checkpointer.save_or_stop(prepare)

    @cached_property
    def _small_mesh(self) -> MeshGeometry:
        """A checkpoint file has a mesh, and this state has no field."""
        return box_mesh([self._comm.size], comm=self._comm)

    def _fingerprint(self) -> Fingerprint:
        observations, model, start = self.stages.observations, self._model, self._start
        arrays = observations.points.coordinates, observations.values, observations.weights
        entries: dict[str, object] = {
            "observations": _digest(*arrays),
            "fit": list(self._limits),
            "mean": model.mean,
            "uniform_variance": model.uniform_variance,
            "refine": model.refine,
        }
        for name in ("range", "variance", "smoothness", "noise"):
            entries[name] = None if name in self._limits else getattr(start, name)
        if model.space is None:
            return Fingerprint(entries | {"diffusivity": np.array(model.diffusivity).tolist()})
        prior = self.first_stage().prior
        entries["varying variance"] = up_to_rounding(prior.nodes.signature(prior.variance))
        return Fingerprint(entries) | prior.equation.discretisation.fingerprint()

    def _fit(self, solution: Solution) -> Fit:
        found, model = solution.parameters, self._model
        noise = found.noise if "noise" in self._limits else self._given_noise
        return Fit(
            found.range if model.varying_range is None else None,
            found.variance if model.varying_variance is None else None,
            found.smoothness,
            None if self._has_own_noises else noise,
            solution.mean,
            solution.log_likelihood,
        )

    def _posterior(
        self, conditioning: Conditioning, samples: int, on_block: Callable[[int, int], None]
    ) -> KrigingResult:
        state, stages, comm, report = self._state, self.stages, self._comm, self._reporter.report
        solution, values = conditioning.solve(state.parameters), stages.observations.values
        misses = conditioning.covariance_times(solution.weights) - conditioning.values
        misses += solution.mean
        size = math.hypot(spread(values), values.mean() - solution.mean)
        report.solver_error = math.sqrt(global_dot(comm, misses, misses) / len(values)) / size
        report.method_error = conditioning.power.error(state.parameters)
        report.preconditioner = "cholesky"
        report.variance_error = conditioning.prior.report.variance_error
        targets = stages.targets.coordinates
        posterior = Posterior(conditioning, solution, targets, stages.at_targets, stages.mesher)
        variance, errors = posterior_variance(posterior, on_block)
        probing = math.sqrt(global_sum(comm, errors**2) / comm.allreduce(len(errors)))
        self._likelihood_error = likelihood_error(conditioning, stages.gaps)
        of_mean, of_std = mesh_errors(posterior, variance, self._likelihood_error)
        warn_of_misfit(conditioning, solution)
        others = report.method_error / 2, (report.variance_error or 0) / 6
        self.inputs = conditioning.prior.inputs()
        if not samples:
            posterior.destroy()
        return KrigingResult(
            posterior.at_nodes(posterior.mean, "mean"),
            posterior.at_nodes(np.sqrt(variance), "std"),
            ConditionalSamples(posterior, samples) if samples else (),
            posterior.at_targets(posterior.mean),
            posterior.at_targets(np.sqrt(variance)),
            self._fit(solution),
            relative_errors(state.errors, state.parameters),
            of_mean,
            math.hypot(probing, of_std, *others),
            report,
        )

    def _check(self, result: KrigingResult) -> None:
        state, error = self._state, result.report.solver_error
        if not error <= SOLVER_ERROR:
            raise ToleranceError(
                f"Rounding has left a relative error of {error:.0e} in the conditioning. The field "
                "is too smooth, or its range too long, for so little noise: raise the noise.",
                result,
            )
        if state.phase == "failed":
            raise ToleranceError(
                f"The fit has not settled in {state.iterations} steps. The result is for its last "
                "parameters. Start from those, or fit fewer.",
                result,
            )
        cure = "Refine it around the points, or raise the degree."
        if self._model.space is None:
            cure = "refine = 1 halves its cells."
        if result.mean_error > MEAN_ERROR or result.std_error > STD_ERROR:
            warn(
                f"The mesh is coarse for these observations: the mean may be off by "
                f"{result.mean_error:.2g} posterior deviations, and the deviation by "
                f"{100 * result.std_error:.0f} %. {cure}"
            )
        count = len(self.stages.observations.values)
        if self._limits and self._likelihood_error > 1 + LIKELIHOOD_ERROR * count:
            warn(
                "The mesh is coarse for a fit: it does not tell close points apart, which may move "
                f"the log likelihood by {self._likelihood_error:.2g}, and hide noise. {cure}"
            )
        warn_of_undetermined(state.errors, state.parameters, self._limits)


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:16]
