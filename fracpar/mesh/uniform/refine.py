"""Halve every edge of a mesh, some number of times."""

from collections.abc import Mapping

import numpy as np
from firedrake import MeshGeometry, MeshTopology
from firedrake.petsc import PETSc

from fracpar.errors import InputError
from fracpar.mesh.capacity import BYTES_PER_CELL, cone_entries, total_memory
from fracpar.mesh.coordinates import is_periodic
from fracpar.mesh.curved.descent import cell_vertices
from fracpar.mesh.curved.nodes import geometry_order, is_affine
from fracpar.mesh.statistics import cell_count
from fracpar.mesh.topology import ordered_mesh
from fracpar.mesh.uniform.ancestry import Ancestry, ancestries
from fracpar.mesh.uniform.cells import Cells
from fracpar.mesh.uniform.distribution import BARE, overlap_of, redistributed
from fracpar.mesh.uniform.geometry import descended_nodes, shaped
from fracpar.mesh.uniform.origin import note_refinement
from fracpar.mesh.uniform.plex import bare_plex, choose_diagonals, refined_plex
from fracpar.tape.barrier import from_fixed_mesh
from fracpar.validation.numbers import checked_count

FEWEST_TO_DISTRIBUTE = 1024  # cells; fewer may leave the ranks unequal shares
MOST_DESCENDANTS = 512  # of a cell that is distributed, for the same reason on many ranks


@from_fixed_mesh
def refine_uniformly(mesh: MeshGeometry, times: int = 1) -> MeshGeometry:
    """Halve every edge of a mesh, in parallel, and keep the levels for multigrid.

    Each refinement splits a cell into 2, 4 or 8. The domain, its curvature, its periodic sides and
    its tags stay as they are. All ranks call it together; each refines its own cells, and the
    result does not depend on their number. The solvers find the levels by themselves, on any space
    on the new mesh.

    Args:
        mesh: Of intervals, triangles or tetrahedra, straight or curved, or of first-order
            quadrilaterals or hexahedra; also a surface. A periodic one must be from ``box_mesh``
            or ``read_mesh``.
        times: The number of refinements.

    Returns:
        A new mesh, balanced over the ranks and with the overlap of ``mesh``; for 0 times, ``mesh``.

    Raises:
        InputError: If ``times`` is not a whole number ≥ 0, the mesh is not as described, or the
            cells would be too many for the machines' memory or for PETSc's integers.
    """
    _check_cells(mesh)
    times = checked_count("times", times, least=0)
    if not times:
        return mesh
    _check_size(mesh, times)
    with PETSc.Log.Event("FracparRefine"):
        fine = _balanced_and_refined(mesh, times, overlap_of(mesh))
    note_refinement(fine, mesh, times)
    return fine


def _check_cells(mesh: MeshGeometry) -> None:
    if not isinstance(mesh, MeshGeometry) or type(mesh.topology) is not MeshTopology:
        raise InputError(
            "Refinement needs a Firedrake mesh of cells that is not extruded. Of what read_mesh "
            "returns, give the attribute mesh."
        )
    if mesh.topology_dm.getCoordinatesLocalized():
        raise InputError(
            "Firedrake's own periodic meshes cannot be refined here. Make the mesh with box_mesh "
            "or read_mesh and their argument periodic, or ask Firedrake for more cells."
        )
    element = mesh.coordinates.ufl_element()
    if mesh.ufl_cell().is_simplex:
        is_nodal = element.variant() in (None, "spectral", "equispaced", "gll")
        if element.family() not in ("Lagrange", "Discontinuous Lagrange") or not is_nodal:
            raise InputError("Refinement needs Lagrange coordinates. Interpolate them first.")
    elif geometry_order(mesh) > 1 or (is_periodic(mesh) and element.variant() != "equispaced"):
        raise InputError(
            "Quadrilaterals and hexahedra are refined only if their corners are their nodes. Use "
            "triangles or tetrahedra for a curved mesh."
        )


def _check_size(mesh: MeshGeometry, times: int) -> None:
    dimension, cells = mesh.topological_dimension, cell_count(mesh)
    fine = cells << dimension * min(times, 64)  # more would not fit either
    if cone_entries(dimension, fine) > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"{times} refinements of {cells} cells give too many for this PETSc's integers. Refine "
            "less often, or use a PETSc built with --with-64-bit-indices."
        )
    needed, available = BYTES_PER_CELL[dimension] * fine, total_memory(mesh.comm)
    if needed > available:
        raise InputError(
            f"{times} refinements of {cells} cells give {fine:.3g}, which need over "
            f"{needed / 1e9:.0f} GB of memory; there are {available / 1e9:.0f}. Refine less often, "
            "or use more machines."
        )


def _balanced_and_refined(
    mesh: MeshGeometry, times: int, overlap: Mapping[str, object]
) -> MeshGeometry:
    """The stages ignore the ranks, as each rounds the nodes and chooses the diagonals anew."""
    children, cells = 2**mesh.topological_dimension, cell_count(mesh)
    early = 0
    while early < times and (
        cells * children**early < FEWEST_TO_DISTRIBUTE
        or children ** (times - early) > MOST_DESCENDANTS
    ):
        early += 1
    if early:
        is_last = early == times
        if children**early > MOST_DESCENDANTS and not is_last:
            mesh = _balanced_and_refined(mesh, early, BARE)
        else:
            mesh = _refined(mesh, early, overlap)
        if mesh.comm.size > 1:
            mesh = redistributed(mesh, overlap if is_last else BARE)
    return mesh if early == times else _refined(mesh, times - early, overlap)


def _refined(mesh: MeshGeometry, times: int, overlap: Mapping[str, object]) -> MeshGeometry:
    """Each rank keeps the descendants of its cells."""
    cells = Cells.of(mesh)
    plex = bare_plex(mesh, cells)
    if mesh.ufl_cell().cellname == "tetrahedron":
        choose_diagonals(plex, cells)
    is_exact = is_affine(mesh) and not is_periodic(mesh)  # DMPlex's midpoints are all there is
    closures = None if is_exact else cell_vertices(plex, mesh.ufl_cell().num_vertices)
    distribution = {**overlap, "partition": False}
    fine = ordered_mesh(refined_plex(plex, times), mesh.name, mesh.comm, distribution)
    ancestry = ancestries[fine.topology] = Ancestry.traced(fine, times)
    if closures is None:
        return fine
    return shaped(fine, descended_nodes(fine, ancestry, cells, closures), is_periodic(mesh))
