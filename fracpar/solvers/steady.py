"""Equations whose solution is u = w + g(A)(f - c w), where w lifts the Dirichlet data.

Adaptation works for each of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from firedrake import Function

from fracpar.approx.rational_functions import RationalApproximant
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.approx.targets import Target
from fracpar.errors import InputError
from fracpar.fem.load import Load
from fracpar.linalg.matrix_function import Approximation
from fracpar.linalg.states import FunctionState
from fracpar.operators.coefficients import Source
from fracpar.operators.null_space import Constants
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Monitor
from fracpar.restart.state import Record
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.solver import Solver


class SteadyEquation(ABC):
    """g and c, as the solve and the error estimate need them."""

    @property
    @abstractmethod
    def exponent(self) -> float:
        """The power of A."""

    @property
    @abstractmethod
    def zeroth_order(self) -> float:
        """c: the factor of u."""

    @property
    def flux_factor(self) -> float:
        """The factor of the power of A."""
        return 1.0

    @abstractmethod
    def targets(self) -> Sequence[Target]:
        """g; or several, each with one or more rows."""

    @abstractmethod
    def partial_fractions(self, spectrum: SpectralBounds, tolerance: float) -> RationalApproximant:
        """g for the error estimate: one row, and factors that are all partial fractions."""

    @abstractmethod
    def fingerprint(self) -> Fingerprint:
        """What the result depends on, besides the operator and the source."""

    def members(self) -> Sequence["SteadyEquation"]:
        """One equation for each of its exponents."""
        return [self]

    def first_step(self, spectrum: SpectralBounds) -> RationalApproximant:
        """The first level in pseudo-time, in place of g."""
        raise InputError('This equation has no first step. Choose the goal "flux".')

    def check(self, spectrum: SpectralBounds) -> None:  # noqa: B027
        """Refuse now what the final solve of an adaptation would refuse."""


class RightHandSide:
    """`reduced` is the load of f - c w, and `mean` the constants that a singular A leaves for u."""

    def __init__(self, discretisation: Discretisation, load: Load, zeroth_order: float) -> None:
        self._nodes, pencil = discretisation.nodes, discretisation.pencil
        self.load, self.lifting = load, discretisation.lifting()
        self.reduced = load.values
        self.mean: np.ndarray | float = 0.0
        if zeroth_order:
            if self.lifting is not None:
                self.reduced = self.reduced - zeroth_order * discretisation.mass_load(self.lifting)
            self.mean = pencil.null_space.component(self.reduced) / zeroth_order
        elif isinstance(pencil.null_space, Constants):
            _check_solvable(pencil.null_space, load)

    def solution(self, field: np.ndarray) -> Function:
        """u, from g(A) applied to the reduced load."""
        return self._nodes.function(field + self.mean, self.lifting)


def _check_solvable(constants: Constants, load: Load) -> None:
    integrals, scales = map(constants.pieces.sums, (load.values, np.abs(load.values)))
    allowed = np.maximum(1e-9 * scales, 3 * load.error * scales.sum())
    if not (is_off := constants.floats & (abs(integrals) > allowed)).any():
        return
    worst = np.argmax(abs(integrals) * is_off)
    integral, volume, where = integrals[worst], constants.volumes[worst], ""
    if (count := constants.pieces.count) > 1:
        where = f" on each such piece of the {count} in the mesh"
    raise InputError(
        "There is no solution: with no Dirichlet or Robin part and no reaction, the source must "
        f"have zero integral{where}, but it has {integral:.6g}"
        f"{f' on one of size {volume:.6g}' if where else ''}. Subtract its mean, "
        f"{integral / volume:.12g}, or fix u on a part of the boundary."
    )


@dataclass
class SteadyState:
    """The targets that are done, and the one in hand."""

    done: list[Approximation] = field(default_factory=list)
    current: FunctionState = field(default_factory=FunctionState)

    @classmethod
    def read(cls, record: Record) -> Self:
        done: list[Approximation] = []
        while (name := f"batch{len(done)}") in record.notes:
            fields, (_, stored) = record.series(f"{name}."), record.notes[name]
            errors = stored["method_error"], stored["solver_error"]
            done.append(Approximation(fields, *errors, tuple(stored["bounds"])))
        return cls(done, FunctionState.read(record))

    def write(self, record: Record) -> None:
        for number, each in enumerate(self.done):
            errors = {"method_error": each.method_error, "solver_error": each.solver_error}
            record.put(f"batch{number}", [len(each.fields), errors | {"bounds": each.bounds}])
            record.put_series(f"batch{number}.", each.fields)
        self.current.write(record)


class SteadySolver(Solver, ABC):
    @property
    @abstractmethod
    def equation(self) -> SteadyEquation:
        """With the values that its parameters have now."""

    @abstractmethod
    def solve(
        self, f: Source, *, checkpoint: Checkpoint | None = None, monitor: Monitor | None = None
    ) -> Function: ...

    def tighten(self, tolerance: float) -> bool:
        """Lower a default tolerance to this. Says whether it has."""
        return False

    def right_hand_side(self, discretisation: Discretisation, f: Source) -> RightHandSide:
        """Refuses a source for which there is no solution."""
        load = self._reporter.recorded_load(discretisation, f)
        if load.is_undetected:
            self._reporter.warn_once("zero", "The source is zero everywhere on this mesh.")
        return RightHandSide(discretisation, load, self.equation.zeroth_order)

    def fingerprint(self, discretisation: Discretisation, load: Load) -> Fingerprint:
        source = discretisation.load_fingerprint("source", load.values)
        return self.equation.fingerprint() | discretisation.fingerprint() | source

    def _approximations(
        self,
        discretisation: Discretisation,
        right: RightHandSide,
        tolerance: float,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
    ) -> list[Approximation]:
        """g(A) applied to the reduced load, for each of the equation's targets."""
        identify = partial(self.fingerprint, discretisation, right.load)
        progress = self.context.track(SteadyState, checkpoint, identify, monitor, right.lifting)
        state = progress.state
        for target in self.equation.targets()[len(state.done) :]:
            approximation = discretisation.functions.apply(
                target, right.reduced, tolerance, progress, state.current
            )
            state.done, state.current = [*state.done, approximation], FunctionState()
        for approximation in state.done:
            self._reporter.record(approximation)
        return state.done
