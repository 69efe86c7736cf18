"""Steps that are chosen to a tolerance, and the error of those that the user chooses."""

import math
from contextlib import suppress

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, gathered, unit_box
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    DirichletBC,
    Ensemble,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    assemble,
    conditional,
    cos,
    dx,
    exp,
    norm,
)
from scipy.integrate import solve_ivp

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FracparWarning,
    FractionalDiffusionSolver,
    InputError,
    Interrupted,
    ToleranceError,
)


def insulated(comm=COMM_WORLD, **options):
    """A uniform u follows u' = f. With s = 1 a step is one solve, which keeps the tests quick."""
    V = FunctionSpace(unit_box(1, 6, comm=comm), "CG", 1)
    return FractionalDiffusionSolver(EllipticOperator(V), 1.0, **options)


def mean(u):
    return assemble(u * dx)


def logistic(t, start=1e-4):
    return 1 / (1 + (1 / start - 1) * math.exp(-t))


@pytest.mark.parametrize(
    "seed", [0, 1, 2, pytest.param(3, marks=pytest.mark.parallel(2))], ids=lambda n: f"seed{n}"
)
@pytest.mark.slow_on(2)
def test_random_problems_meet_their_tolerance(seed):
    """Rough data, a reaction, a wave and a pulse, against SciPy on the eigenvectors."""
    rng = np.random.default_rng(seed)
    s, tolerance = [0.4, 1.0, 1.0, 0.7][seed % 4], [1e-2, 1e-5, 1e-4, 1e-2][seed % 4]
    k, growth, frequency = 10 ** rng.uniform(-2, 2), rng.uniform(-3, 3), rng.uniform(1, 12)
    start, width, times = rng.uniform(0.1, 0.8), 10 ** rng.uniform(-7, -1), [1.0, rng.random(), 0.0]
    V, bc = dirichlet_space(unit_box(1, 9), 1)
    (x,), eigen = SpatialCoordinate(V.mesh()), Eigen(V, bc)

    def source(t, u):
        pulse = conditional(t > start, conditional(t < start + width, 1 / width, 0), 0)
        return growth * u + cos(frequency * t) * x + pulse

    solver = FractionalDiffusionSolver(EllipticOperator(V, k, bcs=bc), s)
    found = solver.solve(1.0, times, source, time_tolerance=tolerance)

    ones, ramp = (eigen.load(f)[eigen.free] @ eigen.vectors for f in (Constant(1.0), x))
    rates, modes, largest = growth - (k * eigen.values) ** s, {0.0: ones}, 0.0
    stops = sorted({*times, start, start + width})
    for a, b in zip(stops, stops[1:], strict=False):
        pulse = (start < (a + b) / 2 < start + width) / width
        path = solve_ivp(
            lambda t, c, pulse=pulse: rates * c + np.cos(frequency * t) * ramp + pulse * ones,
            (a, b),
            modes[a],
            "LSODA",
            rtol=1e-11,
            atol=1e-12,
        ).y
        modes[b], largest = path[:, -1], max(largest, np.linalg.norm(path, axis=0).max())
    for time, u in zip(times, found, strict=True):
        error = gathered(u)
        error[eigen.free] -= eigen.vectors @ modes[time]
        assert eigen.norm(error) / largest <= solver.report.time_error <= tolerance
    assert solver.report.method_error + solver.report.solver_error <= 1e-8


@pytest.mark.slow
def test_errors_that_the_equation_amplifies_are_counted():
    """The small u - 1 grows by e¹², and local errors relative to u with it."""
    solver, seen = insulated(), []
    u = solver.solve(
        1 + 1e-5,
        12.0,
        lambda t, u: (u - 1) * (2 - u),
        time_tolerance=1e-3,
        monitor=lambda done, total, level: seen.append((done, total)),
    )
    assert abs(mean(u) - 1 - logistic(12, 1e-5)) / mean(u) <= solver.report.time_error <= 1e-3
    assert [done for done, _ in seen] == list(range(1, seen[-1][1] + 1))
    assert all(done < total for done, total in seen[:-1])


def test_stiff_modes_do_not_shorten_the_steps():
    V, bc = dirichlet_space(unit_box(1, 9), 1)
    solver = FractionalDiffusionSolver(EllipticOperator(V, 1e4, bcs=bc), 1.0)
    u, eigen = solver.solve(0.0, 1.0, lambda t, u: 1 - cos(9 * t)), Eigen(V, bc)

    def response(values):
        rate = 1e4 * values
        return 1 / rate - (rate * np.cos(9) + 9 * np.sin(9)) / (rate**2 + 81)

    assert eigen.error(u, eigen.apply(response, Constant(1.0))) < 1e-4
    assert solver.report.solves < 600


@pytest.mark.parallel([1, 2])
def test_the_norm_of_u_includes_its_dirichlet_data():
    V = FunctionSpace(unit_box(1, 8), "CG", 1)
    solver = FractionalDiffusionSolver(EllipticOperator(V, bcs=DirichletBC(V, 5, (1, 2))), 1.0)
    eigen = Eigen(V, DirichletBC(V, 0, (1, 2)))
    u = solver.solve(5.0, 0.3, lambda t, u: 6 - u)
    exact = 5 + eigen.apply(lambda v: -np.expm1(-0.3 * (v + 1)) / (v + 1), Constant(1.0))
    assert eigen.error(u, exact) <= solver.report.time_error <= 1e-4


@pytest.mark.slow
def test_time_and_u_obey_their_scaling_laws():
    def scaled(span, size, length):
        V, bc = dirichlet_space(IntervalMesh(6, length), 1)
        solver = FractionalDiffusionSolver(EllipticOperator(V, length**2 / span, bcs=bc), 1.0)
        rate, unit, end = Constant(1 / span), Constant(size), Constant(span)

        def source(t, u):
            return rate * (conditional(t < 0.3 * end, unit * t / end, 0) + u * (1 - u / unit))

        u = solver.solve(0.0, 0.5 * span, source, time_tolerance=1e-2)
        return [*gathered(u) / size, solver.report.time_error]

    expected = scaled(1.0, 1.0, 1.0)
    for units in [(1e-9, 1e9, 1e-9), (1e9, 1e-9, 1e9)]:
        assert scaled(*units) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parallel([1, 2])
def test_a_blow_up_is_named_and_keeps_the_snapshots_before_it():
    with pytest.raises(ToleranceError, match="At t = (1|0.99).* blows up") as caught:
        insulated().solve(1.0, [0.5, 2.0], lambda t, u: u * u, time_tolerance=1e-2)
    (snapshot,) = caught.value.result
    assert mean(snapshot) == pytest.approx(2, rel=1e-2)


def test_a_source_without_a_value_is_named():
    with pytest.raises(ToleranceError, match="At t = 0.5 the source is not finite"):
        insulated().solve(1.0, 1.0, lambda t, u: (0.5 - t) ** 0.5, time_tolerance=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {"time_tolerance": 0},
        {"time_tolerance": 1},
        {"time_tolerance": "1e-3"},
        {"steps": 0},
        {"steps": 4, "time_tolerance": 1e-3},
    ],
)
def test_faulty_settings_are_refused(options):
    with pytest.raises(InputError, match="time_tolerance|steps"):
        insulated().solve(1.0, 1.0, lambda t, u: t, **options)


@pytest.mark.parametrize(
    ("source", "exact", "steps"),
    [
        (lambda t, u: u * (1 - u), logistic(10), 10),
        (lambda t, u: conditional(t < 0.005, 100, 0), 0.5001, 20),
        (lambda t, u: exp(-(((t - 3.3) / 1e-4) ** 2)), 1e-4 * (1 + math.sqrt(math.pi)), 20),
    ],
    ids=["growth", "switch", "pulse"],
)
def test_given_steps_warn_of_a_large_error(source, exact, steps):
    solver = insulated()
    with pytest.warns(FracparWarning, match=f"With {steps} time steps the error is about"):
        u = solver.solve(1e-4, 10.0, source, steps=steps)
    assert solver.report.time_error == pytest.approx(1 - mean(u) / exact, rel=0.02)


@pytest.mark.parallel([1, 2])
def test_given_steps_report_a_small_error():
    solver = insulated()
    u = solver.solve(0.2, 2.0, lambda t, u: u * (1 - u), steps=40)
    assert 1 <= solver.report.time_error / abs(mean(u) / logistic(2, 0.2) - 1) < 1.5


def test_given_steps_that_pass_over_a_blow_up_are_not_trusted():
    solver = insulated()
    with pytest.warns(FracparWarning, match="wholly wrong.* blows up"):
        solver.solve(0.0, 1.0, lambda t, u: (t - 0.55) ** -2, steps=4)
    assert solver.report.time_error == 1


def switched(comm, ensemble=None, stop_after=0, folder=None, **options):
    V, bc = dirichlet_space(unit_box(1, 9, comm=comm), 1)
    solver = FractionalDiffusionSolver(EllipticOperator(V, bcs=bc), 1.0, ensemble=ensemble)
    checkpoint, seen = folder and Checkpoint(folder), []

    def monitor(*_):
        seen.append(1)
        if len(seen) == stop_after:
            checkpoint.request_stop()

    def source(t, u):
        return conditional(t < 0.1, 3, 0) - u**2

    fields = solver.solve(
        1.0, [0.05, 0.2], source, checkpoint=checkpoint, monitor=monitor, **options
    )
    return [*map(norm, fields), solver.report.time_error]


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    "options", [{"time_tolerance": 1e-2}, {"steps": 45}], ids=["chosen", "given"]
)
def test_a_restart_on_other_ranks_and_in_groups_changes_nothing(options, folder):
    expected, ensemble = switched(COMM_SELF, **options), Ensemble(COMM_WORLD, 1)
    with pytest.raises(Interrupted):
        switched(COMM_WORLD, None, 20, folder, **options)
    with pytest.raises(Interrupted):
        switched(ensemble.comm, ensemble, 20, folder, **options)
    assert switched(COMM_WORLD, None, 0, folder, **options) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda t, u: 1 - u, lambda t, u: 1 - 4 * u),
        (lambda t, u: 1e12 - u, lambda t, u: 1e12 - 4 * u),
        (lambda t, u: 1 - mean(u), lambda t, u: 1 - 2 * mean(u)),
        (lambda t, u: 1 if t < 0.9 else 0, lambda t, u: 1 if t < 0.9001 else 0),
        (
            lambda t, u: exp(-1e8 * (t - 0.8) ** 2),
            lambda t, u: 2 * exp(-1e8 * (t - 0.8) ** 2),
        ),
    ],
    ids=["rate", "large", "mean", "switch", "pulse"],
)
def test_a_restart_refuses_a_changed_source(first, second, folder):
    solver = insulated()

    def one_step(source):
        with suppress(Interrupted):
            solver.solve(0, 1.0, source, checkpoint=Checkpoint(folder, wall_time=1e-9))

    one_step(first)
    with pytest.raises(InputError, match="What changed: source"):
        one_step(second)
