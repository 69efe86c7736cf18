"""A folder that one job has to itself."""

import fcntl
import os
import time
import weakref
from contextlib import suppress
from pathlib import Path

from mpi4py.MPI import Intracomm

from fracpar.errors import InputError, warn
from fracpar.parallel.failures import on_root
from fracpar.restart.files import reserve, write_without_locks

LOCK_PATIENCE = 5.0  # seconds; the ranks of a killed job may outlive its launcher a little


def _patience() -> float:
    text = os.environ.get("FRACPAR_LOCK_WAIT") or str(LOCK_PATIENCE)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"FRACPAR_LOCK_WAIT is {text!r}; it must be a number of seconds.")


class FolderLock:
    """Held by the operating system, which releases it when the process ends, however it does."""

    _held: "weakref.WeakValueDictionary[Path, FolderLock]" = weakref.WeakValueDictionary()

    def __init__(self, folder: Path) -> None:
        self.is_supported = True
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path = folder / ".lock"
            if path.is_symlink() or path.is_fifo():  # which no job of ours has locked
                path.unlink(missing_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            weakref.finalize(self, os.close, descriptor)
            reserve(folder / f".probe{os.getpid()}", 1)
        except OSError as error:
            raise InputError(
                f"The folder {folder} cannot be written to: {error.strerror}. Choose another."
            ) from None
        deadline = time.monotonic() + _patience()
        while not self._try(descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another job is running in {folder}. Wait for it, or choose another folder. "
                    f"If its node has died and the file server keeps its lock, remove {path}."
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
    def acquire(cls, comm: Intracomm, folder: Path) -> "FolderLock | None":
        """Rank 0's lock, to be kept for as long as it should hold."""
        locks = []

        def lock() -> bool:
            locks.append(cls._held.get(folder.resolve()) or cls(folder))
            cls._held[folder.resolve()] = locks[0]
            return locks[0].is_supported

        if not on_root(comm, lock):
            write_without_locks()
            warn(f"The file system of {folder} has no locks. Do not start a second job in it.")
        return locks[0] if locks else None
