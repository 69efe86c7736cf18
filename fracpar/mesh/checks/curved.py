"""Check curved simplices, given as nodes [cell, lattice node, axis]: none may be tangled.

Firedrake integrates |det J|, which hides a change of sign within a cell.
"""

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import format_point, number_vertex_sets
from fracpar.mesh.curved import bernstein
from fracpar.mesh.curved.node_order import lattice_of

STRAIGHT = 1e-9  # of a cell's thickness; Gmsh places nodes on a line by an iteration
ROUNDING = 16 * np.finfo(float).eps  # of a coordinate
SINGULAR = 1e-10  # det J, over its mean
BATCH = 200_000  # nodes that are checked at once
MOST_COEFFICIENTS, MOST_BISECTIONS = 4_000_000, 60  # for one cell
CURE = (
    "Mesh again with smaller cells there, or let Gmsh untangle them: Mesh.HighOrderOptimize = 2, "
    "or `-optimize_ho`."
)


def are_curved(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Which cells differ from the simplex of their corners by more than rounding."""
    indices = lattice_of(dimension + 1, nodes.shape[1])
    relative = nodes - nodes[:, :1]
    edges = relative[:, 1 : dimension + 1]
    bulges = np.abs(relative - (indices[:, 1:] / indices.max()) @ edges).max(axis=(1, 2))
    thickness = np.linalg.svd(edges, compute_uv=False)[:, -1]
    return bulges > STRAIGHT * thickness + ROUNDING * np.abs(nodes).max(axis=(1, 2))


def orientations(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The sign that det J has throughout each cell, or 0 where the cell is tangled.

    A cell of a curve or surface has 1, unless it turns a right angle from its mean direction.
    """
    batches = np.array_split(nodes, 1 + nodes.shape[0] * nodes.shape[1] // BATCH)
    return np.concatenate([_orientations(batch, dimension) for batch in batches])


def refuse_tangled(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The orientations of the cells, if none is tangled."""
    signs = orientations(nodes, dimension)
    if not signs.all():
        place = format_point(nodes[np.abs(signs).argmin()].mean(axis=0))
        raise InputError(
            f"the curved cell at {place} is tangled: its Jacobian vanishes or changes sign. "
            f"{(signs == 0).sum()} of {len(signs)} curved cells are. {CURE}"
        )
    return signs


def shared_nodes(points: np.ndarray, nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The indices `nodes`, with one point for each node that neighbours have in common."""
    indices = lattice_of(dimension + 1, nodes.shape[1])
    # A node is named by its cell's corners, each as often as its multi-index says.
    names = nodes[:, [np.repeat(np.arange(dimension + 1), row) for row in indices]]
    numbers, first = number_vertex_sets(names.reshape(nodes.size, -1))
    shared = nodes.ravel()[first[numbers]].reshape(nodes.shape)
    cells, places = np.nonzero(shared != nodes)
    own, other = points[nodes[cells, places]], points[shared[cells, places]]
    sizes = np.ptp(points[nodes[cells, : dimension + 1]], axis=1).max(axis=1, keepdims=True)
    is_apart = (np.abs(own - other) > STRAIGHT * sizes + ROUNDING * np.abs(own)).any(axis=1)
    if is_apart.any():
        raise InputError(
            f"curved cells that share a side disagree about its node at "
            f"{format_point(own[is_apart.argmax()])}, so they overlap or leave a gap. "
            "Make the mesh again, with neighbours that share all the nodes of their common side."
        )
    return shared


def _orientations(nodes: np.ndarray, dimension: int) -> np.ndarray:
    jacobians = bernstein.jacobians(nodes, dimension + 1)
    mean = jacobians.mean(axis=1)
    # Relative to its mean, the Jacobian of a thin cell is as well conditioned as any other.
    left, stretches, right = np.linalg.svd(mean, full_matrices=False)
    is_valid = stretches[:, -1] > np.finfo(float).eps * stretches[:, 0]
    inverse = right.swapaxes(1, 2) / np.where(is_valid[:, None], stretches, 1)[:, None]
    relative = left.swapaxes(1, 2)[:, None] @ (jacobians @ inverse[:, None])
    # The matrices within 1 of the identity are a convex set, and none of them is singular.
    distances = np.linalg.norm(relative - np.eye(dimension), axis=(2, 3)).max(axis=1)
    doubtful = np.flatnonzero(is_valid & (distances > 0.99))
    if len(doubtful):
        determinants = _determinants(relative[doubtful].transpose(2, 3, 1, 0))
        for column in np.flatnonzero(determinants.min(axis=0) <= SINGULAR):
            is_valid[doubtful[column]] = _is_positive(determinants[:, [column]], dimension + 1)
    if nodes.shape[2] > dimension:
        return is_valid.astype(int)
    return is_valid * np.sign(np.linalg.det(left @ right)).astype(int)


def _determinants(matrix: np.ndarray) -> np.ndarray:
    """[coefficient, cell] from [row, column, coefficient, cell], by minors."""
    corners = len(matrix) + 1

    def expand(rows: np.ndarray) -> np.ndarray:
        if len(rows) == 1:
            return rows[0, 0]
        terms = [
            (-1) ** column
            * bernstein.product(entry, expand(np.delete(rows[1:], column, 1)), corners)
            for column, entry in enumerate(rows[0])
        ]
        return np.sum(terms, axis=0)

    return expand(matrix)


def _is_positive(pieces: np.ndarray, corners: int) -> bool:
    """Bisect until the coefficients prove it, or the value at a corner disproves it."""
    for generation in range(MOST_BISECTIONS):
        pieces = pieces[:, pieces.min(axis=0) <= SINGULAR]
        if not pieces.size:
            return True
        if pieces[:corners].min() <= SINGULAR or pieces.size > MOST_COEFFICIENTS:
            break
        pieces = bernstein.halves(pieces, corners, generation)
    return False
