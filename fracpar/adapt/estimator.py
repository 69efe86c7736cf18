"""A dual-weighted estimate of the goal's error, from the solutions on two degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from fracpar.adapt.corner_layers import CornerLayerShares
from fracpar.adapt.data.coefficients import coefficient_errors, weight_errors
from fracpar.adapt.data.dirichlet import dirichlet_errors
from fracpar.adapt.data.source import source_errors
from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.duals import DegreeShares, solve_primal_and_dual
from fracpar.adapt.goal import Goal
from fracpar.adapt.layers.layered_mesh import has_layer_width
from fracpar.adapt.saturation import (
    SAFETY,
    Comparison,
    error_factor,
    has_fallen,
    next_degree_factor,
    tails_by_cell,
    unseen_in_layer,
)
from fracpar.adapt.smoothness import decay_rates, varies_along
from fracpar.adapt.thin_layers import layer_errors
from fracpar.fem.norms import cell_norms, euclidean_norm
from fracpar.fem.points import pairing
from fracpar.fem.spaces import degree_of
from fracpar.fem.stand_in import inexact_stand_ins
from fracpar.parallel.reductions import global_sum

GAP_ACCURACY = 1e-3  # of an approximant that is to give the gap alone
FILE_SAFETY = 1.5  # a stand-in is often at one end of its bracket, and the truth at the other


@dataclass(frozen=True)
class Estimate:
    value: float  # on the lower degree
    best: float  # on the higher
    gap: float  # between the degrees, without cancellation
    data_error: float  # from data that even the higher degree does not resolve
    lasting_error: float  # the part of that which a second comparison does not estimate again
    size: float  # of the goal, if nothing in it cancelled
    comparison: Comparison  # of a linear goal, to watch it converge
    shares: np.ndarray  # [part, cell]: as the first five of `Indicators`
    decay: np.ndarray  # by cell: of its error, from one degree to the next
    varies_along: np.ndarray
    layer_order: float
    fine: DiscreteProblem


@PETSc.Log.EventDecorator("FracparEstimate")
def estimate_error(
    coarse: DiscreteProblem, goal: Goal, check: bool = False, is_second: bool = False
) -> Estimate:
    """A second comparison on a mesh leaves the coefficients out, and its values are rough."""
    fine, comm, accuracy = coarse.enriched(), coarse.nodes.comm, coarse.accuracy
    if check:
        goal.check(fine)
    if is_second:
        accuracy = max(accuracy, GAP_ACCURACY * _slope(coarse))
    problems, g = [coarse, fine], goal.approximant(fine, accuracy)
    duals, shares = [goal.dual(problem, g) for problem in problems], DegreeShares(coarse, fine)
    has_corners = fine.space.mesh().topological_dimension > 1 and not is_second
    at_corners = []
    if has_corners and has_layer_width(fine.weak_form, fine.equation):
        at_corners = [CornerLayerShares(fine, goal.is_norm)]
    solutions, sensitivities = solve_primal_and_dual(goal, problems, g, duals, shares, *at_corners)
    cells = shares.indicators + goal.exact_indicators(problems, g, solutions)
    within = [
        source_errors(fine, g, sensitivities, goal.is_norm),
        goal.blind_spots(fine, solutions),
    ]
    of_form: list[np.ndarray | float] = [0.0]
    if not is_second:
        of_form = [
            coefficient_errors(coarse, goal, g, [solutions[1], sensitivities[1]]),
            dirichlet_errors(fine, duals[1], sensitivities[1], goal.is_norm),
            weight_errors(goal.form(coarse), solutions[0]),
        ]
    if has_file_data := _has_file_data(coarse):
        of_form = [FILE_SAFETY * part for part in of_form]
    value = goal.value(coarse, g, duals[0], solutions[0], best=False)
    best = goal.value(fine, g, duals[1], solutions[1], best=True)
    total = euclidean_norm if goal.is_norm else global_sum
    if goal.is_norm:
        comparison = Comparison(pairing(duals[1].functional, solutions[1]), global_sum(comm, cells))
        cells = cell_norms(solutions[1], solutions[0])
        gap, size = total(comm, cells), value
    else:
        gap = max(total(comm, cells), abs(best - value))
        size = total(comm, np.abs(duals[0].functional.dat.data_ro * solutions[0].dat.data_ro))
        comparison = Comparison(float(best), float(gap))
    (of_walls, of_point), zeros = layer_errors(fine, goal, cells), np.zeros(len(cells))
    if has_file_data:
        drift = sum(total(comm, zeros + part) for part in of_form)
        # For a norm the comparison is that of a linear goal, in units of its own.
        comparison = comparison._replace(
            drift=drift * (comparison.gap / (gap or 1.0) if goal.is_norm else 1)
        )
    of_corners = [each.errors for each in at_corners]
    lasting = *of_form, of_walls, of_point, *of_corners
    lasting_error = sum(total(comm, zeros + part) for part in lasting)
    groups = [cells], within, [of_walls], [*of_form, of_point], of_corners
    return Estimate(
        value=value,
        best=best,
        gap=gap,
        data_error=lasting_error + sum(total(comm, zeros + part) for part in within),
        lasting_error=lasting_error,
        size=size,
        comparison=comparison,
        shares=np.array([reduce(_adder(goal), group, zeros) for group in groups]),
        decay=decay_rates([solutions[1], sensitivities[1]]),
        varies_along=varies_along(solutions[1]),
        layer_order=goal.layer_order(fine),
        fine=fine,
    )


def _has_file_data(problem: DiscreteProblem) -> bool:
    """Whether the operator only samples some."""
    data = [each.integrand() for each in problem.weak_form.form.integrals()]
    return any(map(inexact_stand_ins, data + [g for _, g in problem.weak_form.dirichlet_data]))


def _adder(goal: Goal) -> np.ufunc:
    return np.hypot if goal.is_norm else np.add


def _slope(problem: DiscreteProblem) -> float:
    """How fast g varies beside λ, at most 1, on the logarithmic scale and at the mesh's top."""
    equation, top = problem.equation, problem.discretisation.spectrum.bounds[1]
    if not equation.zeroth_order:
        return min(equation.exponent, 1)
    power = equation.flux_factor * top**equation.exponent
    return equation.exponent * power / (power + equation.zeroth_order)


def confirm(
    first: Estimate, goal: Goal, history: Sequence[Comparison], is_mixed: bool
) -> tuple[float, np.ndarray]:
    """The error as degree p + 2 shows it, and the shares of both comparisons.

    The step from p to p + 1 then counts with its sign, and only the rest without. `is_mixed`
    says that the history has steps of several kinds, and so may not show the slowest error.
    """
    second = estimate_error(first.fine, goal, is_second=True)
    degree = degree_of(first.fine.space) - 1
    factor = next_degree_factor(
        history, second.gap / first.gap if first.gap else np.inf, degree, first.layer_order
    )
    if goal.is_norm:
        known = error_factor(history, degree, first.layer_order) if has_fallen(history) else 0
        mesh_error = np.maximum(first.gap + factor * second.gap, known * first.gap)
    else:
        step = SAFETY * abs(first.best - first.value)
        mesh_error = step + factor * second.gap
        if is_mixed:
            tails = tails_by_cell(first.shares[0], second.shares[0], degree)
            mesh_error = max(mesh_error, step + global_sum(first.fine.nodes.comm, tails))
        if not has_fallen(history):  # the second gap may vanish by symmetry, too
            mesh_error = max(mesh_error, step * (1 + unseen_in_layer(degree, first.layer_order)))
    error = mesh_error + second.data_error + first.lasting_error
    return float(error), _adder(goal)(first.shares, second.shares)


def goal_value(problem: DiscreteProblem, goal: Goal, u: Function) -> float:
    g = goal.approximant(problem, 1e-2)  # only a local equation's, which is exact, matters
    return goal.value(problem, g, goal.dual(problem, g), u, best=False)
