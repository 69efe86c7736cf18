"""Fields that a loop has finished with, such as samples and snapshots, in memory or on disk."""

import errno
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import gettempdir

import numpy as np
from firedrake.petsc import PETSc

from fracpar.cost import Cost
from fracpar.errors import InputError, StorageError, warn
from fracpar.fem.free_nodes import FreeNodes
from fracpar.parallel.failures import collective, on_root
from fracpar.parallel.groups import Groups
from fracpar.restart.files import storing
from fracpar.restart.row_file import RowFile, new_name

TAG = 24_191  # keeps these messages apart from any of the user's


@dataclass(frozen=True)
class Disk:
    """Where series go: into a checkpoint's folder, or each group's into its temporary folder."""

    nodes: FreeNodes
    groups: Groups
    cost: Cost
    folder: Path | None


class DiskSeries:
    """A row for each field, with the nodes in the order of their keys, whatever the ranks.

    A group's first rank does all its reading and writing, one rank's part at a time, as network
    file systems may mix up what several machines write into one block.
    """

    def __init__(self, disk: Disk, name: str | None = None) -> None:
        self._disk, self._nodes, self._comm = disk, disk.nodes, disk.nodes.comm
        self.name: str = name or disk.groups.everyone.bcast(new_name())
        self._path = (disk.folder or Path(gettempdir())) / self.name
        self._writes = disk.groups.leads or disk.folder is None
        self._width, self._count = self._nodes.space.dim(), 0
        self._file: RowFile | None = None

    def __len__(self) -> int:
        return self._count

    def recover(self, count: int) -> None:
        """Go on from the stored file's first fields: so many, unless some are damaged."""

        def intact_rows() -> int:
            try:
                stored = RowFile.for_reading(self._path, self.name, self._width)
                rows = stored.intact_rows(count)
            except PermissionError:
                raise InputError(
                    f"{self._path} cannot be read. Mend its permissions, or remove it."
                ) from None
            except OSError:
                return 0
            self._file = stored.for_adding(rows) if rows else None
            return rows

        with storing(self._path):
            self._count = on_root(self._disk.groups.everyone, intact_rows)
        if self._count < count:
            warn(f"{self._path} is missing, truncated or corrupt: its fields are made again.")

    @cached_property
    def _starts(self) -> np.ndarray:
        """Of each rank's part of a row, and the end of the last."""
        size = len(self._nodes.numbering.to_canonical(self._nodes.numbering.keys))
        return np.cumsum([0, *self._comm.allgather(size)])

    def append(self, field: np.ndarray) -> None:
        """All groups call it."""
        with self._disk.cost.checkpointing(), storing(self._path), self._disk.groups.together():
            if self._writes:
                values = np.zeros(self._nodes.space.dof_dset.size)
                values[self._nodes.indices] = field
                self._write(self._nodes.numbering.to_canonical(values))
        self._count += 1
        self._free_dropped()

    def _free_dropped(self) -> None:
        """On several ranks, PETSc keeps the values of a dropped Function until it is told to."""
        PETSc.garbage_cleanup(self._comm)

    def _write(self, own: np.ndarray) -> None:
        comm, row, starts = self._comm, self._count, self._starts
        with collective(comm):
            if comm.rank:
                comm.Ssend(own, 0, TAG)
                return
            parts = self._received(own)
            try:
                self._file = self._file or RowFile.create(self._disk.folder, self.name, self._width)
                checksum = self._file.first_checksum(row)
                for start, part in zip(starts, parts, strict=False):
                    self._file.put(row, int(start), part)
                    checksum = zlib.crc32(part.data, checksum)
                self._file.put_checksum(row, checksum)
            finally:
                for _ in parts:  # no rank is left waiting
                    pass

    def _received(self, own: np.ndarray) -> Iterator[np.ndarray]:
        yield own
        for rank in range(1, self._comm.size):
            part = np.empty(self._starts[rank + 1] - self._starts[rank])
            self._comm.Recv(part, rank, TAG)
            yield part

    def share(self) -> None:
        """All groups call it. Each may then read the fields so far, without the others."""
        groups = self._disk.groups
        if groups.across.size == 1 or self._disk.folder is None or not self._count:
            return
        with storing(self._path):
            path = on_root(groups.everyone, self.sync)
            with collective(groups.everyone):
                if self._comm.rank == 0 and not self._writes:
                    self._file = RowFile.for_reading(path, self.name, self._width)

    def __getitem__(self, row: int) -> np.ndarray:
        comm, starts = self._comm, self._starts
        self._free_dropped()
        with self._reading(), collective(comm):
            if comm.rank:
                own = np.empty(starts[comm.rank + 1] - starts[comm.rank])
                comm.Recv(own, 0, TAG)
            else:
                own = self._hand_out(row)
        return self._nodes.numbering.from_canonical(own)[self._nodes.indices]

    def _hand_out(self, row: int) -> np.ndarray:
        """Gives the first rank's part."""
        assert self._file is not None
        file, starts, served = self._file, self._starts.tolist(), 1
        try:
            own = file.get(row, 0, starts[1])
            checksum = zlib.crc32(own.data, file.first_checksum(row))
            for rank in range(1, self._comm.size):
                part = file.get(row, starts[rank], starts[rank + 1] - starts[rank])
                checksum, served = zlib.crc32(part.data, checksum), rank + 1
                self._comm.Send(part, rank, TAG)
        finally:
            for rank in range(served, self._comm.size):  # no rank is left waiting
                self._comm.Send(np.empty(0), rank, TAG)
        if not file.has_checksum(row, checksum):
            raise OSError(errno.EIO, "its checksum does not match")
        return own

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"{self._path} has been damaged since it was written: {error.strerror}. "
                "Restart, to have its fields made again."
            ) from None

    def release(self, row: int) -> None:
        """The row takes no memory."""

    def sync(self) -> Path:
        """For the first rank of all: bring the fields so far onto the disk, and say where."""
        assert self._file is not None
        self._file.sync(self._count)
        return self._file.path

    def give_name(self) -> None:
        """For the first rank of all, when a checkpoint is about to refer to the file."""
        assert self._file is not None
        self._file.give_name()


class MemorySeries:
    """For a caller who is to get all fields at once, and has no checkpoint."""

    def __init__(self) -> None:
        self._fields: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._fields)

    def append(self, field: np.ndarray) -> None:
        self._fields.append(field.copy())

    def share(self) -> None:
        """Each group has its own."""

    def __getitem__(self, row: int) -> np.ndarray:
        return self._fields[row]

    def release(self, row: int) -> None:
        """It will not be read again."""
        self._fields[row] = np.empty(0)


Series = DiskSeries | MemorySeries
