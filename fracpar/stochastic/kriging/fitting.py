"""Maximum likelihood, on stages that follow the parameters."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracpar.parallel.reductions import global_sum
from fracpar.stochastic.kriging.conditioning import Conditioning, Solution
from fracpar.stochastic.kriging.parameters import Parameters
from fracpar.stochastic.kriging.scoring import Limits, quadratic_model
from fracpar.stochastic.kriging.stages import Stages
from fracpar.stochastic.kriging.state import FitState

MOST_ITERATIONS, MOST_STAGES = 60, 12
SETTLED = {"rough": 0.5, "fine": 0.02}  # the gain in log likelihood that is not worth a step
LEAST_RADIUS = 1e-3


class Fitter:
    """`state` is always one to continue from, and `pause` is called wherever a run may stop."""

    def __init__(
        self,
        stages: Stages,
        limits: Limits,
        state: FitState,
        on_step: Callable[[Solution], None],
        pause: Callable[[], None],
    ) -> None:
        self._stages, self._limits, self._state = stages, limits, state
        self._on_step, self._pause = on_step, pause

    def run(self) -> None:
        state, serves = self._state, self._stages.mesher.serves
        while state.phase in SETTLED:
            conditioning = self._stages.set_up(state.anchor, state.plan, for_map=False)
            is_settled, was_rough = self._climb(conditioning), state.phase == "rough"
            if state.iterations >= MOST_ITERATIONS:
                state.phase = "failed"
            elif is_settled:
                state.phase = "fine" if was_rough else "done"
            planned, start = self._with_hidden_noise(conditioning)
            wanted = self._stages.plan(planned, state.phase == "rough")
            needs_mesh = state.plan and wanted and (was_rough or not serves(state.plan, wanted))
            # A scaling to uniform variance holds only for the parameters that it was found for.
            needs_scaling = self._stages.model.uniform_variance and self._has_moved(1.1)
            if (needs_mesh or needs_scaling) and state.phase != "failed":
                if state.phase == "done":
                    state.phase = "fine" if state.stages < MOST_STAGES else "failed"
                if needs_mesh:
                    state.plan, state.parameters = wanted, start
            state.anchor, state.radius, state.stages = state.parameters, 1.0, state.stages + 1

    def _with_hidden_noise(self, conditioning: Conditioning) -> tuple[Parameters, Parameters]:
        """To plan the next mesh for, and to start from on it.

        Some noise may have passed for sub-grid variance. Too little would ask for tiny cells
        between close points, and is slow to climb from.
        """
        found, comm, variances = (
            self._state.parameters,
            conditioning.comm,
            conditioning.subgrid_variances,
        )
        if "noise" not in self._limits:
            return found, found
        close = conditioning.neglected_correlations(self._stages.gaps) ** 2
        hidden = (
            global_sum(comm, variances * weights) / max(global_sum(comm, weights), 1)
            for weights in (close, np.ones(len(close)))
        )
        planned, start = (replace(found, noise=max(found.noise, each**0.5 / 2)) for each in hidden)
        return comm.bcast((planned, start))

    def _has_moved(self, factor: float) -> bool:
        now, anchor = self._state.parameters, self._state.anchor
        ratios = now.range / anchor.range, now.smoothness / anchor.smoothness
        return max(abs(math.log(ratio)) for ratio in ratios) > math.log(factor)

    def _climb(self, conditioning: Conditioning) -> bool:
        """Whether it has reached the top, and not left the stage behind."""
        state, mesher = self._state, self._stages.mesher
        settled = SETTLED[state.phase] * max(1, len(self._stages.observations.values) / 1e4)
        base = conditioning.solve(state.parameters)
        self._on_step(base)
        while state.iterations < MOST_ITERATIONS:
            self._pause()
            detail = mesher.usual_detail(mesher.free_plan(state.parameters))
            wavenumber = 1 / max(detail, mesher.spacing)
            model = quadratic_model(conditioning, base, self._limits, wavenumber, self._pause)
            state.errors = model.standard_errors()
            if model.best_step(1.0).gain <= settled:
                return True
            while True:
                parameters, promised, length = model.best_step(state.radius)
                trial = conditioning.solve(parameters)
                gain = conditioning.comm.bcast(trial.log_likelihood - base.log_likelihood)
                if gain < promised / 4:
                    state.radius = length / 3
                elif gain > promised * 0.7:
                    state.radius = min(2 * state.radius, 1.0)
                if gain > 0:
                    break
                if promised <= settled or state.radius < LEAST_RADIUS:
                    return True
                self._pause()
            base, state.parameters, state.iterations = trial, parameters, state.iterations + 1
            self._on_step(base)
            if self._has_moved(2.5):
                return False
            # Where the promise was kept, the next step would gain far less than this one.
            if promised <= 10 * settled and abs(gain - promised) <= settled and length < 0.5:
                return True
        return False
