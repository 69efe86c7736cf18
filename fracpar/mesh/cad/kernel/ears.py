"""Split the cells that no finer mesh is sure to be without, and that cannot be curved.

An ear has two sides on the boundary. Where that boundary is smooth, the curved sides meet at a
straight angle, and the Jacobian vanishes. Splitting the edge between their far ends parts them.
"""

from itertools import combinations

import numpy as np

from fracpar.mesh.cad.arrays import Elements, Entity, StraightMesh
from fracpar.mesh.cad.kernel.projection import project
from fracpar.mesh.cad.kernel.quality import shape_quality
from fracpar.mesh.cad.kernel.skeleton import Skeleton


def ear_edges(skeleton: Skeleton, cells: np.ndarray) -> np.ndarray:
    """Each edge of these cells whose ends are also joined by two edges on lower entities."""
    top, found = skeleton.dimension, [np.empty(0, dtype=int)]
    for triangle in combinations(range(top + 1), 3):
        edges = np.stack([skeleton.sides[top, pair][cells] for pair in combinations(triangle, 2)])
        dimensions = skeleton.entities[1][edges, 0]
        is_highest = dimensions == dimensions.max(axis=0)
        found.append(edges[is_highest & (is_highest.sum(axis=0) == 1)])
    return np.unique(np.concatenate(found))


def split_edges(mesh: StraightMesh, skeleton: Skeleton, edges: np.ndarray) -> StraightMesh:
    for ends, entity in zip(skeleton.simplices[1][edges], skeleton.entities[1][edges], strict=True):
        elements = [_split(each, ends, len(mesh.points)) for each in mesh.elements]
        holders = elements[entity[0]].vertices
        bases = mesh.points[holders[holders[:, -1] == len(mesh.points), :-1]]
        point = _best_point(tuple(entity.tolist()), mesh.points[ends].mean(axis=0), bases)
        mesh = StraightMesh(np.vstack([mesh.points, point]), elements)
    return mesh


def _split(elements: Elements, ends: np.ndarray, new: int) -> Elements:
    vertices, tags = elements
    has_edge = np.isin(vertices, ends).sum(axis=1) == 2
    halves = [np.sort(np.where(vertices == end, new, vertices)[has_edge], axis=1) for end in ends]
    return Elements(
        np.concatenate([vertices[~has_edge], *halves]),
        np.concatenate([tags[~has_edge], tags[has_edge], tags[has_edge]]),
    )


def _best_point(entity: Entity, middle: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """The common apex of these bases, on the way from `middle` to the mean of their vertices."""
    mean = np.unique(bases.reshape(-1, 3), axis=0).mean(axis=0)
    trials = np.linspace(middle, mean, 7)
    trials = project(entity, trials[None])[0] if entity[0] == 2 else trials
    before = bases - middle

    def worst_shape(apex: np.ndarray) -> float:
        turns = np.sign(np.linalg.det((bases - apex) @ before.swapaxes(1, 2)))
        cells = np.concatenate([bases, np.broadcast_to(apex, bases[:, :1].shape)], axis=1)
        return (turns * shape_quality(cells)).min()

    return max(trials, key=worst_shape)
