"""The coefficients of a form, as factors of its integrands."""

from collections.abc import Iterator

import ufl
from firedrake import Function
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fracpar.fem.quadrature import polynomial_degree

_NOT_DATA = (classes.Argument, classes.GeometricFacetQuantity, classes.Restricted)


def _is_data(node: Expr) -> bool:
    return not any(isinstance(each, _NOT_DATA) for each in unique_pre_traversal(node))


def with_plain_factors(integrand: Expr) -> Expr:
    """A choice between two terms with arguments becomes their sum, weighted by 0 and 1."""
    sums = {}
    for node in extract_type(integrand, classes.Conditional):
        if not _is_data(node):
            weight = ufl.conditional(node.ufl_operands[0], 1.0, 0.0)
            first, second = map(with_plain_factors, node.ufl_operands[1:])
            sums[node] = weight * first + (1 - weight) * second
    return ufl.replace(integrand, sums) if sums else integrand


def varying_factors(node: Expr) -> Iterator[Expr]:
    """The largest parts that are data, and not constant in each cell."""
    if isinstance(node, classes.Terminal | classes.Condition) and not isinstance(node, Function):
        return
    if node.ufl_free_indices or not _is_data(node):
        for operand in node.ufl_operands:
            yield from varying_factors(operand)
    elif polynomial_degree(node) != 0:
        yield node


def is_diffusivity(factor: Expr, integral: ufl.Integral) -> bool:
    gradients = extract_type(expand_derivatives(integral.integrand()), classes.Grad)
    slopes = {argument for each in gradients for argument in extract_type(each, classes.Argument)}
    shape = factor.ufl_shape
    return len(slopes) == 2 and len(shape) in (0, 2) and shape == shape[::-1]
