"""The DMPlex of a mesh without its overlap, and its uniform refinement."""

import numpy as np
from firedrake import MeshGeometry
from firedrake.mg.mesh import make_unoverlapped_dm
from firedrake.petsc import PETSc

from fracpar.mesh.bisection import set_coordinates
from fracpar.mesh.curved.descent import cell_vertices
from fracpar.mesh.curved.lattice import rising_corners
from fracpar.mesh.dag.cones import note_no_overlap
from fracpar.mesh.tags import CELL_LABEL
from fracpar.mesh.uniform.cells import Cells

BIRTH_LABEL = "fracpar_birth"
# Each pair of opposite edges, by the corner that shares one with corner 0. The first is Kuhn's.
OPPOSITE_EDGES = np.array([[0, 2, 1, 3], [0, 1, 2, 3], [0, 3, 1, 2]])
TIE = 1e-9  # diagonals that differ by less are equally short


def bare_plex(mesh: MeshGeometry, cells: Cells) -> PETSc.DMPlex:
    """A copy with this rank's cells alone, and with the coordinates that the mesh has now."""
    plex = make_unoverlapped_dm(mesh.topology_dm.clone())  # other meshes may share it
    note_no_overlap(plex)
    for stale in ("interior_facets", "exterior_facets"):
        plex.removeLabel(stale)
    set_coordinates(plex, cells.points)
    plex.getCoordinateDM().createDS()
    plex.setName(mesh.topology_dm.getName())
    return plex


def choose_diagonals(plex: PETSc.DMPlex, cells: Cells) -> None:
    """Turn each tetrahedron so that DMPlex cuts it along the shortest of its inner diagonals.

    DMPlex joins the middles of the edges 01 and 23. All later cuts are parallel to that one or to
    an edge, as in Freudenthal's refinement, so a cell's descendants have only three shapes.
    """
    rising, rows = rising_corners(cells.corners), np.arange(len(cells.vertices))[:, None]
    a, b, c, d = np.moveaxis(cells.corners[rows, rising][:, OPPOSITE_EDGES], 2, 0)
    squares = sum(np.moveaxis(((a - c) + (b - d)) ** 2, 2, 0))
    best = np.argmin(squares * (1 + TIE * np.arange(3)), axis=1)
    edge = cells.vertices[rows, rising][rows, OPPOSITE_EDGES[best, :2]]
    vertices = cell_vertices(plex, 4)
    is_on_edge = (vertices[:, :, None] == edge[:, None]).any(axis=2)
    partners = (is_on_edge[:, :3] == is_on_edge[:, 3:]).argmax(axis=1)
    # The orientations 0, 1 and 2 bring the vertices 2, 0 and 1 to the place before the last.
    for cell, orientation in enumerate(((partners + 1) % 3).tolist()):
        if orientation:
            plex.orientPoint(cell, orientation)


def refined_plex(plex: PETSc.DMPlex, times: int) -> PETSc.DMPlex:
    """It uses up `plex`. The descendants of a cell follow one another, in the order of the cells.

    BIRTH_LABEL has the level on which each vertex came, except on the last.
    """
    name, count = plex.getName(), 2 ** (plex.getDimension() * times)
    # DMPlex would put a region's tag on every new facet and edge too, one at a time.
    regions = {
        tag: points[points < plex.getHeightStratum(0)[1]]
        for tag, points in strata(plex, CELL_LABEL).items()
    }
    plex.removeLabel(CELL_LABEL)
    plex.createLabel(BIRTH_LABEL)
    for level in range(times):
        start, end = plex.getDepthStratum(0)
        is_new = np.arange(end) >= start
        for older in strata(plex, BIRTH_LABEL).values():
            is_new[older] = False
        _set_stratum(plex, BIRTH_LABEL, level, np.flatnonzero(is_new))
        plex.setRefinementUniform(True)
        coarse, plex = plex, plex.refine()
        coarse.destroy()
    plex.createLabel(CELL_LABEL)
    for tag, members in regions.items():
        _set_stratum(plex, CELL_LABEL, tag, (count * members[:, None] + np.arange(count)).ravel())
    plex.setName(name)
    return plex


def strata(plex: PETSc.DMPlex, label: str) -> dict[int, np.ndarray]:
    """This rank's points with each value of the label."""
    values = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
    return {
        value: plex.getStratumIS(label, value).indices
        for value in values
        if plex.getStratumSize(label, value)
    }


def _set_stratum(plex: PETSc.DMPlex, label: str, value: int, points: np.ndarray) -> None:
    members = PETSc.IS().createGeneral(points.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    plex.getLabel(label).setStratumIS(value, members)
