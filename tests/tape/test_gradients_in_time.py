"""Derivatives of the diffusion solver: exact evolutions, equal steps and chosen steps."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from dense import Eigen, gathered, unit_box
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    assemble,
    conditional,
    dx,
    exp,
    max_value,
    sin,
)
from firedrake.adjoint import stop_annotating
from scipy.integrate import quad
from taping import check_first_order, check_second_order, direction, number, pairing, reduced

from fracpar import Checkpoint, EllipticOperator, FractionalDiffusionSolver, Interrupted
from fracpar.solvers.transient import trajectory

pytestmark = pytest.mark.usefixtures("tape")


class Model:
    def __init__(self, has_wall=True):
        mesh = self.mesh = unit_box(1, 9)
        V = self.V = FunctionSpace(mesh, "CG", 1)
        x = SpatialCoordinate(mesh)[0]
        self.start, self.f = Function(V).interpolate(1 - x * x), Function(V).interpolate(1 + x)
        self.k, self.g, self.s = Function(V).interpolate(2 - x), number(mesh, 1), number(mesh, 0.4)
        self.bcs = [DirichletBC(V, self.g, 1)] * has_wall
        self.solver = FractionalDiffusionSolver(EllipticOperator(V, self.k, bcs=self.bcs), self.s)
        self.controls = [self.start, self.f, self.k, self.s, *[self.g] * has_wall]


def misfit(snapshots):
    return sum((n + 1) * assemble(u * u * dx) for n, u in enumerate(snapshots))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("has_wall", [True, False])
@pytest.mark.slow_on(2)
def test_the_exact_evolution_in_each_control(has_wall):
    m = Model(has_wall)
    J = misfit(m.solver.solve(m.start, [0.5, 0, 0.1, 0.5], m.f))
    check_first_order(reduced(J, *m.controls), each=has_wall)


@pytest.mark.parametrize("s", [0.02, 0.5, 1])
def test_the_exact_evolution_from_zero_against_a_dense_eigendecomposition(s):
    """The initial value is zero, so the run itself has not fitted its decay."""
    m, time = Model(), 0.3
    start, exponent, bc = Function(m.V), number(m.mesh, s), DirichletBC(m.V, 0, "on_boundary")
    u = FractionalDiffusionSolver(EllipticOperator(m.V, bcs=bc), exponent).solve(start, time, m.f)
    by_start, by_source, by_s = reduced(assemble(u * m.k * dx), start, m.f, exponent).derivative()
    eigen = Eigen(m.V, bc)

    def growth(a, s=s):
        return -np.expm1(-time * a**s) / a**s

    def slope(a):  # by a complex step
        return growth(a, s + 1e-30j).imag * 1e30

    assert gathered(by_start) == pytest.approx(
        eigen.M @ eigen.apply(lambda a: np.exp(-time * a**s), m.k), rel=1e-7
    )
    assert gathered(by_source) == pytest.approx(eigen.M @ eigen.apply(growth, m.k), rel=1e-7)
    assert by_s.dat.data_ro[0] == pytest.approx(eigen.load(m.k) @ eigen.apply(slope, m.f), rel=1e-6)


@pytest.mark.parallel([1, 2])
@pytest.mark.filterwarnings("ignore:With 5 time steps")
@pytest.mark.parametrize("has_wall", [True, False])
@pytest.mark.slow_on(2)
def test_equal_steps_with_a_source_that_depends_on_u(has_wall):
    m = Model(has_wall)
    snapshots = m.solver.solve(m.start, [0.1, 0.03], lambda t, u: m.f * sin(t + u), steps=5)
    check_first_order(reduced(misfit(snapshots), *m.controls))


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_chosen_steps_with_a_switch(monkeypatch):
    """There is room for the solutions of a few steps only."""
    monkeypatch.setattr(trajectory, "KEPT_NUMBERS", 2000)
    m = Model()

    def source(t, u):
        return conditional(t < 0.2, m.f, 0) - max_value(u, 0) ** 2

    snapshots = m.solver.solve(m.start, [0.5, 0, 0.3], source, time_tolerance=1e-2)
    check_first_order(reduced(misfit(snapshots), *m.controls))


@pytest.mark.filterwarnings("ignore:With 3 time steps")
@pytest.mark.parametrize("kind", ["constant", "stepped"])
def test_hessian_actions_in_the_initial_value_and_the_source(kind):
    m = Model()
    if kind == "constant":
        u = m.solver.solve(m.start**2, 0.1, m.f * m.start)
    else:
        u = m.solver.solve(m.start, 0.1, lambda t, u: m.f * u - u**3 * math.cos(t), steps=3)
    check_second_order(reduced(misfit([u]), m.start, m.f, m.g))


def test_taping_changes_neither_the_steps_nor_the_result():
    m, results = Model(), []

    def source(t, u):
        return m.f * exp(-(((t - 0.7) / 1e-5) ** 2)) * 1e5

    for context in (nullcontext, stop_annotating):
        with context():
            u = m.solver.solve(0, 1, source, time_tolerance=0.1)
        results.append([m.solver.report.solves, *gathered(u)])
    assert results[0] == pytest.approx(results[1], rel=1e-9)


def test_a_replay_chooses_new_steps_where_the_old_ones_miss_the_tolerance():
    m = Model(has_wall=False)
    rate = number(m.mesh, 0.1)
    u = m.solver.solve(0.01, 1, lambda t, u: rate * u * (1 - u), time_tolerance=1e-2)
    functional = reduced(assemble(u * dx), rate)
    growth = math.exp(6)
    logistic = 0.01 * growth / (0.99 + 0.01 * growth)
    assert functional([number(m.mesh, 6)]) == pytest.approx(logistic, abs=1e-2 * logistic)
    assert m.solver.report.time_error <= 1e-2
    (slope,) = functional.derivative()
    assert slope.dat.data_ro[0] == pytest.approx(logistic * (1 - logistic), rel=2e-2)


@pytest.mark.parametrize("course", ["wave", "pulse", "sampled pulse"])
@pytest.mark.slow
def test_the_gradient_is_accurate_where_u_stays_zero(course):
    """Steps that suit u = 0 are long ones of order 1, and a zero hides the pulse."""
    m = Model(has_wall=False)
    size, A = number(m.mesh, 0), EllipticOperator(m.V, reaction=4)
    width = 1e-4 if course == "pulse" else 1e-3

    def shape(t):
        if course == "wave":
            return sin(20 * t)
        return (exp if course == "pulse" else math.exp)(-(((t - 0.7) / width) ** 2))

    u = FractionalDiffusionSolver(A, 0.5).solve(0, 1, lambda t, u: size * shape(t))
    functional = reduced(assemble(u * dx), size)
    ends = (0, 1) if course == "wave" else (0.7 - 8 * width, 0.7 + 8 * width)
    exact = quad(lambda t: math.exp(2 * t - 2) * shape(t), *ends)[0]
    assert float(functional.tlm([number(m.mesh, 1)])) == pytest.approx(exact, rel=1e-3)
    assert functional.derivative()[0].dat.data_ro[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.filterwarnings("ignore:With 2 time steps")
def test_sources_that_are_made_in_a_loop_or_set_their_own_data():
    m = Model()
    clock, snapshots = Constant(0), []
    for size in (m.f, m.start):

        def source(t, u):
            clock.assign(t)
            return size * exp(clock)  # noqa: B023

        snapshots.append(m.solver.solve(0, 0.1, source, steps=2))
    check_first_order(reduced(misfit(snapshots), m.f, m.start))


def test_an_evolution_that_continued_from_a_checkpoint(folder):
    m, stopping = Model(), Checkpoint(folder)
    with pytest.raises(Interrupted):
        m.solver.solve(
            m.start, 0.1, checkpoint=stopping, monitor=lambda *_: stopping.request_stop()
        )
    resumed = misfit([m.solver.solve(m.start, 0.1, checkpoint=Checkpoint(folder))])
    whole = misfit([m.solver.solve(m.start, 0.1)])
    with stop_annotating():
        h = [direction(m.k), direction(m.s)]
    slopes = [pairing(reduced(J, m.k, m.s).derivative(), h) for J in (resumed, whole)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-7)
