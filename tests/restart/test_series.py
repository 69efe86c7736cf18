"""Samples and snapshots go to disk as they are made, and no kill or damage changes them."""

import os
import resource
import shutil
import tracemalloc
import weakref

import h5py
import numpy as np
import pytest
from command import in_process, summary, write_case
from firedrake import COMM_SELF, COMM_WORLD, CheckpointFile, Ensemble, FunctionSpace, assemble, dx

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FracparWarning,
    FractionalDiffusionSolver,
    Interrupted,
    MaternSampler,
    StorageError,
    box_mesh,
)
from fracpar.parallel.failures import on_root
from fracpar.restart.row_file import HEADER, RowFile, named_files

pytestmark = pytest.mark.filterwarnings("ignore:With 6 time steps", "ignore:The mesh is too coarse")
CLOSE = {"rel": 1e-9, "abs": 1e-10}
CASE = """
mesh = {box = [4, 4], degree = 1}
problem = {equation = "matern", smoothness = 1, range = 2, samples = 5}
output = {probes = [[0.3, 0.6]]}
"""


def run(kind, comm, ensemble=None, count=20, cells=4, **options):
    V = FunctionSpace(box_mesh([cells, cells], comm=comm), "CG", 1)
    if kind == "samples":
        sampler = MaternSampler(V, smoothness=1, range=2, ensemble=ensemble)
        return sampler.samples_on_disk(count, **options)
    solver = FractionalDiffusionSolver(EllipticOperator(V, reaction=1), 0.5, ensemble=ensemble)
    x, times = V.mesh().coordinates[0], np.linspace(0, 1, count)
    if kind == "exact":
        return solver.solve_on_disk(x, times, 1, **options)
    stepping = {"steps": 6} if kind == "steps" else {"time_tolerance": 0.1}
    return solver.solve_on_disk(x, times[::6], lambda t, u: t - u, **stepping, **options)


def moments(fields):
    """They tell a field from one whose nodes are mixed up."""
    found = []
    for u in fields:
        x, y = u.function_space().mesh().coordinates.dat.data_ro.T
        found.append(u.comm.allreduce(u.dat.data_ro @ np.exp(x + 2 * y)))
    return found


def stop(kind, comm, folder, when, ensemble=None):
    checkpoint = Checkpoint(folder)

    def monitor(done, total, _):
        if when(done, total):
            checkpoint.request_stop()

    with pytest.raises(Interrupted):
        run(kind, comm, ensemble, checkpoint=checkpoint, monitor=monitor)


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("kind", "stops"),
    [
        ("samples", [lambda done, _: done >= 5, lambda done, _: done >= 9]),
        ("exact", [lambda done, _: done == 3, lambda *level: level == (17, 20)]),
        ("steps", [lambda done, _: done == 2, lambda done, _: done == 4]),
        ("tolerance", [lambda done, _: done == 20, lambda done, _: done == 30]),
    ],
)
def test_from_two_ranks_to_two_groups_and_on(kind, stops, folder):
    expected, ensemble = moments(run(kind, COMM_SELF)), Ensemble(COMM_WORLD, 1)
    stop(kind, COMM_WORLD, folder, stops[0])
    stop(kind, ensemble.comm, folder, stops[1], ensemble)
    fields = run(kind, ensemble.comm, ensemble, checkpoint=Checkpoint(folder))
    if COMM_WORLD.rank == 1:  # a group reads without the others
        assert moments(fields) == pytest.approx(expected, rel=1e-8)
    COMM_WORLD.barrier()


def test_a_second_pass_leaves_the_first_until_no_checkpoint_needs_it(folder):
    V = FunctionSpace(box_mesh([4, 4]), "CG", 1)
    solver = FractionalDiffusionSolver(EllipticOperator(V, reaction=1), 0.5)
    data = V.mesh().coordinates[0] - 0.49999, np.linspace(0, 6, 20)  # little survives
    copies, names = [], set()

    def copy(done, *_):
        names.update(named_files(folder / "run"))
        if done in (1, 17):
            copies.append(shutil.copytree(folder / "run", folder / str(len(copies))))

    whole = solver.solve_on_disk(
        *data, checkpoint=Checkpoint(folder / "run", every=8), monitor=copy
    )
    assert any(not path.exists() for path in names)
    for each in copies:
        again = solver.solve_on_disk(*data, checkpoint=Checkpoint(each))
        assert moments(again) == pytest.approx(moments(whole), rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "damage"),
    [("samples", each) for each in ("flipped", "swapped", "truncated", "missing", "pipe")]
    + [(kind, "flipped") for kind in ("exact", "steps")]
    + [pytest.param("samples", "truncated", marks=pytest.mark.parallel(2))],
)
def test_damaged_fields_are_made_again(kind, damage, folder):
    expected, levels = moments(run(kind, COMM_WORLD)), []
    stop(kind, COMM_WORLD, folder, lambda done, _: done == 5)

    def spoil():
        path = named_files(folder)[0]
        data, row = bytearray(path.read_bytes()), 8 * 26
        third = HEADER + 2 * row
        if damage == "swapped":
            data[third:] = data[third + row :] + data[third : third + row]
        data[third] ^= damage == "flipped"
        path.write_bytes(data[: third + 9] if damage == "truncated" else data)
        if damage in ("missing", "pipe"):
            path.unlink()
        if damage == "pipe":
            os.mkfifo(path)

    on_root(COMM_WORLD, spoil)
    options = {
        "checkpoint": Checkpoint(folder, every=19),
        "monitor": lambda n, *_: levels.append(n),
    }
    with pytest.warns(FracparWarning, match="its fields are made again"):
        assert moments(run(kind, COMM_WORLD, **options)) == pytest.approx(expected, **CLOSE)
    assert levels[0] == (3 if kind == "samples" and damage not in ("missing", "pipe") else 1)


@pytest.mark.parallel([1, 2])
def test_damage_after_the_solve_is_refused(folder):
    fields = run("samples", COMM_WORLD, count=3, checkpoint=Checkpoint(folder, every=3))

    def spoil():
        with h5py.File(named_files(folder)[0], "r+") as file:
            assert file["fields"].shape == (3, 26)
            file["fields"][1, 24] += 1

    on_root(COMM_WORLD, spoil)
    assert len(moments([fields[0], fields[2]])) == 2
    with pytest.raises(StorageError, match="checksum"):
        fields[1]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_file_elsewhere_is_written_through_a_link(link, folder):
    stop("samples", COMM_SELF, folder / "run", lambda done, _: done == 5)
    (path,) = named_files(folder / "run")
    link(path.replace(folder / "elsewhere"), path)
    before = path.read_bytes()
    fields = run("samples", COMM_SELF, checkpoint=Checkpoint(folder / "run", every=15))
    assert moments(fields) == pytest.approx(moments(run("samples", COMM_SELF)), **CLOSE)
    assert (folder / "elsewhere").read_bytes() == before


@pytest.mark.parallel([1, 2])
def test_a_full_disk_loses_nothing(folder):
    stop("samples", COMM_WORLD, folder, lambda done, _: done == 5)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (HEADER + 1500, limits[1]))

    try:
        with pytest.raises(StorageError, match="fields-.*could not be written"):
            run("samples", COMM_WORLD, checkpoint=Checkpoint(folder), monitor=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    fields = run("samples", COMM_WORLD, checkpoint=Checkpoint(folder))
    assert moments(fields) == pytest.approx(moments(run("samples", COMM_WORLD)), **CLOSE)


def test_a_kill_around_any_write_of_the_command_loses_nothing(folder, monkeypatch):
    """A copy of the folder is what a kill at that moment leaves."""
    case, output, copies = write_case(folder, CASE), folder / "out", []
    assert in_process("run", case, "-o", output, "--set", "problem.samples=4") == 0
    earlier = (output / "solution.h5").read_bytes()

    def copying(function, when=lambda *_: True):
        def call(*arguments):
            result = function(*arguments)
            if when(*arguments):
                copies.append(shutil.copytree(output, folder / str(len(copies))))
            return result

        return call

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(RowFile, "put", copying(RowFile.put, lambda _, row, at, __: row % 2 > at))
        assert (
            in_process("run", case, "-o", output, "--overwrite", "--set", "checkpoint.every=2") == 0
        )
    assert {path.name for path in output.iterdir()} == {".lock", "solution.h5", "summary.json"}
    assert (copies[0] / "solution.h5").read_bytes() == earlier
    expected, solves = summary(output)["fields"], []
    for each in copies[1:-1]:
        assert in_process("run", case, "-o", each, "--restart") == 0
        assert (summary(each)["fields"], summary(each)["warnings"]) == (expected, [])
        assert not list(each.glob("checkpoint.fields*"))
        solves.append(summary(each)["solves"])
    assert solves == sorted(solves, reverse=True) and set(solves) == {5, 3, 1}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("listed", [5, 4])
def test_firedrake_reads_each_field(listed, folder, monkeypatch):
    monkeypatch.setattr("fracpar.output.solution.MOST_LISTED", listed)
    groups = COMM_WORLD.size if listed == 4 else 1
    assert (
        in_process("run", write_case(folder, CASE), "-o", folder / "out", "--groups", groups) == 0
    )
    with CheckpointFile(str(folder / "out" / "solution.h5"), "r") as file:
        mesh = file.load_mesh("mesh")
        fields = [file.load_function(mesh, "u", idx=index) for index in range(5)]
        history = file.get_timestepping_history(mesh, "u")
    assert list(history.get("index", [])) == list(range(5 if listed == 5 else 0))
    sampler = MaternSampler(fields[0].function_space(), smoothness=1, range=2)
    assert moments(fields) == pytest.approx(moments(map(sampler.sample, range(5))), rel=1e-7)
    integrals = [entry["integral"] for entry in summary(folder / "out")["fields"]]
    assert integrals == pytest.approx([assemble(u * dx) for u in fields], rel=1e-12)


@pytest.mark.parametrize("kind", ["samples", "exact"])
def test_neither_memory_nor_a_checkpoint_grows_with_the_fields(kind, folder):
    def cost(count):
        checkpoint, held = Checkpoint(folder / str(count)), []

        def monitor(done, total, _):
            if done == total == count:
                held.append(tracemalloc.take_snapshot().filter_traces([arrays]))
                checkpoint.request_stop()

        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        tracemalloc.start()
        try:
            with pytest.raises(Interrupted):
                run(kind, COMM_SELF, count=count, cells=20, checkpoint=checkpoint, monitor=monitor)
        finally:
            tracemalloc.stop()
        size = (checkpoint.folder / "checkpoint.h5").stat().st_size
        return np.array([sum(trace.size for trace in held[-1].traces), size])

    assert (-cost(18) + cost(82) < 64 * 8 * 21**2 / 2).all()


def test_only_the_summary_limits_the_number_of_fields(folder, monkeypatch, capsys):
    monkeypatch.setattr("fracpar.run.capacity.total_memory", lambda _: 1e6)
    words = ["check", write_case(folder, CASE), "--set", "mesh.box=[16, 16]", "--set"]
    assert in_process(*words, "problem.samples=800") == 0  # 1.8 MB of fields
    assert in_process(*words, "problem.samples=8000") == 2
    assert "8000 fields" in capsys.readouterr().err


@pytest.mark.parallel([1, 2])
def test_a_field_that_was_read_is_freed():
    fields = run("samples", COMM_WORLD, count=3)
    values = [weakref.ref(u.dat.data_ro.base) for u in fields]
    fields[0]
    assert [each() for each in values] == [None] * 3
