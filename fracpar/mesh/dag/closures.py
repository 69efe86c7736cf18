"""Each cell's closure in FIAT's order, and its members' orientations, as Firedrake has them."""

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from fracpar.mesh.dag.cones import cones, stratum
from fracpar.mesh.dag.numbering import GHOST, from_owners, members_in_order

BLOCK = 2**14  # rows, which then stay in the cache
# FIAT's edges of a tetrahedron, each as a face and the edge's place in that.
EDGES_BY_FACE = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK) for start in range(0, count, BLOCK))


def _sort_rows(keys: list[np.ndarray], values: list[np.ndarray]) -> np.ndarray:
    """Sort both lists of columns by the first, in place. Returns the permutations' Lehmer codes."""
    size = len(keys)
    places = [np.full(len(keys[0]), place, dtype=np.int8) for place in range(size)]
    for end in range(size - 1, 0, -1):
        for left in range(end):
            swaps = keys[left] > keys[left + 1]
            for columns in (keys, values, places):
                step = (columns[left + 1] - columns[left]) * swaps
                columns[left], columns[left + 1] = columns[left] + step, columns[left + 1] - step
    codes = np.zeros(len(keys[0]), dtype=np.int8)
    for first in range(size - 1):
        codes *= size - first
        for later in places[first + 1 :]:
            codes += later < places[first]
    return codes


class Closures:
    """Firedrake's `cell_closure` and `entity_orientations`. Only making this is collective."""

    def __init__(self, plex: PETSc.DMPlex, classes: np.ndarray, order: np.ndarray) -> None:
        self._plex, vertices = plex, stratum(plex, 0)
        self._cells = members_in_order(order, stratum(plex, plex.getDimension()))
        own = members_in_order(order, vertices)[: np.count_nonzero(classes[vertices] != GHOST)]
        numbers = np.zeros(len(order), dtype=PETSc.IntType)
        numbers[own] = np.arange(len(own)) + (plex.comm.tompi4py().exscan(len(own)) or 0)
        from_owners(plex, numbers)
        self._vertex_numbers = numbers[vertices].copy()

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """[cell, entity] twice. Vertices rise by global number; facet i is opposite vertex i."""
        plex, dimension = self._plex, self._plex.getDimension()
        first_vertex, first_face = plex.getDepthStratum(0)[0], plex.getDepthStratum(2)[0]
        # Of each simplex's vertices. Less that of a facet, it is the vertex opposite.
        sums = np.empty(plex.getChart()[1], dtype=PETSc.IntType)
        orientations = np.zeros(len(sums), dtype=np.int8)
        start, end = (cones(plex, 1) - first_vertex).T
        sums[stratum(plex, 1)] = start + end
        orientations[stratum(plex, 1)] = self._vertex_numbers[start] > self._vertex_numbers[end]
        del start, end

        def sorted_facets(depth: int, points: np.ndarray) -> list[np.ndarray]:
            rows = np.take(cones(plex, depth), points - plex.getDepthStratum(depth)[0], axis=0)
            facets = list(np.ascontiguousarray(rows.T))
            parts = [sums[facet] for facet in facets]
            whole = sums[points] = sum(parts) // depth
            opposite = [self._vertex_numbers[whole - part] for part in parts]
            orientations[points] = _sort_rows(opposite, facets)
            return facets

        if dimension == 3:
            faces = np.arange(*plex.getDepthStratum(2))
            face_edges = np.empty((len(faces), 3), dtype=PETSc.IntType)
            for block in _blocks(len(faces)):
                face_edges[block] = np.column_stack(sorted_facets(2, faces[block]))
        closure = np.empty((len(self._cells), 2 ** (dimension + 1) - 1), dtype=PETSc.IntType)
        oriented = np.empty_like(closure)
        for block in _blocks(len(closure)):
            cells = self._cells[block]
            facets = sorted_facets(dimension, cells)
            columns = [sums[cells] - sums[facet] + first_vertex for facet in facets]
            if dimension == 3:
                edges = [np.take(face_edges, face - first_face, axis=0) for face in facets[:3]]
                columns += [edges[face][:, place] for face, place in EDGES_BY_FACE]
            closure[block] = np.column_stack([*columns, *facets, cells])
            oriented[block] = np.take(orientations, closure[block])
        return closure, oriented
