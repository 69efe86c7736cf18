"""The problem on one of the two spaces that the estimator compares."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function

from fracpar.errors import InputError
from fracpar.operators.discretisation import Discretisation
from fracpar.operators.elliptic import EllipticOperator
from fracpar.operators.subspace import Recycler
from fracpar.solvers.base import SteadySolver

# Marking must not depend on the ranks, so the solves' noise must be far below the errors compared.
ACCURACY = 1e-11


class Level:
    def __init__(self, solver: SteadySolver, operator: EllipticOperator, source: Any) -> None:
        self.operator = operator
        self.discretisation = Discretisation(
            operator, solver._parameters, solver._prefix, solver._work, prefer_direct=True
        )
        self.space, self.matrices = operator.function_space, self.discretisation.matrices
        self.load = self.discretisation.load(source)
        if self.load.expression is None:
            raise InputError("Adaptation needs the source as an expression, not as a linear form.")
        if self.load.is_blind:
            raise InputError(
                "The source is zero wherever this mesh samples it, so nothing guides the "
                "adaptation. Start from a mesh that sees it, or give the source as 0."
            )
        self.lifting = self.discretisation.lifting()
        self.reduced_load, self.mean = solver._reduced_load(
            self.discretisation, self.load, self.lifting
        )
        self.primal, self.dual = Function(self.space), Function(self.space)

    @cached_property
    def projection(self) -> np.ndarray:
        """ψ, on the free nodes."""
        return self.discretisation.linear.project(self.matrices.deflated_load(self.reduced_load))

    def show(self, function: Function, field: np.ndarray, boundary: Any = None) -> None:
        """Put a field, and optionally a Function to add to it, into one of the work Functions."""
        values = function.dat.data
        values[:] = 0 if boundary is None else boundary.dat.data_ro
        values[self.matrices.free] += field


class Resolvents:
    """(K + dM)⁻¹ load for one load and many shifts."""

    def __init__(self, level: Level, load: np.ndarray) -> None:
        self._linear, self._load = level.discretisation.linear, level.matrices.deflated_load(load)
        self._recycler = Recycler(self._linear)

    def at(self, shift: float) -> np.ndarray:
        """An infinite shift stands for the constant term: M⁻¹ load."""
        if shift == np.inf:
            return self._linear.project(self._load)
        return self._recycler.solve(shift, self._load, relative=ACCURACY)[0]
