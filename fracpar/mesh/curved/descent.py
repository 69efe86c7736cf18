"""Give the cells that DMPlex has split from curved ones their parts of the parents' maps."""

from itertools import combinations

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from fracpar.mesh.curved.lattice import (
    affine,
    evaluate,
    lattice,
    order_of,
    reordered,
    rising_corners,
)
from fracpar.parallel.directory import point_keys


def cell_vertices(plex: PETSc.DMPlex, corners: int | None = None) -> np.ndarray:
    """[cell, corner], as rows of the coordinates. By default the cells are simplices."""
    corners, cells = corners or plex.getDimension() + 1, range(*plex.getHeightStratum(0))
    points = [plex.getTransitiveClosure(cell)[0][-corners:] for cell in cells]
    return np.array(points, dtype=int).reshape(-1, corners) - plex.getDepthStratum(0)[0]


def inherited_nodes(parents: np.ndarray, children: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """The children's nodes, from the parents'.

    `children` are [cell, corner, axis], each at a parent's corner or at the middle of two.
    `moved` are the same corners once they have slid along those chords.
    """
    corners = children.shape[1]
    parents = reordered(parents, rising_corners(parents[:, :corners]))
    pairs = np.array(
        [*zip(range(corners), range(corners), strict=True), *combinations(range(corners), 2)]
    )
    places = point_keys((parents[:, pairs[:, 0]] + parents[:, pairs[:, 1]]) / 2)
    keys = point_keys(children)
    parent = _holders(places, keys)
    first, second = np.moveaxis(
        pairs[(keys[:, :, None] == places[parent, None]).argmax(axis=2)], 2, 0
    )
    start, end = parents[parent[:, None], first], parents[parent[:, None], second]
    chords = np.maximum(np.linalg.norm(end - start, axis=2, keepdims=True), 1e-300)
    shares = np.linalg.norm(moved - start, axis=2, keepdims=True) / chords
    shares = np.where((moved == children).all(axis=2, keepdims=True), 0.5, shares)
    weights = np.eye(corners)[first] + shares * (np.eye(corners)[second] - np.eye(corners)[first])

    rising, order = rising_corners(children), order_of(parents, corners)
    weights = np.take_along_axis(weights, rising[:, :, None], axis=1)
    nodes = evaluate(parents[parent], affine(weights, lattice(corners, order) / order))
    return reordered(nodes, np.argsort(rising, axis=1))


def _holders(sets: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """For each row of `subsets`, the row of `sets` that holds it."""
    known = np.unique(sets)

    def incidence(rows: np.ndarray) -> csr_array:
        starts = rows.shape[1] * np.arange(len(rows) + 1)
        entries = np.ones(rows.size, dtype=np.int8), np.searchsorted(known, rows.ravel()), starts
        return csr_array(entries, shape=(len(rows), len(known) + 1))

    shared = (incidence(subsets) @ incidence(sets).T).tocoo()
    is_whole = shared.data == subsets.shape[1]
    assert is_whole.sum() == len(subsets)
    return shared.col[is_whole][np.argsort(shared.row[is_whole])]
