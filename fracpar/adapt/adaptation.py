"""The decisions of one adaptation: its estimates, and when to stop."""

import math
from dataclasses import dataclass, replace

import numpy as np
from firedrake import Function

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.estimator import Estimate, confirm, estimate_error, goal_value
from fracpar.adapt.goal import Goal
from fracpar.adapt.jumps import Jumps, all_data
from fracpar.adapt.marking import Indicators
from fracpar.adapt.saturation import FALL, SLIT_ORDER, UNTESTED, error_factor, has_fallen
from fracpar.adapt.stage import Advice, Stage
from fracpar.adapt.state import AdaptationState, Step, Track
from fracpar.errors import ToleranceError
from fracpar.fem.load import Load
from fracpar.mesh.statistics import imbalance, vertex_count
from fracpar.solvers.steady import SteadySolver

MESH_SHARE = 0.98  # of the tolerance; the final solve gets the rest
OVERSTATED = 5.0  # by about this the first estimates are, until the gap has fallen
CHEAP_TO_CONFIRM = {1: math.inf, 2: 40_000, 3: 8_000}  # unknowns of degree p + 1


@dataclass(frozen=True)
class _Verdict:
    """On one exponent. `shares` are [part, cell], as in an `Estimate`."""

    estimate: Estimate
    track: Track
    error: float
    shares: np.ndarray


@dataclass
class Adaptation:
    goal: Goal
    tolerance: float
    max_steps: int
    max_unknowns: int
    state: AdaptationState

    @property
    def is_accurate(self) -> bool:
        return self.state.error <= MESH_SHARE * self.tolerance

    @property
    def is_near(self) -> bool:
        """Whether a few small steps may do, as an estimate that is not yet confirmed is large."""
        return self.state.error <= UNTESTED * self.tolerance

    @property
    def has_stalled(self) -> bool:
        """Far from the tolerance, two steps have gained little."""
        errors = [step.error_estimate for step in self.state.steps[-3:]]
        is_level = len(errors) == 3 and 0.75 * max(errors) < min(errors)
        return is_level and self.state.error > 2 * self.tolerance

    @property
    def limit(self) -> str | None:
        """What stands in the way of a finer mesh. A restart may have raised the limits."""
        if len(self.state.steps) > self.max_steps:
            return f"max_steps = {self.max_steps} is reached"
        if self.state.covered_geometry_error > max(
            MESH_SHARE * self.tolerance, self.state.error / 2
        ):
            return "the CAD model cannot be followed more closely"
        if self.state.cells_too_small:
            return "the cells cannot be made smaller in floating point"
        if self.state.next_unknowns > self.max_unknowns:
            return f"the next mesh would pass max_unknowns = {self.max_unknowns}"
        return None

    @property
    def is_over(self) -> bool:
        is_known = self.state.is_estimated and not self.state.is_outdated
        return is_known and (self.is_accurate or self.limit is not None)

    def estimate(self, stage: Stage, check: bool) -> Advice:
        """Record this mesh's step, in place of any earlier one for it."""
        state, (solver, source), mesh = self.state, stage.posed, stage.posed.mesh
        groups, earlier = solver.context.groups, slice(-1 if state.is_estimated else None)
        with groups.together():
            problem = DiscreteProblem(solver, source, accuracy=state.accuracy)
            members = map(problem.for_equation, solver.equation.members())
            estimates = [estimate_error(member, self.goal, check) for member in members]
        is_mixed = stage.has_layers or any(s.degree != stage.posed.degree for s in state.steps)
        # Such a history need not have measured a corner, which then has to be assumed.
        least_order = math.inf
        if is_mixed and mesh.topological_dimension > 1:
            least_order = min(SLIT_ORDER, stage.layered.least_order if stage.layered else math.inf)
        verdicts = []
        for estimate, track in zip(estimates, state.tracks, strict=True):
            history = groups.agree((*track.history[earlier], estimate.comparison))
            order = min(estimate.layer_order, least_order)
            factor = error_factor(history, stage.posed.degree, order)
            values = map(float, (estimate.value, estimate.best, estimate.size))
            error = float(factor * estimate.gap + estimate.data_error)
            verdicts.append(_Verdict(estimate, Track(history, *values), error, estimate.shares))
        allowed = MESH_SHARE * self.tolerance - state.covered_geometry_error
        if groups.agree(all(verdict.error <= allowed for verdict in verdicts)):
            with groups.together():
                verdicts = [self._confirmed(verdict, is_mixed) for verdict in verdicts]
        if not all(math.isfinite(verdict.error) for verdict in verdicts):
            raise ToleranceError("The goal's error estimate is not finite. Check the data.")
        step = Step(
            verdicts[0].track.value,
            max(verdict.error for verdict in verdicts) + state.covered_geometry_error,
            solver.context.space.dim(),
            vertex_count(mesh),
            imbalance(mesh),
            stage.posed.degree,
            0 if stage.layered is None else stage.layered.layers,
        )
        steps, tracks = [*state.steps[earlier], step], [verdict.track for verdict in verdicts]
        self.state = groups.agree(
            replace(state, steps=steps, tracks=tracks, is_estimated=True, is_outdated=False)
        )
        return self._advice(problem, verdicts)

    def _confirmed(self, verdict: _Verdict, is_mixed: bool) -> _Verdict:
        """One comparison of two degrees is no evidence: they may agree by symmetry."""
        space, history = verdict.estimate.fine.space, verdict.track.history
        if (
            has_fallen(history)
            and space.dim() > CHEAP_TO_CONFIRM[space.mesh().topological_dimension]
        ):
            return verdict
        error, shares = confirm(verdict.estimate, self.goal, history, is_mixed)
        return replace(verdict, error=error, shares=shares)

    def _advice(self, problem: DiscreteProblem, verdicts: list[_Verdict]) -> Advice:
        """From the exponents that miss the tolerance, each weighted by its error."""
        power, worst = 2 if self.goal.is_norm else 1, max(verdict.error for verdict in verdicts)
        missing = [each for each in verdicts if each.error >= min(0.9 * self.tolerance, worst)]
        shares, traits = np.zeros((5, len(problem.volumes))), np.zeros((2, len(problem.volumes)))
        for each in missing:
            parts = (each.shares / (each.error or 1.0)) ** power
            total = problem.nodes.comm.allreduce(parts.sum()) or 1.0
            parts *= (each.error / (worst or 1.0)) ** power / total
            shares += parts
            traits += parts.sum(axis=0) * [each.estimate.decay, each.estimate.varies_along]
        decay, along = traits / np.maximum(shares.sum(axis=0), 1e-300)
        order = min(each.estimate.layer_order for each in missing)
        takes_gradient = any(self.goal.takes_gradient(each.estimate.fine) for each in missing)
        left = max(0.9 * self.tolerance - self.state.covered_geometry_error, 0.1 * self.tolerance)
        keep = left / max(self.state.error - self.state.covered_geometry_error, left)
        gap, within, of_walls, of_base, of_corners = shares
        indicators = Indicators(
            gap,
            within,
            of_walls,
            of_base,
            of_corners,
            problem.volumes,
            decay,
            along > 0.5,
            takes_gradient,
            order,
        )
        aim = keep
        if not all(has_fallen(each.track.history) for each in missing):
            aim = max(keep, min(OVERSTATED * keep, 1 / FALL**2))
        jumps = Jumps(all_data(problem, self.goal))
        return Advice(indicators, 1 - keep, aim**power, jumps, problem.load)

    def advance(self, stage: Stage) -> None:
        """On to a new mesh, with rational functions just accurate enough for the goal."""
        state = self.state
        size = max(track.size for track in state.tracks)
        digits = math.ceil(math.log10(max(size / self.tolerance, 1)) + 2.7)
        state.accuracy = 10.0 ** -min(max(digits, 5), 12)
        state.is_estimated, state.next_unknowns, state.degree = False, 0, stage.posed.degree
        state.layer_ratio = None if stage.layered is None else stage.layered.ratio

    def solve_error(self, solver: SteadySolver, load: Load, solutions: list[Function]) -> float:
        """What the final solve adds: the estimates came from rational functions of their own."""
        if not self.goal.of_final_solution:
            return 0.0
        tracks = self.state.tracks
        if self.goal.is_norm:
            relative = solver.report.method_error + solver.report.solver_error
            errors = [relative * track.value for track in tracks]
        else:
            members = map(DiscreteProblem(solver, load).for_equation, solver.equation.members())
            errors = [
                abs(goal_value(member, self.goal, u) - track.value)
                for member, u, track in zip(members, solutions, tracks, strict=True)
            ]
        size = max(track.size for track in tracks)
        return solver.context.groups.agree(max(errors)) + self.state.accuracy * size

    def shortfall(self, error: float, solve_error: float) -> str:
        """Why the tolerance is missed, and the cure."""
        steps, limit = self.state.steps, None if self.is_accurate else self.limit
        start = (
            f"The goal's error is estimated at {error:.2e}, {error / self.tolerance:.3g} times the "
            f"tolerance {self.tolerance:g}, on {steps[-1].unknowns} unknowns"
        )
        if not self.is_accurate and limit is None:
            return f"{start}."
        if limit is None:
            return (
                f"{start}. The mesh is fine enough, but the method adds {solve_error:.1e}: "
                "give it a tighter tolerance, in place of any steps."
            )
        if len(steps) > 6 and steps[-1].error_estimate > 0.8 * steps[-6].error_estimate:
            return f"{start}; {limit}. The estimate has stopped falling: the goal may be infinite."
        return f"{start}; {limit}. Raise the limit, the tolerance or the degree."
