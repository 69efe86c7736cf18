"""Call a function in a child process, so that a library that crashes or hangs ends only that."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fracpar.errors import InputError

# With these, a library that was built with MPI or PETSc would take itself for a rank of this job.
JOB_VARIABLES = ("OMPI_", "PMI", "HYDRA_", "I_MPI_", "SLURM_", "PETSC_OPTIONS")
REQUEST, ANSWER = "request.pickle", "answer.pickle"  # our own, in a folder that is ours alone

T = TypeVar("T")


class Crash(Exception):
    """The child ended without an answer. The text says how; the caller adds the cure."""


def isolated(function: Callable[..., T], *arguments: object, seconds: float | None = None) -> T:
    """`function` is a module's own, and that module does not import Firedrake or MPI.

    `seconds` limits the child's CPU time. It starts in this process's working folder. It may
    raise fracpar's errors, an OSError or a MemoryError; any other counts as a `Crash`.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="fracpar-") as name:
            folder = Path(name)
            (folder / REQUEST).write_bytes(pickle.dumps((function, arguments, seconds)))
            status = _run_child(folder)
            answer = pickle.loads((folder / ANSWER).read_bytes()) if status == 0 else None
    except OSError as error:
        raise InputError(
            f"a process could not be started in a temporary folder ({error}). Set TMPDIR to a "
            "folder that can be written."
        ) from error
    if answer is None:
        raise Crash(f"signal {-status}" if status < 0 else f"exit code {status}")
    result, error_raised = answer
    if error_raised is not None:
        raise error_raised
    return result


def _run_child(folder: Path) -> int:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(JOB_VARIABLES)}
    search_path = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(each) for each in search_path)
    # One thread, so that the bits do not depend on the machine's load or settings.
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
    environment["HDF5_USE_FILE_LOCKING"] = "FALSE"  # it only reads, and locks may not work
    # In its own session the child misses the signals that ask a run for a checkpoint.
    # It ends when its input is closed, so it does not outlive this process or this block.
    # -P keeps the working folder, which may be somebody's shared results, off the search path.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "fracpar.files.child", str(folder)],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as child:
        return child.wait()
