"""The solve of a case on its first mesh, or its adaptation from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from firedrake import Function
from firedrake.mesh import MeshGeometry

from fracpar.adapt.loop import Result
from fracpar.adapt.state import AdaptationState, Step
from fracpar.case.binding.binding import Binding
from fracpar.fem.spaces import degree_of
from fracpar.mesh.topology import release_caches
from fracpar.output.summary import Summary
from fracpar.restart.checkpoint import Checkpoint
from fracpar.run.problems import CaseProblems
from fracpar.run.summary import space_entries
from fracpar.run.timings import Timings
from fracpar.stochastic.kriging.result import Fit


class Observer(Protocol):
    warnings: list[str]
    """Those that it has been given so far."""

    def say(self, line: str) -> None: ...

    def step(self, number: int, step: Step) -> None: ...

    def fit_step(self, fit: Fit) -> None: ...

    def level(self, done: int, total: int, stride: int = 1) -> None:
        """`stride` levels have been done since the last call."""


class CaseSolver:
    """`summary` gets the sizes and steps as they come, so that a run that stops early has them."""

    def __init__(
        self,
        binding: Binding,
        mesh: MeshGeometry,
        summary: Summary,
        timings: Timings,
        observer: Observer,
    ) -> None:
        self._summary, self._timings, self._observer = summary, timings, observer
        with timings.phase("mesh"):
            self._problems = CaseProblems(binding, mesh, timings.costs)
        with timings.phase("assembly"):
            self.first = self._problems.first
        self._binding, self._is_resumed = binding, False

    def solve(self, checkpoint: Checkpoint) -> Function | Sequence[Function] | Result:
        space = self.first.solver.context.space
        if (adapt := self._binding.case.adapt) is not None:
            if (notes := checkpoint.store.notes("adapt")) is not None:
                self._is_resumed = True
                for step in AdaptationState.from_notes(notes, degree_of(space)).steps:
                    self._add_step(step)
            with self._timings.phase("adapt"):
                return self._problems.adapt(adapt, checkpoint, self._on_step, self._on_level)
        self._summary.update(space_entries(space))
        release_caches(space.mesh())
        with self._timings.phase("solve"):
            return self.first.solve(checkpoint, self._on_level)

    def _on_level(self, done: int, total: int, level: Function | None) -> None:
        self._observer.level(done, total)

    def _on_step(self, step: Step, mesh: MeshGeometry) -> None:
        history = self._summary["adaptation"]
        if self._is_resumed and history and history[-1]["unknowns"] == step.unknowns:
            history.pop()  # estimated again
        self._is_resumed = False
        self._summary.update({"unknowns": step.unknowns, "vertices": step.vertices})
        self._add_step(step)

    def _add_step(self, step: Step) -> None:
        step = replace(step, layers=step.layers + self._binding.case.mesh.layers)
        history = self._summary["adaptation"]
        history.append(step.as_json())
        self._observer.step(len(history) - 1, step)
