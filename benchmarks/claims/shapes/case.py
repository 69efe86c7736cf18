"""A shape of unit size with its walls, and where a file puts it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from claims.case import DIRICHLET, Ends, Equation, Goal, brief

FIXED = (DIRICHLET, DIRICHLET)
ALTITUDE = math.sqrt(3) / 2
TRIANGLE = np.array([[0, 0], [1, 0], [0.5, ALTITUDE]])


@dataclass(frozen=True)
class Shape:
    """A "disc" or a "ball" of radius 1 about the origin, or the "triangle" with the side 1.

    A disc with `degrees` is the sector from θ = 0 to there, and a ball with 180 is its half above
    z = 0. A `height` makes a prism. The other fields are α in ∂u/∂n + αu = 0. `sides` are a
    sector's straight walls and `ends` a prism's; if only one of two is insulated, it is the second.
    A half ball's flat face is insulated, and a triangle's sides are Dirichlet ones.
    """

    base: str
    hole: float = 0
    degrees: float = 0
    height: float = 0
    outer: float = DIRICHLET
    inner: float = DIRICHLET
    sides: Ends = FIXED
    ends: Ends = FIXED

    @property
    def dimension(self) -> int:
        return 3 if self.base == "ball" or self.height else 2

    @property
    def family(self) -> str:
        if self.base == "ball":
            return "half ball" if self.degrees else "shell" if self.hole else "ball"
        if self.height:
            is_round = self.base == "disc" and not self.degrees
            return "prism" if not is_round else "tube" if self.hole else "cylinder"
        if self.degrees:
            return "arch" if self.hole else "sector"
        return "annulus" if self.hole else self.base

    @property
    def volume(self) -> float:
        if self.base == "ball":
            return (2 if self.degrees else 4) * math.pi / 3 * (1 - self.hole**3)
        sector = math.radians(self.degrees or 360) / 2 * (1 - self.hole**2)
        return (ALTITUDE / 2 if self.base == "triangle" else sector) * (self.height or 1)


@dataclass(frozen=True)
class Placement:
    """The shape is turned by the rotation vector `turn`, moved by `offset`, and then scaled."""

    suffix: str
    length: float = 1
    turn: tuple[float, float, float] = (0, 0, 0)
    offset: tuple[float, float, float] = (0, 0, 0)

    def _frame(self, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        matrix = Rotation.from_rotvec(self.turn).as_matrix()
        return matrix[:dimension, :dimension], np.array(self.offset[:dimension])

    def from_shape(self, points: np.ndarray) -> np.ndarray:
        matrix, offset = self._frame(points.shape[-1])
        return self.length * (points @ matrix.T + offset)

    def to_shape(self, points: np.ndarray) -> np.ndarray:
        matrix, offset = self._frame(points.shape[-1])
        return (points / self.length - offset) @ matrix


@dataclass(frozen=True)
class ShapeCase:
    """Several equations are a list of exponents. An integral has no weight, and a flux no tags."""

    seed: int
    shape: Shape
    equations: tuple[Equation, ...]
    goal: Goal
    placement: Placement
    degree: int | str = "auto"
    digits: float = 3

    def __str__(self) -> str:
        head = f"{self.seed} {self.shape.family} degree={self.degree} digits={self.digits:g}"
        parts = (self.shape, self.equations, self.goal, self.placement)
        return " ".join([head, *map(brief, parts)])
