"""A distributed DMPlex from the cells that each rank has, without ever being on one rank."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.mesh.dag.cones import has_bulk_cones
from fracpar.mesh.dag.interpolation import Interpolation
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL
from fracpar.parallel.directory import reduce_by_key, set_keys

LEAST_CELLS = 20_000  # below which PETSc's own construction and partition take no time
LEAST_SHARE = 500  # cells of one rank


def is_worth_arrays(cells: int, comm: Intracomm) -> bool:
    return cells >= max(LEAST_CELLS, LEAST_SHARE * comm.size) and has_bulk_cones()


def chooses_partition(distribution: Mapping[str, object]) -> bool:
    """Whether the user's parameters say how the mesh is to be shared out."""
    partition = distribution.get("partition")
    is_default = partition is None or partition is True
    return not is_default or distribution.get("partitioner_type") is not None


@dataclass(frozen=True)
class Part:
    """One rank's triangles or tetrahedra. Cells and facets are rows of indices into `points`."""

    cells: np.ndarray  # in PETSc's order
    points: np.ndarray
    names: np.ndarray  # rising; a vertex has the same one on all ranks
    may_be_shared: np.ndarray  # for each vertex
    tagged_facets: dict[int, np.ndarray]  # rows that are no facets of these cells are left out
    tagged_cells: dict[int, np.ndarray] | None = None


def set_tag(plex: PETSc.DMPlex, label: str, tag: int, points: np.ndarray) -> None:
    indices = PETSc.IS().createGeneral(np.sort(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    plex.getLabel(label).setStratumIS(tag, indices)


def joined_plex(part: Part, comm: Intracomm) -> PETSc.DMPlex:
    """Without overlap. Collective."""
    simplices = Interpolation(part.cells, len(part.points))
    plex = simplices.plex(part.points, comm)
    if part.tagged_cells is not None:
        plex.createLabel(CELL_LABEL)
        for tag, members in part.tagged_cells.items():
            if len(members):
                set_tag(plex, CELL_LABEL, tag, members)
    plex.createLabel(FACET_LABEL)
    if groups := part.tagged_facets:
        points = simplices.facet_points(np.concatenate(list(groups.values())))
        ends = np.cumsum([len(rows) for rows in groups.values()])
        for tag, members in zip(groups, np.split(points, ends[:-1]), strict=True):
            if (members >= 0).any():
                set_tag(plex, FACET_LABEL, tag, members[members >= 0])
    if comm.size > 1:
        _share_points(plex, simplices, part, comm)
    return plex


def _share_points(
    plex: PETSc.DMPlex, simplices: Interpolation, part: Part, comm: Intracomm
) -> None:
    """The last rank that has a point owns it."""
    points, keys = [], []
    for depth in range(simplices.dimension):
        found = simplices.among(depth, part.may_be_shared)
        points.append(simplices.first_points[depth] + found)
        keys.append(set_keys(part.names[simplices.vertices[depth][found]].astype(np.uint64)))
    here = np.concatenate(points)
    size = comm.allreduce(plex.getChart()[1], max)
    owners = np.divmod(
        reduce_by_key(comm, np.concatenate(keys), comm.rank * size + here, np.maximum), size
    )
    ghosts = np.flatnonzero(owners[0] != comm.rank)
    set_ghosts(plex, here[ghosts], np.column_stack(owners)[ghosts])


def set_ghosts(plex: PETSc.DMPlex, points: np.ndarray, owners: np.ndarray) -> None:
    """`owners` has for each of these points a rank, and the point's number there. Collective."""
    order, forest = np.argsort(points), PETSc.SF().create(plex.comm)
    forest.setGraph(
        plex.getChart()[1], points[order].astype(PETSc.IntType), owners[order].astype(PETSc.IntType)
    )
    for each in (plex, plex.getCoordinateDM()):
        each.setPointSF(forest)
