"""Bend edges out of the way of a curved boundary, so that a coarse mesh stays valid.

A bend is a parabola, given by how far an edge's middle moves. It is the same at every order.
"""

from itertools import combinations

import numpy as np

from fracpar.mesh.cad.kernel.quality import jacobians, slopes
from fracpar.mesh.cad.kernel.skeleton import Skeleton
from fracpar.mesh.curved.lattice import lattice, order_of

LOWEST, HIGHEST = 0.4, 1.8  # the Jacobian to aim for, over its mean in the cell
SLACK = 0.05  # so much beyond them is good enough
SWEEPS = 60


def bends(skeleton: Skeleton, nodes: np.ndarray, tangled: np.ndarray) -> np.ndarray:
    """[edge, axis]. In each sweep, each cell asks for the least bends that mend its worst point."""
    top, order = skeleton.dimension, order_of(nodes, skeleton.dimension + 1)
    pairs = list(combinations(range(top + 1), 2))
    edges = skeleton.edges_of(top)
    freedom = _freedom(skeleton)
    freedom[~np.isin(np.arange(len(freedom)), edges[tangled])] = 0
    cells = np.flatnonzero(freedom[edges].any(axis=(1, 2, 3)))
    result = np.zeros((len(freedom), 3))
    if not len(cells):
        return result
    edges, (start, to_reference) = edges[cells], jacobians(nodes[cells], top)
    parabolas = 4 * (lattice(top + 1, order) / order)[:, pairs].prod(axis=2)
    changes = slopes(top, order) @ parabolas  # [sample, direction, edge]
    means = np.maximum(np.linalg.det(start).mean(axis=1), 0.1)
    active = np.arange(len(cells))
    for _ in range(SWEEPS):
        now = start[active] + changes @ (result[edges[active]] @ to_reference[active])[:, None]
        ratios = np.linalg.det(now) / means[active, None]
        needs = np.clip(ratios, LOWEST, HIGHEST) - ratios
        worst = np.abs(needs).argmax(axis=1)
        rows = np.flatnonzero(np.abs(needs).max(axis=1) > SLACK)
        if not len(rows):
            break
        own, worst = active[rows], worst[rows]
        # The derivative of a determinant is its matrix of cofactors.
        pull = changes[worst].swapaxes(1, 2) @ _cofactors(now[rows, worst])
        pull = pull @ to_reference[own].swapaxes(1, 2)
        pull = np.einsum("cexy,cey->cex", freedom[edges[own]], pull)
        damping = 0.1 * (to_reference[own] ** 2).sum(axis=(1, 2))
        steps = needs[rows, worst] * means[own] / ((pull**2).sum(axis=(1, 2)) + damping)
        np.add.at(result, edges[own], 0.7 * steps[:, None, None] * pull)
        active = np.flatnonzero(np.isin(edges, edges[own]).any(axis=1))
    return result


def _freedom(skeleton: Skeleton) -> np.ndarray:
    """[edge, axis, axis]: projects on where an edge may move: in its solid, or along its face."""
    dimensions = skeleton.entities[1][:, 0]
    freedom = (dimensions > 1)[:, None, None] * np.eye(3)
    if skeleton.dimension > 1:
        on_faces = skeleton.entities[2][:, 0] == 2
        corners = skeleton.points[skeleton.simplices[2][on_faces]]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sums = np.zeros_like(freedom)  # of squares, as the normals' signs are arbitrary
        for pair in combinations(range(3), 2):
            np.add.at(
                sums, skeleton.sides[2, pair][on_faces], normals[:, None] * normals[..., None]
            )
        means = np.linalg.eigh(sums[dimensions == 2])[1][:, :, -1]
        freedom[dimensions == 2] -= means[:, None] * means[..., None]
    return freedom


def _cofactors(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[1] == 2:
        return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(matrices, -1, axis=1), np.roll(matrices, -2, axis=1))
