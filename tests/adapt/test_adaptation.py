"""When adaptation says that it met a tolerance, it did."""

import gc
import weakref
from functools import partial
from pathlib import Path

import exact
import numpy as np
import pytest
import reproduce
from dense import dirichlet_space, unit_box
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    DirichletBC,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    assemble,
    ds,
    dx,
    grad,
    inner,
    sin,
)

from fracpar import (
    EllipticOperator,
    Flux,
    FracparWarning,
    FractionalSolver,
    InputError,
    PointValue,
    PseudoTime,
    ReactionDiffusionSolver,
    ToleranceError,
    box_mesh,
    read_mesh,
    solve_adaptively,
)
from fracpar.adapt import discrete_problem
from fracpar.adapt.marking import mark
from fracpar.adapt.saturation import Comparison, error_factor
from fracpar.solvers import discretisation


def uniform_source(s, mesh, degree=2, method=None):
    V, bc = dirichlet_space(mesh, degree)
    return FractionalSolver(EllipticOperator(V, bcs=bc), s, method), 1.0


def stopped(problem, mesh, **options):
    with pytest.raises(ToleranceError) as caught:
        solve_adaptively(problem, mesh, **options)
    return caught.value


def test_the_exact_values_against_series():
    odd = np.pi * np.arange(1, 400_000, 2)
    heat = exact.heat(exact.ONE)
    assert exact.fractional(heat, 0.75) == pytest.approx(np.sum(8 * odd**-3.5), rel=1e-9)
    assert exact.resolvent(heat, 0.01) == pytest.approx(1 - 0.2 * np.tanh(5), rel=1e-9)
    tail = 8 / np.pi * (odd[-1] + np.pi) ** -0.8 / 1.6
    assert exact.fractional_flux(heat, 0.9) == pytest.approx(np.sum(8 * odd**-1.8) + tail, rel=1e-6)


@pytest.mark.parametrize(
    ("epsilon", "printed"), [(1e-1, "0.087608"), (1e-3, "0.0056973"), (1e-5, "0.00006643")]
)
def test_the_first_row_of_table_1(epsilon, printed):
    problem = partial(reproduce.reaction_diffusion, 1, epsilon)
    steps = reproduce.adapt(problem, goal=Flux(gradient=True), tolerance=1e-5, max_steps=0)
    assert f"{steps[0].value:.{len(printed) - 2}f}" == printed
    assert steps[0].error_estimate > 1e-3  # though this mesh cannot see the layer


@pytest.mark.parallel([1, 2, 3, 4])
@pytest.mark.slow_on(1, 2, 4)
def test_a_row_of_table_3_on_a_balanced_mesh_that_ignores_the_ranks():
    problem, meshes = partial(reproduce.reaction_diffusion, 2, 1e-2), []
    runs = [
        solve_adaptively(
            problem,
            unit_box(2, 8, comm=comm),
            goal="flux",
            tolerance=1e-5,
            layers=False,
            on_step=lambda step, mesh: meshes.append(weakref.ref(mesh.topology)),
        )
        for comm in (COMM_WORLD, COMM_SELF)
    ]
    last = runs[0].steps[-1]
    error = abs(last.value - exact.reaction_diffusion_flux(exact.heat(exact.SMOOTH), 1e-2))
    assert error <= last.error_estimate <= 1e-5
    assert last.unknowns <= 5137 / 2
    assert last.imbalance <= 1.2
    assert [s.unknowns for s in runs[0].steps] == [s.unknowns for s in runs[1].steps]
    assert runs[0].value == pytest.approx(runs[1].value, rel=1e-9)
    gc.collect()
    assert all(mesh() is None for mesh in meshes[1 : len(runs[0].steps) - 1])


ODD = np.pi * np.arange(1, 400_000, 2)


def reaction_diffusion(epsilon, degree, mesh):
    V, bc = dirichlet_space(mesh, degree)
    return ReactionDiffusionSolver(EllipticOperator(V, bcs=bc), epsilon), 1.0


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("problem", "cells", "goal", "tolerance", "value"),
    [
        (partial(reaction_diffusion, 1e-8, 2), [3], "flux", 1e-5, 2e-4),
        (
            partial(uniform_source, 0.001),
            [4],
            "integral",
            1e-4,
            exact.fractional(exact.heat(exact.ONE), 0.001),
        ),
        (
            partial(uniform_source, 0.9),
            [4],
            "flux",
            1e-2,
            exact.fractional_flux(exact.heat(exact.ONE), 0.9),
        ),
        (partial(uniform_source, 1.5), [4], "integral", 1e-7, np.sum(8 * ODD**-5)),
        (partial(uniform_source, 0.1), [4, 4], PointValue([0.5, 0.5]), 1e-3, None),
        (partial(reaction_diffusion, 0.1, 1), [2, 2, 2], "flux", 3e-2, None),
    ],
)
def test_claims_are_true(problem, cells, goal, tolerance, value):
    if len(cells) == 2:
        value = exact.fractional(exact.heat(exact.ONE * 2, [0.5, 0.5]), 0.1)
    if len(cells) == 3:
        value = exact.reaction_diffusion_flux(exact.heat(exact.ONE * 3), 0.1)
    result = solve_adaptively(problem, box_mesh(cells), goal=goal, tolerance=tolerance)
    for found in (result.value, result.steps[-1].value):
        assert abs(found - value) <= result.error_estimate <= tolerance


@pytest.mark.parallel([1, 3])
def test_the_l2_error_is_covered():
    result = solve_adaptively(
        partial(uniform_source, 0.25), box_mesh([4]), goal="l2", tolerance=3e-3
    )
    u, k = result.solution, ODD[:100]
    x, wave = SpatialCoordinate(u.function_space().mesh())[0], Constant(1)
    sines = [assemble(u * sin(wave.assign(each) * x) * dx(degree=200)) for each in k]
    # The modes left out hold a little of the error too, so this is a lower bound.
    error = np.sqrt(2 * np.sum((sines - 2 * k**-1.5) ** 2))
    assert result.error_estimate / 20 < error <= result.error_estimate <= 3e-3


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_ufl_goal_and_the_flux_through_parts_with_mixed_conditions():
    """-u'' + u = 0 with u(0) = 1 and u'(1) + 2 u(1) = 0, on a strip."""
    slope = (np.sinh(1) + 2 * np.cosh(1)) / (np.cosh(1) + 2 * np.sinh(1))
    at_end = np.cosh(1) - slope * np.sinh(1)

    def problem(mesh):
        V = FunctionSpace(mesh, "CG", 1)
        A = EllipticOperator(V, bcs=DirichletBC(V, 1, 1), robin={2: 2})
        return ReactionDiffusionSolver(A, 1.0), 0.0

    for goal, value in [
        (Flux(1), -slope),
        (Flux([2, 3]), 2 * at_end),
        (lambda u: u * ds(2), at_end),
    ]:
        result = solve_adaptively(problem, unit_box(2, 3), goal=goal, tolerance=3e-4)
        assert abs(result.steps[-1].value - value) <= result.error_estimate <= 3e-4


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_the_flux_through_one_side_is_a_quarter_and_from_form_adapts():
    def problem(mesh):
        V, bc = dirichlet_space(mesh, 2)
        A = EllipticOperator.from_form(
            inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx, bc
        )
        return ReactionDiffusionSolver(A, 1e-2), 1.0

    result = solve_adaptively(problem, unit_box(2, 3), goal=Flux(3), tolerance=1e-4)
    quarter = exact.reaction_diffusion_flux(exact.heat(exact.ONE * 2), 1e-2) / 4
    assert abs(result.steps[-1].value - quarter) <= 1e-4


def test_a_reentrant_corner():
    """The torsion constant of the L-shaped domain is known from the literature."""
    mesh = read_mesh(Path(__file__).parents[2] / "demos/meshes/l-shape.msh").mesh
    result = solve_adaptively(partial(uniform_source, 1), mesh, goal="integral", tolerance=2e-5)
    assert abs(assemble(result.solution * dx) - 0.2140758036140825) <= result.error_estimate <= 2e-5


@pytest.mark.parallel([1, 2])
def test_zero_mean_problems_adapt():
    def problem(mesh):
        V = FunctionSpace(mesh, "CG", 2)
        return FractionalSolver(EllipticOperator(V), 0.3), SpatialCoordinate(mesh)[0] - 0.5

    def moment(u):
        return u * SpatialCoordinate(u.function_space().mesh())[0] * dx

    result = solve_adaptively(problem, box_mesh([4]), goal=moment, tolerance=1e-7)
    series = np.sum(8 * (np.pi * np.arange(1, 20_000, 2)) ** -4.6)
    assert abs(assemble(moment(result.solution)) - series) <= 1e-7


@pytest.mark.parallel([1, 2])
def test_a_mesh_moved_by_its_user_keeps_its_shape():
    mesh = box_mesh([4])
    mesh.coordinates.dat.data[:] *= 3
    result = solve_adaptively(partial(uniform_source, 0.5), mesh, goal="integral", tolerance=1e-4)
    assert result.value == pytest.approx(9 * exact.fractional(exact.heat(exact.ONE), 0.5), abs=1e-4)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("limit", [{"max_steps": 3}, {"max_unknowns": 20}])
def test_a_limit_keeps_the_best_result_and_says_how_far_off_it_is(limit):
    error = stopped(
        partial(uniform_source, 0.1), box_mesh([4]), goal="integral", tolerance=1e-7, **limit
    )
    true_error = abs(
        assemble(error.result.solution * dx) - exact.fractional(exact.heat(exact.ONE), 0.1)
    )
    assert next(iter(limit)) in str(error)
    assert "times the tolerance" in str(error)
    assert 1e-7 < true_error <= error.result.error_estimate


@pytest.mark.filterwarnings("ignore:Uniform steps")
def test_a_crude_method_cannot_claim_the_tolerance():
    problem = partial(uniform_source, 0.1, method=PseudoTime(steps=5))
    error = stopped(problem, box_mesh([4]), goal="integral", tolerance=1e-4)
    assert "the method adds" in str(error)


@pytest.mark.parallel([1, 2])
def test_goals_that_are_infinite_or_impossible():
    def adapt(s, goal, mesh=None, **options):
        problem = partial(uniform_source, s, **options)
        solve_adaptively(problem, mesh or box_mesh([4]), goal=goal, tolerance=1e-2, max_steps=7)

    with pytest.raises(InputError, match="infinite"):
        adapt(0.5, "flux")
    with pytest.raises(InputError, match="infinite"):
        adapt(0.9, "first-step-flux", method=PseudoTime())
    with (
        pytest.warns(FracparWarning, match="infinite"),
        pytest.raises(ToleranceError, match="infinite"),
    ):
        adapt(0.3, lambda u: u.dx(0) * ds(1))
    with pytest.raises(InputError, match="linear"):
        adapt(0.3, lambda u: u * u * dx)
    with pytest.raises(InputError, match="cannot be adapted"):
        adapt(0.3, "integral", UnitSquareMesh(3, 3, quadrilateral=True))


@pytest.mark.parallel([1, 3])
def test_marking_is_dorfler_and_ignores_the_partition():
    indicators = np.repeat(np.random.default_rng(0).lognormal(0, 3, 300), 2)
    mine = slice(COMM_WORLD.rank, None, COMM_WORLD.size)
    whole = mark(COMM_SELF, indicators, 0.5)
    assert (mark(COMM_WORLD, indicators[mine] * (1 + 1e-12), 0.5) == whole[mine]).all()
    assert indicators[whole].min() > indicators[~whole].max()
    assert 0.5 <= indicators[whole].sum() / indicators.sum() < 0.7


@pytest.mark.parametrize("left", [0.0, 0.5, 0.9])
def test_the_history_reveals_what_one_degree_more_misses(left):
    errors = 0.6 ** np.arange(5)
    history = [Comparison(7 + left * error, (1 - left) * error) for error in errors]
    assert 1 <= error_factor(history, 2, np.inf) * history[-1].gap / errors[-1] < 1.25


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("failure", [ToleranceError("It diverged."), InputError("It is singular.")])
def test_a_step_that_fails_keeps_the_best_earlier_field(failure):
    steps = []

    def problem(mesh):
        if len(steps) == 4 and FunctionSpace(mesh, "CG", 2).dim() > steps[-1].unknowns:
            raise failure
        return uniform_source(0.1, mesh)

    error = stopped(
        problem,
        box_mesh([4]),
        goal="integral",
        tolerance=1e-7,
        on_step=lambda s, _: steps.append(s),
    )
    best = min(steps, key=lambda step: step.error_estimate)
    assert str(failure) in str(error) and f"step {steps.index(best)}" in str(error)
    assert error.result.solution.function_space().dim() == best.unknowns
    value = exact.fractional(exact.heat(exact.ONE), 0.1)
    assert abs(assemble(error.result.solution * dx) - value) <= error.result.error_estimate < 0.1


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("is_polynomial", "expected"), [(True, 1), (False, 2)])
def test_the_last_load_is_shared_but_not_kept(is_polynomial, expected, monkeypatch):
    """The final solve needs its own only where the estimate's was less accurate."""
    spaces, assemble_load, size = [], discretisation.assemble_load, Constant(1.0)

    def counted(nodes, *words):
        spaces.append(nodes.space)
        return assemble_load(nodes, *words)

    def problem(mesh):
        x = SpatialCoordinate(mesh)[0]
        sources.append(size * (x if is_polynomial else sin(x)))
        return uniform_source(0.5, mesh)[0], sources[-1]

    sources = []
    monkeypatch.setattr(discretisation, "assemble_load", counted)
    monkeypatch.setattr(discrete_problem, "FEW_CELLS", 0)
    result = solve_adaptively(problem, box_mesh([4]), goal="integral", tolerance=1e-3)
    assert spaces.count(result.solution.function_space()) == expected
    size.assign(3.0)
    tripled = assemble(result.solver.solve(sources[-1]) * dx)
    assert tripled == pytest.approx(3 * assemble(result.solution * dx), rel=1e-7)
