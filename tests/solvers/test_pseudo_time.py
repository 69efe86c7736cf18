"""The paper's uniform scheme."""

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, random_function, unit_box
from firedrake import COMM_SELF, SpatialCoordinate, assemble, dx, errornorm, exp, norm, sin

from fracpar import EllipticOperator, FracparWarning, FractionalSolver, InputError, PseudoTime

pytestmark = pytest.mark.filterwarnings("ignore:Uniform steps")


def recurrence(eigenvalues, s, delta, steps, sigma):
    """(t D + δ)(y' - y) / τ + s D (σ y' + (1 - σ) y) = 0."""
    y, tau, D = np.full_like(eigenvalues, delta**-s), 1 / steps, eigenvalues - delta
    for n in range(steps):
        lead = ((n + sigma) * tau * D + delta) / tau
        y = y * (lead - s * (1 - sigma) * D) / (lead + s * sigma * D)
    return y


def laplacian(dimension, cells, degree, **options):
    V, bc = dirichlet_space(unit_box(dimension, cells, **options), degree)
    return V, bc, EllipticOperator(V, bcs=bc)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("dimension", "cells", "degree", "sigma"),
    [(1, 100, 3, 0.5), (2, 20, 1, 1.0), (2, 10, 2, 0.7), (3, 8, 1, 2.0)],
)
def test_equals_the_scalar_recurrence(dimension, cells, degree, sigma):
    V, bc, A = laplacian(dimension, cells, degree)
    f = random_function(V)
    u = FractionalSolver(A, 0.3, PseudoTime(steps=12, sigma=sigma, delta=9.0)).solve(f)
    eigen = Eigen(V, bc)
    exact = eigen.apply(lambda values: recurrence(values, 0.3, 9.0, 12, sigma), f)
    assert eigen.error(u, exact) < 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("sigma", "order"), [(0.5, 2), (0.75, 1), (1.0, 1)])
def test_order_in_time(sigma, order):
    V, bc, A = laplacian(1, 4, 1)
    eigen, f, counts = Eigen(V, bc), random_function(V), [40, 80, 160]
    exact = eigen.apply(lambda values: values**-0.4, f)
    errors = [
        eigen.error(FractionalSolver(A, 0.4, PseudoTime(steps=n, sigma=sigma)).solve(f), exact)
        for n in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.parallel(2)), 3])
def test_order_in_space(degree):
    counts, errors = [6, 12, 24], []
    for cells in counts:
        V, _, A = laplacian(2, cells, degree)
        x, y = SpatialCoordinate(V.mesh())
        f = sin(np.pi * x) * sin(np.pi * y)
        u = FractionalSolver(A, 0.3, PseudoTime(steps=8, delta=2 * np.pi**2)).solve(f)
        errors.append(errornorm((2 * np.pi**2) ** -0.3 * f, u))
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("sigma", [0.5, 1.0])
def test_the_norm_never_grows(sigma):
    V, bc, A = laplacian(2, 10, 2)
    eigen, f, norms = Eigen(V, bc), random_function(V), []
    solver = FractionalSolver(A, 0.6, PseudoTime(steps=15, sigma=sigma))
    u = solver.solve(f, monitor=lambda done, total, level: norms.append(norm(level)))
    delta = solver.report.bounds[0]
    start = delta**-0.6 * eigen.norm(eigen.apply(np.ones_like, f))
    assert 0.999 * eigen.values[0] < delta <= eigen.values[0]
    assert len(norms) == 15
    assert (np.diff([start, *norms]) <= 0).all()
    assert norm(u) <= start


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 24), (3, 7)])
def test_ranks_agree_with_one_rank(dimension, cells):
    results = []
    for options in ({}, {"comm": COMM_SELF}):
        V, bc = dirichlet_space(unit_box(dimension, cells, **options), 1)
        x = SpatialCoordinate(V.mesh())
        A = EllipticOperator(V, diffusivity=exp(x[0] * x[1]), bcs=bc)
        u = FractionalSolver(A, 0.01, PseudoTime(steps=10)).solve(abs(x[0] + x[1] - 0.77))
        results.append([assemble(u * dx), norm(u)])
    assert results[0] == pytest.approx(results[1], rel=1e-9)


@pytest.mark.parallel([1, 2])
def test_a_delta_above_the_spectrum_is_refused_with_the_value_to_use():
    _, _, A = laplacian(2, 10, 2)
    with pytest.raises(InputError, match=r"Use delta = 19\.7"):
        FractionalSolver(A, 0.1, PseudoTime(delta=30)).solve(1.0)


def test_a_large_method_error_is_named_with_its_cure():
    solver = FractionalSolver(laplacian(2, 10, 2)[2], 0.1, PseudoTime(steps=10))
    with pytest.warns(FracparWarning, match="finest modes.*tolerance"):
        solver.solve(1.0)
    assert solver.report.method_error > 0.1
