"""Split cells or edges by DMPlex's adaptor, with some of Firedrake's semi-private calls."""

import numpy as np
import petsctools
from firedrake import MeshGeometry
from firedrake.mg.mesh import make_unoverlapped_dm
from firedrake.petsc import PETSc

from fracpar.mesh.coordinates import corner_places
from fracpar.mesh.tetrahedra import sorted_by_split

LABEL = "fracpar_refine"
DM_ADAPT_REFINE = 1


def bisect(mesh: MeshGeometry, vertices: np.ndarray, points: np.ndarray) -> PETSc.DMPlex:
    """The mesh's DMPlex with these points split, and not yet balanced.

    `vertices` has a row for each node of `mesh.coordinates`, of which the DMPlex knows nothing.
    """
    plex = mesh.topology_dm.clone()  # other meshes may share it
    start, end = plex.getDepthStratum(0)
    nodes = mesh.coordinates.cell_node_map().values_with_halo[:, corner_places(mesh)]
    ordered = np.zeros((end - start, vertices.shape[1]))
    ordered[mesh.cell_closure[:, : nodes.shape[1]] - start] = vertices[nodes]
    set_coordinates(plex, ordered)
    plex.createLabel(LABEL)
    chosen = PETSc.IS().createGeneral(np.unique(points).astype(PETSc.IntType), PETSc.COMM_SELF)
    plex.getLabel(LABEL).insertIS(chosen, DM_ADAPT_REFINE)
    bare = make_unoverlapped_dm(plex)
    for stale in ("interior_facets", "exterior_facets"):
        bare.removeLabel(stale)
    if bare.getDimension() == 3:
        has_marked = bare.getStratumSize(LABEL, DM_ADAPT_REFINE)
        marked = bare.getStratumIS(LABEL, DM_ADAPT_REFINE).indices if has_marked else points[:0]
        bare = sorted_by_split(bare, marked)
    options = {"dm_plex_transform_type": "refine_sbr"}
    with petsctools.inserted_options(parameters=options, options_prefix=""):
        refined = bare.adaptLabel(LABEL)
    refined.removeLabel(LABEL)
    refined.setName(mesh.topology_dm.getName())
    return refined


def set_coordinates(plex: PETSc.DMPlex, vertices: np.ndarray) -> None:
    """Of any dimension, in the order of the plex's vertices."""
    dimension, holder = vertices.shape[1], plex.getCoordinateDM()
    holder.clearDS()
    holder.clearFields()
    plex.setCoordinateDim(dimension)
    holder.setNumFields(1)
    counts = [dimension] + [0] * plex.getDimension()
    holder.setLocalSection(holder.createSection([dimension], counts))
    local = holder.createLocalVec()
    local.array[:] = vertices.ravel()
    plex.setCoordinatesLocal(local)
