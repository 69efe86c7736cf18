"""Samples of a Matérn field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from fracpar.case.coefficients import (
    ONE,
    Diffusivity,
    coordinates,
    positive_expression,
    read_diffusivity,
)
from fracpar.case.descriptor import MAX_EXPONENT, ProblemSettings
from fracpar.case.table import Table
from fracpar.case.values import Value
from fracpar.expressions.expression import Expression

if TYPE_CHECKING:
    from firedrake import Function
    from firedrake.functionspaceimpl import WithGeometry

    from fracpar.case.binding.binding import Binding
    from fracpar.restart.checkpoint import Checkpoint
    from fracpar.restart.progress import Monitor
    from fracpar.stochastic.matern import MaternSampler


@dataclass(frozen=True, kw_only=True)
class Matern(ProblemSettings):
    equation: ClassVar[str] = "matern"
    default_condition: ClassVar[Literal["neumann"]] = "neumann"
    has_zero_mean: ClassVar[bool] = True

    smoothness: float | None  # these two may be left to a fit
    range: Expression | None
    variance: Expression = ONE
    uniform_variance: bool = False
    samples: int = 1
    seed: int = 0
    diffusivity: Diffusivity = ONE

    @classmethod
    def read(cls, table: Table, dimension: int | None) -> Self:
        space = coordinates(dimension)
        for key, example in (("smoothness", "1"), ("range", "0.2")):
            if key not in table.context.fitted:
                table.require(key, example)
        return cls(
            diffusivity=read_diffusivity(table, dimension),
            smoothness=table.get("smoothness", lambda value: value.positive(MAX_EXPONENT), None),
            range=table.get("range", lambda value: positive_expression(value, space), None),
            variance=table.get("variance", lambda value: positive_expression(value, space), ONE),
            uniform_variance=table.get("uniform_variance", Value.boolean, False),
            samples=table.get("samples", lambda value: value.integer(1), 1),
            seed=table.get("seed", lambda value: value.integer(0, 2**63 - 1), 0),
        )

    def labels(self) -> list[dict[str, float]]:
        return [{"sample": index} for index in range(self.samples)]

    @property
    def field_count(self) -> int:
        return self.samples

    def pose(self, binding: Binding, space: WithGeometry) -> _Posed:
        from fracpar.stochastic.matern import MaternSampler

        assert self.smoothness is not None and self.range is not None
        mesh = space.mesh()
        sampler = MaternSampler(
            space,
            diffusivity=binding.field(mesh, self.diffusivity, "diffusivity"),
            bcs=binding.conditions.dirichlet(space),
            robin=binding.conditions.robin(mesh),
            smoothness=self.smoothness,
            range=binding.field(mesh, self.range, "range"),
            variance=binding.nodal_field(space, self.variance, "variance"),
            uniform_variance=self.uniform_variance,
            seed=self.seed,
            tolerance=binding.tolerance,
            ensemble=binding.ensemble,
            **binding.linear_options,
        )
        return _Posed(sampler, self.samples)


@dataclass(frozen=True)
class _Posed:
    solver: MaternSampler
    count: int

    def solve(self, checkpoint: Checkpoint | None, monitor: Monitor) -> Sequence[Function]:
        return self.solver.samples_on_disk(self.count, checkpoint=checkpoint, monitor=monitor)


EQUATION = Matern
