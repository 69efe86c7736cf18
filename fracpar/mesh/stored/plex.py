"""A distributed DMPlex from the ranks' checked parts, which needs no interpolation or migration."""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.errors import InputError
from fracpar.files.readers import Readers
from fracpar.mesh.dag.cones import first_points, plex_from_cones
from fracpar.mesh.dag.parts import set_ghosts, set_tag
from fracpar.mesh.formats.solution.part import StoredPart
from fracpar.mesh.stored.groups import Groups
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL

RANK_STEP = 2**40  # more than any rank's points


@dataclass(frozen=True)
class PlexArrays:
    """The lists go from edges to cells. `ghosts` are the points that other ranks own."""

    vertices: np.ndarray
    cones: list[np.ndarray]
    orientations: list[np.ndarray]
    ghosts: np.ndarray
    owners: np.ndarray  # [ghost]: the rank, and the point there
    labels: dict[str, dict[int, np.ndarray]]


def plex_arrays(
    part: StoredPart, vertices: np.ndarray, groups: Groups, readers: Readers
) -> PlexArrays:
    """The last rank that has a point owns it."""
    top, counts = part.shape.dimension, [len(each) for each in part.cones]
    largest = np.iinfo(PETSc.IntType).max
    if max(sum(each.size for each in part.cones), sum(readers.gather(sum(counts)))) > largest:
        raise InputError(
            "the mesh is too large for PETSc's integers. Use more ranks, a coarser mesh, or a "
            "PETSc with 64-bit indices."
        )
    starts = first_points(counts)
    ghosts, owners = [np.empty(0, dtype=int)], [np.empty((0, 2), dtype=int)]
    for d in range(top) if readers.size > 1 else []:
        own = readers.rank * RANK_STEP + starts[d] + np.arange(counts[d])
        last = part.homes[d].fetch(part.homes[d].combine(own, np.maximum, 0))
        ghosts.append(starts[d] + np.flatnonzero(last != own))
        owners.append(np.column_stack(np.divmod(last[last != own], RANK_STEP)))
    tagged = [(CELL_LABEL, top, groups.cells), (FACET_LABEL, top - 1, groups.facets)]
    return PlexArrays(
        vertices=vertices,
        cones=part.cones[1:],
        orientations=[0 * part.orientations[1], *part.orientations[2:]],  # PETSc turns no vertex
        ghosts=np.concatenate(ghosts),
        owners=np.concatenate(owners),
        labels={
            label: {tag: starts[d] + members for tag, members in by_tag.items() if len(members)}
            for label, d, by_tag in tagged
        },
    )


def distributed_plex(arrays: PlexArrays, name: str, comm: MPI.Intracomm) -> PETSc.DMPlex:
    plex = plex_from_cones(arrays.vertices, arrays.cones, arrays.orientations, comm)
    plex.setName(f"{name}_topology")
    if comm.size > 1:
        set_ghosts(plex, arrays.ghosts, arrays.owners)
    for label, groups in arrays.labels.items():
        plex.createLabel(label)
        for tag, points in groups.items():
            set_tag(plex, label, tag, points)
    return plex
