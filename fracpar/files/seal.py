"""A checksum at the end of a file. HDF5 keeps none for data, and ignores what follows its own.

It tells of damage, not of who wrote the file. HDF5 drops it when it changes the file.
"""

import errno
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from fracpar.errors import InputError
from fracpar.files.isolation import Crash, isolated

TRAILER = struct.Struct("<8sQQ")  # the mark, the length before the trailer, the checksum
MARK = b"fracpar\0"
BLOCK = 2**24
HDF5_END = struct.Struct("<40xQ")  # in the oldest superblock, which is the one that PETSc writes
PATIENCE_SECONDS, SECONDS_PER_BYTE = 10.0, 1e-6  # of CPU time; a tenth of that is needed
FILE_SYSTEM_FAULTS = {  # and their cures
    # That variable overrides the request to open a file without a lock.
    **dict.fromkeys([errno.ENOLCK, errno.ENOSYS, errno.EAGAIN], "Unset HDF5_USE_FILE_LOCKING."),
    **dict.fromkeys([errno.EIO, errno.ESTALE], "Check the file system, and try again."),
    errno.ENOENT: "Put it in a folder that all nodes share.",
}

T = TypeVar("T")


class Seal(NamedTuple):
    length: int
    checksum: int


def checksum(path: Path, length: int, share: int = 0, shares: int = 1) -> int:
    """The shares' values add up to the same, however many there are."""
    total = 0
    with path.open("rb") as file:
        for number in range(share, -(-length // BLOCK), shares):
            file.seek(number * BLOCK)
            total += zlib.crc32(file.read(min(BLOCK, length - number * BLOCK)), number)
    return total


def append_seal(path: Path, seal: Seal) -> None:
    with path.open("ab") as file:
        file.write(TRAILER.pack(MARK, *seal))


def read_seal(path: Path) -> Seal | None:
    """None if the file has none. What is left of a damaged one fits no file."""
    length = path.stat().st_size - TRAILER.size
    if not path.is_file():  # a pipe would be waited for
        raise OSError(0, "it is not a regular file")
    with path.open("rb") as file:
        (end,) = HDF5_END.unpack(file.read(HDF5_END.size).ljust(HDF5_END.size))
        file.seek(max(length, 0))
        mark, stated, total = TRAILER.unpack(file.read(TRAILER.size).ljust(TRAILER.size))
    if (mark, stated) == (MARK, length):
        return Seal(length, total)
    return Seal(0, -1) if mark == MARK or end == length else None


def read_undamaged(read: Callable[[Path], T], path: Path) -> T:
    """Call `read` here if the file's seal holds, and in a child process if it has none."""
    seal = read_seal(path)
    if seal is None:
        return read_isolated(read, path)
    check_checksum(checksum(path, seal.length), seal)
    return read(path)


def check_checksum(total: int, seal: Seal) -> None:
    if total != seal.checksum:
        raise corrupt("its checksum does not match")


def read_isolated(read: Callable[[Path], T], path: Path) -> T:
    seconds = PATIENCE_SECONDS + SECONDS_PER_BYTE * path.stat().st_size
    try:
        return isolated(read, path, seconds=seconds)
    except Crash as crash:
        raise corrupt(f"the HDF5 library failed on it with {crash}") from None


@contextmanager
def reporting_damage(path: Path | None = None) -> Iterator[None]:
    """Put any error in this block down to the file. The message starts with `path`, if given."""
    start = "" if path is None else f"{path}: "
    try:
        yield
    except InputError as error:
        raise InputError(f"{start}{error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{start}the file cannot be read. Mend its permissions.") from error
    except MemoryError:
        raise InputError(f"{start}it is corrupt, or too large for one rank's memory.") from None
    except Exception as error:  # h5py and Firedrake report damage with errors of many kinds
        if isinstance(error, OSError) and error.errno in FILE_SYSTEM_FAULTS:
            raise InputError(
                f"{start}the file cannot be read: {os.strerror(error.errno)}. Its contents may be "
                f"sound. {FILE_SYSTEM_FAULTS[error.errno]}"
            ) from error
        raise InputError(start + str(corrupt(f"{type(error).__name__}: {error}"))) from error


def corrupt(cause: str) -> InputError:
    shown = "".join(filter(str.isprintable, " ".join(cause.split())))[:200]
    return InputError(f"the file is truncated or corrupt ({shown}). Write or copy it again.")
