"""Read a mesh file: rank 0 parses and checks it, and only then do the ranks build it together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD, Mesh, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.errors import InputError, warn
from fracpar.mesh import formats
from fracpar.mesh.arrays import CheckedMesh, RawMesh
from fracpar.mesh.checks.mesh import check_mesh
from fracpar.mesh.curved.nodes import curved_as
from fracpar.mesh.format import HEADER_BYTES, MeshFormat
from fracpar.mesh.formats.solution import MESH_NAME
from fracpar.mesh.plex import build_plex
from fracpar.parallel.failures import collective
from fracpar.validation.discovery import load_module, module_names


@dataclass(frozen=True)
class NamedMesh:
    """A Firedrake mesh, and the tags that the names of its parts stand for.

    ``read_mesh`` returns one. A group without a name is in neither dictionary, but its tag is on
    the mesh. A region and a boundary may have the same tag.

    Attributes:
        mesh: The mesh, distributed over the ranks.
        regions: The tag of each named group of cells, as in ``dx(regions["copper"])``.
        boundaries: The tag of each named group of boundary facets, as in
            ``ds(boundaries["walls"])`` or in a ``DirichletBC``.
    """

    mesh: MeshGeometry
    regions: dict[str, int]
    boundaries: dict[str, int]


def read_mesh(
    path: str | Path,
    *,
    comm: MPI.Intracomm | None = None,
    distribution_parameters: Mapping[str, object] | None = None,
) -> NamedMesh:
    """Read a mesh file, with the names and tags of its regions and boundaries.

    All ranks call it together. Rank 0 reads and checks the file, so it must hold the whole mesh.

    The cells are lines, triangles or tetrahedra, straight or curved, or first-order quadrilaterals
    or hexahedra, of one kind. A surface becomes a 2D mesh only if it lies in the plane z = 0, and a
    curve a 1D mesh only if it lies on the x axis. Cells and boundary facets in no group get the tag
    0; those in several groups get each of their tags. What may be meant but is more often a
    mistake, such as hanging nodes or parts that are not joined, gives a ``FracparWarning``.

    Args:
        path: A Gmsh file (format 2.2 or 4.1, ASCII or binary), the ``solution.h5`` of an earlier
            run, or a file in a format that the optional package meshio reads.
        comm: The ranks that share the mesh; by default ``COMM_WORLD``.
        distribution_parameters: As for Firedrake's ``Mesh``.

    Returns:
        A ``NamedMesh``: the ``mesh``, and the dictionaries ``regions`` and ``boundaries`` from
        names to tags.

    Raises:
        InputError: On all ranks, if the file is absent, unreadable or damaged; if its mesh is
            periodic, of mixed cells, degenerate, tangled or too large; or if its format
            is unknown, or needs meshio and that is not installed.
    """
    file = Path(path)
    comm = COMM_WORLD if comm is None else comm
    return build_mesh(lambda: _format_of(file).read(file), file, comm, distribution_parameters)


def build_mesh(
    read: Callable[[], RawMesh],
    path: Path,
    comm: MPI.Intracomm,
    distribution_parameters: Mapping[str, object] | None = None,
) -> NamedMesh:
    """Check and distribute what `read` gives on rank 0. Messages start with `path`. Collective."""
    on_rank_0, without_cells = None, None
    with collective(comm):
        if comm.rank == 0:
            on_rank_0 = _read_and_check(read, path)
            without_cells = on_rank_0.without_cells()
    shared: CheckedMesh = comm.bcast(without_cells)
    for message in shared.warnings:
        warn(f"{path}: {message}")
    checked = on_rank_0 or shared
    plex = build_plex(checked, MESH_NAME, comm)
    distribution = dict(distribution_parameters or {})
    mesh = Mesh(plex, name=MESH_NAME, comm=comm, distribution_parameters=distribution)
    if checked.nodes is not None:
        mesh = curved_as(mesh, checked.nodes)
    return NamedMesh(mesh, shared.regions, shared.boundaries)


def _read_and_check(read: Callable[[], RawMesh], path: Path) -> CheckedMesh:
    try:
        return check_mesh(read(), int(np.iinfo(PETSc.IntType).max))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: the mesh file cannot be read: {error.strerror}.") from error
    except MemoryError as error:
        raise InputError(f"{path}: the mesh does not fit in the memory of one rank.") from error


def _format_of(path: Path) -> MeshFormat:
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such mesh file.")
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if not header:
        raise InputError("the mesh file is empty.")
    known: list[MeshFormat] = [
        load_module(formats.__name__, name).FORMAT for name in module_names(formats.__name__)
    ]
    by_header = [each for each in known if each.recognises and each.recognises(header)]
    by_suffix = [each for each in known if path.suffix.lower() in each.suffixes]
    fallback = [each for each in known if each.is_fallback]
    return (by_header or by_suffix or fallback)[0]
