"""What the adaptation makes accurate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import Cofunction, Function

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.points import pairing


@dataclass(frozen=True)
class Dual:
    """A linear functional of u, and the Dirichlet data of its dual solution, if it has any."""

    functional: Cofunction
    boundary: Function | None = None


@dataclass(frozen=True)
class GoalOptions:
    """What a case file can say about its goal."""

    parts: Sequence[int] | str = "on_boundary"
    gradient: bool = False
    point: Sequence[float] | None = None


class Goal(ABC):
    """A linear functional of the solution. `g` is always the goal's own `approximant`."""

    is_norm = False
    """The error is the L2 norm of u's, not a functional's."""
    of_final_solution = True
    knows_constant_term = False
    """The error of the approximant's constant term is among the `exact_indicators`."""

    @abstractmethod
    def fingerprint(self, nodes: FreeNodes) -> object:
        """A JSON value for checkpoints, which must stay the same from release to release."""

    @abstractmethod
    def dual(self, problem: DiscreteProblem, g: RationalApproximant) -> Dual: ...

    def check(self, problem: DiscreteProblem) -> None:  # noqa: B027
        """Refuse or warn where the goal is infinite."""

    def approximant(self, problem: DiscreteProblem, accuracy: float) -> RationalApproximant:
        """The function of A that gives the u in which the goal is taken."""
        return problem.equation.partial_fractions(problem.discretisation.spectrum, accuracy)

    def value(
        self, problem: DiscreteProblem, g: RationalApproximant, dual: Dual, u: Function, best: bool
    ) -> float:
        """The goal for this problem's u; where `best`, by the most accurate formula."""
        return pairing(dual.functional, u)

    def exact_indicators(
        self, problems: list[DiscreteProblem], g: RationalApproximant, solutions: list[Function]
    ) -> np.ndarray | float:
        """Contributions by cell that need no dual solution."""
        return 0.0

    def form(self, problem: DiscreteProblem) -> ufl.Form | None:
        """The part of the functional that is integrated with weights of its own, if any."""
        return None

    def blind_spots(self, fine: DiscreteProblem, solutions: list[Function]) -> np.ndarray | float:
        """Errors by cell on which the two degrees may agree."""
        return 0.0

    def point_cells(self, fine: DiscreteProblem) -> np.ndarray:
        """This rank's cells in which the goal takes u at a point."""
        return np.zeros(0, int)

    def takes_gradient(self, problem: DiscreteProblem) -> bool:
        """On facets."""
        form = self.form(problem)
        return form is not None and differentiates_on_facets(form)

    def layer_order(self, problem: DiscreteProblem) -> float:
        """The power of h in the error where u behaves like dist^(2s)."""
        return 1 + 2 * problem.equation.exponent


def differentiates_on_facets(form: ufl.Form) -> bool:
    return any(
        ufl.algorithms.extract_arguments(gradient)
        for part in ufl.algorithms.expand_derivatives(form).integrals()
        if part.integral_type() != "cell"
        for gradient in ufl.algorithms.extract_type(part, ufl.classes.Grad)
    )
