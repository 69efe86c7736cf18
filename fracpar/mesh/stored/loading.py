"""From a stored .h5 file to a Firedrake mesh, with no rank that holds all of it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from fracpar.errors import InputError, warn
from fracpar.files.hdf5 import members, open_unchecked
from fracpar.files.readers import Readers
from fracpar.files.seal import check_checksum, checksum, read_isolated, read_seal
from fracpar.mesh.building import NamedMesh, reading
from fracpar.mesh.curved.nodes import curved_as
from fracpar.mesh.formats.solution import rehearse
from fracpar.mesh.formats.solution.header import MESH_NAME, Header, read_header
from fracpar.mesh.formats.solution.part import StoredPart, read_part
from fracpar.mesh.periodic.coordinates import unwrapped
from fracpar.mesh.stored.cells import exterior_facets, simplified, vertex_places
from fracpar.mesh.stored.connections import gap_warnings, refuse_one_sided
from fracpar.mesh.stored.groups import Groups, groups_of
from fracpar.mesh.stored.plex import distributed_plex, plex_arrays
from fracpar.mesh.topology import ordered_mesh
from fracpar.parallel.finalisation import prepare_exit

PARALLEL_PARTITIONERS = (None, "ptscotch", "parmetis", "simple")


def load_stored_mesh(
    path: Path,
    comm: MPI.Intracomm,
    distribution_parameters: Mapping[str, object] | None,
    periodic: bool | None,
) -> NamedMesh:
    """Messages start with `path`. Collective."""
    readers, distribution = Readers(comm), dict(distribution_parameters or {})
    partition, partitioner = distribution.get("partition"), distribution.get("partitioner_type")
    # A partition that the caller gives or declines is one of cells that are all on rank 0.
    is_spread = (partition is None or partition is True) and partitioner in PARALLEL_PARTITIONERS
    if is_spread and partitioner is None:
        distribution["partition"] = False
    with reading(path), readers.together():
        _check_undamaged(path, readers)
        with open_unchecked(path) as file:
            for _ in members(file) if comm.rank == 0 else []:
                pass
            readers.gather(None)
            header = read_header(file)
            _check_choice(header.is_periodic, periodic)
            part = simplified(read_part(header, readers, is_spread), header.is_periodic, readers)
        vertices = part.points[: len(part.cones[0])]
        if header.is_periodic:
            vertices = vertex_places(part, readers)
        groups = _checked_groups(part, header, readers)
        arrays = plex_arrays(part, vertices, groups, readers)
        has_nodes = header.is_periodic or part.nodes.shape[1] > part.shape.vertices
        nodes = part.points[part.nodes] if has_nodes else None
        corners = vertices[part.vertices[-1]] if header.is_periodic else None
    for message in groups.warnings:
        warn(f"{path}: {message}")
    del part, vertices
    plex = distributed_plex(arrays, MESH_NAME, comm)
    del arrays
    mesh = ordered_mesh(plex, MESH_NAME, comm, distribution)
    prepare_exit(comm)
    if nodes is not None:
        mesh = curved_as(mesh, nodes) if corners is None else unwrapped(mesh, corners, nodes)
    return NamedMesh(mesh, groups.regions, groups.boundaries, header.joined, groups.interfaces)


def _check_undamaged(path: Path, readers: Readers) -> None:
    """HDF5 can crash on a damaged file, so one without a checksum is tried in a child first."""
    seal = readers.gather(read_seal(path))[0]
    if seal is not None:
        share = checksum(path, seal.length, readers.rank, readers.size)
        check_checksum(sum(readers.gather(share)), seal)
    elif readers.rank == 0:
        read_isolated(rehearse, path)
    readers.gather(None)


def _check_choice(is_joined: bool, periodic: bool | None) -> None:
    if is_joined and periodic is not None and not periodic:
        raise InputError(
            "periodic is false, but this mesh was stored with its periodic sides joined. Leave out "
            "periodic, or convert the original file again with --no-periodic."
        )
    if periodic and not is_joined:
        raise InputError(
            "periodic is true, but this mesh was stored with no periodic sides joined. Leave out "
            "periodic, or convert the original file again with --periodic."
        )


def _checked_groups(part: StoredPart, header: Header, readers: Readers) -> Groups:
    """With all the warnings. A converted file has kept those about its gaps."""
    is_exterior = exterior_facets(part)
    refuse_one_sided(part, readers)
    groups, warnings = groups_of(part, is_exterior, header.names, readers), header.warnings
    if warnings is None:
        warnings = [] if header.is_periodic else gap_warnings(part, is_exterior, readers)
    return replace(groups, warnings=warnings + groups.warnings)
