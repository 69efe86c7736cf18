"""Files that are either whole or absent, and a folder that one job has to itself."""

import errno
import fcntl
import os
import shutil
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from firedrake import CheckpointFile
from firedrake.petsc import PETSc

from fracpar.errors import InputError, StorageError, warn
from fracpar.parallel import Comm, on_root

BYTES_PER_POINT = 110  # what CheckpointFile writes for each DMPlex point, with a margin
LOCK_PATIENCE = 5.0  # seconds; the ranks of a killed job may outlive its launcher a little


def temporary(path: Path) -> Path:
    return path.with_name(f"{path.name}.tmp")


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a StorageError."""
    try:
        yield
    except (OSError, PETSc.Error) as error:
        with suppress(OSError):
            temporary(path).unlink()
        cause = getattr(error, "strerror", None) or "HDF5 failed to write it"
        raise StorageError(
            f"{path} could not be written: {cause}. Earlier files are intact: free some space or "
            "mend the folder's permissions, and restart."
        ) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path, keep_as: Path | None = None) -> None:
    """Give the temporary file its name, once it is on the disk. Not collective."""
    _sync(temporary(path))
    if keep_as is not None and path.exists():
        path.replace(keep_as)
    temporary(path).replace(path)
    with suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


def write_text(comm: Comm, path: Path, text: str) -> None:
    def write() -> None:
        temporary(path).write_text(text, encoding="utf-8")
        publish(path)

    with storing(path):
        on_root(comm, write)


def _reserve(path: Path, size: int) -> None:
    """Fail now for want of space: parallel HDF5 can hang when it fails on one rank."""
    path.unlink(missing_ok=True)
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, f"No space left on device for {size / 1e6:.1f} MB")
    with path.open("wb") as file:
        os.posix_fallocate(file.fileno(), 0, min(size, 2**30))  # meets quotas and size limits too
    path.unlink()


def write_hdf5(path: Path, mesh: Any, values: int, fill: Callable[[Any], None]) -> None:
    """Write the mesh, and what `fill` adds, to the temporary file. `values` counts its numbers."""
    points = mesh.comm.allreduce(mesh.topology_dm.getChart()[1])
    size = BYTES_PER_POINT * points + 9 * values + 200_000
    on_root(mesh.comm, lambda: _reserve(temporary(path), size))
    with CheckpointFile(str(temporary(path)), "w", comm=mesh.comm) as file:
        file.save_mesh(mesh)
        fill(file)
        file.h5pyfile.flush()
    mesh.comm.barrier()


class FolderLock:
    """Held by the operating system, which releases it when the process ends, however it does."""

    _held: "weakref.WeakValueDictionary[Path, FolderLock]" = weakref.WeakValueDictionary()

    def __init__(self, folder: Path) -> None:
        self.is_supported = True
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
            weakref.finalize(self, os.close, descriptor)
            _reserve(folder / f".probe{os.getpid()}", 1)
        except OSError as error:
            raise InputError(
                f"The folder {folder} cannot be written to: {error.strerror}. Choose another."
            ) from None
        deadline = time.monotonic() + LOCK_PATIENCE
        while not self._try(descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another job is running in {folder}. Wait for it, or choose another folder."
                )
            time.sleep(0.2)

    def _try(self, descriptor: int) -> bool:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        except OSError:
            self.is_supported = False
        return True

    @classmethod
    def acquire(cls, comm: Comm, folder: Path) -> "FolderLock | None":
        """Rank 0's lock, to be kept for as long as it should hold."""
        locks = []

        def lock() -> bool:
            locks.append(cls._held.get(folder.resolve()) or cls(folder))
            cls._held[folder.resolve()] = locks[0]
            return locks[0].is_supported

        if not on_root(comm, lock):
            warn(f"The file system of {folder} has no locks. Do not start a second job in it.")
        return locks[0] if locks else None
