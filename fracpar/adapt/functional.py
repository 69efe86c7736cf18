"""A goal that is given as a UFL form."""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import TestFunction, assemble
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.goal import Dual, Goal, differentiates_on_facets
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.errors import InputError, warn
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.quadrature import with_cell_rules
from fracpar.parallel.reductions import global_any
from fracpar.restart.fingerprint import up_to_rounding


class Functional(Goal):
    """`form(v)` is linear in v."""

    def __init__(self, form: Callable[[Expr], ufl.Form]) -> None:
        self._form, self._is_linear = form, False

    def fingerprint(self, nodes: FreeNodes) -> object:
        return up_to_rounding(
            nodes.signature(nodes.restrict(assemble(with_cell_rules(self._on(nodes.space)))))
        )

    def _on(self, space: WithGeometry) -> ufl.Form:
        test = TestFunction(space)
        form = self._form(test)
        try:
            if not isinstance(form, ufl.Form) or form.arguments() != (test,):
                raise ValueError
            if not self._is_linear:  # this takes as long as a small solve
                ufl.algorithms.compute_form_data(form)
            self._is_linear = True
        except (ValueError, ufl.algorithms.check_arities.ArityMismatch):
            raise InputError(
                "A goal must return a UFL form that is linear in its argument, "
                "such as lambda u: u * dx."
            ) from None
        return form

    def check(self, problem: DiscreteProblem) -> None:
        if (
            problem.equation.exponent <= 0.5
            and differentiates_on_facets(self.form(problem))
            and problem.source_is_nonzero_at(problem.nodes.fixed)
        ):
            warn(
                "The goal takes a derivative on facets, and u's is infinite on the Dirichlet "
                "boundary, as s is at most 1/2 and f is not zero there. The goal may be infinite."
            )

    def dual(self, problem: DiscreteProblem, g: RationalApproximant) -> Dual:
        functional = assemble(with_cell_rules(self._on(problem.space)))
        if global_any(problem.nodes.comm, ~np.isfinite(functional.dat.data_ro)):
            raise InputError("The goal's form is not finite on this mesh. Check its expression.")
        return Dual(functional)

    def form(self, problem: DiscreteProblem) -> ufl.Form:
        return self._on(problem.space)

    def layer_order(self, problem: DiscreteProblem) -> float:
        return 1.0 if self.takes_gradient(problem) else super().layer_order(problem)
