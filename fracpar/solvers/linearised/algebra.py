"""The steps that take no shifted solve.

A *field* and a *load* are vectors on the free nodes. A *whole* one has all of a rank's nodes.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import ufl
from firedrake import TestFunction, assemble

from fracpar.errors import InputError
from fracpar.fem.quadrature import with_cell_rules
from fracpar.operators.parameter import Parameter
from fracpar.parallel.reductions import global_dot
from fracpar.solvers.linearised.graph import Step, Variable, Vectors
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent
from fracpar.solvers.linearised.symbolic import controls_in
from fracpar.tape.inputs import Control, Input

LinearMap = Callable[[Sweep, np.ndarray], np.ndarray]


class _Combination(Step):
    def __init__(self, terms: tuple[tuple[float, Variable], ...]) -> None:
        self._weights = [weight for weight, _ in terms if weight]
        super().__init__(*(variable for weight, variable in terms if weight))

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        terms = [w * v for w, v in zip(self._weights, changes, strict=True) if v is not None]
        return [sum(terms[1:], terms[0]) if terms else None]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        return [w * duals[0] if on else None for w, on in zip(self._weights, wanted, strict=True)]


def combination(*terms: tuple[float, Variable]) -> Variable:
    """Of (weight, variable) pairs."""
    return Variable(_Combination(terms))


def total(*variables: Variable) -> Variable:
    return combination(*((1.0, variable) for variable in variables))


class _Linear(Step):
    def __init__(self, variable: Variable, forward: LinearMap, transpose: LinearMap) -> None:
        super().__init__(variable)
        self._forward, self._transpose = forward, transpose

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        return [None if changes[0] is None else self._forward(sweep, changes[0])]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        return [self._transpose(sweep, duals[0])]


def symmetric(variable: Variable, operation: LinearMap) -> Variable:
    """The image under a map that is its own transpose, and that no control changes."""
    return Variable(_Linear(variable, operation, operation))


def times_mass(field: Variable) -> Variable:
    return symmetric(field, lambda sweep, x: sweep.discretisation.pencil.times_mass(x))


def times_stiffness(field: Variable) -> Variable:
    return symmetric(field, lambda sweep, x: sweep.discretisation.pencil.times_stiffness(x))


def projected(load: Variable) -> Variable:
    return symmetric(load, lambda sweep, b: sweep.discretisation.linear.project(b))


def null_component(load: Variable) -> Variable:
    """The constants that a singular operator leaves alone."""
    return symmetric(
        load, lambda sweep, b: 0 * b + sweep.discretisation.pencil.null_space.component(b)
    )


def _restricted(sweep: Sweep, whole: np.ndarray) -> np.ndarray:
    return whole[sweep.discretisation.nodes.indices]


def extended(field: Variable) -> Variable:
    return Variable(_Linear(field, Sweep.extended, _restricted))


def mass_load(whole: Variable) -> Variable:
    """The load of a field that need not vanish on the Dirichlet boundary."""

    def forward(sweep: Sweep, values: np.ndarray) -> np.ndarray:
        return sweep.discretisation.mass_load(sweep.function(values))

    def transpose(sweep: Sweep, field: np.ndarray) -> np.ndarray:
        function, space = sweep.discretisation.nodes.function(field), sweep.discretisation.space
        return assemble(with_cell_rules(function * TestFunction(space) * ufl.dx)).dat.data_ro.copy()

    return Variable(_Linear(whole, forward, transpose))


class _ByParameter(Step):
    def __init__(self, parameter: Parameter, slope: Callable[[Sweep], np.ndarray]) -> None:
        super().__init__()
        self._parameter, self._slope = parameter, slope

    def coefficient_controls(self, sweep: Sweep) -> Collection[Control]:
        return controls_in(self._parameter.controls, sweep.controls)

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        return [sweep.change_of(self._parameter) * self._slope(sweep)]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        sweep.add_to_parameter(self._parameter, duals[0], self._slope(sweep))
        return ()


def by_parameter(parameter: Parameter, slope: Callable[[Sweep], np.ndarray]) -> Variable:
    """The parameter's change times a vector, which is worked out only if it is needed."""
    return Variable(_ByParameter(parameter, slope))


class _ByStiffness(Step):
    def __init__(self, whole: np.ndarray) -> None:
        super().__init__()
        self._whole = whole

    def coefficient_controls(self, sweep: Sweep) -> Collection[Control]:
        return sweep.of_operator

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        return [sweep.times_stiffness_change(self._whole)]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        sweep.add_stiffness(sweep.extended(duals[0]), self._whole)
        return ()


def by_stiffness(whole: np.ndarray) -> Variable:
    """The load δK times this field."""
    return Variable(_ByStiffness(whole))


class _Quadratic(Step):
    has_curvature = True

    def __init__(self, field: Variable, image: np.ndarray, operation: LinearMap) -> None:
        super().__init__(field)
        self._image, self._operation = image, operation

    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        if changes[0] is None:
            return [None]
        return [
            np.array([2 * global_dot(sweep.discretisation.nodes.comm, self._image, changes[0])])
        ]

    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        return [2 * duals[0] * self._image]

    def curvature(
        self, duals: dict[int, np.ndarray], changes: Vectors, tangent: Tangent, sweep: Gradient
    ) -> Vectors:
        return [None if changes[0] is None else 2 * duals[0] * self._operation(sweep, changes[0])]


def quadratic(field: Variable, image: np.ndarray, operation: LinearMap) -> Variable:
    """The number field · image, where the image is the field's under a symmetric map."""
    return Variable(_Quadratic(field, image, operation))


class _Refusing(_Combination):
    def __init__(self, variable: Variable, inputs: Sequence[Input], refusal: str) -> None:
        super().__init__(((1.0, variable),))
        self._fixed, self._refusal = inputs, refusal

    def coefficient_controls(self, sweep: Sweep) -> Collection[Control]:
        if controls_in(list(self._fixed), sweep.controls):
            raise InputError(self._refusal)
        return ()


def refusing(variable: Variable, inputs: Sequence[Input], refusal: str) -> Variable:
    """The same variable, in a graph that has no derivative by these inputs."""
    return Variable(_Refusing(variable, inputs, refusal))
