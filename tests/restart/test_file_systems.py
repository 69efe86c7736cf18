"""File systems and operating systems that lack locks, or a way to set space aside."""

import errno
import fcntl
import os
import subprocess
import sys
import time

import pytest
from command import ROOT, finish, summary, write_case
from failing_locks import without_locks

from fracpar import InputError
from fracpar.restart.files import reserve
from fracpar.restart.lock import FolderLock

CASE = """
[mesh]
file = "stored.h5"
[problem]
exponent = 0.5
source = 1
[checkpoint]
every = 4
"""
COMMANDS = """
import sys
from fracpar.cli.main import main

sys.exit(main(["convert", sys.argv[1], "stored.h5"]) or main(["run", "case.toml", "-o", "out"]))
"""
LIBRARY = """
import sys
from pathlib import Path
from fracpar import read_mesh
from fracpar.cli.main import main

for name in ("out/solution.h5", "mesh.h5m"):
    print("cells:", read_mesh(name).mesh.num_cells())
Path("out/summary.json").unlink()
sys.exit(main(["run", "case.toml", "-o", "out", "--restart"]))
"""


def run(folder, words, environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = dict(os.environ) | environment
    return finish(subprocess.Popen(words, cwd=folder, env=environment, **options), timeout=200)


def test_without_locks_a_run_warns_once_and_goes_on(folder, tmp_path):
    import meshio

    write_case(folder, CASE)
    words = [
        "mpiexec",
        "-n",
        "2",
        sys.executable,
        "-c",
        COMMANDS,
        ROOT / "demos/meshes/l-shape.msh",
    ]
    romio = {"OMPI_MCA_io": "^ompio"}  # the MPI-IO of MPICH
    status, command = run(folder, words, without_locks(tmp_path, "ENOSYS") | romio)
    assert status == 0, command
    first = summary(folder / "out")

    triangle = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]], [("triangle", [[0, 1, 2]])])
    triangle.write(folder / "mesh.h5m")
    status, library = run(
        folder, [sys.executable, "-c", LIBRARY], without_locks(tmp_path, "ENOLCK")
    )
    assert status == 0, library
    cells = len(meshio.read(words[-1]).get_cells_type("triangle"))
    assert f"cells: {cells}\n" in library and "cells: 1\n" in library
    assert "Continuing from the checkpoint" in library
    assert summary(folder / "out")["integral"] == pytest.approx(first["integral"], rel=1e-9)
    for printed in (command, library):
        assert printed.count("loopy's cache stays in memory") == 1
        assert printed.count("Do not start a second job") == 1


def test_a_requeued_job_waits_for_the_lock_of_a_dead_node(tmp_path, monkeypatch):
    def held_for_a_while(*_):
        if time.monotonic() < released:
            raise BlockingIOError

    released = time.monotonic() + 1000
    monkeypatch.setattr(fcntl, "lockf", held_for_a_while)
    monkeypatch.setattr("fracpar.restart.lock.LOCK_PATIENCE", 0)
    with pytest.raises(InputError, match=r"If its node has died.*remove .*\.lock"):
        FolderLock(tmp_path)
    monkeypatch.setenv("FRACPAR_LOCK_WAIT", "60")
    released = time.monotonic() + 0.5
    assert FolderLock(tmp_path).is_supported
    for wrong in ("a minute", "-1", "nan"):
        monkeypatch.setenv("FRACPAR_LOCK_WAIT", wrong)
        with pytest.raises(InputError, match="must be a number of seconds"):
            FolderLock(tmp_path)


@pytest.mark.parametrize("code", [None, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS])
def test_space_is_checked_without_posix_fallocate(tmp_path, monkeypatch, code):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    if code is not None:
        monkeypatch.setattr(os, "posix_fallocate", failing(code), raising=False)
    reserve(tmp_path / "file", 10_000)
    assert not any(tmp_path.iterdir())
    with pytest.raises(OSError, match="No space left"):
        reserve(tmp_path / "file", 2**62)


def test_a_quota_is_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.EDQUOT), raising=False)
    with pytest.raises(OSError, match="quota"):
        reserve(tmp_path / "file", 10_000)


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail
