"""The operator A, as users describe it."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Self, TypeAlias

import ufl
from firedrake import DirichletBC
from firedrake.functionspaceimpl import WithGeometry

from fracpar.errors import InputError
from fracpar.fem.spaces import check_space
from fracpar.operators.coefficients import Data, as_expression, as_scalar, checked_parts
from fracpar.operators.weak_form import Coefficients, WeakForm
from fracpar.tape.annotation import untaped

Conditions: TypeAlias = DirichletBC | Iterable[DirichletBC] | None
RobinData = Mapping[int | tuple[int, ...] | str, Data] | None


def _checked_bcs(space: WithGeometry, bcs: Conditions) -> tuple[DirichletBC, ...]:
    given = () if bcs is None else tuple(bcs) if isinstance(bcs, list | tuple) else (bcs,)
    for bc in given:
        if not isinstance(bc, DirichletBC) or bc.function_space() != space:
            raise InputError("bcs must be DirichletBC objects on the operator's own space.")
        checked_parts(space.mesh(), bc.sub_domain, "bcs")
    return given


class EllipticOperator:
    """The operator Au = −div(k grad u) + cu, on continuous Lagrange elements.

    As in Firedrake, the condition is natural wherever neither ``bcs`` nor ``robin`` gives one.
    If you assign to a coefficient or move the mesh, the next solve assembles again.

    Args:
        V: ``FunctionSpace(mesh, "CG", degree)``.
        diffusivity: k: positive data, or a symmetric positive definite matrix of data.
        bcs: A ``DirichletBC`` on ``V``, or a list of them. Where two meet, the later wins.
            With nonzero values u = w + v, where w has those values and Aw = 0; powers of A act
            on v.
        reaction: c: data that is not negative.
        robin: ``{tag: α}`` for k ∂u/∂n + αu = 0, where α is data that is not negative. On a part
            inside the domain, k ∂u/∂n is the sum of those of its two sides.

    Raises:
        InputError: If ``V`` is another kind of space, a coefficient has the wrong sign or shape
            or is not finite, or the mesh lacks a tag.
    """

    @untaped
    def __init__(
        self,
        V: WithGeometry,
        diffusivity: Data = 1.0,
        *,
        bcs: Conditions = None,
        reaction: Data = 0.0,
        robin: RobinData = None,
    ) -> None:
        check_space(V)
        mesh = V.mesh()
        no_reaction = isinstance(reaction, Real) and reaction == 0
        coefficients = Coefficients(
            as_expression(mesh, diffusivity, "diffusivity"),
            None if no_reaction else as_scalar(mesh, reaction, "reaction"),
            tuple(
                (checked_parts(mesh, parts, "robin"), as_scalar(mesh, value, "robin"))
                for parts, value in (robin or {}).items()
            ),
        )
        self.weak_form = WeakForm(coefficients.form_on(V), _checked_bcs(V, bcs), coefficients)
        coefficients.check_signs(V)

    @classmethod
    @untaped
    def from_form(cls, a: ufl.Form, bcs: Conditions = None) -> Self:
        """The operator with (Au, v) = a(u, v) for all v.

        Args:
            a: A symmetric positive bilinear form, with both arguments in one space of
                continuous Lagrange elements.
            bcs: As for the class.

        Returns:
            The operator.

        Raises:
            InputError: If ``a`` is no bilinear form on such a space. One that is not symmetric
                or not positive is refused by the first solve.
        """
        spaces = [v.function_space() for v in a.arguments()] if isinstance(a, ufl.Form) else []
        if len(spaces) != 2 or spaces[0] != spaces[1]:
            raise InputError("from_form needs a bilinear form with one space for both arguments.")
        check_space(spaces[0])
        operator = cls.__new__(cls)
        operator.weak_form = WeakForm(a, _checked_bcs(spaces[0], bcs), None)
        return operator

    @property
    def function_space(self) -> WithGeometry:
        """The space of u."""
        return self.weak_form.space
