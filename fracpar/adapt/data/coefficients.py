"""The error from coefficients, or a goal's weights, that jump or peak within cells."""

import numpy as np
import ufl
from firedrake import Function, TestFunction, VectorFunctionSpace, assemble

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.duals import LEAST_ALIGNMENT, solve_primal_and_dual
from fracpar.adapt.goal import Goal
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.fem.elements import cell_values, element_matrices
from fracpar.fem.norms import cell_norms, euclidean_norm
from fracpar.fem.quadrature import with_cell_rules
from fracpar.fem.spaces import cell_space
from fracpar.fem.stand_in import inexact_stand_ins
from fracpar.operators.bracket import bracket
from fracpar.operators.misfit import Variation
from fracpar.parallel.reductions import global_sum


class _BracketShares:
    """Between two forms a resolvent's goal changes by (a₊ - a₋)(u₋, z₊), which is local."""

    def __init__(self, lower: DiscreteProblem, upper: DiscreteProblem) -> None:
        self._lower, self._upper = lower, upper
        self._change = element_matrices(upper.weak_form.form)
        self._change -= element_matrices(lower.weak_form.form)
        self._signed, self._unsigned = np.zeros((2, len(self._change)))

    def _product(self, first: Function, second: Function) -> np.ndarray:
        loads = self._change @ cell_values(second)[:, :, None]
        return np.einsum("cn,cn->c", cell_values(first), loads[:, :, 0])

    def add(self, shift: float, weight: float, dual_unit: float) -> None:
        lower, upper = self._lower, self._upper
        if shift != np.inf:
            self._signed += weight * self._product(lower.primal, upper.dual)
            primal = np.sqrt(abs(self._product(lower.primal, upper.primal)))
            dual = np.sqrt(abs(self._product(lower.dual, upper.dual)))
            self._unsigned += abs(weight) * primal * dual

    @property
    def indicators(self) -> np.ndarray:
        return np.maximum(abs(self._signed), LEAST_ALIGNMENT * self._unsigned)


def _variation(u: Function) -> np.ndarray:
    """[2, cell]: the deviations of u and of its gradient from their means, over their norms."""
    mesh, slope = u.function_space().mesh(), ufl.grad(u)
    entries = ufl.as_vector([1.0, u**2, ufl.inner(slope, slope), u, *slope])
    test = TestFunction(VectorFunctionSpace(mesh, "DG", 0, dim=len(entries)))
    sums = assemble(with_cell_rules(ufl.inner(entries, test) * ufl.dx)).dat.data_ro.T
    of_means = np.array([sums[3] ** 2, (sums[4:] ** 2).sum(axis=0)]) / sums[0]
    return np.sqrt(np.maximum(1 - of_means / np.maximum(sums[1:3], 1e-300), 0))


def coefficient_errors(
    problem: DiscreteProblem, goal: Goal, g: RationalApproximant, finest: list[Function]
) -> np.ndarray | float:
    """How far the goal moves from the least to the most that the coefficients may act like.

    `finest` are the best known solution and its dual.
    """
    has_data = any(
        inexact_stand_ins(each.integrand()) for each in problem.weak_form.form.integrals()
    )
    variation = Variation(*np.minimum(sum(map(_variation, finest)), 1)) if has_data else None
    forms, comm = problem.weak_form.bracket(True, variation), problem.nodes.comm
    if forms is None:
        return 0.0
    problems = [problem.with_form(form) for form in (forms.lower, forms.upper)]
    duals, shares = [goal.dual(each, g) for each in problems], _BracketShares(*problems)
    solutions, _ = solve_primal_and_dual(goal, problems, g, duals, shares)
    total = global_sum(comm, shares.indicators)
    if not total:
        return 0.0
    if goal.is_norm:
        return euclidean_norm(comm, cell_norms(*solutions)) * np.sqrt(shares.indicators / total)
    low, high = (goal.value(problems[i], g, duals[i], solutions[i], best=True) for i in (0, 1))
    return shares.indicators * max(abs(high - low) / total, 1)


def weight_errors(form: ufl.Form | None, u: Function) -> np.ndarray | float:
    """Of the goal's own quadrature."""
    forms = None if form is None else bracket(form)
    if forms is None:
        return 0.0
    cell, change = TestFunction(cell_space(u.function_space().mesh())), forms.upper - forms.lower
    parts = [
        part.reconstruct(integrand=part.integrand() * cell)
        for part in ufl.replace(change, {change.arguments()[0]: u}).integrals()
        if "interior" not in part.integral_type()
    ]
    return abs(assemble(ufl.Form(parts)).dat.data_ro)
