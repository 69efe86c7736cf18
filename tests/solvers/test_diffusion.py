"""du/dt + A^s u = f against the exact discrete evolution."""

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, gathered, random_function, unit_box
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    cos,
    errornorm,
)

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalDiffusionSolver,
    InputError,
    ToleranceError,
)


def evolved(eigen, s, t, initial, source):
    decay = eigen.apply(lambda v: np.exp(-t * v**s), initial)
    return decay + eigen.apply(lambda v: -np.expm1(-t * v**s) / v**s, source)


def order(errors):
    return np.log2(errors[-2] / errors[-1])


@pytest.fixture
def square():
    V, bc = dirichlet_space(unit_box(2, 20), 1)
    return V, EllipticOperator(V, bcs=bc), Eigen(V, bc)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("s", "source"), [(0.02, 0.0), (0.5, 0.0), (0.5, 3.0), (1.0, 0.0)])
def test_rough_data_at_any_time(square, s, source):
    V, A, eigen = square
    initial, times = random_function(V), [0.0, 1e-6, 0.05, 10.0]
    solutions = FractionalDiffusionSolver(A, s).solve(initial, times, source)
    for t, u in zip(times, solutions, strict=True):
        assert eigen.error(u, evolved(eigen, s, t, initial, Constant(source))) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_the_mean_follows_the_source_without_a_dirichlet_part():
    V = FunctionSpace(unit_box(2, 16), "CG", 1)
    eigen, initial, source = Eigen(V), random_function(V), random_function(V, 1)
    eigen.values[0] = 1e-100
    u = FractionalDiffusionSolver(EllipticOperator(V), 0.4).solve(initial, 0.7, source)
    assert eigen.error(u, evolved(eigen, 0.4, 0.7, initial, source)) <= 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(1)
def test_dirichlet_data_is_the_steady_state():
    V = FunctionSpace(unit_box(2, 16), "CG", 1)
    x, _ = SpatialCoordinate(V.mesh())
    solver = FractionalDiffusionSolver(EllipticOperator(V, bcs=DirichletBC(V, x, (1, 2))), 0.5)
    assert errornorm(x, solver.solve(0.0, 20.0)) < 1e-9
    assert errornorm(x, solver.solve(0.0, 20.0, lambda t, u: x - u, steps=40)) < 1e-6


def test_a_solution_lost_in_rounding_is_named(square):
    V, A, eigen = square
    mode = Function(V)
    mode.dat.data[eigen.free] = eigen.vectors[:, 40]
    with pytest.warns(FracparWarning, match="rounding forbids"):
        u = FractionalDiffusionSolver(A, 1.0).solve(mode, 0.2)
    assert eigen.norm(gathered(u)) < 1e-12


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(2)
def test_second_order_for_a_source_in_time_and_a_reaction():
    V, bc = dirichlet_space(unit_box(1, 12), 1)
    eigen, initial = Eigen(V, bc), random_function(V)
    solver = FractionalDiffusionSolver(EllipticOperator(V, bcs=bc), 0.3)

    def exact(t):
        def forced(values):
            rate = values**0.3 + 1
            return (rate * np.cos(3 * t) + 3 * np.sin(3 * t) - rate * np.exp(-rate * t)) / (
                rate**2 + 9
            )

        free = eigen.apply(lambda values: np.exp(-t * (values**0.3 + 1)), initial)
        return free + eigen.apply(forced, Constant(1.0))

    errors = []
    for steps in (16, 32, 64):
        middle, end = solver.solve(initial, [0.26, 0.5], lambda t, u: cos(3 * t) - u, steps=steps)
        errors.append(eigen.error(end, exact(0.5)))
    assert order(errors) == pytest.approx(2, abs=0.15)
    assert eigen.error(middle, exact(0.26)) < 5e-3


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(2)
def test_allen_cahn_is_of_second_order_and_refuses_unstable_steps():
    V = FunctionSpace(unit_box(1, 12), "CG", 1)
    solver = FractionalDiffusionSolver(EllipticOperator(V), 0.5)
    exact = 1 / np.sqrt(1 + 24 * np.exp(-4))  # of u' = u - u³ from 0.2
    errors = [
        abs(gathered(solver.solve(0.2, 2.0, lambda t, u: u - u**3, steps=n)) - exact).max()
        for n in (40, 80)
    ]
    assert order(errors) == pytest.approx(2, abs=0.2)
    with pytest.raises(ToleranceError, match="Take at least"):
        solver.solve(2.0, 2.0, lambda t, u: u - u**3, steps=4)
    with pytest.raises(InputError, match="steps"):
        solver.solve(0.2, 2.0, 1.0, steps=4)


def test_many_steps_do_not_pile_up_the_method_error():
    V, bc = dirichlet_space(unit_box(1, 12), 1)
    eigen, one = Eigen(V, bc), Constant(1.0)
    solver = FractionalDiffusionSolver(EllipticOperator(V, bcs=bc), 0.5, tolerance=1e-3)
    u = solver.solve(one, 0.2, lambda t, u: 0 * t, steps=200)
    assert eigen.error(u, evolved(eigen, 0.5, 0.2, one, Constant(0.0))) <= 1e-3


def test_a_blow_up_keeps_the_snapshots_before_it():
    solver = FractionalDiffusionSolver(
        EllipticOperator(FunctionSpace(unit_box(1, 12), "CG", 1)), 0.5
    )
    with pytest.raises(ToleranceError, match="At t = ") as caught:
        solver.solve(0.2, [0.1, 40], lambda t, u: u + u**3, steps=800)
    (snapshot,) = caught.value.result
    assert gathered(snapshot) == pytest.approx((26 * np.exp(-0.2) - 1) ** -0.5, rel=5e-3)
