"""Files that are either whole or absent."""

import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from firedrake import CheckpointFile
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.errors import StorageError
from fracpar.files.writing import create
from fracpar.parallel.failures import on_root

BYTES_PER_POINT = 110  # what CheckpointFile writes for each DMPlex point, with a margin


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


def write_text(comm: Intracomm, path: Path, text: str) -> None:
    def write() -> None:
        with create(temporary(path)) as file:
            file.write(text.encode())
        publish(path)

    with storing(path):
        on_root(comm, write)


def reserve(path: Path, size: int) -> None:
    """Fail now for want of space: parallel HDF5 can hang when it fails on one rank."""
    path.unlink(missing_ok=True)
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, f"No space left on device for {size / 1e6:.1f} MB")
    with create(path) as file:
        _allocate(file.fileno(), min(size, 2**30))
    path.unlink()


def _allocate(descriptor: int, size: int) -> None:
    """Meets limits on a file's size, and quotas too where space can be set aside."""
    if hasattr(os, "posix_fallocate"):  # not on macOS
        try:
            return os.posix_fallocate(descriptor, 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # as on ZFS
                raise
    os.ftruncate(descriptor, size)


def write_without_locks() -> None:
    """MPICH's and Intel's MPI-IO lock a file to merge small writes, and abort if they cannot."""
    os.environ.setdefault("ROMIO_HINTS", str(Path(__file__).with_name("romio.hints")))


def _can_lock(probe: Path) -> bool:
    with create(probe) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
        finally:
            probe.unlink()
    return True


@contextmanager
def writing_hdf5(path: Path, mesh: MeshGeometry, values: int) -> Iterator[CheckpointFile]:
    """The temporary file, with the mesh in it, for the caller to add so many `values`."""
    points = mesh.comm.allreduce(mesh.topology_dm.getChart()[1])
    size = BYTES_PER_POINT * points + 9 * values + 200_000
    on_root(mesh.comm, lambda: reserve(temporary(path), size))
    if not on_root(mesh.comm, lambda: _can_lock(temporary(path))):
        write_without_locks()
    with CheckpointFile(str(temporary(path)), "w", comm=mesh.comm) as file:
        file.save_mesh(mesh)
        yield file
        file.h5pyfile.flush()
    mesh.comm.barrier()


class Superseded:
    """Earlier results, to be removed only when something whole can take their place."""

    def __init__(self, remove: Callable[[], None] | None = None) -> None:
        self._remove = remove

    def remove(self) -> None:
        """For rank 0. Later calls do nothing, as the files are then the new ones."""
        if self._remove is not None:
            self._remove()
        self._remove = None

    def keep(self) -> None:
        self._remove = None
