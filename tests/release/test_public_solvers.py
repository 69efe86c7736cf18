"""The solvers, methods, report and checkpoints of release 0.1.0."""

import shutil
import time

import numpy as np
import pytest
from firedrake import (
    COMM_WORLD,
    Constant,
    DirichletBC,
    Ensemble,
    Function,
    SpatialCoordinate,
    TestFunction,
    assemble,
    dx,
    grad,
    inner,
)
from firedrake.petsc import PETSc
from model_problems import (
    WAVES,
    along_x,
    distance,
    field,
    laplacian,
    on_1_and_2_ranks,
    once,
    pseudo_time,
    values,
    waves,
)
from numpy import exp, pi
from pytest import approx

from fracpar import (
    Checkpoint,
    FracparWarning,
    FractionalDiffusionSolver,
    FractionalSolver,
    InputError,
    Interrupted,
    MaternSampler,
    PseudoTime,
    Rational,
    ReactionDiffusionSolver,
    StorageError,
    ToleranceError,
    box_mesh,
)


@on_1_and_2_ranks
def test_fractional_solver():
    A, V = laplacian()
    f, solver = field(V, WAVES), FractionalSolver(A, 0.3)
    load = f * TestFunction(V) * dx
    x = SpatialCoordinate(V.mesh())[0]
    for source in (f, load, assemble(load)):
        u = solver.solve(source)
        assert isinstance(u, Function) and u.function_space() == V
        assert distance(u, waves(lambda a: a**-0.3)) < 1e-6
    assert distance(solver.apply(u), WAVES) < 1e-5
    poisson = FractionalSolver(A, 1)
    for source in (2, Constant(2)):
        assert distance(poisson.solve(source), lambda x: x - x**2) < 1e-7
    assert distance(poisson.solve(6 * x), lambda x: x - x**3) < 1e-7

    exponents = [0.7, 0.1, 1.5]
    several = FractionalSolver(operator=A, exponent=exponents, method=None, shift=2)
    solutions, images = several.solve(f=f), several.apply(u=f)
    assert isinstance(solutions, list) and isinstance(images, list)
    for s, u, image in zip(exponents, solutions, images, strict=True):
        assert distance(u, waves(lambda a, s=s: 1 / (a**s + 2))) < 1e-6
        assert s > 1 or distance(image, waves(lambda a, s=s: a**s + 2)) < 1e-3
    for exponent in (0, 101):
        with pytest.raises(InputError):
            FractionalSolver(A, exponent)


@on_1_and_2_ranks
def test_the_methods_with_a_tolerance_and_the_report():
    A, V = laplacian()
    f, solves = field(V, WAVES), []
    for method, tolerance in [
        (None, 1e-8),
        (Rational(), 1e-8),
        (Rational(tolerance=1e-8), 1e-8),
        (Rational(tolerance=1e-3), 1e-3),
        (PseudoTime(tolerance=1e-6), 1e-6),
        (PseudoTime(tolerance=1e-3, delta=5), 1e-3),
    ]:
        solver, started = FractionalSolver(A, 0.3, method), time.perf_counter()
        assert distance(solver.solve(f), waves(lambda a: a**-0.3)) < 2 * tolerance + 1e-6
        report = solver.report
        assert 0 < report.seconds <= time.perf_counter() - started
        assert 0 < report.method_error <= report.method_error + report.solver_error <= tolerance
        assert 0 <= report.source_error < 1e-9 and 0 < report.rounding_error < 1e-8
        lower, upper = report.bounds
        assert 0 < lower <= pi**2 * (1 + 1e-6) and upper > (63 * pi) ** 2  # 63 free nodes
        assert report.preconditioner == "gamg" and report.iterations > 0
        solves.append(report.solves)
    assert solves[0] == solves[1] == solves[2] > solves[3] > 0 and solves[4] > solves[5]
    for wrong in ({"method": PseudoTime(tolerance=1e-3, delta=12)}, {"method": method, "shift": 1}):
        with pytest.raises(InputError):
            FractionalSolver(A, 0.3, **wrong).solve(f)


@on_1_and_2_ranks
def test_uniform_steps():
    A, V = laplacian()
    f, seen = field(V, WAVES), []

    def monitor(done, total, level):
        seen.append((done, total))
        assert distance(level, waves(lambda a: pseudo_time(a, 0.3, 5, 0.8, 6, done))) < 1e-6

    with pytest.warns(FracparWarning):
        solver = FractionalSolver(A, 0.3, PseudoTime(steps=5, sigma=0.8, delta=6))
        u = solver.solve(f, monitor=monitor)
    assert seen == [(done, 5) for done in range(1, 6)]
    assert distance(u, waves(lambda a: pseudo_time(a, 0.3, 5, 0.8, 6))) < 1e-6

    with pytest.warns(FracparWarning):
        u = FractionalSolver(A, 0.3, PseudoTime(delta=1)).solve(f)
        computed_delta = FractionalSolver(A, 0.3, PseudoTime()).solve(f)
    assert distance(u, waves(lambda a: pseudo_time(a, 0.3, 100, 0.5, 1))) < 1e-6
    assert distance(computed_delta, waves(lambda a: a**-0.3)) < 1e-3


@on_1_and_2_ranks
def test_reaction_diffusion_solver():
    A, V = laplacian()
    f, expected = field(V, WAVES), waves(lambda a: 1 / (1 + 0.1 * a))
    solver = ReactionDiffusionSolver(A, 0.1)
    assert distance(solver.solve(f), expected) < 1e-6
    assert solver.report.solver_error <= 1e-8
    solver = ReactionDiffusionSolver(operator=A, epsilon=0.1, tolerance=1e-10)
    assert distance(solver.solve(f=f), expected) < 1e-6
    assert solver.report.solver_error <= 1e-10


@on_1_and_2_ranks
@pytest.mark.slow_on(2)
def test_fractional_diffusion_solver():
    A, V = laplacian()
    f, solver = field(V, WAVES), FractionalDiffusionSolver(A, 0.5)
    assert distance(solver.solve(f, 0.2), waves(lambda a: exp(-0.2 * a**0.5))) < 1e-6
    assert solver.report.method_error + solver.report.solver_error <= 1e-8
    for t, u in zip([0.1, 0.4], solver.solve(0, [0.1, 0.4], f), strict=True):
        assert distance(u, waves(lambda a, t=t: (1 - exp(-t * a**0.5)) / a**0.5)) < 1e-6

    def exact(a, t=0.2):
        rate = a**0.5 + 1
        return exp(-rate * t) * (1 + 9 / rate**2) + 9 * (t / rate - 1 / rate**2)

    solver, errors = FractionalDiffusionSolver(operator=A, exponent=0.5, tolerance=1e-4), []
    for steps in (8, 16):
        seen = []
        (u,) = solver.solve(
            initial=f,
            times=[0.2],
            source=lambda t, u: 9 * t * f - u,
            steps=steps,
            monitor=lambda *arguments, seen=seen: seen.append(arguments),
        )
        assert [entry[:2] for entry in seen] == [(k + 1, steps) for k in range(steps)]
        assert values(seen[-1][2]) == approx(values(u))
        assert 1e-8 < solver.report.method_error <= 1e-4
        errors.append(distance(u, waves(exact)))
    assert errors[0] < 0.03 and errors[0] / errors[1] == approx(4, rel=0.25)
    assert distance(solver.solve(f, 0.2, lambda t, u: 9 * t * f - u), waves(exact)) < 2e-4


@on_1_and_2_ranks
def test_matern_sampler():
    _, V = laplacian(box_mesh([400], [100]))
    fields = MaternSampler(V, smoothness=2.5, range=1, variance=3, seed=4).samples(12)
    # Over 1,200 ranges each mean has a standard deviation of under 4 %.
    variance = np.mean([assemble(u * u * dx) for u in fields]) / 100
    slope = np.mean([assemble(inner(grad(u), grad(u)) * dx) for u in fields]) / 100
    assert variance == approx(3, rel=0.15)
    assert slope == approx(3 * 20 / (2 * (2.5 - 1)), rel=0.15)  # σ²κ² / (2ν - 2)

    _, V = laplacian()
    shape = {"smoothness": 1, "range": 0.4}
    sampler = MaternSampler(V, **shape)
    first, second = map(values, sampler.samples(count=2))
    assert sampler.report.method_error + sampler.report.solver_error <= 1e-8
    assert first != approx(second, abs=0.1)
    assert values(sampler.sample()) == approx(first, abs=1e-6)
    assert values(sampler.sample(1)) == approx(second, abs=1e-6)
    assert values(sampler.sample(index=1)) == approx(second, abs=1e-6)

    def sample(**settings):
        return MaternSampler(V=V, **shape | settings).sample()

    defaults = {"variance": 1, "diffusivity": 1, "bcs": None, "robin": None, "seed": 0}
    assert values(sample(**defaults, tolerance=1e-8)) == approx(first, abs=1e-6)
    assert values(sample(seed=1)) != approx(first, abs=0.1)
    assert values(sample(variance=9)) == approx(3 * first, abs=1e-6)
    assert values(sample(range=0.2, diffusivity=4)) == approx(first, abs=1e-6)
    assert 1e-8 < np.abs(values(sample(tolerance=1e-3)) - first).max() < 1e-2
    ends = along_x(sample(bcs=DirichletBC(V, 0, 1), robin={2: 1e6}))[[0, -1]]
    assert ends[0] == 0 and 0 < abs(ends[1]) < 1e-3


def one_of_each(kind, comm=COMM_WORLD, **keywords):
    """A solver, and its call that takes `checkpoint` and `monitor`."""
    A, V = laplacian(box_mesh([16], comm=comm))
    f = field(V, WAVES)
    if kind == "fractional":
        solver = FractionalSolver(A, 0.3, **keywords)
        return solver, lambda **options: solver.solve(f, **options)
    if kind == "reaction-diffusion":
        solver = ReactionDiffusionSolver(A, 0.1, **keywords)
        return solver, lambda **options: solver.solve(f, **options)
    if kind == "diffusion":
        solver = FractionalDiffusionSolver(A, 0.5, **keywords)
        return solver, lambda **options: solver.solve(f, 0.2, **options)
    solver = MaternSampler(V, smoothness=1, range=0.4, **keywords)
    return solver, lambda **options: solver.samples(3, **options)[-1]


@on_1_and_2_ranks
@pytest.mark.parametrize("kind", ["fractional", "reaction-diffusion", "diffusion", "matern"])
def test_the_keywords_of_every_solver(kind, folder):
    seen = []
    expected = along_x(one_of_each(kind)[1](monitor=lambda *arguments: seen.append(arguments)))
    counts = [done for done, _, _ in seen]
    assert counts[0] == 1 and counts[-1] == seen[-1][1]
    assert all(level is None or isinstance(level, Function) for _, _, level in seen)

    choices = [
        ({"solver_parameters": "iterative"}, "gamg"),
        ({"solver_parameters": "direct"}, "cholesky"),
        ({"solver_parameters": {"preset": "direct", "ksp_max_it": 20}}, "cholesky"),
        ({"solver_parameters": {"pc_type": "bjacobi"}}, "bjacobi"),
        ({"options_prefix": "frozen_"}, "bjacobi"),
    ]
    if kind != "reaction-diffusion":
        ensemble = Ensemble(COMM_WORLD, 1)
        choices.append(({"comm": ensemble.comm, "ensemble": ensemble}, "gamg"))
    PETSc.Options()["frozen_pc_type"] = "bjacobi"
    try:
        for keywords, preconditioner in choices:
            solver, solve = one_of_each(kind, **keywords)
            assert along_x(solve()) == approx(expected, abs=1e-6)
            assert solver.report.preconditioner == preconditioner
    finally:
        del PETSc.Options()["frozen_pc_type"]

    checkpoint, resumed = Checkpoint(folder), []

    def stop(*_):
        if COMM_WORLD.rank == COMM_WORLD.size - 1:
            checkpoint.request_stop()

    with pytest.raises(Interrupted):
        one_of_each(kind)[1](checkpoint=checkpoint, monitor=stop)
    options = {"checkpoint": Checkpoint(folder), "monitor": lambda done, *_: resumed.append(done)}
    assert along_x(one_of_each(kind)[1](**options)) == approx(expected, abs=1e-6)
    assert resumed == counts[1:]


@on_1_and_2_ranks
def test_checkpoint(folder):
    (solver, solve), there = one_of_each("fractional"), []

    def look(*_):
        there.append(once((folder / "a/checkpoint.h5").exists))

    solve(checkpoint=Checkpoint(folder=str(folder / "a"), every=5, wall_time=3600), monitor=look)
    assert not any(there[:4]) and all(there[5:])
    assert (folder / "a/checkpoint.previous.h5").exists()
    whole = solver.report.solves
    solve(checkpoint=Checkpoint(folder / "a", every=None, wall_time=None))
    assert solver.report.solves <= 5 < whole
    with pytest.raises(InputError):
        FractionalSolver(laplacian()[0], 0.4).solve(1, checkpoint=Checkpoint(folder / "a"))

    with pytest.raises(Interrupted):
        solve(checkpoint=Checkpoint(folder / "b", wall_time=1e-3))
    assert (folder / "b/checkpoint.h5").exists()

    def replace_by_a_file():
        shutil.rmtree(folder / "c", ignore_errors=True)
        (folder / "c").touch()

    with pytest.raises(StorageError):
        checkpoint = Checkpoint(folder / "c", every=1)
        solve(checkpoint=checkpoint, monitor=lambda *_: once(replace_by_a_file))


@on_1_and_2_ranks
def test_a_diverged_solve():
    _, solve = one_of_each("fractional", solver_parameters={"pc_type": "none", "ksp_max_it": 1})
    with pytest.raises(ToleranceError) as caught:
        solve()
    assert caught.value.result is None or isinstance(caught.value.result, Function)
