"""Refine marked cells and rebalance, by DMPlex and some of Firedrake's semi-private calls."""

import numpy as np
from FIAT import ufc_simplex
from firedrake import Mesh, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.spatial import KDTree

from fracpar.errors import InputError
from fracpar.mesh.bisection import bisect, set_coordinates
from fracpar.mesh.coordinates import cell_coordinates, vertex_coordinates

FINEST_CELL = 1e-12  # relative to its coordinates; below this they cannot be halved faithfully


def has_lagrange_simplices(mesh: MeshGeometry) -> bool:
    """Straight or curved, but not periodic or extruded."""
    family = mesh.coordinates.ufl_element().family()
    return not mesh.extruded and mesh.ufl_cell().is_simplex and family == "Lagrange"


def check_refinable(mesh: MeshGeometry) -> None:
    if not mesh.ufl_cell().is_simplex:
        raise InputError(
            "Quadrilaterals and hexahedra cannot be adapted, as that would leave hanging nodes. "
            "Mesh with triangles or tetrahedra, or solve without adaptation."
        )
    if not has_lagrange_simplices(mesh):
        raise InputError("Periodic meshes cannot be adapted. Solve without adaptation.")


def too_small(mesh: MeshGeometry, marked: np.ndarray) -> bool:
    """Whether any rank has a marked cell that is too small to be split. Collective."""
    corners = cell_coordinates(mesh)[marked]
    sizes = np.ptp(corners, axis=1).max(axis=1)
    return mesh.comm.allreduce(
        bool((sizes < FINEST_CELL * abs(corners).max(axis=(1, 2))).any()), MPI.LOR
    )


@PETSc.Log.EventDecorator("FracparRefine")
def refine(
    mesh: MeshGeometry, marked: np.ndarray, vertices: np.ndarray | None = None
) -> MeshGeometry:
    """A balanced mesh with the marked cells split, which holds no reference to the old one.

    `vertices` stand in for the mesh's own coordinates.
    """
    cells = mesh.cell_closure[: len(marked), -1][marked]
    return _as_mesh(
        bisect(mesh, vertex_coordinates(mesh) if vertices is None else vertices, cells), mesh
    )


def cell_edges(mesh: MeshGeometry) -> np.ndarray:
    """[cell, edge, end]: the vertices of the edges of this rank's cells, in the closure's order."""
    cell = ufc_simplex(mesh.topological_dimension)
    return mesh.coordinates.cell_node_map().values[:, list(cell.get_topology()[1].values())]


@PETSc.Log.EventDecorator("FracparRefine")
def cut(mesh: MeshGeometry, sides: np.ndarray, places: np.ndarray) -> MeshGeometry:
    """A mesh in which the edges from side -1 to side 1, and no others, are split.

    `sides` has -1, 0 or 1 for each vertex. `places` has the new vertex of each such edge, in the
    order of `cell_edges`.
    """
    vertices, edges, first = (
        vertex_coordinates(mesh),
        cell_edges(mesh),
        mesh.topological_dimension + 1,
    )
    is_cut = sides[edges].prod(axis=2) < 0
    points = mesh.cell_closure[: len(edges), first : first + edges.shape[1]][is_cut]
    # DMPlex also splits the longest edge of each cell. Another coordinate makes that one of ours.
    apart = 4 * mesh.comm.allreduce(float(abs(vertices).max(initial=0)), MPI.MAX) * sides
    plex = bisect(mesh, np.column_stack([vertices, apart]), points)
    new = plex.getCoordinatesLocal().array_r.reshape(-1, vertices.shape[1] + 1)[:, :-1].copy()
    middles = vertices[edges[is_cut]].mean(axis=1)
    if len(middles):
        # A balanced tree splits at the float after 0, and recurses for ever once Firedrake's
        # kernels have made the process flush that to 0.
        distances, found = KDTree(middles, balanced_tree=False).query(new)
        is_new = distances <= 4e-16 * abs(new).max(axis=1)
        new[is_new] = places[found[is_new]]
    set_coordinates(plex, new)
    return _as_mesh(plex, mesh)


def _as_mesh(plex: PETSc.DMPlex, model: MeshGeometry) -> MeshGeometry:
    return Mesh(plex, dim=model.geometric_dimension, name=model.name, comm=model.comm)
