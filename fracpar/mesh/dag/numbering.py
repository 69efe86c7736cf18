"""What Firedrake finds out about each point of a DMPlex: its class and its number."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.mesh.dag.cones import cones, stratum
from fracpar.mesh.dag.ordering import along_curve, stable_order

CORE, OWNED, GHOST = range(3)  # PyOP2's classes; an owned point is in a cell that has a ghost


def from_owners(plex: PETSc.DMPlex, values: np.ndarray, operation: MPI.Op | None = None) -> None:
    """Give each ghost point its owner's integer, after reducing them all there. Collective."""
    if plex.comm.size > 1:
        forest, kind = plex.getPointSF(), {4: MPI.INT, 8: MPI.INT64_T}[values.itemsize]
        at_owners = values.copy()
        if operation is not None:
            forest.reduceBegin(kind, values, at_owners, operation)
            forest.reduceEnd(kind, values, at_owners, operation)
        values[:] = at_owners
        forest.bcastBegin(kind, at_owners, values, MPI.REPLACE)
        forest.bcastEnd(kind, at_owners, values, MPI.REPLACE)


def close(plex: PETSc.DMPlex, is_member: np.ndarray, depth: int) -> None:
    """Add the closures of the members of this dimension and below."""
    for below in range(depth, 0, -1):
        is_member[cones(plex, below)[is_member[stratum(plex, below)]]] = True


def _greatest_in_closure(plex: PETSc.DMPlex, values: np.ndarray) -> None:
    for depth in range(1, plex.getDimension() + 1):
        own = values[stratum(plex, depth)]
        for column in cones(plex, depth).T:
            np.maximum(own, values[column], out=own)


def point_classes(plex: PETSc.DMPlex) -> np.ndarray:
    classes = np.zeros(plex.getChart()[1], dtype=np.int8)
    if plex.comm.size > 1:
        ghosts, cells = plex.getPointSF().getGraph()[1], stratum(plex, plex.getDimension())
        has_ghost, is_near = np.zeros((2, len(classes)), dtype=bool)
        has_ghost[ghosts] = True
        _greatest_in_closure(plex, has_ghost)
        is_near[cells] = has_ghost[cells]
        close(plex, is_near, plex.getDimension())
        classes[is_near], classes[ghosts] = OWNED, GHOST
    return classes


def point_order(plex: PETSc.DMPlex, classes: np.ndarray, keeps_vertices: bool) -> np.ndarray:
    """By class, and within that each point beside its last vertex."""
    vertices, keys = stratum(plex, 0), np.zeros(len(classes), dtype=PETSc.IntType)
    count = vertices.stop - vertices.start
    order, coordinates = np.arange(count), plex.getCoordinatesLocal()  # which may be collective
    if not keeps_vertices and count:
        order = along_curve(coordinates.array_r.reshape(count, -1))
    keys[vertices][order] = np.arange(count)
    _greatest_in_closure(plex, keys)
    if plex.comm.size > 1:
        keys += classes.astype(keys.dtype) * count
    return stable_order(keys).astype(PETSc.IntType)


def members_in_order(order: np.ndarray, points: slice) -> np.ndarray:
    return order[(order >= points.start) & (order < points.stop)]
