"""Data that the first mesh cannot see, and errors on which two degrees agree."""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from claims.case import DIRICHLET, Case, Grid, Integral, Medium, Model, Norm, Power, Probe, Units
from claims.families import FIXED, FREE
from claims.outcome import MET
from claims.profiles import ONE, Peak, Term, Wave, sine
from claims.trial import run
from dense import dirichlet_space
from exact_goal import check
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    as_matrix,
    assemble,
    conditional,
    ds,
    dx,
    exp,
    grad,
    inner,
)
from scipy.integrate import quad

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    InputError,
    box_mesh,
)
from fracpar.operators.bracket import bracket

LINE, SQUARE = Integral((ONE,)), Integral((ONE, ONE))
UNIFORM = Model("separable", (FIXED,), (Term(1, (ONE,)),))
PEAK = Term(1e6 / np.pi, (Peak(0.37, 1e-3), Peak(0.61, 1e-3)))
PEAKED = Model("separable", (FIXED,) * 2, (Term(1, (ONE,) * 2), PEAK))
THIN = (0.41, 0.4101)


def layers(dimension, *medium):
    ends = (FIXED, FREE)[:dimension]
    return Model("layered", ends, (Term(1, (ONE,) * dimension),), Medium(*medium))


def wave(halves):
    return Model("modes", (FIXED,), (Term(1, (sine(halves),)),))


CASES = {
    "a jump of k": (layers(2, (0.3,), (100, 1), (0, 0)), 0.5, SQUARE, (4, 4), 2.5),
    "a thin barrier": (layers(1, THIN, (1, 1e-4, 1), (0,) * 3), 0.5, Probe((0.3,)), (4,), 4),
    "a thin sink": (layers(1, THIN, (1,) * 3, (0, 1e6, 0)), 0.7, LINE, (4,), 4),
    "a peak": (PEAKED, 0.5, SQUARE, (4, 4), 2.5),
    "a probe by the wall": (UNIFORM, 0.1, Probe((1e-5,)), (4,), 1.2),
    "a probe by a strong Robin wall": (
        Model("separable", ((1e7, DIRICHLET),), UNIFORM.source), 0.1, Probe((1e-5,)), (4,), 1.2
    ),
    "a probe by a jump": (layers(1, (0.5,), (1e3, 1), (0, 0)), 0.1, Probe((0.50001,)), (4,), 1.2),
    "a narrow weight": (UNIFORM, 0.5, Integral((Wave(window=(0.31, 0.3101)),)), (4,), 3),
    "one cell": (UNIFORM, 0.5, LINE, (1,), 5),
    "half a wave in each cell": (wave(4), 0.5, Probe((0.125,)), (4,), 4),
    "the same after a refinement": (wave(8), 0.5, Norm(), (4,), 3),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_the_tolerance_is_met(name):
    model, exponent, goal, cells, digits = CASES[name]
    outcome = run(Case(0, model, Power(exponent), goal, 2, Grid(cells), digits=digits))
    assert outcome.verdict == MET, str(outcome)


@pytest.mark.parametrize(("goal", "exponent"), [(LINE, 0.3), (Norm(), 8.5), (Probe((0.2,)), 1.5)])
@pytest.mark.slow
def test_units_change_no_mesh(goal, exponent):
    model = layers(1, (0.3,), (5, 1), (0, 0)) if goal == LINE else wave(1)
    outcomes = [
        run(Case(0, model, Power(exponent), goal, 2, Grid((4,)), units))
        for units in (Units(), Units(1e-9, 1, 1e-9), Units(1e9, 1e3, 1e9))
    ]
    assert {(each.verdict, each.unknowns) for each in outcomes} == {(MET, outcomes[0].unknowns)}
    assert [each.estimate for each in outcomes] == pytest.approx(
        [outcomes[0].estimate] * 3, rel=0.05
    )


def strip(x, start, width):
    return conditional(abs(x - start - Constant(width) / 2) < Constant(width) / 2, 1, 0)


@pytest.mark.parallel([1, 3])
def test_a_source_a_billionth_wide():
    def problem(mesh):
        V, bc = dirichlet_space(mesh, 2)
        source = 1e9 * strip(SpatialCoordinate(mesh)[0], 0.33, 1e-9)
        return FractionalSolver(EllipticOperator(V, bcs=bc), 1), source

    check(problem, box_mesh([2]), "integral", 1e-4, 0.33 * 0.67 / 2)


@pytest.mark.parametrize("kind", [pytest.param("matrix", marks=pytest.mark.parallel(2)), "form"])
@pytest.mark.slow
def test_a_barrier_in_a_matrix_or_a_form(kind):
    """The barrier's resistance is that of the rest, and the flow is 1/2."""

    def problem(mesh):
        V, x = FunctionSpace(mesh, "CG", 1), SpatialCoordinate(mesh)[0]
        k, bcs = 1 - 0.99 * strip(x, 0.3, 1 / 99), DirichletBC(V, x, (1, 2))
        if kind == "matrix":
            return FractionalSolver(EllipticOperator(V, as_matrix([[k, 0], [0, 3]]), bcs=bcs), 1), 0
        form = k * inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx
        return FractionalSolver(EllipticOperator.from_form(form, bcs), 1), 0

    check(problem, box_mesh([3, 3]), "integral", 5e-3, 0.25 + (0.7 - 1 / 198) / 2)


DIPS = {
    "waves": lambda x, library: 1.001 + library.sin(40 * x),
    "a polynomial": lambda x, library: 1e-6 + (x - 0.37) ** 2 * (x - 0.8) ** 2 * 20,
    "at the wall": lambda x, library: 1e-6 + x,
}


@pytest.mark.parametrize(
    "name", [pytest.param("waves", marks=pytest.mark.parallel(2)), *list(DIPS)[1:]]
)
@pytest.mark.slow
def test_a_smooth_diffusivity_that_comes_close_to_zero(name):
    """For s = 1 the flow k u' is linear, so the goal follows from three moments of 1/k."""
    k, ends = DIPS[name], np.concatenate([[0, 1e-5, 1e-3], np.linspace(0.01, 1, 100)])
    moments = [
        sum(quad(lambda x, n=n: x**n / k(x, np), a, b)[0] for a, b in pairwise(ends))
        for n in range(3)
    ]
    value = moments[2] - moments[1] ** 2 / moments[0]

    def problem(mesh):
        V, bc = dirichlet_space(mesh, 2)
        return FractionalSolver(
            EllipticOperator(V, k(SpatialCoordinate(mesh)[0], ufl), bcs=bc), 1
        ), 1

    steps = check(problem, box_mesh([8]), "integral", 2e-3 * value, value).steps
    assert all(abs(step.value - value) <= step.error_estimate for step in steps[-4:])
    solver, source = problem(box_mesh([8]))
    with pytest.warns(FracparWarning, match="misses about .* of a coefficient"):
        solver.solve(source)


def test_a_weight_that_vanishes_on_an_axis_is_no_barrier():
    mesh = box_mesh([4])
    V, r = FunctionSpace(mesh, "CG", 1), SpatialCoordinate(mesh)[0]
    stiffness = inner(grad(TrialFunction(V)), grad(TestFunction(V)))
    assert bracket(r * stiffness * dx, resistivity=True) is None
    for k in (r + 1e-3, Function(V).interpolate(r + 1e-3)):
        assert bracket(k * stiffness * dx, resistivity=True) is not None


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_robin_patch_between_the_nodes():
    """All that the source gives leaves through the boundary."""

    def alpha(mesh):
        return 0.1 + 100 * strip(SpatialCoordinate(mesh)[1], 0.41, 0.01)

    def problem(mesh):
        V = FunctionSpace(mesh, "CG", 2)
        return FractionalSolver(EllipticOperator(V, robin={1: alpha(mesh)}), 1), 1

    result = check(
        problem, box_mesh([3, 3]), lambda u: alpha(u.function_space().mesh()) * u * ds(1), 0.02, 1
    )
    assert assemble(result.solution * ds(1)) < 3  # it is 10 without the patch


@pytest.mark.parametrize("shape", [pytest.param("peak", marks=pytest.mark.parallel(2)), "strip"])
@pytest.mark.slow
def test_dirichlet_data_between_the_nodes(shape):
    """With insulated sides, the mean of u over y is linear in x."""

    def problem(mesh):
        V, y = FunctionSpace(mesh, "CG", 2), SpatialCoordinate(mesh)[1]
        peak = exp(-(((y - 0.41) / 1e-3) ** 2)) / np.sqrt(np.pi)
        data = 1e3 * (peak if shape == "peak" else strip(y, 0.41, 1e-3))
        bcs = [DirichletBC(V, data, 1), DirichletBC(V, 0, 2)]
        return FractionalSolver(EllipticOperator(V, bcs=bcs), 0.5), 0

    check(problem, box_mesh([2, 2]), "integral", 2e-2, 0.5)
    solver, source = problem(box_mesh([2, 2]))
    with pytest.warns(FracparWarning, match="misses about 100 % of the Dirichlet data"):
        solver.solve(source)


def test_dirichlet_data_in_a_function():
    def problem(mesh):
        V = FunctionSpace(mesh, "CG", 1)
        bc = DirichletBC(V, Function(V).interpolate(SpatialCoordinate(mesh)[0]), "on_boundary")
        return FractionalSolver(EllipticOperator(V, bcs=bc), 1), 1

    check(problem, box_mesh([3]), "integral", 1e-3, 1 / 2 + 1 / 12)


@pytest.mark.parallel([1, 2])
def test_a_plain_solve_names_a_coefficient_that_its_mesh_misses():
    mesh = box_mesh([5])
    (V, bc), dip = dirichlet_space(mesh, 2), strip(SpatialCoordinate(mesh)[0], 0.41, 1e-3)
    with pytest.warns(FracparWarning, match="misses about 100 % of a coefficient"):
        FractionalSolver(EllipticOperator(V, 1 - 0.999 * dip, bcs=bc), 0.5).solve(1)
    with pytest.raises(InputError, match="reaches -1 between the nodes"):
        FractionalSolver(EllipticOperator(V, 1 - 2 * dip, bcs=bc), 0.5).solve(1)
