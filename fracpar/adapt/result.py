"""What an adaptation returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from fracpar.adapt.state import Step
from fracpar.solvers.steady import SteadySolver

Solution = TypeVar("Solution")  # a Function, or a list with one for each exponent
Value = TypeVar("Value")


@dataclass(frozen=True)
class AdaptiveResult(Generic[Solution, Value]):
    """What ``solve_adaptively`` returns.

    Attributes:
        solution: u on the last mesh; a list for a list of exponents.
        value: The best value known for the goal, from one degree higher; a list likewise.
        error_estimate: It covers both ``value`` and the goal of ``solution``, for every
            exponent.
        steps: One for each mesh.
        solver: The last mesh's solver, with its report.
        geometry_error: How far the goal may move between the meshed domain and the smooth one
            that it stands for: 0 for a polygon, and NaN if it could not be estimated. Only for a
            CAD model is it a part of ``error_estimate``.
    """

    solution: Solution
    value: Value
    error_estimate: float
    steps: list[Step]
    solver: SteadySolver
    geometry_error: float
