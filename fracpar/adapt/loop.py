"""Solve, estimate, improve: one loop for every equation and goal."""

import gc
import math
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from firedrake import Function
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc

from fracpar.adapt.adaptation import Adaptation
from fracpar.adapt.domain import fitted_domain, warn_of_geometry
from fracpar.adapt.goal import Goal
from fracpar.adapt.layers.layered_mesh import LayeredMesh, Walls
from fracpar.adapt.posing import Posed, Poser
from fracpar.adapt.result import AdaptiveResult
from fracpar.adapt.stage import Advice, Stage
from fracpar.adapt.state import AdaptationState, Step, Track
from fracpar.adapt.storage import AdaptationStorage
from fracpar.errors import FracparError, FracparWarning, InputError, ToleranceError
from fracpar.fem.load import Load
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.grading import RATIO
from fracpar.mesh.refinement import check_refinable
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor

WORTH_COLLECTING = 3000  # unknowns; on fewer, a full collection takes longer than the step
TIGHT = 1e-11  # the L2 tolerance of a solve whose flux or point value has to be right

Result = AdaptiveResult[Any, Any]


@dataclass(frozen=True)
class Loop:
    """`prepare` makes the first mesh from the given one, once that follows its geometry."""

    pose: Poser
    goal: Goal
    tolerance: float
    _: KW_ONLY
    layers: bool
    max_steps: int
    max_unknowns: int
    checkpoint: Checkpoint | None = None
    on_step: Callable[[Step, MeshGeometry], None] | None = None
    monitor: Monitor | None = None
    prepare: Callable[[MeshGeometry], MeshGeometry] = lambda mesh: mesh

    def run(self, mesh: MeshGeometry) -> Result:
        adaptation, stage, storage = self._start(mesh)
        best: tuple[MeshGeometry, AdaptationState] | None = None
        load: Load | None = None
        try:
            while not adaptation.is_over:
                advice = adaptation.estimate(stage, check=best is None)
                if best is None or adaptation.state.error <= best[1].error:
                    best = stage.posed.mesh, replace(adaptation.state)
                if self.on_step is not None:
                    self.on_step(adaptation.state.steps[-1], stage.posed.mesh)
                if not adaptation.is_over:
                    stage = _next_stage(
                        adaptation, stage, _improved(adaptation, stage, self.pose, advice)
                    )
                load = advice.load if adaptation.is_over else None
                del advice
                _free_old_meshes(stage.posed.mesh, adaptation.state.steps[-1].unknowns)
                if storage is not None:
                    storage.save(adaptation.state, stage)
            return _final_solve(adaptation, stage.posed, self.checkpoint, self.monitor, load)
        except (InputError, ToleranceError) as error:
            is_kept = isinstance(error, ToleranceError) and error.result is not None
            is_last = best is not None and best[1].steps == adaptation.state.steps
            if is_kept or best is None or (is_last and adaptation.is_over):
                raise
            raise self._fall_back(best[0], replace(adaptation, state=best[1]), error) from error

    def _start(self, mesh: MeshGeometry) -> tuple[Adaptation, Stage, AdaptationStorage | None]:
        check_refinable(mesh)
        first = self.pose(self.prepare(mesh))
        first.solver.equation.check(first.solver.context.discretisation().spectrum)
        storage = stored = None
        if self.checkpoint is not None:
            storage = AdaptationStorage(self.checkpoint, first, self.goal, self.tolerance)
            stored = storage.recall(self.layers)
        tracks = [Track() for _ in first.solver.equation.members()]
        state = stored or AdaptationState(tracks, first.degree, RATIO if self.layers else None)
        adaptation = Adaptation(self.goal, self.tolerance, self.max_steps, self.max_unknowns, state)
        if state.geometry_error is None:
            domain = fitted_domain(self.pose, first, self.goal, mesh, self.tolerance)
            state.geometry_error, state.covers_geometry = domain.error, domain.is_covered
            if domain.mesh is not mesh:
                first = self.pose(self.prepare(domain.mesh))
        warn_of_geometry(state, self.tolerance)
        if storage and stored:
            return adaptation, storage.stage(state, self.pose, adaptation.is_over), storage
        layered = (
            LayeredMesh(BaseCells(first.mesh), Walls.of(first.solver)) if self.layers else None
        )
        return adaptation, Stage(first, layered), storage

    def _fall_back(
        self, mesh: MeshGeometry, earlier: Adaptation, failure: FracparError
    ) -> FracparError:
        """The failure, with the result on an earlier mesh if that can be had."""
        try:
            result = _final_solve(earlier, self.pose(mesh, earlier.state.degree), None, None)
        except ToleranceError as error:
            result = error.result
        if result is None:
            return failure
        return ToleranceError(
            f"{failure} The result is that of step {len(result.steps) - 1}, the best before this "
            f"failure, with an estimated error of {result.error_estimate:.2e}.",
            result,
        )


def _final_solve(
    adaptation: Adaptation,
    posed: Posed,
    checkpoint: Checkpoint | None,
    monitor: Monitor | None,
    known: Load | None = None,
) -> Result:
    solver, state = posed.solver, adaptation.state
    try:
        with solver.context.discretisation().keeping_load(posed.source, known) as load:
            solution = solver.solve(posed.source, checkpoint=checkpoint, monitor=monitor)
        failure = None
    except ToleranceError as error:
        if error.result is None:
            raise
        solution, failure = error.result, str(error)
    functions: list[Function] = solution if isinstance(solution, list) else [solution]
    solve_error = adaptation.solve_error(solver, load, functions)
    total, values = state.error + solve_error, [track.best for track in state.tracks]
    value = values if isinstance(solution, list) else values[0]
    shape_error = math.nan if state.geometry_error is None else state.geometry_error
    result = AdaptiveResult(solution, value, total, state.steps, solver, shape_error)
    if failure is None and total > adaptation.tolerance:
        # The user has named the goal's tolerance alone, and a default must not spoil it.
        if adaptation.is_accurate and solver.tighten(min(state.accuracy, TIGHT)):
            solver.context.prefer_factors()  # their errors are small in thin cells too
            with warnings.catch_warnings(action="ignore", category=FracparWarning):  # given already
                return _final_solve(adaptation, posed, None, monitor, load)
        failure = adaptation.shortfall(total, solve_error)
    if failure is not None:
        raise ToleranceError(failure, result)
    return result


def _improved(adaptation: Adaptation, stage: Stage, pose: Poser, advice: Advice) -> Stage | None:
    """None where rounding forbids thinner layers, and nothing else has helped."""
    is_limited = stage.layered is not None and stage.layered.cut.is_limited
    if is_limited and adaptation.has_stalled:
        return None
    improved = stage.improved(pose, advice)
    is_too_large = improved is not None and improved.unknowns > adaptation.max_unknowns
    if is_too_large and stage.layered is not None and adaptation.is_near:
        return stage.improved(pose, advice, is_modest=True) or improved
    return improved


def _next_stage(adaptation: Adaptation, current: Stage, improved: Stage | None) -> Stage:
    """The improved one, if there is one and the limits allow it."""
    adaptation.state.cells_too_small = improved is None
    if improved is None:
        return current
    adaptation.state.next_unknowns = improved.unknowns
    if adaptation.is_over:
        return current
    adaptation.advance(improved)
    return improved


def _free_old_meshes(mesh: MeshGeometry, unknowns: int) -> None:
    """Firedrake's objects form cycles, and PETSc frees parallel ones only when all ranks ask."""
    if unknowns > WORTH_COLLECTING:
        gc.collect()
    PETSc.garbage_cleanup(mesh.comm)
    PETSc.garbage_cleanup(mesh.topology_dm.comm)
