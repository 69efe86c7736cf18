"""loopy's caches, on a file system without locks.

pytools opens them as SQLite files while Firedrake is imported, even if caching is turned off.
Where a lock fails with ENOSYS that raises; with ENOLCK it tries again for ever.
"""

import fcntl
import os
import sqlite3
from pathlib import Path


def has_locks(folder: Path) -> bool:
    try:
        descriptor = os.open(folder / ".lock", os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o666)
    except OSError:
        return True  # a folder that is only read, for all we know
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # shared, so no rank is in the way
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return True


class _SQLite:
    """The module sqlite3, as pytools sees it."""

    def __init__(self) -> None:
        self.without_locks: set[Path] = set()

    def connect(self, file: str, *arguments: object, **options: object) -> sqlite3.Connection:
        folder = Path(file).parent
        if folder in self.without_locks or not has_locks(folder):
            self.without_locks.add(folder)
            file = ":memory:"
        return sqlite3.connect(file, *arguments, **options)  # type: ignore[call-overload]

    def __getattr__(self, name: str) -> object:
        return getattr(sqlite3, name)


def keep_in_memory_without_locks() -> set[Path]:
    """For caches that are opened from now on. The set fills with their folders."""
    from pytools import persistent_dict

    guarded = _SQLite()
    if vars(persistent_dict).get("sqlite3") is sqlite3:  # else it stores them in another way
        vars(persistent_dict)["sqlite3"] = guarded
    return guarded.without_locks
