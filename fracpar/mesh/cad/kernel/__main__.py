"""The child process: answer the request in the working folder."""

import os
import pickle
import threading
from pathlib import Path

import gmsh

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import Answer
from fracpar.mesh.cad.kernel.answer import answer_request
from fracpar.mesh.cad.process import ANSWER, REQUEST


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    request = pickle.loads(Path(REQUEST).read_bytes())
    answer: Answer | InputError
    try:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        answer = answer_request(request)
    except InputError as error:
        answer = error
    except Exception as error:  # Gmsh raises no narrower class
        answer = InputError(
            f"Gmsh failed on this file ({error}). Repair the part in a CAD program, and export it "
            "again as STEP."
        )
    Path(ANSWER).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main()
