"""Number tetrahedra and their vertices so that DMPlex refines them quickly.

DMPlex has a type of split for each order in which a cell's edges can be bisected, 1,956 in all.
For each new point it searches all the types that occur, many times over. Turning the cells leaves
about 80 types, and sorting them by type makes each a range, which needs no search.

Only the time depends on this: DMPlex itself decides what to split, and how.
"""

from itertools import combinations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype

# The vertices after each of PETSc's orientations -12 to 11; see DMPolytopeTypeGetVertexArrangement.
ARRANGEMENTS = np.array([
    [2, 3, 1, 0], [3, 1, 2, 0], [1, 2, 3, 0], [3, 2, 0, 1], [2, 0, 3, 1], [0, 3, 2, 1],
    [0, 1, 3, 2], [1, 3, 0, 2], [3, 0, 1, 2], [1, 0, 2, 3], [0, 2, 1, 3], [2, 1, 0, 3],
    [0, 1, 2, 3], [1, 2, 0, 3], [2, 0, 1, 3], [1, 0, 3, 2], [0, 3, 1, 2], [3, 1, 0, 2],
    [2, 3, 0, 1], [3, 0, 2, 1], [0, 2, 3, 1], [3, 2, 1, 0], [2, 1, 3, 0], [1, 3, 2, 0],
])  # fmt: skip
EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])  # in a cell's closure
FACES = [np.flatnonzero(np.isin(EDGES, face).all(axis=1)) for face in combinations(range(4), 3)]
INDEX = from_numpy_dtype(PETSc.IntType)


def closures(plex: PETSc.DMPlex) -> np.ndarray:
    """[cell, point]: the cell, and its 4 faces, 6 edges and 4 vertices."""
    points = [plex.getTransitiveClosure(cell)[0] for cell in range(*plex.getDepthStratum(3))]
    return np.array(points, dtype=int).reshape(-1, 15)


def _precedence(plex: PETSc.DMPlex, closure: np.ndarray) -> np.ndarray:
    """For each point that is an edge: the greater, the sooner DMPlex bisects it."""
    vertices = plex.getCoordinatesLocal().array_r.reshape(-1, plex.getCoordinateDim())
    edges, places = np.unique(closure[:, 5:11], return_index=True)
    ends = closure[:, 11:][:, EDGES].reshape(-1, 2)[places] - plex.getDepthStratum(0)[0]
    start, end = vertices[ends.T]
    lengths = np.sqrt(sum((end - start).T ** 2))
    precedence = np.zeros(plex.getChart()[1], dtype=int)
    # DMPlex breaks ties of length by the midpoints.
    precedence[edges[np.lexsort([*(start + end).T[2::-1], lengths])]] = np.arange(len(edges)) + 1
    return precedence


def _split_edges(
    plex: PETSc.DMPlex, closure: np.ndarray, precedence: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """For each point: those of the marked ones, and the longest of each face with a split one."""
    comm, is_split = plex.comm.tompi4py(), np.zeros(len(precedence), dtype=PETSc.IntType)
    is_split[marked] = 1
    edges = closure[:, 5:11]
    is_split[edges[is_split[closure[:, 0]] > 0]] = 1
    groups = [edges, np.vstack([edges[:, face] for face in FACES])]
    longest = [each[np.arange(len(each)), precedence[each].argmax(axis=1)] for each in groups]
    count = -1
    while count != (count := comm.allreduce(int(is_split.sum()))):
        for group, first in zip(groups, longest, strict=True):
            is_split[first[is_split[group].any(axis=1)]] = 1
        if comm.size > 1:
            forest, at_owners = plex.getPointSF(), is_split.copy()
            forest.reduceBegin(INDEX, is_split, at_owners, MPI.MAX)
            forest.reduceEnd(INDEX, is_split, at_owners, MPI.MAX)
            is_split = _from_owners(forest, at_owners)
    return is_split > 0


def _from_owners(forest: PETSc.SF, values: np.ndarray) -> np.ndarray:
    copies = values.copy()
    forest.bcastBegin(INDEX, values, copies, MPI.REPLACE)
    forest.bcastEnd(INDEX, values, copies, MPI.REPLACE)
    return copies


def _turns(precedence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [cell, edge], 0 where it stays whole: each cell's best orientation, and its type."""
    is_split = precedence > 0
    ranks = np.where(is_split, precedence.argsort(axis=1).argsort(axis=1) + 1, 0)
    distinct, places = np.unique(ranks @ 7 ** np.arange(6), return_inverse=True)
    names = 2 ** ARRANGEMENTS[:, EDGES]  # [orientation, edge, end]
    sources = (names.sum(axis=2)[:, :, None] == (2**EDGES).sum(axis=1)).argmax(axis=2)
    types = (distinct[:, None] // 7 ** sources[:, None] % 7) @ 7 ** np.arange(6)
    return types.argmin(axis=0)[places] - 12, types.min(axis=0)[places]


def _renumbered(plex: PETSc.DMPlex, order: np.ndarray) -> PETSc.DMPlex:
    """With its points in this order. DMPlex leaves out which ranks share them."""
    numbers = np.argsort(order).astype(PETSc.IntType)
    if origins := plex.getSubpointMap():
        origins.reset()  # they are points of the mesh with overlap, which `permute` would refuse
    new = plex.permute(PETSc.IS().createGeneral(numbers, PETSc.COMM_SELF))
    if plex.comm.size > 1:
        forest = plex.getPointSF()
        _, leaves, owners = forest.getGraph()
        owners = np.column_stack([owners[:, 0], _from_owners(forest, numbers)[leaves]])
        rising = np.argsort(numbers[leaves])
        shared = PETSc.SF().create(plex.comm)
        shared.setGraph(len(numbers), numbers[leaves][rising], owners[rising])
        for each in (new, new.getCoordinateDM()):
            each.setPointSF(shared)
    return new


def sorted_by_split(plex: PETSc.DMPlex, marked: np.ndarray) -> PETSc.DMPlex:
    """The same cells, for splitting these cells or edges. The plex must have no overlap."""
    closure = closures(plex)
    precedence = _precedence(plex, closure)
    precedence *= _split_edges(plex, closure, precedence, marked)
    orientations, types = _turns(precedence[closure[:, 5:11]])
    for cell, orientation in zip(closure[:, 0].tolist(), orientations.tolist(), strict=True):
        plex.orientPoint(cell, orientation)
    vertices, edges, faces = (np.arange(*plex.getDepthStratum(depth)) for depth in range(3))
    sides = precedence[np.array([plex.getCone(face) for face in faces], int).reshape(-1, 3)]
    # A face's type is in how many of its edges are split, which is first, and which is last.
    face_order = np.lexsort([sides.argmin(axis=1), sides.argmax(axis=1), (sides > 0).sum(axis=1)])
    edge_order = np.argsort(precedence[edges] > 0, kind="stable")
    cells = closure[np.argsort(types, kind="stable"), 0]
    return _renumbered(plex, np.r_[cells, vertices, edges[edge_order], faces[face_order]])
