"""The change of the lifting w with the Dirichlet data and with the operator."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import ufl
from firedrake import Cofunction, Function, TestFunction, action, assemble, interpolate
from ufl.core.expr import Expr

from fracpar.errors import InputError
from fracpar.fem.seam import interpolated
from fracpar.fem.spaces import is_number
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.algebra import by_stiffness, combination, extended, symmetric, total
from fracpar.solvers.linearised.graph import Step, Variable, Vectors
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent
from fracpar.solvers.linearised.symbolic import (
    change_of,
    check_differentiable,
    controls_in,
    derivative,
    is_pointwise,
)
from fracpar.tape.inputs import Control


class _BoundaryValues(Step):
    """A whole field that is zero on the free nodes."""

    def __init__(self, data: Sequence[Expr]) -> None:
        super().__init__()
        self._data = data
        self.has_curvature = any(controls_in(g) and not isinstance(g, Function) for g in data)

    def data_controls(self, sweep: Sweep) -> Collection[Control]:
        return controls_in(list(self._data), sweep.controls)

    def _parts(self, sweep: Sweep) -> Iterator[tuple[Expr, np.ndarray]]:
        """The data that has controls, each with the nodes at which it wins."""
        bcs = sweep.discretisation.weak_form.bcs
        winners = np.full(sweep.discretisation.space.dof_dset.size, -1)
        for number, bc in enumerate(bcs):
            winners[bc.nodes[bc.nodes < len(winners)]] = number
        for number, data in enumerate(self._data):
            if controls := controls_in(data, sweep.controls):
                check_differentiable(data, controls, "Dirichlet data")
                if not all(is_number(each) or _is_continuous(data, each) for each in controls):
                    raise InputError(
                        "The Dirichlet data has a control, or a derivative of one, that jumps "
                        "between cells and so has no value at a node. Use a continuous Function."
                    )
                yield data, winners == number

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        whole = np.zeros(sweep.discretisation.space.dof_dset.size)
        for data, wins in self._parts(sweep):
            if (change := change_of(data, sweep.directions)) is not None:
                whole[wins] = interpolated(sweep.discretisation.space, change).dat.data_ro[wins]
        return [whole]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        for data, wins in self._parts(sweep):
            _add_gradient(sweep, data, wins, duals[0])
        return ()

    def curvature(
        self, duals: dict[int, np.ndarray], changes: Vectors, tangent: Tangent, sweep: Gradient
    ) -> Vectors:
        for data, wins in self._parts(sweep):
            if (change := change_of(data, tangent.directions)) is not None:
                _add_gradient(sweep, change, wins, duals[0])
        return ()


def _is_continuous(data: Expr, control: Function) -> bool:
    return control.ufl_element() in ufl.H1 and is_pointwise(data, control)


def _add_gradient(sweep: Gradient, data: Expr, wins: np.ndarray, dual: np.ndarray) -> None:
    space = sweep.discretisation.space
    weights = Cofunction(space.dual())
    weights.dat.data_wo[wins] = dual[wins]
    for control in controls_in(data, sweep.controls):
        direction = ufl.as_ufl(1) if is_number(control) else TestFunction(control.function_space())
        if (slope := derivative(data, control, direction)) is None:
            continue
        if is_number(control):
            sweep.add_product(control, dual[wins], interpolated(space, slope).dat.data_ro[wins])
        else:
            sweep.add(
                control, weights if data is control else assemble(interpolate(slope, weights))
            )


class _Coupling(Step):
    """The load that K makes of a whole field."""

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        if changes[0] is None:
            return [None]
        return [_times_stiffness(sweep, changes[0])[sweep.discretisation.nodes.indices]]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        return [_times_stiffness(sweep, sweep.extended(duals[0]))]


def _times_stiffness(sweep: Sweep, whole: np.ndarray) -> np.ndarray:
    form = action(sweep.discretisation.weak_form.form, sweep.function(whole))
    return assemble(form).dat.data_ro.copy()


def lifting_of(
    discretisation: Discretisation, lifting: Function | None, tolerance: float
) -> Variable:
    """A whole field. Kw = 0 on the free nodes, so there K δw = −δK w."""

    def solve(sweep: Sweep, load: np.ndarray) -> np.ndarray:
        linear = sweep.discretisation.linear
        return linear.solve(0.0, load, relative=tolerance / 100)[0]

    boundary = Variable(_BoundaryValues(discretisation.weak_form.dirichlet_expressions()))
    terms = [(-1.0, Variable(_Coupling(boundary)))]
    if lifting is not None:
        terms.append((-1.0, by_stiffness(lifting.dat.data_ro.copy())))
    return total(boundary, extended(symmetric(combination(*terms), solve)))
