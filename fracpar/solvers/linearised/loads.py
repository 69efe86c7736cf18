"""The change of a source's load with the Functions in it.

A derivative is integrated as the source itself is, so that a jump within a cell costs it nothing.
"""

from collections.abc import Collection
from typing import TypeAlias

import numpy as np
import ufl
from firedrake import Cofunction, Function, TestFunction, assemble
from ufl.core.expr import Expr

from fracpar.errors import warn
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.load import ACCURACY, assemble_load
from fracpar.fem.quadrature import (
    polynomial_degree,
    symmetric_measure,
    with_cell_rules,
)
from fracpar.fem.spaces import degree_of, is_nodal, is_number
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import subdivide
from fracpar.solvers.linearised.graph import Step, Variable, Vectors
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent
from fracpar.solvers.linearised.symbolic import (
    change_of,
    check_differentiable,
    controls_in,
    derivative,
    is_pointwise,
    with_fixed_rules,
)
from fracpar.tape.block import Directions
from fracpar.tape.inputs import Control

Integrable: TypeAlias = Expr | ufl.Form


def load_change(
    sweep: Sweep, source: Integrable, directions: Directions, name: str, accuracy: float = ACCURACY
) -> np.ndarray | None:
    if (change := change_of(source, directions)) is None:
        return None
    return sweep.discretisation.load(change, f"derivative of the {name}", accuracy).values


def add_load_gradient(
    sweep: Gradient, source: Integrable, dual: np.ndarray, name: str, accuracy: float = ACCURACY
) -> None:
    """That of dual · load."""
    for control in controls_in(source, sweep.controls):
        if is_number(control):
            slope = load_change(sweep, source, {control: ufl.as_ufl(1)}, name, accuracy)
            if slope is not None:
                sweep.add_product(control, dual, slope)
        elif (term := transposed(sweep, source, control, dual, name, accuracy)) is not None:
            sweep.add(control, term)


def transposed(
    sweep: Sweep,
    source: Integrable,
    control: Function,
    dual: np.ndarray,
    name: str,
    accuracy: float,
) -> Cofunction | None:
    """The gradient of dual · load by one Function."""
    space, z = control.function_space(), sweep.discretisation.nodes.function(dual)
    if isinstance(source, ufl.Form):
        form = derivative(
            ufl.replace(source, {source.arguments()[0]: z}), control, TestFunction(space)
        )
        return None if form is None else assemble(form)
    if is_nodal(space) and is_pointwise(source, control):
        if (slope := derivative(source, control, ufl.as_ufl(1))) is None:
            return None
        nodes, name = FreeNodes(space, ()), f"derivative of the {name}"
        return assemble_load(nodes, np.ones(nodes.local_size), slope * z, name, accuracy).whole
    measure, mesh = ufl.dx, space.mesh()
    if polynomial_degree(source) is None:
        measure = symmetric_measure(mesh, 2 * degree_of(z.function_space()) + 8)
        if subdivide(Integrand(mesh, source), 1e-2) is not None:
            warn(
                f"The {name} jumps or has a narrow feature inside cells, which its gradient by a "
                "Function that is differentiated, or that is no scalar Lagrange one, does not "
                "resolve. Interpolate that term into a scalar Function first."
            )
    form = derivative(with_cell_rules(source * z * measure), control, TestFunction(space))
    return None if form is None else assemble(form)


class _Load(Step):
    def __init__(self, source: Integrable, name: str) -> None:
        super().__init__()
        self._given, self._name, self._controls = source, name, controls_in(source)
        self.has_curvature = bool(self._controls) and not isinstance(source, Function)

    def data_controls(self, sweep: Sweep) -> Collection[Control]:
        return controls_in(self._controls, sweep.controls)

    def _source(self, sweep: Sweep) -> Integrable:
        check_differentiable(self._given, sweep.controls, self._name)
        if isinstance(self._given, ufl.Form):
            return with_fixed_rules(with_cell_rules(self._given))
        return self._given

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        return [load_change(sweep, self._source(sweep), sweep.directions, self._name)]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        add_load_gradient(sweep, self._source(sweep), duals[0], self._name)
        return ()

    def curvature(
        self, duals: dict[int, np.ndarray], changes: Vectors, tangent: Tangent, sweep: Gradient
    ) -> Vectors:
        if (change := change_of(self._source(sweep), tangent.directions)) is not None:
            add_load_gradient(sweep, change, duals[0], self._name)
        return ()


class _NodalValues(Step):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control

    def data_controls(self, sweep: Sweep) -> Collection[Control]:
        return controls_in(self._control, sweep.controls)

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        return [sweep.discretisation.nodes.restrict(sweep.directions[self._control])]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        sweep.add(self._control, sweep.discretisation.nodes.function(duals[0]))
        return ()


def nodal_values(control: Control) -> Variable:
    """On the free nodes, of a Function or a Cofunction in the operator's space."""
    return Variable(_NodalValues(control))


def load_of(source: Integrable | Cofunction, name: str = "source") -> Variable:
    return nodal_values(source) if isinstance(source, Cofunction) else Variable(_Load(source, name))
