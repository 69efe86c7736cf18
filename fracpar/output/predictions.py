"""The tables of a run with observations."""

import io
from pathlib import Path

import numpy as np
from mpi4py.MPI import Intracomm

from fracpar.data.tables.reading import Table, read_table
from fracpar.data.tables.writing import write_extended
from fracpar.restart.files import write_text

PREDICTIONS, USED = "predictions.csv", "observations_used.csv"
MAPS = ("mean", "std")  # the names of the posterior's fields, and of the predictions' columns


def write_predictions(
    comm: Intracomm, folder: Path, targets: Table | None, columns: np.ndarray
) -> None:
    """Only rank 0 needs the `targets`. `columns` are those of MAPS."""
    text = io.StringIO()
    if targets is not None:
        write_extended(text, targets, dict(zip(MAPS, columns, strict=True)))
    write_text(comm, folder / PREDICTIONS, text.getvalue())


def _header(dimension: int) -> list[str]:
    return [*"xyz"[:dimension], "value"]


def write_used(comm: Intracomm, folder: Path, points: np.ndarray, values: np.ndarray) -> None:
    """The observations as they were read, so that the folder has all that its pictures show."""
    columns = [map(repr, each.tolist()) for each in (*points.T, values)] if comm.rank == 0 else []
    rows = [_header(points.shape[1]), *zip(*columns, strict=True)]
    write_text(comm, folder / USED, "\n".join(map(",".join, rows)) + "\n")


def read_used(folder: Path, dimension: int) -> np.ndarray:
    """[observation, coordinates and value]"""
    return read_table(folder / USED, _header(dimension)).numbers
