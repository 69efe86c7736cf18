"""Cells at a wall that are far thicker than the layer of a shift or a reaction."""

import numpy as np
import pytest
from claims.case import (
    DIRICHLET,
    Case,
    Grid,
    Integral,
    Medium,
    Model,
    Norm,
    Outflow,
    Power,
    Probe,
    ReactionDiffusion,
)
from claims.outcome import MET
from claims.profiles import ONE, Term
from claims.trial import run
from exact_goal import check
from firedrake import (
    Constant,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    as_matrix,
    ds,
    dx,
    grad,
    inner,
)

from fracpar import (
    EllipticOperator,
    Flux,
    FractionalSolver,
    PointValue,
    ReactionDiffusionSolver,
    ToleranceError,
    box_mesh,
    solve_adaptively,
)

WALL, OUTFLOW = Probe((1 - 1e-12,)), Outflow((2,))
CASES = {
    "a Robin flux": ((0, 1), 0, ReactionDiffusion(1e-8), OUTFLOW, 4),
    "the same on one symmetric cell": ((1, 1), 0, ReactionDiffusion(1e-8), OUTFLOW, 1),
    "the integral beside a Robin wall": ((0, 1e3), 0, ReactionDiffusion(1e-8), Integral((ONE,)), 4),
    "the norm beside a Robin wall": ((0, 10), 0, ReactionDiffusion(1e-12), Norm(), 4),
    "a probe at a Robin wall": ((0, 1), 0, Power(0.9, 1e7), WALL, 4),
    "a probe in the layer of a reaction": ((0, 1), 1e8, Power(1.5), WALL, 4),
    "a strong Robin wall": ((0, 3e6), 0, Power(0.5, 1e7), WALL, 1),
    "a Robin wall between weak and strong": ((0, 5e3), 0, Power(0.5, 5e6), WALL, 9),
    "a shift that hides the power": ((0, 100), 0, Power(0.05, 1e6), WALL, 2),
    "a Dirichlet flux with a shift": ((DIRICHLET,) * 2, 0, Power(0.9, 1e7), OUTFLOW, 4),
    "a Dirichlet flux with a reaction": ((DIRICHLET,) * 2, 1e8, Power(0.7), OUTFLOW, 4),
    "a flux that is nearly infinite": ((DIRICHLET,) * 2, 0, Power(0.55), OUTFLOW, 1),
}


@pytest.mark.parametrize("name", CASES)
def test_the_first_mesh_claims_no_less_than_its_error(name):
    """Any tolerance between a smaller estimate and the error would be claimed, and missed."""
    ends, reaction, equation, goal, cells = CASES[name]
    model = Model("layered", (ends,), (Term(1, (ONE,)),), Medium((), (1,), (reaction,)))
    outcome = run(Case(0, model, equation, goal, 3, Grid((cells,)), digits=-4))
    assert (outcome.verdict, outcome.meshes) == (MET, 1), str(outcome)
    assert outcome.error <= outcome.estimate <= 100 * outcome.error, str(outcome)


@pytest.mark.parallel([1, 3])
def test_a_robin_flux_is_met():
    """On a half line, u = 1 - δ exp(-x/δ)/(1 + δ) with δ² = ε."""

    def problem(mesh):
        operator = EllipticOperator(FunctionSpace(mesh, "CG", 3), robin={2: Constant(1)})
        return ReactionDiffusionSolver(operator, 1e-8), 1

    check(problem, box_mesh([2]), Flux(2), 3e-13, 1e-8 / (1 + 1e-4))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("goal", [lambda u: u * ds(1), PointValue([0, 0.4])], ids=["mean", "probe"])
def test_an_insulated_wall_of_a_users_form(goal):
    """For -Δu + ru = rx, u = x + δ exp(-x/δ) near the wall, with δ² = 1/r."""
    reaction = Constant(1e8)

    def problem(mesh):
        V = FunctionSpace(mesh, "CG", 1)
        u, v = TrialFunction(V), TestFunction(V)
        operator = EllipticOperator.from_form((inner(grad(u), grad(v)) + reaction * u * v) * dx)
        return FractionalSolver(operator, 1), reaction * SpatialCoordinate(mesh)[0]

    result = solve_adaptively(problem, box_mesh([2, 3]), goal=goal, tolerance=1)
    assert len(result.steps) == 1
    assert 1 <= result.error_estimate / np.abs(result.steps[0].value - 1e-4) <= 20


def test_a_wall_value_that_is_written_as_a_volume_integral():
    def problem(mesh):
        operator = EllipticOperator(FunctionSpace(mesh, "CG", 3), robin={1: Constant(1e3)})
        return ReactionDiffusionSolver(operator, 1e-8), 1

    check(problem, box_mesh([8]), lambda u: -u.dx(0) * dx, 0.03, -1 / 11)


def test_a_probe_that_feels_the_whole_wall():
    """Diffusion along the wall is strong, so fine cells at the point alone resolve nothing."""

    def problem(mesh):
        k = as_matrix([[1e-6, 0], [0, 1]])
        operator = EllipticOperator(FunctionSpace(mesh, "CG", 1), k, robin={1: Constant(1e-3)})
        return ReactionDiffusionSolver(operator, 1e-2), 1

    goal = PointValue([0, 0.4])
    check(problem, box_mesh([4, 4]), goal, 0.03, 1 / 1.1)
    with pytest.raises(ToleranceError) as caught:
        solve_adaptively(
            problem, box_mesh([4, 4]), goal=goal, tolerance=0.03, max_steps=4, layers=False
        )
    result = caught.value.result
    assert abs(result.value - 1 / 1.1) <= result.error_estimate
