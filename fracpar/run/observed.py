"""The rows of a case's observations and targets."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py.MPI import Intracomm

from fracpar.case.binding.binding import naming
from fracpar.case.case import Case
from fracpar.data.tables.reading import Table, read_table
from fracpar.errors import InputError, warn
from fracpar.parallel.failures import collective
from fracpar.restart.fingerprint import Fingerprint
from fracpar.stochastic.kriging.observations import Points

MOST_LISTED = 5  # rows in a warning


@dataclass(frozen=True)
class Rows:
    """Those that have all their numbers, on every rank. Only rank 0 has the `table`."""

    path: Path
    numbers: np.ndarray
    lines: np.ndarray
    is_complete: np.ndarray  # for each row of the table
    table: Table | None

    def name(self, index: int) -> str:
        return f"{self.path}, row {self.lines[index]}"

    def digest(self) -> str:
        return hashlib.sha256((self.numbers + 0.0).tobytes()).hexdigest()[:16]


def _read_rows(path: Path, columns: Sequence[str], comm: Intracomm, outcome: str) -> Rows:
    with collective(comm):
        table = read_table(path, columns) if comm.rank == 0 else None
    numbers, lines = comm.bcast(table and (table.numbers, table.lines))
    is_complete = ~np.isnan(numbers).any(axis=1)
    if not is_complete.any():
        raise InputError(f"{path}: no row has numbers in all of {', '.join(columns)}.")
    if len(lacking := lines[~is_complete]):
        listed = ", ".join(map(str, lacking[:MOST_LISTED])) + ", …" * (len(lacking) > MOST_LISTED)
        warn(
            f"{path}: a number is missing in {len(lacking)} of {len(lines)} rows, which "
            f"{outcome}: row {listed}."
        )
    return Rows(path, numbers[is_complete], lines[is_complete], is_complete, table)


class Observed:
    """The targets are the case's probes, and then the rows to predict at."""

    def __init__(self, case: Case, comm: Intracomm) -> None:
        assert (settings := case.observations) is not None
        self.settings, axes = settings, settings.coordinates
        own_noise = [settings.noise] if isinstance(settings.noise, str) else []
        with naming(case, "observations.file"):
            columns = [*axes, settings.value, *own_noise]
            self.rows = rows = _read_rows(settings.file, columns, comm, "are skipped")
        self.points = Points(rows.numbers[:, : len(axes)].copy(), rows.name)
        self.values = rows.numbers[:, len(axes)].copy()
        self.noise = rows.numbers[:, -1].copy() if own_noise else settings.noise
        self.wanted, self.probe_count = None, len(case.output.probes)
        places = [np.reshape(case.output.probes, (-1, len(axes)))]
        if settings.predict is not None:
            with naming(case, "observations.predict"):
                self.wanted = _read_rows(settings.predict, axes, comm, "get no prediction")
            places.append(self.wanted.numbers)
        self.targets = Points(np.vstack(places), self._target_name)

    def _target_name(self, index: int) -> str:
        if index < self.probe_count or self.wanted is None:
            return f"output.probes[{index}]"
        return self.wanted.name(index - self.probe_count)

    def fingerprint(self) -> Fingerprint:
        """Of the numbers, so that a file may move or be saved anew, but they not change."""
        settings = self.settings
        return Fingerprint(
            {
                "observations.file": self.rows.digest(),
                "observations.predict": self.wanted and self.wanted.digest(),
                "observations.noise": None if isinstance(settings.noise, str) else settings.noise,
                "observations.mean": settings.mean,
                "observations.fit": settings.fit,
            }
        )
