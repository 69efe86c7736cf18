"""Curve a straight mesh: first its edges, then its faces, then its cells.

The inner nodes of each simplex are blended from its sides, and then projected if it lies on a
curved entity. The blend of a polynomial has that polynomial's degree, so a cell's k-th derivatives
fall like its size to the power k, as elements of high degree need. Closest points do not depend on
how the file parametrises a shape, so poles, seams and the knots of a rational circle do no harm.
"""

from collections.abc import Collection
from functools import cache

import numpy as np

from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.edges import edge_nodes
from fracpar.mesh.cad.kernel.projection import project
from fracpar.mesh.cad.kernel.skeleton import Corners, Skeleton
from fracpar.mesh.curved.lattice import lagrange_basis, lattice, straight_nodes


def curved_nodes(
    skeleton: Skeleton, order: int, curved: Collection[Entity]
) -> dict[int, np.ndarray]:
    """For each dimension, the nodes [simplex, lattice node, axis]. Neighbours agree to the bit."""
    nodes = {0: skeleton.points[skeleton.simplices[0]]}
    bubbles: dict[int, np.ndarray] = {}  # how far the inner nodes are from their blend
    for k in range(1, skeleton.dimension + 1):
        inner = _nodes_inside(k, order, tuple(range(k + 1)))
        nodes[k] = straight_nodes(skeleton.points[skeleton.simplices[k]], order)
        bulge = np.zeros_like(nodes[k][:, inner])
        for (above, corners), sides in skeleton.sides.items():
            if above == k and (below := len(corners) - 1):
                own = _nodes_inside(below, order, tuple(range(below + 1)))
                nodes[k][:, _nodes_inside(k, order, corners)] = nodes[below][:, own][sides]
                bulge += np.einsum("nm,smx->snx", _blend(k, order, corners), bubbles[below][sides])
        blended = nodes[k][:, inner] + bulge
        placed = blended.copy()
        if k == 1 < order:
            placed = _placed_edges(skeleton, blended, curved)
        elif k < order:
            for entity, members in skeleton.on_entities(k, curved).items():
                is_off = np.isin(skeleton.edges_of(k)[members], skeleton.straightened).any(axis=1)
                if len(members := members[~is_off]):
                    placed[members] = project(entity, blended[members])
        nodes[k][:, inner], bubbles[k] = placed, placed - blended
    return nodes


def _placed_edges(skeleton: Skeleton, inner: np.ndarray, curved: Collection[Entity]) -> np.ndarray:
    """The inner nodes of all edges, from those of the straight ones."""
    order, ends = inner.shape[1] + 1, skeleton.points[skeleton.simplices[1]]
    steps = np.arange(1, order)[:, None] / order
    bends = np.zeros((len(ends), 3)) if skeleton.bends is None else skeleton.bends
    moves = 4 * steps * (1 - steps) * bends[:, None]
    placed = inner + moves
    for entity, members in skeleton.on_entities(1, curved).items():
        placed[members] = edge_nodes(entity, ends[members], order)
        if len(bent := members[bends[members].any(axis=1)]):
            placed[bent] = project(entity, placed[bent] + moves[bent])
    placed[skeleton.straightened] = inner[skeleton.straightened]
    return placed


@cache
def _nodes_inside(k: int, order: int, corners: Corners) -> np.ndarray:
    """The nodes of a k-simplex that are inside the side with these corners, in the side's order."""
    is_used = lattice(k + 1, order) > 0
    return np.flatnonzero((is_used == np.isin(range(k + 1), corners)).all(axis=1))


@cache
def _blend(k: int, order: int, corners: Corners) -> np.ndarray:
    """[inner node of a k-simplex, inner node of its side]: Szabó and Babuška's extension.

    The side's bubble is the product of its barycentric coordinates and a polynomial. In the
    simplex, that polynomial is taken at the point of the side that shares out the rest evenly.
    """
    inside = lattice(k + 1, order)[_nodes_inside(k, order, tuple(range(k + 1)))] / order
    weights = inside[:, corners]
    on_side = weights + (1 - weights.sum(axis=1, keepdims=True)) / len(corners)
    own = _nodes_inside(len(corners) - 1, order, tuple(range(len(corners))))
    return (lagrange_basis(order, on_side)[own] * (weights / on_side).prod(axis=1)).T
