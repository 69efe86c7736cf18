"""A problem on the unit box, with the mesh and the units in which it is posed."""

import math
from dataclasses import MISSING, dataclass, fields, is_dataclass

import numpy as np

from claims.profiles import ONE, Peak, Term, Wave

DIRICHLET, NEUMANN = math.inf, 0.0
Ends = tuple[float, float]
"""α in k ∂u/∂n + αu = 0, at both ends of an axis."""


@dataclass(frozen=True)
class Medium:
    """Coefficients that are constant between `cuts` in x, with k times (1 + stretch x)² along x."""

    cuts: tuple[float, ...] = ()
    diffusivity: tuple[float, ...] = (1,)
    reaction: tuple[float, ...] = (0,)
    stretch: float = 0


@dataclass(frozen=True)
class Power:
    """(Aˢ + shift)u = f."""

    s: float
    shift: float = 0

    def response(self, eigenvalue: np.ndarray | float) -> np.ndarray | float:
        return 1 / (eigenvalue**self.s + self.shift)


@dataclass(frozen=True)
class ReactionDiffusion:
    """εAu + u = f."""

    epsilon: float

    def response(self, eigenvalue: np.ndarray | float) -> np.ndarray | float:
        return 1 / (self.epsilon * eigenvalue + 1)


@dataclass(frozen=True)
class Integral:
    """With a weight that is a product, and not negative."""

    weights: tuple[Wave, ...]


@dataclass(frozen=True)
class Probe:
    point: tuple[float, ...]


@dataclass(frozen=True)
class Outflow:
    """The flux through the sides with these tags."""

    tags: tuple[int, ...]


@dataclass(frozen=True)
class Norm:
    """The L2 norm of the error."""


@dataclass(frozen=True)
class Grid:
    """The first mesh. `lines` replace equal spacing, and `jitter` moves the inner vertices."""

    cells: tuple[int, ...]
    lines: tuple[tuple[float, ...], ...] = ()
    jitter: float = 0
    angle: float = 0

    def axis(self, axis: int) -> np.ndarray:
        if self.lines:
            return np.array([0, *self.lines[axis], 1])
        return np.linspace(0, 1, self.cells[axis] + 1)


@dataclass(frozen=True)
class Units:
    length: float = 1
    diffusivity: float = 1
    source: float = 1


Equation = Power | ReactionDiffusion
Goal = Integral | Probe | Outflow | Norm


@dataclass(frozen=True)
class Model:
    """The operator and the data.

    In the family "layered" the source is an eigenfunction across the layers, and in "modes" each
    term is one of the operator. Only "modes" has Dirichlet data: those of `harmonic`, or `bump`
    along x = 0. Its source also holds the multiple of `harmonic` that makes u a finite sum.
    """

    family: str
    ends: tuple[Ends, ...]
    source: tuple[Term, ...]
    medium: Medium = Medium()
    harmonic: Term | None = None
    bump: Peak | None = None

    @property
    def dimension(self) -> int:
        return len(self.ends)

    def sides(self) -> dict[int, float]:
        """α by boundary tag."""
        return dict(enumerate((alpha for ends in self.ends for alpha in ends), start=1))


@dataclass(frozen=True)
class Case:
    """The tolerance is 10^-digits of the goal's natural size."""

    seed: int
    model: Model
    equation: Equation
    goal: Goal
    degree: int
    grid: Grid
    units: Units = Units()
    digits: float = 3

    def __str__(self) -> str:
        parts = (self.model, self.equation, self.goal, self.grid, self.units)
        head = f"{self.seed} {self.model.dimension}D P{self.degree} digits={self.digits:g}"
        return " ".join([head, *map(brief, parts)])


def brief(value: object) -> str:
    """Like repr, without spaces and without the fields that have their default."""
    if value == ONE:
        return "1"
    if is_dataclass(value):
        shown = [
            ("" if field.default is MISSING else f"{field.name}=") + brief(item)
            for field in fields(value)
            if (item := getattr(value, field.name)) != field.default
        ]
        return f"{type(value).__name__}({','.join(shown)})"
    if isinstance(value, tuple):
        return f"[{','.join(map(brief, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
