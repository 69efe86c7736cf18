"""The tolerance is met on the whole spectrum."""

import exact
import numpy as np
import pytest
from dense import Eigen, dirichlet_space, gathered, random_function, unit_box
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    assemble,
    conditional,
    dx,
    errornorm,
    exp,
    grad,
    inner,
    ln,
    norm,
)

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    InputError,
    PseudoTime,
    Rational,
    ReactionDiffusionSolver,
    box_mesh,
)


def checkerboard(mesh, low=-1.0, high=1.0):
    space = FunctionSpace(mesh, "DG", 0)
    centres = [Function(space).interpolate(x).dat.data_ro for x in SpatialCoordinate(mesh)]
    board = Function(space)
    board.dat.data[:] = np.where(np.floor(4 * np.array(centres)).sum(axis=0) % 2, low, high)
    return board


@pytest.fixture
def square():
    V, bc = dirichlet_space(unit_box(2, 10), 2)
    return V, EllipticOperator(V, bcs=bc), Eigen(V, bc)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("dimension", "cells"), [(1, 400), (2, 20), (3, 8)])
def test_rough_data_against_a_dense_eigendecomposition(dimension, cells):
    V, bc = dirichlet_space(unit_box(dimension, cells), 1)
    A, eigen = EllipticOperator(V, bcs=bc), Eigen(V, bc)
    sources = [Constant(1.0), checkerboard(V.mesh()), random_function(V)]
    for kind in (Rational, PseudoTime):
        for s, tolerance in [(0.01, 1e-10), (0.8, 1e-5)]:
            solver = FractionalSolver(A, s, kind(tolerance=tolerance))
            for f in sources:
                error = eigen.error(solver.solve(f), eigen.apply(lambda v, s=s: v**-s, f))
                assert error <= solver.report.method_error + solver.report.solver_error + 1e-11
                assert error <= tolerance


@pytest.mark.parallel([1, 2])
def test_any_exponents_at_once_with_and_without_a_shift(square):
    V, A, eigen = square
    exponents, f = [0.7, 1e-6, 1, 1 + 1e-9, 2, 2.5, 0.7], random_function(V)
    for shift in (0, 40.0):
        solutions = FractionalSolver(A, exponents, shift=shift).solve(f)
        for s, u in zip(exponents, solutions, strict=True):
            assert eigen.error(u, eigen.apply(lambda v, s=s, c=shift: 1 / (v**s + c), f)) <= 1e-8


def test_the_first_power_is_one_solve(square):
    solver = FractionalSolver(square[1], 1)
    solver.solve(1.0)
    assert solver.report.solves == 1


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("s", [0.05, 1, 1.6])
def test_applying_the_power(square, s):
    V, A, eigen = square
    for u in (random_function(V), FractionalSolver(A, 2).solve(1.0)):
        result = FractionalSolver(A, s, shift=2).apply(u)
        assert eigen.error(result, eigen.apply(lambda v: v**s + 2, u)) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_reaction_diffusion(square):
    V, A, eigen = square
    f = random_function(V)
    u = ReactionDiffusionSolver(A, 1e-3).solve(f)
    assert eigen.error(u, eigen.apply(lambda v: 1 / (1 + 1e-3 * v), f)) <= 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("method", [Rational(), PseudoTime(tolerance=1e-8)])
def test_units_do_not_matter(method):
    integrals = []
    for length, k, f in [(1, 1, 1), (1e-6, 1e-9, 1e-170), (1e4, 1e7, 1e170)]:
        V, bc = dirichlet_space(box_mesh([20, 20], [length, length]), 1)
        u = FractionalSolver(EllipticOperator(V, k, bcs=bc), 0.4, method).solve(f)
        integrals.append(assemble(u * dx) / f / length**2 * (k / length**2) ** 0.4)
    assert integrals == pytest.approx([integrals[0]] * 3, rel=2e-8)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("kind", ["graded", "jump", "pocket"])
def test_bounds_are_safe_and_not_wasteful(kind):
    mesh = box_mesh([2, 2], layers=4) if kind == "graded" else unit_box(2, 16)
    (V, bc), (x, y) = dirichlet_space(mesh, 2 if kind == "graded" else 1), SpatialCoordinate(mesh)
    k = checkerboard(mesh, 1.0, 1e6 if kind == "jump" else 1.0)
    if kind == "pocket":  # the lowest mode lives in a few cells
        k.interpolate(conditional(abs(x - 0.25) + abs(y - 0.25) < 0.11, 1e-6, 1))
    solver = FractionalSolver(EllipticOperator(V, k, bcs=bc), 0.3, solver_parameters="iterative")
    eigen, f = Eigen(V, bc, lambda u, v: k * inner(grad(u), grad(v)) * dx), random_function(V)
    assert eigen.error(solver.solve(f), eigen.apply(lambda v: v**-0.3, f)) <= 1e-8
    lower, upper = solver.report.bounds
    assert eigen.values[0] / 3 < lower <= eigen.values[0]
    assert eigen.values[-1] <= upper < 10 * eigen.values[-1]


def test_a_lower_bound_that_is_wrong_is_found_out(square):
    _, A, eigen = square
    solver = FractionalSolver(A, 0.5)
    spectrum = solver.context.discretisation().spectrum
    spectrum._value = 50 * spectrum.lowest
    u = solver.solve(1.0)
    assert solver.report.bounds[0] <= eigen.values[0]
    assert eigen.error(u, eigen.apply(lambda v: v**-0.5, Constant(1.0))) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_layers_give_six_digits_with_few_unknowns():
    V, bc = dirichlet_space(box_mesh([2, 2], layers=8), 4)
    exponents, heat = [0.01, 0.1, 0.5], exact.heat(exact.ONE * 2)
    solutions = FractionalSolver(EllipticOperator(V, bcs=bc), exponents).solve(1.0)
    assert V.dim() < 6000
    for s, u in zip(exponents, solutions, strict=True):
        assert assemble(u * dx) == pytest.approx(exact.fractional(heat, s), abs=2e-6)


@pytest.mark.parallel([1, 2])
def test_a_source_with_a_layer_is_integrated_accurately(square):
    V, A, eigen = square
    x, _ = SpatialCoordinate(V.mesh())
    f = exp(-x / 0.004)
    load = gathered(assemble(f * TestFunction(V) * dx(degree=70)))
    assert (
        eigen.error(FractionalSolver(A, 0.01).solve(f), eigen.apply(lambda v: v**-0.01, load))
        < 1e-8
    )


def test_every_kind_of_source(square):
    V, A, _ = square
    solver, form = FractionalSolver(A, 0.2), Constant(2.0) * TestFunction(V) * dx
    expected = solver.solve(2)
    for f in (Constant(2.0), Function(V).assign(2), form, assemble(form)):
        assert errornorm(expected, solver.solve(f)) < 1e-9
    assert norm(solver.solve(0)) == 0


@pytest.mark.parallel([1, 2])
def test_assigning_to_a_coefficient_or_the_mesh_takes_effect():
    (V, bc), k = dirichlet_space(unit_box(2, 6), 1), Constant(1.0)
    solver = FractionalSolver(EllipticOperator(V, k, bcs=bc), 0.5)
    before = gathered(solver.solve(1.0))
    k.assign(4)
    assert gathered(solver.solve(1.0)) == pytest.approx(before / 2, rel=1e-7)
    V.mesh().coordinates.dat.data[:] *= 6
    assert gathered(solver.solve(1.0)) == pytest.approx(before * 3, rel=1e-7)
    k.assign(-1)
    with pytest.raises(InputError, match="positive"):
        solver.solve(1.0)


@pytest.mark.parallel([1, 3])
def test_bad_data_is_refused_on_all_ranks(square):
    V, A, _ = square
    x, _ = SpatialCoordinate(V.mesh())
    with pytest.raises(InputError, match="diffusivity must be positive"):
        EllipticOperator(V, x - 0.05)
    with pytest.raises(InputError, match="not finite"):
        FractionalSolver(A, 0.5).solve(ln(x - 0.05))
    with pytest.raises(InputError, match="another mesh"):
        FractionalSolver(A, 0.5).solve(SpatialCoordinate(unit_box(2, 3))[0])
    with pytest.raises(InputError, match="continuous"):
        EllipticOperator(FunctionSpace(V.mesh(), "DG", 1))
    for exponent in (0, -1, float("nan"), [], "0.5"):
        with pytest.raises(InputError, match="exponent"):
            FractionalSolver(A, exponent)
    with pytest.raises(TypeError):
        FractionalSolver(A, 0.5, solver_paramters={})


def test_rounding_that_may_spoil_the_tolerance_is_named():
    V, bc = dirichlet_space(unit_box(1, 20_000), 1)
    solver = FractionalSolver(EllipticOperator(V, bcs=bc), 0.9, Rational(tolerance=1e-10))
    with pytest.warns(FracparWarning, match="Rounding"):
        solver.solve(1.0)
