"""du/dt + A^s u = f."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

from fracpar.case.coefficients import (
    ONE,
    ZERO,
    Diffusivity,
    ScalarField,
    coordinates,
    read_diffusivity,
    read_reaction,
    scalar_field,
)
from fracpar.case.descriptor import MAX_EXPONENT, ProblemSettings
from fracpar.case.table import Table
from fracpar.case.values import Value

if TYPE_CHECKING:
    from firedrake import Constant, Function
    from firedrake.functionspaceimpl import WithGeometry

    from fracpar.case.binding.binding import Binding
    from fracpar.operators.coefficients import Data
    from fracpar.restart.checkpoint import Checkpoint
    from fracpar.restart.progress import Monitor
    from fracpar.solvers.transient.diffusion import FractionalDiffusionSolver
    from fracpar.solvers.transient.source import VaryingSource

TIME_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class FractionalDiffusion(ProblemSettings):
    """`snapshots` rise, and the last is `end_time`."""

    equation: ClassVar[str] = "fractional-diffusion"
    main_field: ClassVar[int] = -1

    exponent: float
    source: ScalarField = ZERO
    diffusivity: Diffusivity = ONE
    reaction: ScalarField = ZERO
    initial: ScalarField
    end_time: float
    snapshots: tuple[float, ...]
    time_steps: int | None = None
    time_tolerance: float | None = None

    @classmethod
    def read(cls, table: Table, dimension: int | None) -> Self:
        space = coordinates(dimension)
        return cls(
            diffusivity=read_diffusivity(table, dimension),
            reaction=read_reaction(table, dimension),
            exponent=table.require("exponent", "0.5").positive(MAX_EXPONENT),
            initial=scalar_field(table.require("initial", '"sin(pi*x)"'), space),
            end_time=(end_time := table.require("end_time", "1.0").positive()),
            snapshots=_snapshots(table, end_time),
            source=(
                source := table.get("source", lambda v: scalar_field(v, (*space, *"tu")), ZERO)
            ),
            time_steps=_time_steps(table, source),
            time_tolerance=_time_tolerance(table, source),
        )

    def labels(self) -> list[dict[str, float]]:
        return [{"time": time} for time in self.snapshots]

    @property
    def field_count(self) -> int:
        return len(self.snapshots)

    def pose(self, binding: Binding, space: WithGeometry) -> _Posed:
        from fracpar.solvers.transient.diffusion import FractionalDiffusionSolver

        def varying(t: Constant, u: Function) -> Data:
            return binding.field(space.mesh(), self.source, "source", t=t, u=u)

        solver = FractionalDiffusionSolver(
            binding.operator(space, self.diffusivity, self.reaction),
            self.exponent,
            tolerance=binding.tolerance,
            ensemble=binding.ensemble,
            **binding.linear_options,
        )
        initial = binding.finite_field(space, self.initial, "initial")
        if _varies(self.source):
            return _Posed(solver, self, initial, varying)
        return _Posed(solver, self, initial, binding.finite_field(space, self.source, "source"))


@dataclass(frozen=True)
class _Posed:
    solver: FractionalDiffusionSolver
    settings: FractionalDiffusion
    initial: Data
    source: Data | VaryingSource

    def solve(self, checkpoint: Checkpoint | None, monitor: Monitor) -> Sequence[Function]:
        return self.solver.solve_on_disk(
            self.initial,
            self.settings.snapshots,
            self.source,
            steps=self.settings.time_steps,
            time_tolerance=self.settings.time_tolerance,
            checkpoint=checkpoint,
            monitor=monitor,
        )


def _snapshots(table: Table, end_time: float) -> tuple[float, ...]:
    snapshots = {end_time}
    for entry in table.get("snapshots", Value.entries, list[Value]()):
        # "3*0.1" is meant to be an end_time of 0.3.
        if not math.isclose(entry.number(), end_time, rel_tol=1e-14):
            if not 0 <= entry.number() < end_time:
                entry.refuse(f"a time from 0 to end_time, which is {end_time:g}")
            snapshots.add(entry.number())
    return tuple(sorted(snapshots))


def _varies(source: ScalarField) -> bool:
    parts = source.values() if isinstance(source, dict) else [source]
    return any(part.variables & {"t", "u"} for part in parts)


def _time_steps(table: Table, source: ScalarField) -> int | None:
    if not _varies(source):
        table.forbid(
            ["time_steps"],
            "no time step is needed: with a source that uses neither t nor u, each snapshot is "
            "computed directly, to method.tolerance. Remove it.",
        )
    return table.get("time_steps", lambda value: value.integer(1), None)


def _time_tolerance(table: Table, source: ScalarField) -> float | None:
    """None where no step is chosen. A source that needs no steps meets any."""
    if "time_steps" in table:
        table.forbid(
            ["time_tolerance"],
            "time_steps fixes the steps, so they cannot be chosen to a tolerance. Remove one.",
        )
        return None
    tolerance = table.get("time_tolerance", Value.positive, TIME_TOLERANCE)
    if tolerance >= 1:
        table["time_tolerance"].refuse("a relative error below 1")
    return tolerance if _varies(source) else None


EQUATION = FractionalDiffusion
