"""The files that fracpar writes into an output folder."""

import shutil
from contextlib import suppress
from pathlib import Path

from mpi4py.MPI import Intracomm

from fracpar.files.writing import remove_links
from fracpar.output.predictions import MAPS, PREDICTIONS, USED
from fracpar.output.solution import SOLUTION
from fracpar.output.summary import SUMMARY
from fracpar.parallel.failures import on_root
from fracpar.restart.checkpoint_file import NEWEST, PREVIOUS
from fracpar.restart.row_file import named_files, remove_named

RESULTS = (SUMMARY, SOLUTION, NEWEST, PREVIOUS)
PICTURES = ("solution.png", "profile.png", "mesh.png", "adaptation.png")


def holds_results(comm: Intracomm, folder: Path) -> bool:
    return on_root(comm, lambda: any((folder / name).exists() for name in RESULTS))


def remove_fields(folder: Path) -> None:
    """Remove the solution in all its forms. Not collective."""
    fields, files = ["u"], [SOLUTION, *PICTURES]
    if (folder / USED).exists():  # else such files are the user's own
        fields += MAPS
        files += [PREDICTIONS, *(f"{name}.png" for name in MAPS), USED]
    for name in fields:
        remove_links(folder / "vtk", folder / "vtk" / name)
        (folder / "vtk" / f"{name}.pvd").unlink(missing_ok=True)
        shutil.rmtree(folder / "vtk" / name, ignore_errors=True)
    for name in files:
        (folder / name).unlink(missing_ok=True)


def remove_results(folder: Path) -> None:
    """Remove all that fracpar writes. Not collective."""
    for name in RESULTS:
        (folder / name).unlink(missing_ok=True)
    remove_named(folder)
    remove_fields(folder)


def remove_series(folder: Path) -> None:
    """Remove the files of fields, and the checkpoints that need them. Not collective."""
    with suppress(OSError):  # they cost only space
        if named_files(folder):
            for name in (PREVIOUS, NEWEST):
                (folder / name).unlink(missing_ok=True)
            remove_named(folder)
