"""Derivatives of users' expressions and forms by their Functions."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import TypeVar

import ufl
from firedrake import Function
from tsfc.ufl_utils import compute_form_data
from ufl.algorithms import expand_derivatives
from ufl.core.base_form_operator import BaseFormOperator
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fracpar.errors import InputError
from fracpar.tape.block import Directions
from fracpar.tape.inputs import Control, inputs_of

Symbolic = TypeVar("Symbolic", Expr, ufl.Form)


def controls_in(data: object, among: Collection[Control] | None = None) -> list[Control]:
    found = (each for each in inputs_of(data) if isinstance(each, Control))
    wanted = None if among is None else set(map(id, among))
    return [each for each in found if wanted is None or id(each) in wanted]


def _nodes(data: Expr | ufl.Form) -> Iterator[Expr]:
    parts = (
        [part.integrand() for part in data.integrals()] if isinstance(data, ufl.Form) else [data]
    )
    return (node for part in parts for node in unique_pre_traversal(part))


def check_differentiable(data: Expr | ufl.Form, controls: Collection[Control], name: str) -> None:
    """UFL's derivative of a jump is zero, though moving the jump changes the result."""
    for node in _nodes(data):
        if isinstance(node, ufl.classes.Conditional):
            if controls_in(node.ufl_operands[0], controls):
                raise InputError(
                    f"The {name} has a condition that depends on a control, or on u, and a jump "
                    "that moves has no derivative here. Write a kink with max_value, min_value or "
                    "abs, and a step with tanh."
                )
        elif isinstance(node, BaseFormOperator) and controls_in(node, controls):
            raise InputError(
                f"The {name} has a control within an unassembled interpolation or an external "
                "operator. Assemble that into a Function first."
            )


def derivative(data: Symbolic, control: Function, direction: Expr) -> Symbolic | None:
    """None where it is zero."""
    return _unless_zero(expand_derivatives(ufl.derivative(data, control, direction)))


def change_of(data: Symbolic, directions: Directions) -> Symbolic | None:
    """In the directions of all its controls together."""
    terms = (derivative(data, each, directions[each]) for each in controls_in(data, directions))
    first, *others = [term for term in terms if term is not None] or [None]
    return None if first is None else sum(others, first)


def _unless_zero(data: Symbolic) -> Symbolic | None:
    if isinstance(data, ufl.Form):
        return None if data.empty() else data
    return None if isinstance(data, ufl.classes.Zero | ufl.ZeroBaseForm) else data


def is_pointwise(expression: Expr, control: Control) -> bool:
    """Whether it takes no derivative of the control."""
    nodes = _nodes(expand_derivatives(expression))
    return not any(isinstance(n, ufl.classes.Grad) and controls_in(n, [control]) for n in nodes)


def with_fixed_rules(form: ufl.Form) -> ufl.Form:
    """With the degrees of quadrature that it has, which its derivatives would choose anew."""
    integrals, groups = [], defaultdict(list)
    for integral in form.integrals():
        if integral.metadata().keys() & {"quadrature_degree", "quadrature_rule"}:
            integrals.append(integral)
        else:  # the form compiler gives one degree to all the terms of such a group
            groups[integral.integral_type(), integral.subdomain_id()].append(integral)
    for group in groups.values():
        estimated = (
            integral.metadata()["estimated_polynomial_degree"]
            for data in compute_form_data(ufl.Form(group)).integral_data
            for integral in data.integrals
        )
        rule = {"quadrature_degree": max(estimated, default=0)}
        integrals += [each.reconstruct(metadata=each.metadata() | rule) for each in group]
    return ufl.Form(integrals)
