"""Distribute a mesh again, or give it another overlap."""

from collections.abc import Mapping

from firedrake import DistributedMeshOverlapType, MeshGeometry
from mpi4py import MPI

from fracpar.mesh.coordinates import is_periodic
from fracpar.mesh.curved.nodes import curved_as, geometry_order
from fracpar.mesh.periodic.coordinates import unwrapped
from fracpar.mesh.topology import ordered_mesh
from fracpar.mesh.uniform.cells import Cells
from fracpar.mesh.uniform.plex import bare_plex

BARE = {"overlap_type": (DistributedMeshOverlapType.NONE, 0)}


def overlap_of(mesh: MeshGeometry) -> dict[str, object]:
    """As distribution parameters. Those of a loaded mesh do not tell its overlap. Collective."""
    kind, depth = mesh.topology._distribution_parameters["overlap_type"]  # noqa: SLF001
    if kind != DistributedMeshOverlapType.NONE and depth > 0:
        return {"overlap_type": (kind, depth)}
    has_halo = mesh.comm.allreduce(mesh.cell_set.total_size > mesh.cell_set.size, MPI.LOR)
    return {} if has_halo else {**BARE}


def redistributed(mesh: MeshGeometry, distribution: Mapping[str, object]) -> MeshGeometry:
    """A new mesh with the same cells, tags and nodes. Collective."""
    cells = Cells.of(mesh)
    straight = ordered_mesh(bare_plex(mesh, cells), mesh.name, mesh.comm, dict(distribution))
    if is_periodic(mesh):
        return unwrapped(straight, cells.points[cells.vertices], cells.nodes)
    return straight if geometry_order(mesh) == 1 else curved_as(straight, cells.nodes)
