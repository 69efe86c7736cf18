"""Refine marked cells, keep their curvature, and rebalance."""

import numpy as np
from FIAT import ufc_simplex
from firedrake import Mesh, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.spatial import KDTree

from fracpar.errors import InputError
from fracpar.mesh.bisection import bisect, set_coordinates
from fracpar.mesh.coordinates import cell_coordinates, vertex_coordinates
from fracpar.mesh.curved.descent import cell_vertices, inherited_nodes
from fracpar.mesh.curved.nodes import curved_as, geometry_order, moved_nodes, straightened
from fracpar.parallel.directory import point_keys, reduce_by_key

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

    `vertices` stand in for the coordinates of the straightened mesh.
    """
    straight = straightened(mesh)
    vertices = vertex_coordinates(straight) if vertices is None else vertices
    plex = bisect(straight, vertices, mesh.cell_closure[: len(marked), -1][marked])
    new = plex.getCoordinatesLocal().array_r.reshape(-1, vertices.shape[1])
    return _as_mesh(plex, mesh, vertices, new, new)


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
    straight, first = straightened(mesh), mesh.topological_dimension + 1
    vertices, edges = vertex_coordinates(straight), cell_edges(straight)
    is_cut = sides[edges].prod(axis=2) < 0
    points = mesh.cell_closure[: len(edges), first : first + edges.shape[1]][is_cut]
    # DMPlex also splits the longest edge of each cell. Another coordinate makes that one of ours.
    apart = 4 * mesh.comm.allreduce(float(abs(vertices).max(initial=0)), MPI.MAX) * sides
    plex = bisect(straight, np.column_stack([vertices, apart]), points)
    halved = plex.getCoordinatesLocal().array_r.reshape(-1, vertices.shape[1] + 1)[:, :-1].copy()
    new = halved.copy()
    middles = vertices[edges[is_cut]].mean(axis=1)
    if len(middles):
        # A balanced tree splits at the float after 0, and recurses for ever once Firedrake's
        # kernels have made the process flush that to 0.
        distances, found = KDTree(middles, balanced_tree=False).query(new)
        is_new = distances <= 4e-16 * abs(new).max(axis=1)
        new[is_new] = places[found[is_new]]
    set_coordinates(plex, new)
    return _as_mesh(plex, mesh, vertices, halved, new)


def _as_mesh(
    plex: PETSc.DMPlex, parent: MeshGeometry, old: np.ndarray, halved: np.ndarray, new: np.ndarray
) -> MeshGeometry:
    """DMPlex has made the vertices `halved` from the `old` ones; on the chords they are `new`."""
    nodes, comm = None, parent.comm
    if geometry_order(parent) > 1:
        cells, on_curves = cell_vertices(plex), new.copy()
        nodes = inherited_nodes(moved_nodes(parent, old), halved[cells], new[cells])
        corners = nodes[:, : cells.shape[1]]
        corners[:] = reduce_by_key(comm, point_keys(halved[cells]), corners, np.maximum)
        on_curves[cells] = corners
        set_coordinates(plex, on_curves)
    mesh = Mesh(plex, dim=parent.geometric_dimension, name=parent.name, comm=comm)
    return mesh if nodes is None else curved_as(mesh, nodes)
