"""Run Gmsh in a child process.

Gmsh keeps global state, which a user's script may be using; it prints, sets the locale and the
environment, and crashes on some files. A new process also starts from the same state each time.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import Answer, Request
from fracpar.validation.extras import require

# With these, a Gmsh that was built with MPI or PETSc would take itself for a rank of this job.
JOB_VARIABLES = ("OMPI_", "PMI", "HYDRA_", "I_MPI_", "SLURM_", "PETSC_OPTIONS")
REQUEST, ANSWER = "request.pickle", "answer.pickle"


def ask_gmsh(request: Request) -> Answer:
    try:
        require("gmsh", "cad")
    except OSError as error:
        raise InputError(
            f"the gmsh package cannot load its library ({error}). Install what it names; on "
            "Debian, libglu1-mesa, libxcursor1, libxft2 and libxinerama1."
        ) from error
    try:
        with tempfile.TemporaryDirectory(prefix="fracpar-cad-") as name:
            folder = Path(name)
            (folder / REQUEST).write_bytes(pickle.dumps(request))
            status = _run_child(folder)
            answer = pickle.loads((folder / ANSWER).read_bytes()) if status == 0 else None
    except OSError as error:
        raise InputError(
            f"Gmsh could not be started in a temporary folder ({error}). Set TMPDIR to a folder "
            "that can be written."
        ) from error
    if answer is None:
        cause = f"signal {-status}" if status < 0 else f"exit code {status}"
        raise InputError(
            f"Gmsh crashed on this file ({cause}). The file may be damaged, or its mesh too large "
            "for the memory. Export it again, or try another cell_size."
        )
    if isinstance(answer, InputError):
        raise answer
    return answer


def _run_child(folder: Path) -> int:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(JOB_VARIABLES)}
    search_path = [str(Path(__file__).parents[3]), *sys.path]
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(each) for each in search_path)
    # One thread, so that the bits do not depend on the machine's load or settings.
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
    # In its own session the child misses the signals that ask a run for a checkpoint.
    # It ends when its input is closed, so it does not outlive this process or this block.
    with subprocess.Popen(
        [sys.executable, "-m", "fracpar.mesh.cad.kernel"],
        cwd=folder,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as child:
        return child.wait()
