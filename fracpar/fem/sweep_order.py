"""An order of a mesh's vertices in which sparse products and Gauss-Seidel sweeps run fast.

On an irregular mesh the processor mispredicts where each short row ends, and a sweep waits for the
row before. So rows of equal lengths, none of which needs another, are put side by side.
"""

import numpy as np
from scipy.sparse import coo_array

from fracpar.mesh.dag.ordering import stable_order

BLOCK = 4096  # vertices, which keep their place in memory so that their values stay in the cache


def sweep_order(cells: np.ndarray, vertices: np.ndarray, total: int) -> np.ndarray:
    """A permutation of `vertices`, which are some of the `total` that [cell, corner] refers to."""
    count = len(vertices)
    # Any fixed order within a block would do; a random one needs few colours.
    blocks = np.arange(count) // BLOCK
    shuffled = stable_order(blocks * BLOCK + np.random.default_rng(0).integers(BLOCK, size=count))
    turns = np.full(total, -1, dtype=np.int32)
    turns[vertices[shuffled]] = np.arange(count)
    earlier, later = _edges(turns[cells], count)
    before, after = (np.bincount(ends, minlength=count) for ends in (later, earlier))
    is_inside = earlier // BLOCK == later // BLOCK
    colours = _colours(earlier[is_inside], later[is_inside], count)
    keys = blocks
    for part in (colours, before + after, before):
        keys = keys * (part.max(initial=0) + 1) + part
    return shuffled[stable_order(keys)]


def _edges(cells: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lesser and the greater end of each; corners that are negative have none."""
    first, second = (cells.T[corners].ravel() for corners in np.triu_indices(cells.shape[1], 1))
    lesser, greater = np.minimum(first, second), np.maximum(first, second)
    kept = (lesser >= 0) & (lesser < greater)
    marks = np.ones(np.count_nonzero(kept), dtype=bool)
    edges = coo_array((marks, (lesser[kept], greater[kept])), (count, count)).tocsr().tocoo()
    return edges.row, edges.col


def _colours(earlier: np.ndarray, later: np.ndarray, count: int) -> np.ndarray:
    """The length of the longest path of edges that leads to each vertex."""
    colours, colour = np.zeros(count, dtype=np.int32), 0
    while len(later):
        colour += 1
        colours[later] = colour
        is_open = colours[earlier] == colour
        earlier, later = earlier[is_open], later[is_open]
    return colours
