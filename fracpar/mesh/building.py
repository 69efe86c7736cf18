"""Build a Firedrake mesh from arrays: rank 0 makes and checks them, then the ranks share them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from firedrake import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.errors import InputError, warn
from fracpar.mesh.arrays import CheckedMesh, RawMesh
from fracpar.mesh.checks.mesh import check_mesh
from fracpar.mesh.curved.nodes import curved_as
from fracpar.mesh.dag.parts import chooses_partition
from fracpar.mesh.formats.solution import MESH_NAME
from fracpar.mesh.periodic.coordinates import unwrapped
from fracpar.mesh.periodic.joining import check_choice, joined
from fracpar.mesh.plex import build_distributed_plex, build_plex, is_built_in_parts
from fracpar.mesh.topology import ordered_mesh
from fracpar.parallel.failures import collective
from fracpar.parallel.finalisation import prepare_exit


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
        joined: The tags, each with its names, of the periodic sides that have been joined. They
            are no boundaries, and are not on the mesh.
        interfaces: The tag of each named group of facets inside the domain, as in
            ``dS(interfaces["joint"])``.
    """

    mesh: MeshGeometry
    regions: dict[str, int]
    boundaries: dict[str, int]
    joined: dict[int, list[str]] = field(default_factory=dict)
    interfaces: dict[str, int] = field(default_factory=dict)


def build_mesh(
    read: Callable[[], RawMesh],
    path: Path,
    comm: MPI.Intracomm,
    distribution_parameters: Mapping[str, object] | None = None,
    periodic: bool | None = None,
) -> NamedMesh:
    """Check and distribute what `read` gives on rank 0. Messages start with `path`. Collective."""
    on_rank_0, without_cells, gone = None, None, dict[int, list[str]]()
    with collective(comm), reading(path):
        if comm.rank == 0:
            raw = read()
            on_rank_0 = check_mesh(raw, int(np.iinfo(PETSc.IntType).max))
            on_rank_0.warnings.extend(check_choice(on_rank_0, periodic, raw.demands_choice))
            del raw  # before the mesh is built
            if periodic:
                on_rank_0, gone = joined(on_rank_0)
            without_cells = on_rank_0.without_cells()
    shared: CheckedMesh = comm.bcast(without_cells)
    for message in shared.warnings:
        warn(f"{path}: {message}")
    checked = on_rank_0 or shared
    distribution = dict(distribution_parameters or {})
    if is_built_in_parts(checked, comm) and not chooses_partition(distribution):
        plex, distribution["partition"] = build_distributed_plex(checked, MESH_NAME, comm), False
    else:
        plex = build_plex(checked, MESH_NAME, comm)
    mesh = ordered_mesh(plex, MESH_NAME, comm, distribution)
    prepare_exit(comm)
    if checked.nodes is not None and periodic:
        mesh = unwrapped(mesh, checked.points[checked.cells], checked.nodes)
    elif checked.nodes is not None:
        mesh = curved_as(mesh, checked.nodes)
    return NamedMesh(mesh, shared.regions, shared.boundaries, comm.bcast(gone), shared.interfaces)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make what goes wrong in this block an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: the mesh file cannot be read: {error.strerror}.") from error
    except MemoryError as error:
        raise InputError(f"{path}: the mesh does not fit in the memory of one rank.") from error
