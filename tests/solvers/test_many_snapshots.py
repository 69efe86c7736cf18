"""Snapshots that go to disk, against the exact discrete evolution."""

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, gathered, random_function, unit_box
from firedrake import Constant, Function, FunctionSpace

from fracpar import EllipticOperator, FractionalDiffusionSolver, ToleranceError


@pytest.fixture
def square():
    V, bc = dirichlet_space(unit_box(2, 6), 1)
    return V, EllipticOperator(V, bcs=bc), Eigen(V, bc)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("s", "source"), [(0.1, 0.0), (0.5, 3.0), (3.0, 1.0)])
def test_any_number_of_times_share_their_solves(square, s, source):
    V, A, eigen = square
    times = np.random.default_rng(0).permutation([0, 0, 1, *np.geomspace(1e-14, 1, 60)])
    solver, initial = FractionalDiffusionSolver(A, s), random_function(V)
    snapshots = solver.solve_on_disk(initial, times, source)
    claimed, solves = solver.report.method_error + solver.report.solver_error, solver.report.solves
    for t, u in zip(times, snapshots, strict=True):
        exact = eigen.apply(lambda v, t=t: np.exp(-t * v**s), initial)
        exact += eigen.apply(lambda v, t=t: -np.expm1(-t * v**s) / v**s, Constant(source))
        assert eigen.error(u, exact) <= claimed + 1e-12 <= 1e-8
    solver.solve(initial, times, source)
    assert solves <= 1.3 * solver.report.solves


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_mean_of_a_singular_problem_grows_in_any_units(unit):
    V, times = FunctionSpace(unit_box(2, 6), "CG", 1), np.linspace(0, 2, 20)
    solver, initial = FractionalDiffusionSolver(EllipticOperator(V), 0.5), random_function(V)
    expected = solver.solve(initial, times)
    found = solver.solve_on_disk(Function(V, val=unit * initial.dat.data_ro), times, unit)
    for t, u, v in zip(times, found, expected, strict=True):
        assert gathered(u) / unit == pytest.approx(gathered(v) + t, abs=1e-8)


@pytest.mark.filterwarnings("ignore:With 4 time steps")
@pytest.mark.parametrize("stepping", [{"steps": 4}, {"time_tolerance": 1e-2}], ids=str)
def test_stepped_snapshots_keep_the_order_of_their_times(stepping):
    """A constant is an eigenfunction, and u = 1 + t is exact for every scheme."""
    A = EllipticOperator(FunctionSpace(unit_box(2, 6), "CG", 1))
    solver, times = FractionalDiffusionSolver(A, 0.5), [0.3, 1, 0, 0.31, 0.3, 0.75]
    snapshots = solver.solve_on_disk(1, times, lambda t, u: 1, **stepping)
    assert [gathered(u).mean() - 1 for u in snapshots] == pytest.approx(times, abs=1e-7)
    assert [gathered(u).mean() - 1 for u in snapshots[-2:]] == pytest.approx(times[-2:], abs=1e-7)


def test_a_failure_has_the_snapshots_so_far():
    solver = FractionalDiffusionSolver(
        EllipticOperator(FunctionSpace(unit_box(2, 6), "CG", 1)), 0.5
    )
    with pytest.raises(ToleranceError, match="too fast") as caught:
        solver.solve_on_disk(1, [0, 0.1, 2], lambda t, u: u**2, steps=20)
    means = [gathered(u).mean() for u in caught.value.result]
    assert means == pytest.approx([1, 1 / 0.9], rel=0.02)
