"""Stop anywhere, and continue on other ranks to the same result."""

import lzma
import resource
import shutil
from contextlib import nullcontext, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    DirichletBC,
    Ensemble,
    FunctionSpace,
    SpatialCoordinate,
    assemble,
    dx,
    norm,
)
from mpi4py import MPI

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FracparWarning,
    FractionalDiffusionSolver,
    FractionalSolver,
    InputError,
    Interrupted,
    MaternSampler,
    PseudoTime,
    Rational,
    StorageError,
    ToleranceError,
    box_mesh,
    solve_adaptively,
)
from fracpar.parallel.failures import on_root
from fracpar.restart.fingerprint import Fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:Uniform steps", "ignore:With 6 time steps")
RUNS = [
    "rational",
    "several",
    "graded",
    "uniform",
    "mixed",
    "adaptive",
    "evolution",
    "steps",
    "matern",
]


def operator_on(mesh, k=1.0):
    V = FunctionSpace(mesh, "CG", 2)
    return EllipticOperator(V, k, bcs=DirichletBC(V, 0, "on_boundary"))


def posed(mesh, s=0.2, method=None, k=1.0, ensemble=None):
    solver = FractionalSolver(operator_on(mesh, k), s, method, ensemble=ensemble)
    return solver, SpatialCoordinate(mesh)[0]


def run(kind, comm, ensemble=None, **options):
    mesh = box_mesh([3, 3] if kind == "adaptive" else [9, 9], comm=comm)
    solver, x = posed(mesh, ensemble=ensemble)
    A, V = operator_on(mesh), solver.context.space
    if kind == "adaptive":
        problem = lambda on: posed(on, 0.6, ensemble=ensemble)  # noqa: E731
        result = solve_adaptively(problem, mesh, goal="integral", tolerance=5e-4, **options)
        return [result.value, norm(result.solution), *(step.unknowns for step in result.steps)]
    if kind == "matern":
        fields = MaternSampler(V, smoothness=0.7, range=0.4, ensemble=ensemble).samples(
            5, **options
        )
    elif kind in ("evolution", "steps"):
        source = (
            {"source": 1.0} if kind == "evolution" else {"source": lambda t, u: t - u, "steps": 6}
        )
        diffusion = FractionalDiffusionSolver(A, 0.4, ensemble=ensemble)
        fields = diffusion.solve(x, [0.1, 0.5], **source, **options)
    else:
        if kind == "mixed":
            A = EllipticOperator(V, bcs=DirichletBC(V, 2, 1), robin={2: 1.0}, reaction=1.0)
        method = {"graded": PseudoTime(tolerance=1e-4), "uniform": PseudoTime(steps=8)}.get(
            kind, Rational(tolerance=1e-5)
        )
        exponents = [0.1, 0.7, 1.3] if kind == "several" else [0.2]
        fields = FractionalSolver(A, exponents, method, ensemble=ensemble).solve(x, **options)
    return [number for u in fields for number in (assemble(u * dx), norm(u))]


def interrupt(kind, comm, folder, levels, ensemble=None):
    """Run so many more levels, or adaptation steps. The last rank alone asks for the stop."""
    checkpoint, seen = Checkpoint(folder), []

    def count(*_):
        seen.append(1)
        if len(seen) == levels and comm.rank == comm.size - 1:
            checkpoint.request_stop()

    with pytest.raises(Interrupted):
        options = {"on_step": count} if kind == "adaptive" else {}
        run(kind, comm, ensemble, checkpoint=checkpoint, monitor=count, **options)


def on_ranks(count, action):
    comm = COMM_WORLD.Split(0 if COMM_WORLD.rank < count else MPI.UNDEFINED)
    result = None if comm == MPI.COMM_NULL else action(comm)
    return COMM_WORLD.bcast(result)


@pytest.mark.parallel(3)
@pytest.mark.parametrize("kind", RUNS)
def test_from_one_rank_to_three_to_two_to_one(kind, folder):
    expected = on_ranks(1, lambda comm: run(kind, comm, checkpoint=Checkpoint(folder / "whole")))
    for count, levels in [(1, 2), (3, 1), (2, 1)]:
        on_ranks(count, lambda comm, levels=levels: interrupt(kind, comm, folder, levels))
    result = on_ranks(1, lambda comm: run(kind, comm, checkpoint=Checkpoint(folder)))
    assert result == pytest.approx(expected, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize(("kind", "levels"), [("several", 5), ("evolution", 25), ("adaptive", 3)])
@pytest.mark.slow
def test_stopping_again_and_again_gets_there(kind, levels, folder):
    seen = []
    for _ in range(20):
        checkpoint = Checkpoint(folder)

        def monitor(*_, checkpoint=checkpoint):
            seen.append(1)
            if len(seen) % levels == 0:
                checkpoint.request_stop()

        with suppress(Interrupted):
            result = run(kind, COMM_SELF, checkpoint=checkpoint, monitor=monitor)
            break
    whole = []
    assert result == pytest.approx(
        run(
            kind,
            COMM_SELF,
            checkpoint=Checkpoint(folder / "whole"),
            monitor=lambda *_: whole.append(1),
        ),
        rel=1e-9,
    )
    assert len(seen) == len(whole)  # no level was done twice


@pytest.mark.parallel([2, 4])
@pytest.mark.parametrize("kind", ["several", "adaptive", "steps", "matern"])
@pytest.mark.slow_on(4)
def test_groups_give_the_same_result_and_restart_without_them(kind, folder):
    expected, ensemble = run(kind, COMM_SELF), Ensemble(COMM_WORLD, COMM_WORLD.size // 2)
    assert run(kind, ensemble.comm, ensemble) == pytest.approx(expected, rel=2e-7)
    interrupt(kind, ensemble.comm, folder, 2, ensemble)
    assert run(kind, COMM_WORLD, checkpoint=Checkpoint(folder)) == pytest.approx(expected, rel=2e-7)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("damage", ["truncated", "flipped", "empty", "missing"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(damage, folder):
    expected = run("uniform", COMM_WORLD, checkpoint=Checkpoint(folder, every=3))
    newest = folder / "checkpoint.h5"

    def spoil():
        data = bytearray(newest.read_bytes())
        data[len(data) // 2] ^= 1
        newest.write_bytes({"truncated": data[:-500], "flipped": data}.get(damage, b""))
        if damage == "missing":
            newest.unlink()

    on_root(COMM_WORLD, spoil)
    levels = []
    with (
        nullcontext() if damage == "missing" else pytest.warns(FracparWarning, match="falling back")
    ):
        options = {
            "checkpoint": Checkpoint(folder),
            "monitor": lambda done, *_: levels.append(done),
        }
        assert run("uniform", COMM_WORLD, **options) == pytest.approx(expected, rel=1e-9)
    assert levels == [4, 5, 6, 7, 8]


@pytest.mark.parallel([1, 2])
def test_a_changed_problem_is_refused_by_name(folder):
    def solve(cells=9, scale=1, **settings):
        solver, x = posed(box_mesh([cells, 9]), **settings)
        solver.solve(x if scale == 1 else scale * x, checkpoint=Checkpoint(folder, every=5))

    solve()
    for name, change in [
        ("exponent", {"s": 0.3}),
        ("source", {"scale": 1.00001}),
        ("operator", {"k": 1.00001}),
        ("method", {"method": Rational(tolerance=1e-6)}),
        ("mesh", {"cells": 8}),
    ]:
        with pytest.raises(InputError, match=f"What changed: {name}"):
            solve(**change)


@pytest.mark.parametrize("value", [1.0, "x + 1", [[1.0, 0.0], [0.0, 1.0]], [[2.0]]], ids=str)
@pytest.mark.parametrize("others", [{}, {"far": 2.0}], ids=str)
def test_a_part_may_have_the_name_that_marks_rounded_entries(value, others):
    stored = {"diffusivity": {"near": value} | others}
    Fingerprint(stored).refuse_changes(Path("out"), stored)
    with pytest.raises(InputError, match="What changed: diffusivity"):
        Fingerprint({"diffusivity": {"near": 3.0} | others}).refuse_changes(Path("out"), stored)


@pytest.mark.parallel([1, 2])
def test_an_unreadable_checkpoint_is_named(folder):
    on_root(COMM_WORLD, (folder / "checkpoint.h5").mkdir)
    with pytest.raises(InputError, match="checkpoint.h5 cannot be read"):
        run("uniform", COMM_WORLD, checkpoint=Checkpoint(folder))


def test_a_newer_format_is_refused(folder):
    interrupt("uniform", COMM_SELF, folder, 2)
    with h5py.File(folder / "checkpoint.h5", "r+") as file:
        file.attrs["fracpar_format"] = 4
    with pytest.raises(InputError, match="format 4.*Upgrade"):
        run("uniform", COMM_SELF, checkpoint=Checkpoint(folder))


@pytest.mark.parallel([1, 3])
def test_a_disk_that_refuses_the_write_leaves_the_last_checkpoint(folder):
    interrupt("uniform", COMM_WORLD, folder, 2)
    before, limits = (
        (folder / "checkpoint.h5").read_bytes(),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )

    def fill_disk(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))

    try:
        with pytest.raises(StorageError, match="could not be written.*intact"):
            run("uniform", COMM_WORLD, checkpoint=Checkpoint(folder, every=1), monitor=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (folder / "checkpoint.h5").read_bytes() == before
    assert not list(folder.glob("*.tmp"))


@pytest.mark.parallel([1, 2])
def test_wall_time_stops_the_run(folder):
    with pytest.raises(Interrupted, match="wall_time"):
        run("uniform", COMM_WORLD, checkpoint=Checkpoint(folder, wall_time=1e-3))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", ["several", "adaptive", "matern"])
def test_format_1_still_opens(kind, folder):
    """The stored files were written by the first release. Never write them again."""
    stored = Path(__file__).parents[1] / "stored" / f"format-1-{kind}.h5.xz"

    def unpack():
        with lzma.open(stored) as packed, (folder / "checkpoint.h5").open("wb") as file:
            shutil.copyfileobj(packed, file)

    on_root(COMM_WORLD, unpack)
    events = []
    options = {"on_step": lambda *_: events.append(1)} if kind == "adaptive" else {}
    options["monitor"] = lambda *_: events.append(1)
    result = run(kind, COMM_WORLD, checkpoint=Checkpoint(folder), **options)
    resumed = len(events)
    if kind == "adaptive":
        options["layers"] = False  # as the stored run began, and so goes on
    assert np.array(result) == pytest.approx(run(kind, COMM_WORLD, **options), rel=2e-5)
    assert resumed < len(events) - resumed


@pytest.mark.parametrize("limit", [{"max_steps": 1}, {"max_unknowns": 120}])
def test_the_solve_after_a_limit_continues_where_it_stopped(limit, folder):
    levels = []

    def attempt(stop_at):
        checkpoint = Checkpoint(folder)

        def monitor(done, *_):
            levels.append(done)
            if done == stop_at:
                checkpoint.request_stop()

        options = {"checkpoint": checkpoint, "monitor": monitor, **limit}
        solve_adaptively(posed, box_mesh([3, 3]), goal="integral", tolerance=1e-9, **options)

    with pytest.raises(Interrupted):
        attempt(3)
    with pytest.raises(ToleranceError, match=next(iter(limit))):
        attempt(None)
    assert levels == list(range(1, len(levels) + 1))


@pytest.mark.parallel(2)
def test_automatic_checkpoints_stay_rare_with_groups(folder, monkeypatch):
    ensemble, checkpoint, saves = Ensemble(COMM_WORLD, 1), Checkpoint(folder), []
    checkpoint.schedule.saved_at -= 1000
    monkeypatch.setattr("fracpar.restart.checkpoint_file.seal", lambda *_: saves.append(1))
    run("matern", ensemble.comm, ensemble, checkpoint=checkpoint)
    assert COMM_WORLD.allreduce(len(saves)) == 1
