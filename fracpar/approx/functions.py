"""The two shapes of rational function that shifted solves can apply, and their products."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Bounds = tuple[float, float]
Scalar = Callable[[np.ndarray], np.ndarray]


def sample_points(bounds: Bounds, count: int = 2000) -> np.ndarray:
    """Geometric points over the bounds, crowded at the ends, where errors oscillate fastest."""
    lower, upper = bounds
    return lower * (upper / lower) ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


@dataclass(frozen=True)
class Fractions:
    """Row i is constants[i] + sum_j weights[i, j] / (λ + shifts[j]): independent solves."""

    shifts: np.ndarray
    weights: np.ndarray
    constants: np.ndarray

    @classmethod
    def single(cls, shift: float, weight: float = 1.0, constant: float = 0.0) -> "Fractions":
        return cls(np.array([shift]), np.array([[weight]]), np.array([constant]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.constants[:, None] + self.weights @ (1 / np.add.outer(self.shifts, points))


@dataclass(frozen=True)
class Chain:
    """v[0] = 1 and v[k+1] = (keep[k] + add[k] / (λ + shifts[k])) v[k]; row i is mix[i] @ v."""

    shifts: np.ndarray
    keep: np.ndarray
    add: np.ndarray
    mix: np.ndarray

    @classmethod
    def product(cls, shifts: np.ndarray, keep: np.ndarray, add: np.ndarray) -> "Chain":
        """The chain whose one result is its last link."""
        return cls(shifts, keep, add, np.eye(1, len(shifts) + 1, len(shifts)))

    def _tails(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = np.outer(self.mix[:, -1], np.ones_like(points))
        gains = np.empty((len(self.mix), len(self.shifts)))
        for k in reversed(range(len(self.shifts))):
            gains[:, k] = np.abs(self.add[k] * tail).max(axis=1)
            factor = self.keep[k] + self.add[k] / (points + self.shifts[k])
            tail = self.mix[:, k, None] + factor * tail
        return tail, gains

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._tails(points)[0]

    def gains(self, bounds: Bounds) -> np.ndarray:
        """[i, k]: the most that an error in solve k is multiplied by on its way to row i."""
        return self._tails(sample_points(bounds, 400))[1]


Stage = Fractions | Chain


@dataclass(frozen=True)
class Plan:
    """Stages to apply in turn. Only the last may have several rows, one for each result."""

    stages: tuple[Stage, ...]
    bounds: Bounds
    error: float  # the worst over the bounds

    @classmethod
    def measured(cls, stages: list[Stage], bounds: Bounds, target: Scalar) -> "Plan":
        """The plan with its worst relative error against `target`."""
        plan = cls(tuple(stages), bounds, np.nan)
        return cls(plan.stages, bounds, relative_error(plan, target, bounds))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = np.ones((1, len(points)))
        for stage in self.stages:
            values = values * stage(points)
        return values

    @property
    def solves(self) -> int:
        return sum(len(stage.shifts) for stage in self.stages)

    def as_json(self) -> dict[str, Any]:
        """A checkpoint holds its plan, so that a release which fits differently can finish it."""
        stages = [{key: array.tolist() for key, array in vars(s).items()} for s in self.stages]
        return {"stages": stages, "bounds": list(self.bounds), "error": self.error}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plan":
        stages = [
            (Chain if "mix" in stage else Fractions)(**{k: np.array(v) for k, v in stage.items()})
            for stage in stored["stages"]
        ]
        return cls(tuple(stages), tuple(stored["bounds"]), stored["error"])


def relative_error(approximation: Scalar, target: Scalar, bounds: Bounds) -> float:
    """max |approximation / target - 1| over the bounds."""
    points = sample_points(bounds, 4000)
    with np.errstate(all="ignore"):
        worst = np.abs(approximation(points) / target(points) - 1).max()
    return float(worst) if np.isfinite(worst) else np.inf
