"""δK, the change of the stiffness with the coefficients, and the gradient of Σ zᵢ · K xᵢ."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, TestFunction, VectorFunctionSpace, assemble
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from fracpar.errors import InputError
from fracpar.operators.weak_form import WeakForm
from fracpar.solvers.linearised.symbolic import (
    change_of,
    check_differentiable,
    controls_in,
    derivative,
    with_fixed_rules,
)
from fracpar.tape.block import Directions
from fracpar.tape.inputs import Control

PAIRS = 6  # in one assembly, which evaluates the geometry and the coefficients once for all


class StiffnessDerivatives:
    """It keeps the forms, which take longer to prepare than to assemble on a small mesh."""

    def __init__(self, weak_form: WeakForm) -> None:
        self._weak_form, self.controls = weak_form, controls_in(weak_form.form)
        self._assemblers: dict[Control, Callable[[], Cofunction] | None] = {}

    @cached_property
    def _form(self) -> ufl.Form:
        return with_fixed_rules(self._weak_form.form)

    @cached_property
    def _pairs(self) -> tuple[Function, Function]:
        space = self._weak_form.space
        several = VectorFunctionSpace(space.mesh(), space.ufl_element(), dim=PAIRS)
        return Function(several), Function(several)

    def matrix(self, directions: Directions) -> PETSc.Mat | None:
        """δK on all nodes; None where it is zero."""
        check_differentiable(self._form, directions, "operator")
        change = change_of(self._form, directions)
        return None if change is None else assemble(change, mat_type="aij").petscmat

    def gradients(
        self, pairs: Sequence[tuple[np.ndarray, np.ndarray]], controls: Collection[Control]
    ) -> dict[Control, Cofunction]:
        """For up to PAIRS pairs (z, x), on all the nodes that this rank owns."""
        for side, function in enumerate(self._pairs):
            values = function.dat.data_wo
            for column, pair in enumerate(pairs):
                values[:, column] = pair[side]
            values[:, len(pairs) :] = 0
        assemblers = ((control, self._assembler(control)) for control in controls)
        return {control: run() for control, run in assemblers if run is not None}

    def _assembler(self, control: Control) -> Callable[[], Cofunction] | None:
        if control not in self._assemblers:
            check_differentiable(self._form, [control], "operator")
            (test, trial), (z, x) = self._form.arguments(), self._pairs
            total = sum(ufl.replace(self._form, {test: z[i], trial: x[i]}) for i in range(PAIRS))
            form = derivative(total, control, TestFunction(control.function_space()))
            self._assemblers[control] = None if form is None else get_assembler(form).assemble
        return self._assemblers[control]

    def check_null_space_stays(self, controls: Collection[Control]) -> None:
        """For a singular K. A power has an infinite slope at 0."""
        on_constants = ufl.replace(self._form, {self._form.arguments()[1]: Constant(1.0)})
        if controls_in(expand_derivatives(on_constants), controls):
            raise InputError(
                "The operator is singular, so its powers have no derivative by a reaction or a "
                "Robin coefficient that is zero. Keep that control above zero."
            )
