"""What a case file needs of an equation. Each module in `fracpar.case.equations` has one.

A descriptor imports its solver within `pose`, because case files are read without Firedrake.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, Self

from fracpar.case.table import Settings, Table

if TYPE_CHECKING:
    from firedrake import Function
    from firedrake.functionspaceimpl import WithGeometry

    from fracpar.case.binding.binding import Binding
    from fracpar.operators.coefficients import Data
    from fracpar.restart.checkpoint import Checkpoint
    from fracpar.restart.progress import Monitor
    from fracpar.solvers.solver import Solver
    from fracpar.solvers.steady import SteadySolver

MAX_EXPONENT = 100


@dataclass(frozen=True, kw_only=True)
class ProblemSettings(Settings, ABC):
    """The descriptor of an equation. Its fields are the equation's keys of [problem]."""

    equation: ClassVar[str]
    """Its name in case files."""
    default_goal: ClassVar[str | None] = None
    """None where the mesh cannot be adapted. Otherwise `pose` returns a `SteadyProblem`."""
    default_condition: ClassVar[Literal["dirichlet", "neumann"]] = "dirichlet"
    """On the parts of the boundary that the case does not list."""
    has_zero_mean: ClassVar[bool] = False
    """It is a random field, which takes no Dirichlet value but 0."""
    takes_method: ClassVar[bool] = False
    """Any method solves it, and not the default alone."""
    takes_groups: ClassVar[bool] = True
    main_field: ClassVar[int] = 0
    """The index of the field whose numbers head the summary."""

    @classmethod
    @abstractmethod
    def read(cls, table: Table, dimension: int | None) -> Self:
        """`dimension` is None for a mesh file, which has not been opened yet."""

    @abstractmethod
    def pose(self, binding: Binding, space: WithGeometry) -> PosedProblem: ...

    def labels(self) -> list[dict[str, float]]:
        """What tells several fields apart; empty where there is one by nature."""
        return []

    @property
    def field_count(self) -> int:
        """The number of samples or snapshots, which go to disk as they are made."""
        return 1

    @property
    def has_first_step(self) -> bool:
        """Whether the paper's goal is defined."""
        return False

    def in_force(self) -> dict[str, object]:
        return {"equation": self.equation, **super().in_force()}


class PosedProblem(Protocol):
    """A solver on one mesh, with the case's data."""

    @property
    def solver(self) -> Solver: ...

    def solve(
        self, checkpoint: Checkpoint | None, monitor: Monitor
    ) -> Function | Sequence[Function]:
        """One field for each of the descriptor's labels."""


@dataclass(frozen=True)
class SteadyProblem:
    solver: SteadySolver
    source: Data

    def solve(
        self, checkpoint: Checkpoint | None, monitor: Monitor
    ) -> Function | Sequence[Function]:
        return self.solver.solve(self.source, checkpoint=checkpoint, monitor=monitor)
