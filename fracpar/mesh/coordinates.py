"""A mesh's coordinates as arrays."""

import hashlib

import numpy as np
from firedrake import Function, MeshGeometry, op2
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI


def is_periodic(mesh: MeshGeometry) -> bool:
    """Whether its coordinates belong to the cells, so that a vertex may be in several places."""
    return mesh.coordinates.ufl_element().family() in ("Discontinuous Lagrange", "DQ")


def vertex_coordinates(mesh: MeshGeometry) -> np.ndarray:
    """[vertex, axis], with those of the halo last."""
    return mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)


def cell_coordinates(mesh: MeshGeometry) -> np.ndarray:
    """[cell, vertex, axis] for the cells that this rank owns."""
    return vertex_coordinates(mesh)[mesh.coordinates.cell_node_map().values]


def coordinate_digest(mesh: MeshGeometry) -> bytes:
    """Of this rank's coordinates."""
    return hashlib.sha256(mesh.coordinates.dat.data_ro.tobytes()).digest()


def has_digest(mesh: MeshGeometry, digest: bytes) -> bool:
    """Whether no rank has moved its coordinates since it took this digest. Collective."""
    return bool(mesh.comm.allreduce(coordinate_digest(mesh) == digest, op=MPI.LAND))


def corner_places(mesh: MeshGeometry) -> list[int]:
    """Which of a cell's coordinate nodes are its vertices."""
    by_vertex = mesh.coordinates.function_space().finat_element.entity_dofs()[0]
    return [nodes[0] for _, nodes in sorted(by_vertex.items())]


def max_over_cells(space: WithGeometry, values: np.ndarray) -> np.ndarray:
    """The greatest of [cell, node, ...] values at each node, with the halo's."""
    greatest = Function(space)
    local = greatest.dat.data_wo_with_halos.reshape(-1, *values.shape[2:])
    local[:] = -np.inf
    np.maximum.at(local, space.cell_node_map().values, values)
    greatest.dat.local_to_global_begin(op2.MAX)
    greatest.dat.local_to_global_end(op2.MAX)
    return greatest.dat.data_ro_with_halos.reshape(local.shape).copy()
