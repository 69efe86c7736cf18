"""A number of an equation, such as the exponent, that may be assigned to or be a control."""

import ufl
from firedrake import Function
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from fracpar.errors import InputError
from fracpar.fem.spaces import is_number
from fracpar.tape.inputs import Control, inputs_of, pinned
from fracpar.validation.numbers import checked_number


class Parameter:
    """A number, a Constant, a Function in the space "R", or an expression of those.

    It must be positive, or at least 0 where it is not `strict`.
    """

    def __init__(self, name: str, given: object, strict: bool = True) -> None:
        self.name, self._strict = name, strict
        self.given = pinned(given)
        if isinstance(self.given, Expr) and not _is_uniform(self.given):
            raise InputError(
                f"{name} must be one number for the whole mesh. To let it change, give a Function "
                'in FunctionSpace(mesh, "R", 0).'
            )
        self.controls = [each for each in inputs_of(self.given) if isinstance(each, Function)]
        self.value()

    def value(self) -> float:
        number = self._evaluated(self.given) if isinstance(self.given, Expr) else self.given
        return checked_number(self.name, number, strict=self._strict)

    def slope(self, control: Control) -> float:
        return self._evaluated(
            expand_derivatives(ufl.derivative(self.given, control, ufl.as_ufl(1)))
        )

    def _evaluated(self, expression: Expr) -> float:
        try:
            return float(ufl.replace(expression, {each: float(each) for each in self.controls}))
        except (ArithmeticError, ValueError, TypeError):
            raise InputError(f"{self.name} has no real value. Check its expression.") from None


def _is_uniform(expression: Expr) -> bool:
    return not expression.ufl_shape and all(
        is_number(terminal)
        for terminal in traverse_unique_terminals(expression)
        if isinstance(terminal, ufl.Coefficient | ufl.Argument | ufl.classes.GeometricQuantity)
    )
