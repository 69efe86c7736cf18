"""An expression of a case file, parsed and checked. No text is ever run as code."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fracpar.errors import InputError
from fracpar.expressions.evaluation import TreeBuilder, evaluate
from fracpar.expressions.syntax import parse_tree
from fracpar.expressions.translation import translate
from fracpar.expressions.tree import MAX_DEGREE, Tree, estimated_degree, names_in, spell
from fracpar.validation.spelling import quote

if TYPE_CHECKING:
    from ufl.core.expr import Expr


@dataclass(frozen=True)
class Expression:
    """A scalar function of x, y, z, t, u and fields. Two are equal if `canonical` is."""

    text: str = field(compare=False)
    """As typed."""
    canonical: str
    """The normal spelling, with parameters replaced by their values."""
    where: str = field(compare=False)
    """The file and key, for messages."""
    tree: Tree = field(compare=False, repr=False)
    parameters: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """Those that its text names."""

    @classmethod
    def parse(
        cls,
        text: str,
        where: str = "expression",
        parameters: Mapping[str, float] | None = None,
        fields: Collection[str] = (),
    ) -> "Expression":
        """The names of `fields` are further variables."""
        values = {name: float(value) + 0.0 for name, value in (parameters or {}).items()}
        typed = parse_tree(text, where, [*values, *fields])
        tree: Tree = evaluate(typed, TreeBuilder(values), where)
        if estimated_degree(tree) > MAX_DEGREE:
            raise InputError(
                f"{where}: the powers and products in {quote(text)} give it a degree above the "
                f"limit of {MAX_DEGREE}, which no quadrature rule could follow. "
                "Write a high power a^n as exp(n*log(a))."
            )
        return cls(text, spell(tree), where, tree, names_in(typed).intersection(values))

    @classmethod
    def from_number(cls, number: float, where: str = "default") -> "Expression":
        value = float(number) + 0.0
        return cls(str(number), spell(value), where, value)

    @property
    def variables(self) -> frozenset[str]:
        """Those of x, y, z, t, u and the fields that it uses."""
        return names_in(self.tree)

    @property
    def constant(self) -> float | None:
        """Its value, if it uses no variable."""
        return self.tree if isinstance(self.tree, float) else None

    def to_ufl(self, variables: Mapping[str, "Expr | float"]) -> "Expr | float":
        """A UFL expression, or a float where nothing varies. Variables may be numbers too."""
        if missing := sorted(self.variables - variables.keys()):
            raise InputError(
                f"{self.where}: {quote(self.text)} uses {missing[0]}, which does not exist here. "
                f"Use only {', '.join(variables) or 'numbers and parameters'}."
            )
        return translate(self.tree, variables, self.where)
