"""Compile a case's kernels into FIREDRAKE_CACHE_DIR by solving a small version of it, once.

Usage, on one rank: warm_cache.py COARSE_MESH CASE.toml [options of `fracpar run`]
COARSE_MESH stands in for the case's mesh file, and may be "".
"""

import fcntl
import hashlib
import io
import json
import os
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import TextIO

from fracpar import InputError, __version__
from fracpar.case.case import Case
from fracpar.case.reader import read_case
from fracpar.cli import arguments
from fracpar.cli.main import main as fracpar

MOST_CELLS = 8  # per direction
PATIENCE = 600  # seconds; a file server may keep the lock of a node that has died
SOLVED = (0, 3)  # exit codes; so small a run need not meet the tolerances


def shrinking_settings(case: Case, coarse_mesh: str) -> list[str]:
    """They cut the work and leave the forms, and so the kernels, as they are."""
    settings = []
    if case.mesh.box is None:
        settings.append(f"mesh.file={Path(coarse_mesh).resolve()}")
    else:
        settings.append(f"mesh.box={[min(count, MOST_CELLS) for count in case.mesh.box]}")
    settings.append(f"mesh.refine={min(case.mesh.refine, 1)}")
    settings.append(f"mesh.layers={min(case.mesh.layers, 1)}")
    settings.append(f"mesh.corner_layers={min(case.mesh.corner_layers, 1)}")
    if "steps" in case.method.options:
        settings.append("method.steps=2")
    if "time_steps" in case.problem.in_force():
        settings.append("problem.time_steps=2")
    if "samples" in case.problem.in_force():
        settings.append("problem.samples=1")
    if case.adapt is not None:
        settings.append("adapt.max_steps=1")
    return settings


def identity(case: Case) -> str:
    settings = {name: table for name, table in case.as_dict().items() if name != "checkpoint"}
    text = json.dumps([settings, __version__, version("firedrake")], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def solve_quietly(path: Path, settings: list[str]) -> int:
    """The small run's numbers would mislead in the job's log."""
    printed = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(printed),
        redirect_stderr(printed),
    ):
        status = fracpar(["run", str(path), "-o", folder, *(f"--set={s}" for s in settings)])
    if status not in SOLVED:
        print(f"The small run that warms the kernel cache said:\n{printed.getvalue()}", end="")
    return status


def wait_for(lock: TextIO) -> None:
    """Without the lock, jobs that start together each do the work, which does no harm."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            time.sleep(0.2)
        except OSError:  # the file system has no locks
            return
        else:
            return


def main(coarse_mesh: str, *words: str) -> int:
    try:
        options, _ = arguments.parse(["run", *words])
        case = read_case(options.case, options.set)
        if case.observations is not None:
            print("Observations cannot be shrunk: the ranks compile as they go.")
            return 0
        if case.mesh.box is None and not coarse_mesh:
            print("The mesh is from a file and WARM_MESH is empty: the ranks compile as they go.")
            return 0
        settings = [*options.set, *shrinking_settings(case, coarse_mesh)]
        small_case = read_case(options.case, settings)
    except InputError as error:
        print(f"Cannot warm the kernel cache: {error}")
        return 2

    mark = Path(os.environ["FIREDRAKE_CACHE_DIR"], "warmed", identity(small_case))
    mark.parent.mkdir(parents=True, exist_ok=True)
    with mark.with_suffix(".lock").open("w") as lock:
        wait_for(lock)
        if mark.exists():
            print("The kernel cache is warm.")
            return 0
        print("Warming the kernel cache.", flush=True)
        status = solve_quietly(options.case, settings)
        if status not in SOLVED:
            return status
        mark.touch()
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
