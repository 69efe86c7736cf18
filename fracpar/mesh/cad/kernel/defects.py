"""Where a curved mesh needs smaller cells."""

from typing import NamedTuple

import numpy as np

from fracpar.mesh.cad.kernel.part import Part
from fracpar.mesh.cad.kernel.projection import distances
from fracpar.mesh.cad.kernel.quality import edge_lengths, shape_quality, stretches
from fracpar.mesh.cad.kernel.skeleton import Skeleton
from fracpar.mesh.curved.lattice import evaluate, lattice, order_of

LEAST_JACOBIAN = 0.15  # over the largest in the same cell
SLIVER = 0.05  # of the median shape, which is itself low in a thin part
DISTANCE = 2e-5  # from the geometry, over the part's size
LOCAL_DISTANCE = 1e-3  # the same, over the cell's size


class Spots(NamedTuple):
    """Points, and the sizes that cells should have there."""

    points: np.ndarray
    sizes: np.ndarray


def tangled_cells(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The cells that are tangled, or nearly so."""
    jacobians = stretches(nodes, dimension)
    return np.flatnonzero(jacobians.min(axis=1) <= LEAST_JACOBIAN * np.abs(jacobians).max(axis=1))


def slivers(part: Part, skeleton: Skeleton) -> np.ndarray:
    """The cells that are far flatter than most, except at an apex, whose angle sets their shape."""
    cells = skeleton.simplices[skeleton.dimension]
    shapes = shape_quality(skeleton.points[cells])
    on_tips = skeleton.on_entities(0, part.tips).values()
    apexes = [vertex for members in on_tips for vertex in skeleton.simplices[0][members, 0]]
    is_flat = shapes < SLIVER * np.median(shapes)
    return np.flatnonzero(is_flat & ~np.isin(cells, apexes).any(axis=1))


def around_cells(corners: np.ndarray, factor: float) -> Spots:
    return Spots(corners.mean(axis=1), factor * edge_lengths(corners).mean(axis=1))


def far_from_geometry(
    part: Part, skeleton: Skeleton, nodes: dict[int, np.ndarray]
) -> tuple[Spots, float]:
    """The edges and faces that stray from their entity between their nodes, and by how far."""
    points, sizes, largest = [np.empty((0, 3))], [np.empty(0)], 0.0
    for entity in sorted(part.curved - part.tips):
        k = entity[0]
        own = nodes[k][(skeleton.entities[k] == entity).all(axis=1)]
        if not len(own):
            continue
        order, lengths = order_of(own, k + 1), edge_lengths(own[:, : k + 1]).mean(axis=1)
        between = (lattice(k + 1, order - 1) + 1 / (k + 1)) / order
        errors = distances(entity, evaluate(own, between)).max(axis=1)
        excess = errors / np.minimum(DISTANCE * part.extent, LOCAL_DISTANCE * lengths)
        is_far, largest = excess > 1, max(largest, errors.max())
        factors = np.maximum(0.85 * excess[is_far] ** (-1 / (order + 1)), 0.5)
        points.append(evaluate(own[is_far], np.full((1, k + 1), 1 / (k + 1)))[:, 0])
        sizes.append(factors * lengths[is_far])
    return Spots(np.concatenate(points), np.concatenate(sizes)), largest
