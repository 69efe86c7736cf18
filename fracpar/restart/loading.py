"""Load from a CheckpointFile that nobody vouches for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firedrake import CheckpointFile
from firedrake.mesh import MeshGeometry
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError
from fracpar.files.checkpoints.attributes import rebuilt
from fracpar.files.checkpoints.vetting import vet
from fracpar.files.readers import Readers
from fracpar.files.seal import reporting_damage
from fracpar.parallel.failures import on_root


class _GuardedFile(CheckpointFile):
    """Firedrake unpickles and evaluates our own text only, even if the file changes meanwhile."""

    def get_attr(self, path: str, key: str) -> object:
        return rebuilt(key, super().get_attr(path, key))


@contextmanager
def loading(
    path: Path, mesh_name: str, comm: Intracomm, reorder: bool | None = None
) -> Iterator[tuple[CheckpointFile, MeshGeometry]]:
    """The open file and that mesh of it. Any error in the block is put down to the file.

    The caller has shown, by the seal or in a child process, that HDF5 can read it.
    """
    with reporting_damage(path):
        vetted = on_root(comm, lambda: _identity(path))
        vet(path, mesh_name, Readers(comm))
        with _GuardedFile(str(path), "r", comm=comm) as file:
            if on_root(comm, lambda: _identity(path)) != vetted:
                raise InputError("it has changed while it was read. Try again.")
            yield file, file.load_mesh(mesh_name, reorder=reorder)


def _identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns
