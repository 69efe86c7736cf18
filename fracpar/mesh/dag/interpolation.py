"""The faces and edges of simplices, found by sorting, in a fraction of DMPlexInterpolate's time.

Each lists its vertices in rising order. So ranks agree on it if they agree on that order.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.mesh.arrays import number_vertex_sets
from fracpar.mesh.dag.cones import first_points, plex_from_cones

# PETSc's order of a simplex's facets and of their vertices; see DMPlexGetRawFaces_Internal.
FACETS = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 1, 2], [0, 3, 1], [0, 2, 3], [2, 1, 3]]}
# By which of the pairs (0, 1), (1, 2) and (2, 0) rise, as bits; see DMPolytopeTypeGetArrangement.
TRIANGLE_ORIENTATIONS = np.array([0, -2, -3, 0, -1, 1, 2, 0], dtype=np.int8)


def _keys(rows: np.ndarray, count: int) -> np.ndarray:
    """One integer for each sorted row of numbers below `count`, equal only for equal rows."""
    if count ** rows.shape[1] >= 2**63:
        return number_vertex_sets(rows)[0]
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        keys *= count
        keys += column
    return keys


def _sorted_with_orientations(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = np.empty_like(rows)
    if rows.shape[1] == 2:
        np.minimum(rows[:, 0], rows[:, 1], out=result[:, 0])
        np.maximum(rows[:, 0], rows[:, 1], out=result[:, 1])
        return result, -(rows[:, 0] > rows[:, 1]).view(np.int8)
    a, b, c = rows.T
    np.minimum(np.minimum(a, b), c, out=result[:, 0])
    np.maximum(np.maximum(a, b), c, out=result[:, 2])
    result[:, 1] = a ^ b ^ c ^ result[:, 0] ^ result[:, 2]
    rises = (a < b).view(np.int8) + 2 * (b < c).view(np.int8) + 4 * (c < a).view(np.int8)
    return result, TRIANGLE_ORIENTATIONS[rises]


def _distinct(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of sorted rows, and each row's place among them."""
    keys = _keys(rows, count)
    order = np.argsort(keys)
    keys = keys[order]
    is_first = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    del keys
    places = np.empty(len(rows), dtype=PETSc.IntType)
    places[order] = np.cumsum(is_first, dtype=PETSc.IntType) - 1
    return np.take(rows, order[is_first], axis=0), places


class Interpolation:
    """`vertices[d]` has a row for each simplex of dimension d. `cells` are in PETSc's order."""

    def __init__(self, cells: np.ndarray, vertex_count: int) -> None:
        self.dimension = cells.shape[1] - 1
        self.vertices = [cells.astype(PETSc.IntType, copy=False)]
        self._facets: list[np.ndarray] = []
        self._orientations: list[np.ndarray] = []
        for depth in range(self.dimension, 1, -1):
            listed = np.take(self.vertices[0], FACETS[depth], axis=1).reshape(-1, depth)
            listed, orientations = _sorted_with_orientations(listed)
            distinct, places = _distinct(listed, vertex_count)
            self.vertices.insert(0, distinct)
            self._facets.insert(0, places.reshape(-1, depth + 1))
            self._orientations.insert(0, orientations)
        self._facets.insert(0, self.vertices[0])
        self._orientations.insert(0, np.zeros(self.vertices[0].shape, dtype=np.int8))
        self.vertices.insert(0, np.arange(vertex_count, dtype=PETSc.IntType)[:, None])
        self.first_points = first_points([len(rows) for rows in self.vertices])

    def plex(self, points: np.ndarray, comm: Intracomm) -> PETSc.DMPlex:
        """This rank's part, which shares no points yet. Collective."""
        return plex_from_cones(points, self._facets, self._orientations, comm)

    def among(self, depth: int, is_chosen: np.ndarray) -> np.ndarray:
        """Which simplices of this dimension have chosen vertices only."""
        rows = self.vertices[depth]
        found = np.flatnonzero(is_chosen[rows[:, 0]])
        return found[is_chosen[rows[found]].all(axis=1)]

    def facet_points(self, rows: np.ndarray) -> np.ndarray:
        """The plex's point for each row of vertices, or -1 where that is no facet here."""
        depth, is_chosen = self.dimension - 1, np.zeros(len(self.vertices[0]), dtype=bool)
        is_chosen[rows] = True
        near = self.among(depth, is_chosen)
        numbers, distinct = number_vertex_sets(np.concatenate([self.vertices[depth][near], rows]))
        points = np.full(len(distinct), -1, dtype=PETSc.IntType)
        points[numbers[: len(near)]] = self.first_points[depth] + near
        return points[numbers[len(near) :]]
