"""An HDF5 file with one array, whose rows are added one by one. Nothing here is collective.

A kill can leave a file that the HDF5 library was extending unreadable. So the array is
contiguous, and its rows are written and read at their places without the library, which also
never meets somebody else's file. A row ends with its checksum.
"""

import io
import os
import re
import secrets
import stat
import tempfile
import weakref
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Self

import h5py
import numpy as np

HEADER = 2048  # bytes: HDF5's metadata and some padding, which the array follows
NUMBER = np.dtype("<f8")
BLOCK = 2**17  # numbers that are checked or copied at once
NAME = re.compile(r"checkpoint\.fields-[0-9a-f]{16}\.h5")


def new_name() -> str:
    return f"checkpoint.fields-{secrets.token_hex(8)}.h5"


def named_files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if NAME.fullmatch(path.name)]


def remove_named(folder: Path, keep: Collection[str] = ()) -> None:
    for path in named_files(folder):
        if path.name not in keep:
            _remove(path)


def remove_unnamed(folder: Path) -> None:
    """The files to which no checkpoint has come to refer."""
    for path in folder.glob("*.tmp"):
        if NAME.fullmatch(path.stem):
            _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):  # it costs only space
        path.unlink()


class _HeaderOnly(io.BytesIO):
    def truncate(self, size: int | None = None) -> int:
        return 0  # HDF5 would make room for the array


def _header(rows: int, columns: int) -> bytes:
    """Padding brings the array to the same place, however much metadata this HDF5 writes."""

    def with_padding(size: int) -> tuple[bytes, int]:
        image = _HeaderOnly()
        with h5py.File(image, "w") as file:
            padding = file.create_dataset("padding", (size,), "u1")
            fields = file.create_dataset("fields", (rows, columns), NUMBER, fill_time="never")
            padding[0] = fields[0, 0] = 0  # the first write gives each its place
            offset = fields.id.get_offset()
        return image.getvalue()[:HEADER], offset

    return with_padding(1 + HEADER - with_padding(1)[1])[0]


class RowFile:
    """Rows of `width` numbers. Their checksums start from `name` and the row's index."""

    def __init__(self, descriptor: int, path: Path, name: str, width: int) -> None:
        self._descriptor, self.path, self._name, self._width = descriptor, path, name, width
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def create(cls, folder: Path | None, name: str, width: int) -> Self:
        """It goes with this object unless it is given its name. By default it is in TMPDIR."""
        if folder is None:
            descriptor, temporary = tempfile.mkstemp(prefix="fracpar-")
            os.unlink(temporary)
            return cls(descriptor, Path(temporary), name, width)
        path = folder / f"{new_name()}.tmp"
        file = cls(os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), path, name, width)
        weakref.finalize(file, _remove, path)
        return file

    @classmethod
    def for_reading(cls, path: Path, name: str, width: int) -> Self:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a pipe would be waited for
        file = cls(descriptor, path, name, width)
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise FileNotFoundError(0, "it is not a regular file")
        return file

    def for_adding(self, rows: int) -> Self:
        """After so many rows. They are copied, if a write would reach a file elsewhere."""
        with suppress(OSError):
            descriptor = os.open(self.path, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK)
            same, status = type(self)(descriptor, self.path, *self._kind), os.fstat(descriptor)
            if status.st_nlink == 1 and os.path.samestat(status, os.fstat(self._descriptor)):
                return same
        copy, total = self.create(self.path.parent, *self._kind), rows * (self._width + 1)
        for start in range(0, total, BLOCK):
            copy.put(0, start, self.get(0, start, min(BLOCK, total - start)))
        return copy

    @property
    def _kind(self) -> tuple[str, int]:
        return self._name, self._width

    def _offset(self, row: int, column: int) -> int:
        return HEADER + NUMBER.itemsize * (row * (self._width + 1) + column)

    def _write(self, offset: int, data: memoryview) -> None:
        while len(data):
            written = os.pwrite(self._descriptor, data, offset)
            offset, data = offset + written, data[written:]

    def put(self, row: int, column: int, values: np.ndarray) -> None:
        self._write(self._offset(row, column), values.astype(NUMBER, copy=False).view("u1").data)

    def get(self, row: int, column: int, count: int) -> np.ndarray:
        """NaN beyond the file's end."""
        values, offset = np.full(count, np.nan, NUMBER), self._offset(row, column)
        room = values.view("u1").data
        while len(room) and (read := os.preadv(self._descriptor, [room], offset)):
            offset, room = offset + read, room[read:]
        return values

    def first_checksum(self, row: int) -> int:
        return zlib.crc32(f"{self._name} {row}".encode())

    def put_checksum(self, row: int, checksum: int) -> None:
        self.put(row, self._width, np.array([checksum], NUMBER))

    def has_checksum(self, row: int, checksum: int) -> bool:
        return bool(self.get(row, self._width, 1)[0] == checksum)

    def intact_rows(self, most: int) -> int:
        """The number of rows before the first damaged one."""
        for row in range(most):
            checksum = self.first_checksum(row)
            for start in range(0, self._width, BLOCK):
                values = self.get(row, start, min(BLOCK, self._width - start))
                checksum = zlib.crc32(values.data, checksum)
            if not self.has_checksum(row, checksum):
                return row
        return most

    def sync(self, rows: int) -> None:
        self._write(0, memoryview(_header(rows, self._width + 1)))
        os.fsync(self._descriptor)

    def give_name(self) -> None:
        if self.path.name != self._name:
            self.path = self.path.replace(self.path.with_name(self._name))
