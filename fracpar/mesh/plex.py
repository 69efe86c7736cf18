"""Build a DMPlex, with its tags, from checked arrays."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.mesh.arrays import HEXAHEDRON, TETRAHEDRON, TRIANGLE, CheckedMesh
from fracpar.mesh.dag.partition import split_mesh
from fracpar.mesh.dag.parts import is_worth_arrays, joined_plex, set_tag
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL
from fracpar.parallel.failures import collective

# As in DMPlexInvertCell: PETSc goes round the base of a solid the other way.
PETSC_ORDER = {TETRAHEDRON: [1, 0, 2, 3], HEXAHEDRON: [0, 3, 2, 1, 4, 5, 6, 7]}


def _cells(mesh: CheckedMesh) -> np.ndarray:
    cells = mesh.cells.astype(PETSc.IntType)
    return cells[:, PETSC_ORDER[mesh.shape]] if mesh.shape.dimension == 3 else cells


def build_plex(mesh: CheckedMesh, name: str, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """The cells are all on rank 0; the others pass `mesh.without_cells()`. Collective."""
    dimension = mesh.shape.dimension
    plex = PETSc.DMPlex().createFromCellList(dimension, _cells(mesh), mesh.points, comm=comm)
    plex.setName(f"{name}_topology")
    plex.createLabel(CELL_LABEL)
    plex.createLabel(FACET_LABEL)
    first_vertex, _ = plex.getDepthStratum(0)
    for tag, members in mesh.tagged_cells.items():
        set_tag(plex, CELL_LABEL, tag, members)
    for tag, vertices in mesh.tagged_facets.items():
        rows = (vertices + first_vertex).tolist()
        facets = [row[0] if dimension == 1 else plex.getFullJoin(row)[0] for row in rows]
        set_tag(plex, FACET_LABEL, tag, np.array(facets))
    return plex


def is_built_in_parts(mesh: CheckedMesh, comm: MPI.Intracomm) -> bool:
    return mesh.shape in (TRIANGLE, TETRAHEDRON) and is_worth_arrays(
        comm.bcast(len(mesh.cells)), comm
    )


def build_distributed_plex(mesh: CheckedMesh, name: str, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """As `build_plex`, but each rank builds its own share, without overlap."""
    with collective(comm):
        parts = split_mesh(mesh, _cells(mesh), comm.size) if comm.rank == 0 else None
    part = parts[0] if parts and comm.size == 1 else comm.scatter(parts)
    del parts
    plex = joined_plex(part, comm)
    plex.setName(f"{name}_topology")
    return plex
