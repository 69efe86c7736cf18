"""(A^s + shift) u = f."""

from __future__ import annotations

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
from fracpar.case.descriptor import MAX_EXPONENT, ProblemSettings, SteadyProblem
from fracpar.case.table import Table
from fracpar.case.values import Value

if TYPE_CHECKING:
    from firedrake.functionspaceimpl import WithGeometry

    from fracpar.case.binding.binding import Binding


@dataclass(frozen=True, kw_only=True)
class Fractional(ProblemSettings):
    """`exponent` is a tuple only where there are several; they keep the file's order."""

    equation: ClassVar[str] = "fractional"
    default_goal: ClassVar[str] = "integral"
    takes_method: ClassVar[bool] = True

    exponent: float | tuple[float, ...]
    shift: float = 0.0
    source: ScalarField
    diffusivity: Diffusivity = ONE
    reaction: ScalarField = ZERO

    @classmethod
    def read(cls, table: Table, dimension: int | None) -> Self:
        return cls(
            diffusivity=read_diffusivity(table, dimension),
            reaction=read_reaction(table, dimension),
            source=scalar_field(table.require("source", '"sin(pi*x)"'), coordinates(dimension)),
            exponent=_exponents(table.require("exponent", "0.5")),
            shift=table.get("shift", lambda value: value.number(at_least=0), 0.0),
        )

    def labels(self) -> list[dict[str, float]]:
        exponents = self.exponent if isinstance(self.exponent, tuple) else ()
        return [{"exponent": exponent} for exponent in exponents]

    @property
    def has_first_step(self) -> bool:
        return max(self.exponent if isinstance(self.exponent, tuple) else [self.exponent]) < 1

    def pose(self, binding: Binding, space: WithGeometry) -> SteadyProblem:
        from fracpar.solvers.fractional import FractionalSolver

        operator = binding.operator(space, self.diffusivity, self.reaction)
        source = binding.finite_field(space, self.source, "source")
        solver = FractionalSolver(
            operator,
            self.exponent,
            binding.case.method.build(),
            shift=self.shift,
            ensemble=binding.ensemble,
            **binding.linear_options,
        )
        return SteadyProblem(solver, source)


def _exponents(given: Value) -> float | tuple[float, ...]:
    exponents = tuple(entry.positive(MAX_EXPONENT) for entry in given.entries())
    if not exponents:
        given.refuse("at least one exponent")
    return exponents if len(exponents) > 1 else exponents[0]


EQUATION = Fractional
