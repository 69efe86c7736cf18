"""Colours for things on a mesh, such that neighbours differ. No result depends on the ranks.

Each row is a cell, and the rows with one key are one thing.
"""

import math

import numpy as np
from mpi4py.MPI import Intracomm

from fracpar.parallel.directory import reduce_by_key, scramble
from fracpar.parallel.reductions import global_sum

MOST_ROUNDS, FEW = 40, 20


def all_different(comm: Intracomm, keys: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.unique(np.concatenate(comm.allgather(np.unique(keys)))), keys)


def untouching(
    comm: Intracomm, keys: np.ndarray, vertices: np.ndarray, colours: np.ndarray, number: int
) -> np.ndarray:
    """The colours below `number`, changed where two things share a vertex and a colour.

    `vertices` are keys [row, vertex]. It gives up where there are too few colours.
    """
    things, before = np.broadcast_to(keys[:, None], vertices.shape), math.inf
    for turn in range(MOST_ROUNDS):
        meetings = scramble(vertices + colours.astype(np.uint64)[:, None])
        yields = (things != reduce_by_key(comm, meetings, things, np.minimum)).any(axis=1)
        clashes = global_sum(comm, yields)
        if not clashes or (clashes > FEW and clashes > 0.8 * before):
            break
        yields, before = reduce_by_key(comm, keys, yields, np.maximum), clashes
        others = scramble(~keys + np.uint64(turn)) % np.uint64(number)
        colours = np.where(yields, others.astype(int), colours)
    return colours
