"""Match the cells of two meshes with one topology, whatever their partitions."""

import numpy as np
from firedrake import MeshGeometry

from fracpar.mesh.curved.nodes import cell_corners
from fracpar.parallel.directory import point_keys, reduce_by_key, scramble, set_keys
from fracpar.parallel.reductions import global_any

MOST_ROUNDS = 100  # each reaches one layer further


def vertex_names(mesh: MeshGeometry, landmarks: MeshGeometry) -> np.ndarray:
    """[cell, corner]: a key for each vertex, which depends on the topology and the landmarks alone.

    `mesh` was cut from `landmarks`, and has its vertices. They are named by their coordinates, and
    the others after their neighbours, until all differ. Collective.
    """
    comm = mesh.comm
    own, known = (point_keys(cell_corners(each)) for each in (mesh, landmarks))
    keys = np.r_[own.ravel(), known.ravel()]
    is_known = reduce_by_key(comm, keys, np.arange(len(keys)) >= own.size, np.logical_or)
    names = own * is_known[: own.size].reshape(own.shape)
    for _ in range(MOST_ROUNDS):
        if not global_any(comm, reduce_by_key(comm, names, own, np.maximum) != own):
            return names
        cells = np.broadcast_to(scramble(set_keys(names))[:, None], own.shape)
        names = scramble(names) + reduce_by_key(comm, own, cells, np.add)
    raise RuntimeError("The mesh was not cut from the one whose vertices should name its own.")
