"""Store a mesh file as .h5, which the ranks read in parallel."""

import json
import os
import warnings
from pathlib import Path

from firedrake import COMM_WORLD, DistributedMeshOverlapType
from mpi4py import MPI

from fracpar.errors import FracparWarning, InputError
from fracpar.mesh.building import NamedMesh
from fracpar.mesh.formats import solution
from fracpar.mesh.formats.solution import header
from fracpar.mesh.reader import read_mesh
from fracpar.parallel.failures import on_root
from fracpar.restart.checksum import seal
from fracpar.restart.files import publish, storing, temporary, writing_hdf5
from fracpar.tape.annotation import untaped


@untaped
def convert_mesh(
    source: str | Path,
    target: str | Path,
    *,
    cell_size: float | None = None,
    tag_array: str | None = None,
    periodic: bool | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> NamedMesh:
    """Store a mesh file or a meshed CAD file as ``.h5``, which ``read_mesh`` reads in parallel.

    All ranks call it together. Rank 0 reads the source, so it must hold the whole mesh this once.
    The new file keeps the cells with their curvature, the groups with their names, joined periodic
    sides and the source's warnings. It is a Firedrake ``CheckpointFile`` with the mesh ``"mesh"``,
    and appears whole or not at all.

    Args:
        source: Any file that ``read_mesh`` reads.
        target: The file to write, whose name ends in ``.h5`` or ``.hdf5``.
        cell_size: As for ``read_mesh``.
        tag_array: As for ``read_mesh``.
        periodic: As for ``read_mesh``. The stored mesh keeps the choice.
        overwrite: Whether ``target`` may replace a file.
        comm: The ranks that share the work; by default ``COMM_WORLD``.

    Returns:
        The stored mesh as a ``NamedMesh``, distributed without overlap.

    Raises:
        InputError: On all ranks, if ``read_mesh`` refuses the source; or if the target has another
            suffix, is in no folder, is the source, or exists and may not be replaced.
        StorageError: If the target cannot be written.
    """
    source, target, comm = Path(source), Path(target), COMM_WORLD if comm is None else comm
    with storing(target):
        on_root(comm, lambda: _check_target(source, target, overwrite))
    with warnings.catch_warnings(record=True, action="always") as caught:
        named = read_mesh(
            source,
            cell_size=cell_size,
            tag_array=tag_array,
            periodic=periodic,
            comm=comm,
            distribution_parameters={"overlap_type": (DistributedMeshOverlapType.NONE, 0)},
        )
    for each in caught:
        warnings.warn(each.message, stacklevel=2)
    doubts = [str(each.message) for each in caught if each.category is FracparWarning]
    conversion = {
        "joined": named.joined,
        "warnings": comm.bcast([text.removeprefix(f"{source}: ") for text in doubts]),
    }
    names = {"regions": named.regions, "boundaries": named.boundaries | named.interfaces}
    nodes = named.mesh.coordinates.function_space().dim()
    with storing(target):
        with writing_hdf5(target, named.mesh, nodes) as file:
            file.set_attr("/", header.FORMAT_ATTRIBUTE, header.FORMAT_VERSION)
            file.set_attr("/", header.NAMES_ATTRIBUTE, json.dumps(names))
            file.set_attr("/", header.CONVERSION_ATTRIBUTE, json.dumps(conversion))
        seal(comm, temporary(target))
        on_root(comm, lambda: publish(target))
    return named


def _check_target(source: Path, target: Path, overwrite: bool) -> None:
    if target.suffix.lower() not in solution.FORMAT.suffixes:
        raise InputError(f"{target}: the name of a converted mesh must end in .h5. Choose another.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}. Make it first.")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of the file to write.")
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"{target} is the file to convert. Give another name for the new one.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another name, or replace it: give --overwrite, or in "
            "a script overwrite=True."
        )
